"""Rubin's rules against their formulas, and stacks against their copies."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import t

import kgraph as kg
from tests.holes.conftest import LINEAR, MODEL, cohort, copies_of


def rubin(estimates, variances, complete):
    """The estimate, its standard error, Barnard and Rubin's freedom, and the missing information."""
    m, within, between = len(estimates), np.mean(variances, axis=0), np.var(estimates, axis=0, ddof=1)
    total = within + (1 + 1 / m) * between
    share, ratio = (1 + 1 / m) * between / total, (1 + 1 / m) * between / within
    old, observed = (m - 1) / share**2, (complete + 1) / (complete + 3) * complete * (1 - share)
    freedom = old * observed / (old + observed)
    return np.mean(estimates, axis=0), np.sqrt(total), freedom, (ratio + 2 / (freedom + 3)) / (ratio + 1)


def literal(results):
    values = (
        [each[name].values for each in results] for name in ("estimate", "std_error", "degrees_of_freedom")
    )
    estimates, errors, freedom = map(np.array, values)
    return rubin(estimates, errors**2, freedom.mean(axis=0))


def figures(result):
    return [
        result[name]
        for name in ("estimate", "std_error", "degrees_of_freedom", "fraction_missing_information")
    ]


def each_copy(estimand, change=lambda copy: copy, model=MODEL):
    return [kg.estimate(model, estimand, change(copy), settings=LINEAR) for copy in copies_of(cohort(200))[0]]


@pytest.fixture(scope="module")
def results():
    return each_copy(kg.ATE())


def test_means_follow_rubin_and_barnard(results):
    pooled, expected = kg.pool(results), literal(results)
    np.testing.assert_allclose(figures(pooled), expected, rtol=1e-9)
    np.testing.assert_allclose(
        pooled.ci.sel(ci_bound="upper"), expected[0] + t.ppf(0.975, expected[2]) * expected[1]
    )
    assert pooled.attrs["n_imputations"] == 4


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_a_contrast_of_the_pool_is_the_pool_of_the_contrasts(scale):
    results = each_copy(kg.ATE(), lambda copy: copy.assign(y=copy.y + 50))
    contrasts = [each.kg.contrast(0, scale=scale) for each in results]
    one, other = kg.pool(results).kg.contrast(0, scale=scale).sel(d=1), kg.pool(contrasts).sel(d=1)
    np.testing.assert_allclose(figures(one), figures(other), rtol=0.02)
    if scale == "difference":
        np.testing.assert_allclose(figures(other), literal([each.sel(d=1) for each in contrasts]), rtol=1e-9)


def test_the_p_value_has_the_contrasts_own_freedom(results):
    estimate, error, freedom, _ = literal([each.kg.contrast(0).sel(d=1) for each in results])
    effect = kg.pool(results).kg.effects(null=0.8).iloc[0]
    assert effect.p_value == pytest.approx(2 * t.sf(abs(estimate - 0.8) / error, freedom), rel=0.03)


def test_a_linear_function_and_a_saved_result_keep_the_freedom(results, tmp_path):
    pooled = kg.pool(results)
    pooled.to_netcdf(tmp_path / "r.nc")
    applied = xr.load_dataset(tmp_path / "r.nc").kg.apply(
        lambda e: e.sel(d=1, drop=True) - e.sel(d=0, drop=True)
    )
    np.testing.assert_allclose(figures(applied), figures(pooled.kg.contrast(0).sel(d=1)), rtol=1e-6)


def test_the_effect_reaches_zero_at_a_pooled_tipping_point():
    tips = kg.pool(each_copy(kg.Sensitivity(kg.ATE(), {1: [0, -3, -9]}))).kg.tipping_point()
    delta = tips.query("direction == 'negative'").delta.item()
    at_tip = kg.pool(each_copy(kg.Sensitivity(kg.ATE(), {1: [delta]}))).kg.effects()
    assert at_tip.ci_lower[0] == pytest.approx(0, abs=1e-4)


def test_equal_results_pool_to_themselves(results):
    pooled = kg.pool([results[0]] * 3)
    np.testing.assert_allclose(pooled.std_error, results[0].std_error)
    np.testing.assert_allclose(pooled.ci, results[0].ci, rtol=1e-3)


def test_quantiles_are_averaged_and_trees_pooled_by_name():
    trees = each_copy({"mean": kg.ATE(), "law": kg.Distribution(kg.ATE(), outcomes=[-1, 0, 1, 2])})
    pooled = kg.pool(trees)
    np.testing.assert_allclose(
        pooled["law"].quantiles, np.mean([each["law"].quantiles for each in trees], axis=0)
    )
    np.testing.assert_allclose(pooled["law"].std_error, literal([each["law"] for each in trees])[1])
    assert (pooled["law"].quantiles_ci.diff("ci_bound") > 0).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r.sel(d=[1]), "Results 0 and 2 cannot be pooled: their 'd' holds '0', '1', and '1'"),
        (lambda r: r.kg.contrast(0), "Results 0 and 2 cannot be pooled: their 'scale'"),
        (lambda r: r.assign_attrs(n_rows=199), "tables have 200 and 199 rows"),
        (lambda r: r.isel(draw=slice(9)), "their 'draws' has the sizes"),
        (lambda r: kg.pool([r, r]), "Result 2 is pooled already"),
    ],
)
def test_results_that_differ_are_refused(results, change, message):
    with pytest.raises(kg.DataError, match=message):
        kg.pool([*results[:2], change(results[2])])


