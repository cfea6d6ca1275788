"""Fits, diagnostics, bounds, checks and reports of a table with holes, and of a stack."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kgraph as kg
from tests.holes.conftest import IMPUTE, LINEAR, MODEL, cohort, copies_of, holed
from tests.holes.test_pooling import literal, stacked

pytestmark = pytest.mark.filterwarnings("ignore::kgraph.OverlapWarning")

HOLES = holed(cohort(), "x", "site")


def test_predictions_follow_rubins_rules_and_survive_a_file(tmp_path):
    new = cohort(3, seed=9)
    kg.fit(MODEL, kg.ATE(), stacked(), imputation=".imp", settings=LINEAR).save(tmp_path / "fit.nc")
    found = kg.load_fit(tmp_path / "fit.nc").predict(new, reference=0).sel(d=1)
    fits = (kg.fit(MODEL, kg.ATE(), copy, settings=LINEAR) for copy in copies_of(cohort(200))[0])
    estimate, error, freedom, _ = literal([each.predict(new, reference=0).sel(d=1) for each in fits])
    np.testing.assert_allclose([found.estimate, found.std_error], [estimate, error], rtol=1e-6)
    np.testing.assert_allclose(found.degrees_of_freedom, freedom, rtol=0.15)


def test_a_fit_with_holes_predicts_complete_rows():
    new = cohort(50, seed=9)
    found = kg.fit(MODEL, kg.ATE(), HOLES, settings=IMPUTE).predict(new).sel(d=0)
    truth = 1.5 * new.x + 0.5 * new.z + (new.site == "east")
    assert np.mean(abs(found.estimate.values - truth) < 2 * found.std_error.values) > 0.85


def test_diagnostics_hold_the_pooled_estimate():
    tree = kg.diagnose(MODEL, kg.ATE(), HOLES, settings=IMPUTE)
    xr.testing.assert_equal(
        tree["estimate"].to_dataset(), kg.estimate(MODEL, kg.ATE(), HOLES, settings=IMPUTE)
    )
    np.testing.assert_array_equal(tree["naive"].estimate[0], tree["estimate"].estimate)
    assert "first imputation" in tree.attrs["notes"]


def test_robustness_starts_from_the_pooled_effect():
    found = kg.robustness(MODEL, kg.ATE(), HOLES, settings=IMPUTE)
    effect = kg.estimate(MODEL, kg.ATE(), HOLES, settings=IMPUTE).kg.effects().iloc[0]
    np.testing.assert_allclose([found.estimate, found.std_error], [effect.estimate, effect.std_error])


@pytest.mark.parametrize("regression", ["linear", "logistic"])
def test_robustness_serves_a_fixed_regression(regression):
    data, settings = (
        cohort().assign(y=lambda f: (f.y > 1).where(f.y.notna())),
        kg.Settings(regression=regression),
    )
    found, learned = (kg.robustness(MODEL, kg.ATE(), data, settings=each) for each in (settings, None))
    assert found.estimate == pytest.approx(
        kg.estimate(MODEL, kg.ATE(), data, settings=settings).kg.effects().estimate[0]
    )
    np.testing.assert_allclose([found.sigma2, found.nu2], [learned.sigma2, learned.nu2], rtol=0.25)


def test_lees_bounds_follow_rubins_rules():
    found = kg.lee_bounds(MODEL, stacked(), imputation=".imp")
    each = xr.concat([kg.lee_bounds(MODEL, copy) for copy in copies_of(cohort(200))[0]], "m", data_vars="all")
    np.testing.assert_allclose(found.estimate, each.estimate.mean("m"))
    np.testing.assert_allclose(
        found.std_error**2, (each.std_error**2).mean("m") + 1.25 * each.estimate.var("m", ddof=1)
    )


def test_a_check_tests_the_known_values_or_takes_the_median_of_a_stack():
    model = kg.Model(
        [kg.Baseline("z"), kg.Baseline("x", "z"), kg.Treatment("d", "x"), kg.Outcome("y", [*"dxz"])]
    )
    data, stack = HOLES.dropna(subset="y"), stacked().dropna(subset="y")
    ours, dropped = (kg.check(model, data, settings=each) for each in (IMPUTE, kg.Settings(missing="drop")))
    np.testing.assert_array_equal(ours.p_value, dropped.p_value)
    each = sorted(kg.check(model, stack, where={".imp": m}).p_value.item() for m in range(1, 5))
    assert kg.check(model, stack, imputation=".imp").p_value.item() == each[2]


def page_of(tmp_path, data, **options):
    result = kg.write_report(tmp_path / "r.html", MODEL, kg.ATE(), data, **options)
    text = re.sub(r"<svg.*?</svg>", "", (tmp_path / "r.html").read_text(), flags=re.S)
    assert "It failed" not in text
    return result, " ".join(re.sub("<[^>]+>", " ", text).split())


def test_the_report_shows_the_holes_and_what_they_cost(tmp_path):
    result, page = page_of(tmp_path, HOLES, settings=IMPUTE)
    lacking, effect = HOLES[["x", "site"]].isna(), result.kg.contrast(0).sel(d=1)
    complete = kg.estimate(MODEL, kg.ATE(), HOLES.dropna()).kg.effects().estimate[0]
    assert f"x and site {lacking.all(axis=1).sum()} " in page
    assert re.search(rf"x {lacking.x.sum()} \([\d.]+%\) .?{abs(HOLES.x.mean()):.2f} ", page)
    row = page.split("All analyses")[1][:300]
    assert f"Complete cases {complete:.2f}" in row
    assert f"{effect.fraction_missing_information.item():.1%}" in row
    assert (
        f"Missing values of x ({lacking.x.sum()}) and site ({lacking.site.sum()}) were imputed 5 times"
        in page
    )
    assert "The predictors were d, y, x, z and site" in page
    assert f"x, not recorded {lacking.x.sum()} " in page
    assert "Tipping points" in page


def test_the_report_of_a_stack_has_the_originals_complete_cases(tmp_path):
    stack = stacked()
    _, page = page_of(tmp_path, stack, imputation=".imp", settings=LINEAR)
    original = pd.DataFrame(stack[stack[".imp"] == 0]).dropna()
    complete = kg.estimate(MODEL, kg.ATE(), original, settings=LINEAR).kg.effects().estimate[0]
    assert f"Complete cases {complete:.2f}" in page
    assert "each of 4 imputations that were made beforehand" in page
