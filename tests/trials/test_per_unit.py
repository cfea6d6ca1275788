"""One coefficient, with or without an instrument; compliers within subgroups; and bounded shifts."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from scipy.special import expit

import kgraph as kg
from kgraph.cli import main
from tests.events.conftest import cohort, model_of
from tests.trials.conftest import LINEAR, OUTCOMES, same
from tests.trials.test_randomised import text_of

MODEL = kg.Model.from_roles("d", "y", "x")
BY_Z = kg.Model.from_roles("d", "y", "x", instrument="z")


def schooling(n=1000, strength=1.0, seed=0):
    """A hidden `u` raises both the dose and the outcome. The slope is 2."""
    rng = np.random.default_rng(seed)
    x, u = rng.normal(size=(2, n))
    z = x + rng.normal(size=n)
    d = strength * z + x + u + rng.normal(size=n)
    return pd.DataFrame({"x": x, "z": z, "d": d, "y": 2 * d + x + 2 * u + rng.normal(size=n)})


def near(result, truth):
    return bool((abs(result.estimate - truth) < 3 * result.std_error).all())


@pytest.mark.parametrize(
    "dose", [np.asarray, np.round, lambda d: 10 * np.digitize(d, [-1, 2]) ** 2, lambda d: d > 0]
)
def test_with_a_linear_regression_it_is_the_coefficient(dose):
    data = schooling(200)
    data = data.assign(d=1 * dose(data.d), y=data.y.where(data.x < 1))
    row = kg.estimate(MODEL, kg.PerUnit(), data, **LINEAR).kg.effects().iloc[0]
    ols = smf.ols("y ~ d + x", data).fit(cov_type="HC2")
    assert (row.estimate, row.std_error) == pytest.approx((ols.params["d"], ols.bse["d"]), rel=1e-6)


def test_two_arms_are_compared_in_the_overlap_population():
    rng, n = np.random.default_rng(0), 20_000
    x = rng.normal(size=n)
    chance = expit(2 * x**2 - 3)
    d = rng.random(n) < chance
    data = {"x": x, "d": np.where(d, "yes", "no"), "y": d * x**2 + np.abs(x) + rng.normal(size=n)}
    result = kg.estimate(MODEL, kg.PerUnit(), data)
    assert near(result, np.average(x**2, weights=chance * (1 - chance)))
    assert "Effect of d = yes against no on mean y" in repr(result.kg.effects())


def test_dropout_that_follows_the_follow_up():
    rng, n = np.random.default_rng(0), 4000
    x = rng.normal(size=n)
    m = (d := np.sin(2 * x) + rng.normal(size=n)) + rng.normal(size=n)
    y = np.where(rng.random(n) < expit(1 + m), d + 2 * m + 3 * np.sin(2 * x) + rng.normal(size=n), np.nan)
    data = {"x": x, "d": d, "m": m, "y": y}
    assert near(kg.estimate(kg.Model.from_roles("d", "y", "x", "m"), kg.PerUnit(), data), 3)
    assert not near(kg.estimate(MODEL, kg.PerUnit(), data), 3)


def test_over_visits_and_with_an_event(people):
    model = kg.Model.from_visits("arm", OUTCOMES, "y_0")
    arms = kg.estimate(model, kg.ATE(), people, **LINEAR).kg.effects()
    same(kg.estimate(model, kg.PerUnit(), people, **LINEAR).kg.effects(), arms, 4e-3)
    data = cohort(300)
    risks = kg.estimate(model_of(), kg.Risk(kg.ATE(), [1, 2]), data).kg.effects()
    same(kg.estimate(model_of(), kg.Risk(kg.PerUnit(), [1, 2]), data).kg.effects(), risks, 1e-6)


@pytest.mark.parametrize(("units", "periods"), [(50, 11), (800, 3)])
def test_a_panel_has_the_two_way_fixed_effects_slope(units, periods):
    rng = np.random.default_rng(0)
    unit, period = np.indices((units, periods)).reshape(2, -1)
    level = rng.normal(size=units)[unit] + period / 3
    d = 1 * (level + rng.normal(size=units)[unit] > 1)  # once adopted, it stays
    data = pd.DataFrame({"unit": unit.astype(str), "period": period.astype(str), "d": d})
    data = data.assign(
        unit="u" + data.unit, period="p" + data.period, y=d + 3 * level + rng.normal(size=len(d))
    )
    grids = (data[name].to_numpy(float).reshape(units, periods) for name in "dy")
    d, y = (each - each.mean(axis=0) - each.mean(axis=1)[:, None] + each.mean() for each in grids)
    slope = np.sum(d * y) / np.sum(d * d)
    std_error = np.linalg.norm(np.sum(d * (y - slope * d), axis=1)) / np.sum(d * d)

    model = kg.Model.from_roles("d", "y", ["unit", "period"])
    for settings, tolerance in ((LINEAR, 0.002), ({}, 0.25)):
        result = kg.estimate(model, kg.PerUnit(), data, cluster="unit", **settings)
        assert result.estimate.item() == pytest.approx(slope, abs=tolerance * std_error)
        assert result.std_error.item() == pytest.approx(std_error, rel=0.1)
        assert units / 10 < result.degrees_of_freedom.item() < units


def test_with_an_instrument_it_is_two_stage_least_squares(tmp_path):
    data = schooling(500)
    kg.estimate(BY_Z, kg.PerUnit("z"), data, **LINEAR).to_netcdf(tmp_path / "r.nc")
    result = xr.load_dataset(tmp_path / "r.nc")
    first, reduced = (smf.ols(f"{name} ~ z + x", data).fit(cov_type="HC2") for name in "dy")
    row, record = result.kg.effects().iloc[0], kg.results.provenance(result)
    assert row.estimate == pytest.approx(reduced.params["z"] / first.params["z"])
    for name, fit in (("first_stage", first), ("reduced_form", reduced)):
        assert record[name] == pytest.approx({"estimate": fit.params["z"], "std_error": fit.bse["z"]})
    assert f"F = {first.tvalues['z'] ** 2:.1f}" in " ".join(repr(result.kg.effects()).split())

    # Anderson and Rubin's test, at each end of the interval.
    for end in (row.ci_lower, row.ci_upper):
        test = smf.ols("rest ~ z + x", data.assign(rest=data.y - end * data.d)).fit(cov_type="HC2")
        assert abs(test.tvalues["z"]) == pytest.approx(1.975, abs=0.01)
        assert result.kg.effects(null=end).p_value[0] == pytest.approx(0.05)


def test_an_instrument_with_dropout_and_a_bend():
    data = schooling(4000)
    data = data.assign(z=data.z + data.x**2, d=data.d + data.x**2, y=data.y + 5 * data.x**2)
    data["y"] = data.y.where(np.random.default_rng(1).random(4000) < expit(1.5 + data.d / 2))
    assert near(kg.estimate(BY_Z, kg.PerUnit("z"), data), 2)
    assert not near(kg.estimate(BY_Z, kg.PerUnit("z"), data, **LINEAR), 2)


def test_a_weak_instrument_has_an_endless_interval():
    with pytest.warns(kg.KGraphWarning, match="weak instrument: it moves the dose by"):
        result = kg.estimate(BY_Z, kg.PerUnit("z"), schooling(300, strength=0.02))
    assert np.isinf(result.ci).all()


@pytest.mark.parametrize(("model", "flags"), [(MODEL, ""), (BY_Z, "--instrument z")])
def test_on_dask_at_the_command_and_in_a_report(model, flags, tmp_path, capsys):
    data, estimand = schooling(300), kg.PerUnit("z" if flags else None)
    data["y"] = data.y.where(data.x < 1.2)
    expected = kg.estimate(model, estimand, data, **LINEAR)
    same(kg.estimate(model, estimand, dd.from_pandas(data, 3), **LINEAR), expected, 1e-7)
    model.save(spec := tmp_path / "spec.toml")
    data.to_csv(table := tmp_path / "data.csv", index=False)
    flags += f" --estimand per_unit --regression linear --report {tmp_path}/r.html"
    assert main(["run", str(spec), str(table), *flags.split()]) == 0
    assert f"{expected.estimate.item():.2f}"[:-1] in capsys.readouterr().out
    assert "effect of one unit of d on" in (text := text_of(tmp_path / "r.html"))
    assert ("The first stage is" in text) == bool(estimand.instrument)
    assert "failed" not in text
    naive = kg.diagnose(model, estimand, data)["naive"].estimate.sel(analysis="complete case")
    assert naive.item() == pytest.approx(smf.ols("y ~ d", data).fit().params["d"], rel=1e-5)


def test_refusals_point_to_per_unit():
    data = schooling(200)
    with pytest.raises(kg.DataError, match=r"PerUnit\('z'\) takes any numbers"):
        kg.plan(BY_Z, kg.LATE("z"), data)
    with pytest.raises(kg.NotIdentified, match=r"PerUnit\('z'\) gives a slope"):
        kg.identify(BY_Z, kg.PerUnit())
    with pytest.raises(kg.DataError, match="has 3 labels"):
        kg.plan(MODEL, kg.PerUnit(), data.assign(d=np.resize(list("abc"), 200)))
    with pytest.raises(kg.SpecError, match="Distribution cannot wrap PerUnit"):
        kg.identify(MODEL, kg.Distribution(kg.PerUnit()))


def test_compliers_within_subgroups_are_walds_ratios(tmp_path):
    rng, n = np.random.default_rng(0), 2000
    sex, z, u = rng.choice(["f", "m"], n), rng.integers(0, 2, n), rng.normal(size=n)
    d = 1 * (u + np.where(sex == "f", 2, 1) * z > 0.7)
    data = pd.DataFrame(
        {"sex": sex, "z": z, "d": d, "y": d * (1 + 2 * (sex == "m")) + u + rng.normal(size=n)}
    )
    model = kg.Model.from_roles("d", "y", "sex", instrument="z")
    result = kg.write_report(tmp_path / "r.html", model, kg.LATE("z", by="sex"), data, **LINEAR)
    apart = kg.Model.from_roles("d", "y", instrument="z")
    for label, rows in data.groupby("sex"):
        own, alone = result.sel(sex=label).kg.effects(), kg.estimate(apart, kg.LATE("z"), rows).kg.effects()
        moved = rows.groupby("z")[["d", "y"]].mean().diff().iloc[1]
        assert own.estimate[0] == pytest.approx(moved.y / moved.d)
        np.testing.assert_allclose(own[["ci_lower", "ci_upper"]], alone[["ci_lower", "ci_upper"]], atol=0.002)
    gap = result.kg.contrast(0).kg.contrast({"sex": "f"}).sel(d=1, sex="m")
    assert near(gap, 2)
    assert gap.ci[0] > 0
    assert "failed" not in text_of(tmp_path / "r.html")


def test_a_shift_with_a_cap_or_a_floor():
    data = schooling(300)
    rules = {"cap": kg.Add(1, at_most=2), "floor": kg.Add(0, at_least=-1), "both": kg.Scale(2, -3, 3)}
    doses = (data.d + 1).clip(upper=2), data.d.clip(lower=-1), (2 * data.d).clip(-3, 3)
    ols = smf.ols("y ~ d + x", data).fit()
    found = kg.estimate(MODEL, kg.Policy(rules), data, **LINEAR)
    np.testing.assert_allclose(found.estimate, [ols.predict(data.assign(d=each)).mean() for each in doses])
    with pytest.raises(kg.SpecError, match="no dose is at least 3 and at most 1"):
        kg.Add(1, at_least=3, at_most=1)