@pytest.mark.parametrize("given", [lambda r: r[0], lambda r: r[:1], lambda r: [1.0, 2.0], lambda r: None])
def test_pool_takes_several_results(results, given):
    with pytest.raises(kg.SpecError, match="pool"):
        kg.pool(given(results))


def stacked(number=".imp", row=".id", original=True):
    copies, holes = copies_of(cohort(200))
    copies = {0: copies[0].assign(x=copies[0].x.mask(holes))} | dict(enumerate(copies, 1))
    return pd.concat(copies, names=[number, row]).reset_index()[0 if original else 200 :]


@pytest.mark.parametrize(
    ("number", "row", "original"),
    [(".imp", ".id", True), ("_mi_m", "_mi_id", True), ("_Imputation_", "r", False), ("m", "r", True)],
)
def test_a_stack_gives_the_pool_of_its_copies(results, number, row, original):
    found = kg.estimate(MODEL, kg.ATE(), stacked(number, row, original), imputation=number, settings=LINEAR)
    xr.testing.assert_allclose(found, kg.pool(results))
    assert found.attrs["n_rows"] == 200


@pytest.mark.parametrize("kind", ["csv", "parquet", "dask"])
def test_a_stack_is_read_from_files_and_from_dask(results, kind, tmp_path):
    data = dd.from_pandas(stacked(), 7) if kind == "dask" else tmp_path / f"stack.{kind}"
    if kind != "dask":
        getattr(stacked(), f"to_{kind}")(data)
    found = kg.estimate(MODEL, kg.ATE(), data, imputation=".imp", settings=LINEAR)
    np.testing.assert_allclose(figures(found), literal(results), rtol=1e-6)


def test_a_complete_copy_0_is_an_imputation(results):
    data = stacked("m", "r", original=False).eval("m = m - 1")
    xr.testing.assert_allclose(
        kg.estimate(MODEL, kg.ATE(), data, imputation="m", settings=LINEAR), kg.pool(results)
    )


def test_a_stack_of_long_tables():
    model = kg.Model.from_long(
        id=".id", visit="visit", visits=[1, 2], treatment="d", outcome="y", baseline="x"
    )
    long = pd.concat([stacked().assign(visit=1, y=lambda f: f.z), stacked().assign(visit=2)])
    found = kg.estimate(model, kg.ATE(), long, imputation=".imp", settings=LINEAR)
    each = [kg.estimate(model, kg.ATE(), long[long[".imp"] == m], settings=LINEAR) for m in range(1, 5)]
    np.testing.assert_allclose(found.std_error, literal(each)[1])


@pytest.mark.parametrize("estimand", [kg.CATE("x"), kg.Subgroups(["x"])])
def test_a_default_grid_is_that_of_the_first_copy(estimand):
    found = kg.estimate(MODEL, estimand, stacked(), imputation=".imp", settings=LINEAR)
    first = kg.estimate(MODEL, estimand, stacked(), where={".imp": 1}, settings=LINEAR)
    np.testing.assert_allclose(found.imputed_estimates[0], first.estimate)
    xr.testing.assert_equal(found.coords.to_dataset(), first.coords.to_dataset())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda s: s.drop(index=607),
            "in which '.id' is '7': there are 1 where '.imp' is 1, and 0 where it is 3",
        ),
        (
            lambda s: s.drop(index=607, columns=".id"),
            "there are 200 where '.imp' is 1, and 199 where it is 3",
        ),
        (lambda s: s[(s[".imp"] == 0) | (s[".id"] < 50)], "mi convert flong"),
        (lambda s: s[s[".imp"] < 2], "only 1 completed copy"),
        (
            lambda s: s.assign(x=s.x.mask(s.index == 607)),
            "Where '.imp' is 3: Covariate column 'x' is missing",
        ),
        (lambda s: s.drop(columns=".imp"), "no column '.imp'"),
    ],
)
def test_copies_that_differ_are_refused(change, message):
    with pytest.raises(kg.DataError, match=message):
        kg.estimate(MODEL, kg.ATE(), change(stacked()), imputation=".imp", settings=LINEAR)


def test_a_stack_that_is_not_declared_draws_a_warning():
    with pytest.warns(kg.KGraphWarning, match="seems to be a stack of imputations.*imputation='.imp'"):
        kg.plan(MODEL, kg.ATE(), stacked(original=False))
