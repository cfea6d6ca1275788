"""A function of the estimate gets the law of that function."""

import numpy as np
import pytest
from scipy.stats import norm

from kgraph.errors import KGraphWarning, SpecError
from kgraph.results import Axis, provenance
from tests.results.made import ARMS, DOSE, SEX, mean, smooth


def test_a_ratio_gets_fiellers_interval():
    ratio = mean([ARMS], [10, 20], np.eye(2), draws=2000).kg.apply(lambda e: e[1] / e[0])
    z2 = norm.ppf(0.975) ** 2
    assert ratio.estimate == 2
    np.testing.assert_allclose(ratio.ci, sorted(np.roots([100 - z2, -400, 400 - z2])), rtol=0.02)
    np.testing.assert_array_equal(ratio.band, ratio.ci)


@pytest.mark.parametrize("fn", [lambda e: e.max(), lambda e: float(e.values.max())])
def test_a_reduction_never_mixes_draws(fn):
    result = smooth(DOSE, SEX, effective_n=np.array([30.0, 70.0]))
    top = result.kg.apply(fn)
    np.testing.assert_array_equal(top.draws, result.draws.max(["dose", "sex"]))
    assert top.effective_n == 30
    assert len(top.kg.summary()) == 1


def test_the_best_dose_has_bounds_on_the_grid():
    result = smooth(DOSE, SEX, effective_n=np.array([30.0, 70.0]))
    best = result.kg.apply(lambda e: e.idxmax("dose"))
    np.testing.assert_array_equal(best.draws, result.draws.idxmax("dose"))
    assert np.isin(best.ci, DOSE.values).all()
    assert list(best.effective_n) == [30, 70]
    assert list(best) == list(result)


def test_intervals_contain_an_estimate_that_no_draw_reaches():
    distance = mean([ARMS], [0, 0], np.eye(2), draws=100).kg.apply(abs)
    assert not distance.ci.sel(ci_bound="lower").any()


@pytest.mark.parametrize(("points", "draws"), [(5, 2000), (60, 200)])
def test_the_band_of_a_skewed_function_covers(points, draws):
    axis = Axis("d", "treatment", np.arange(points), False)
    band = mean([axis], np.zeros(points), 0.1 * np.eye(points), draws=draws).kg.apply(np.exp).band
    covered = np.diff(norm.cdf(np.log(band), scale=0.1)).prod()
    assert 0.92 < covered < 0.985


def test_a_contrast_of_a_function_keeps_percentile_intervals():
    result = mean([ARMS], [0, 1], np.eye(2), draws=200)
    after = result.kg.apply(np.exp).kg.contrast(0)
    np.testing.assert_allclose(after.ci, result.kg.apply(lambda e: np.exp(e) - np.exp(e[0])).ci)


def test_undefined_draws_warn_and_widen_the_interval():
    with pytest.warns(KGraphWarning, match="of 200 draws, at 1 of 2 points"):
        logs = mean([ARMS], [0.5, 50], np.eye(2), draws=200).kg.apply(np.log)
    assert list(logs.ci[0]) == [-np.inf, np.inf]
    assert np.isfinite(logs.band[1]).all()
    assert "not finite" in provenance(logs)["warnings"][0]


def test_an_undefined_estimate_warns_and_spares_the_other_points():
    with pytest.warns(KGraphWarning, match="1 of 21 points"):
        per_unit = smooth(DOSE).kg.contrast(0).kg.apply(lambda e: e / e.dose)
    assert per_unit.band[0].isnull().all()
    assert np.isfinite(per_unit.band[1:]).all()


def test_a_function_that_writes_to_its_argument_harms_nothing():
    def double(e):
        e *= 2
        return e

    result = smooth(DOSE)
    np.testing.assert_array_equal(result.kg.apply(double).draws, 2 * result.draws)
    assert result.identical(smooth(DOSE))


@pytest.mark.parametrize(
    ("fn", "message"),
    [
        ("max", "takes a function"),
        (lambda e: e.values, "DataArray or one number"),
        (lambda e: e.idxmax("sex"), "labels have no interval"),
        (lambda e: e.sortby(e.isel(sex=0)), "different points"),
        (lambda e: e.rename(sex="draw"), "'draw'"),
    ],
)
def test_a_function_that_has_no_interval_is_refused(fn, message):
    with pytest.raises(SpecError, match=message):
        smooth(DOSE, SEX).kg.apply(fn)
