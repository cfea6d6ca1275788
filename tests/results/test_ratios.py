"""Risks, ratios and odds ratios agree with the textbook formulas, and are refused only where they must be."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats.contingency import odds_ratio, relative_risk

import kgraph as kg
from kgraph.results import figure
from tests.results.made import ARMS, SEX, mean

MODEL = kg.Model.from_roles(treatment="d", outcome="y")


def trial(*events, n=400, size=1.0):
    y = np.concatenate([np.arange(n) < count for count in events])
    return kg.estimate(MODEL, kg.ATE(), pd.DataFrame({"d": np.repeat(range(len(events)), n), "y": size * y}))


def test_ratios_match_those_of_a_two_by_two_table():
    result = trial(80, 140)
    ratio, odds = (result.kg.contrast(0, scale=scale) for scale in ("ratio", "odds_ratio"))
    katz, woolf = relative_risk(140, 400, 80, 400), odds_ratio([[140, 260], [80, 320]], kind="sample")
    np.testing.assert_allclose(ratio.estimate, [1, katz.relative_risk], rtol=1e-6)
    np.testing.assert_allclose(odds.estimate, [1, woolf.statistic], rtol=1e-6)
    np.testing.assert_allclose(ratio.ci, [(1, 1), katz.confidence_interval()], rtol=0.01)
    np.testing.assert_allclose(odds.ci, [(1, 1), woolf.confidence_interval()], rtol=0.01)
    assert ratio.estimate.long_name == "Mean y, ratio to d = 0"


def test_one_event_gets_a_wide_interval():
    lower, upper = trial(1, 4).kg.contrast(0, "ratio").ci.sel(d=1)
    assert (lower, upper) == pytest.approx((0.60, 26.6), rel=0.1)  # Koopman's score interval


def test_a_ratio_of_ratios_adds_the_variances_of_four_logs():
    risks, errors = np.array([[0.1, 0.2], [0.3, 0.3]]), np.array([[0.01, 0.03], [0.02, 0.04]])
    result = mean([ARMS, SEX], risks, np.diag(errors.ravel()).reshape(4, 2, 2))
    found = result.kg.contrast(0, "ratio").sel(arm=1).kg.contrast({"sex": "female"}, "ratio").sel(sex="male")
    reach = 1.959964 * np.linalg.norm(errors / risks)
    np.testing.assert_allclose(found.ci, 0.5 * np.exp([-reach, reach]), rtol=1e-6)


def test_an_arm_of_zeros_is_refused_until_it_is_left_out(tmp_path):
    trial(0, 20, 40).to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
    result = xr.load_dataset(tmp_path / "result.nc", engine="h5netcdf")
    with pytest.raises(kg.DataError, match="Every seen value of 'y' is 0 where 'd' is 0"):
        result.kg.contrast(1, "ratio")
    assert result.sel(d=[1, 2]).kg.contrast(1, "ratio").estimate.sel(d=2) == pytest.approx(2)


@pytest.mark.parametrize(
    ("result", "scale", "error", "words"),
    [
        (lambda: trial(20, 40, size=-1), "ratio", kg.DataError, "negative values"),
        (lambda: trial(20, 40, size=3), "odds_ratio", kg.DataError, "no risk"),
        (lambda: trial(20, 400), "odds_ratio", kg.DataError, "is 1 where 'd' is 1"),
        (lambda: trial(20, 40).kg.contrast(0), "ratio", kg.DataError, "above 0"),
        (lambda: trial(20, 40), "odds", kg.SpecError, "'odds_ratio'"),
    ],
)
def test_refusals(result, scale, error, words):
    with pytest.raises(error, match=words):
        result().kg.contrast(0, scale)


def test_a_ratio_is_plotted_against_one():
    (ax,) = figure(trial(80, 140).kg.contrast(0, "ratio")).axes
    assert [1, 1] in [list(line.get_ydata()) for line in ax.lines if line.get_linewidth() == 0.8]


def test_a_positive_outcomes_quantiles_have_a_ratio():
    rng = np.random.default_rng(0)
    d = np.arange(2000) % 2
    result = kg.estimate(MODEL, kg.Distribution(kg.ATE()), {"d": d, "y": 2.0**d * rng.gamma(5, size=2000)})
    np.testing.assert_allclose(result.kg.contrast(0, "ratio").kg.quantiles().estimate.sel(d=1), 2, rtol=0.1)


@pytest.mark.parametrize(("estimate", "scale"), [([0.5, -0.2], "ratio"), ([0.9, 1.2], "odds_ratio")])
def test_a_mean_far_outside_its_range_has_no_ratio(estimate, scale):
    result = mean([ARMS], estimate, 0.01 * np.eye(2), attrs={"outcome_range": [0, 1], "constant_arms": []})
    with pytest.raises(kg.DataError, match="needs values"):
        result.kg.contrast(0, scale)


def test_a_quantile_of_zero_is_pointed_out():
    y = np.random.default_rng(0).poisson(np.tile([0.5, 3], 200))
    result = kg.estimate(MODEL, kg.Distribution(kg.ATE()), {"d": np.arange(400) % 2, "y": y})
    with pytest.warns(kg.KGraphWarning, match="quantiles are 0"):
        result.kg.contrast(0, "ratio")
