"""Grouped data, awkward doses and binary outcomes get the right answer, and weak support is named."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from kgraph.results import provenance
from tests.kinds import KINDS, small_levels


@pytest.mark.filterwarnings("ignore::kgraph.OverlapWarning")
@pytest.mark.parametrize("name", KINDS)
def test_each_kind_is_right_to_within_a_narrow_interval(name):
    case = KINDS[name](0)
    effect, truth = case.effect(case.estimate(), "difference")
    assert (abs(effect.estimate - truth) < 3 * effect.std_error).all()
    assert (effect.std_error < 0.25 * case.data.y.std()).all()


@pytest.mark.parametrize("method", ["auto", "dml"])
@pytest.mark.parametrize("numbered", [False, True], ids=["labels", "numbers"])
def test_a_label_that_is_also_the_cluster_gives_the_estimate_within_sites(method, numbered):
    case = KINDS["label-is-cluster"](1)
    data = case.data.assign(family=lambda f: f.family.str[1:].astype(int) if numbered else f.family)
    seen = data.dropna()
    within = seen[["d", "x", "y"]] - seen.groupby("family")[["d", "x", "y"]].transform("mean")
    effect, _ = case.effect(
        replace(case, data=data).estimate(settings=kg.Settings(method=method)), "difference"
    )
    assert effect.estimate.item() == pytest.approx(
        np.linalg.lstsq(within[["d", "x"]], within.y)[0][0], abs=0.06
    )


def test_codes_are_named_and_a_measurement_in_whole_numbers_is_no_code():
    case = KINDS["postcodes"](0)
    assert any("'postcode' act like codes" in note for note in provenance(case.estimate())["notes"])
    years = case.data.assign(postcode=lambda f: (40 + 10 * f.pop("x")).round())
    assert not provenance(replace(case, data=years).estimate())["notes"]


def sites(count=6, size=150):
    case = small_levels(0, count, size, arms=True)
    return replace(case, data=case.data.assign(d=np.random.default_rng(1).integers(2, size=count * size)))


def test_an_arm_absent_from_a_site_is_named():
    case = sites()
    whole = case.estimate()
    lacking = replace(case, data=case.data.assign(d=lambda f: f.d.where(f.family != "g2", 0)))
    with pytest.warns(
        kg.OverlapWarning, match="At 'd' = 1: no outcome .* 'family' is 'g2', which is up to 17%"
    ):
        result = lacking.estimate()
    assert whole.std_error.sel(d=1) < result.std_error.sel(d=1) < 2 * whole.std_error.sel(d=1)


def test_a_few_small_levels_of_one_arm_are_ordinary(recwarn):
    case = sites(40, 30)
    replace(
        case, data=case.data.assign(d=lambda f: f.d.where(~f.family.isin(["g1", "g2", "g3"]), 0))
    ).estimate()
    assert not recwarn.list


@pytest.mark.parametrize("arms", [True, False], ids=["arms", "dose"])
def test_a_treatment_that_is_constant_within_levels(arms):
    case = small_levels(0, 60, 8, arms=arms)
    case = replace(case, data=case.data.assign(d=case.data.groupby("family").d.transform("first")))
    with pytest.warns(kg.OverlapWarning, match="constant within every level of 'family'"):
        assert case.effect(case.estimate(), "difference")[0].std_error > 0.3 * case.data.y.std()


def test_the_part_that_is_never_treated_is_described():
    rng = np.random.default_rng(0)
    age, bmi = rng.uniform(20, 80, 1000), rng.normal(25, 3, 1000)
    d = (age < 65) & (rng.random(1000) < 0.5)
    data = pd.DataFrame({"age": age, "bmi": bmi, "d": d * 1, "y": d + age / 20 + rng.normal(size=1000)})
    model = kg.Model.from_roles(treatment="d", outcome="y", baseline=["age", "bmi"])
    with pytest.warns(kg.OverlapWarning, match=r"At 'd' = 1: .* mostly those with 'age' > 6[45]"):
        effect = kg.estimate(model, kg.ATE(), data).kg.contrast(0).sel(d=1)
    assert abs(effect.estimate - 1) < 2 * effect.std_error < 0.4


def test_columns_that_encode_one_arm():
    rng = np.random.default_rng(0)
    arm = rng.integers(3, size=90)
    data = pd.DataFrame({"low": (arm == 1) * 1, "high": (arm == 2) * 1, "y": arm + rng.normal(size=90)})
    with kg.Model() as model:
        kg.Outcome("y", [kg.Treatment("arm", columns=["low", "high"])])
    words = "'low', 'high' are never 1 together, so they seem to encode one arm"
    for estimand in kg.ATE(), kg.ATT():
        with pytest.raises(kg.DataError, match=words):
            kg.estimate(model, estimand, data)
    with pytest.warns(kg.OverlapWarning, match=words):
        kg.estimate(model, kg.ATE(), data, settings=kg.Settings(method="plugin"))


@pytest.mark.filterwarnings("ignore::kgraph.OverlapWarning")
@pytest.mark.parametrize("flipped", [False, True])
def test_risks_and_their_bounds_stay_between_zero_and_one(flipped):
    case = KINDS["rare-event-by-dose"](0)
    data = case.data.assign(y=lambda f: abs(flipped - f.y * (f.d > 0)))
    result = replace(case, data=data, at=np.linspace(-3, 2, 21)).estimate()
    for name in "estimate", "ci", "band":
        assert 0 <= result[name].min() <= result[name].max() <= 1
    assert (result.band.diff("ci_bound") >= result.ci.diff("ci_bound")).all()
    assert np.isfinite(result.kg.contrast(-3, "odds_ratio").ci).all()


def test_levels_are_adjusted_for_under_a_kernel_of_the_users_for_the_treatment():
    case = small_levels(0, 70, 4)
    with kg.Model() as model:
        causes = [kg.Baseline("family"), kg.Baseline("x")]
        causes.append(kg.Treatment("d", causes, kernel=kg.kernels.Linear()))
        kg.Outcome("y", causes)
        kg.Selection("s", causes, columns=[])
    seen = case.data.dropna()
    within = seen[["d", "x", "y"]] - seen.groupby("family")[["d", "x", "y"]].transform("mean")
    effect = kg.estimate(model, kg.ATE([0, 1]), case.data).estimate.diff("d").item()
    assert effect == pytest.approx(np.linalg.lstsq(within[["d", "x"]], within.y)[0][0], abs=0.12)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_clusters_that_are_nearly_all_of_one_row(monkeypatch):
    monkeypatch.setattr("kgraph.estimation.tuning.adjustment._PROBE_ROWS", 30)
    x, d, noise = np.random.default_rng(0).standard_normal((3, 280))
    data = {"x": x, "d": d > 0, "y": 3 * (x > 0.3) + noise, "unit": np.arange(280).clip(1)}
    model = kg.Model.from_roles(treatment="d", outcome="y", baseline=["x"])
    assert provenance(kg.estimate(model, kg.ATE(), data, cluster="unit"))["terms"]["regress 'y'"]["target"]


@pytest.mark.parametrize("kind", ["discrete", "continuous"])
def test_a_subgroup_that_is_everyone(kind):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 13))).add_prefix("x").assign(v=1, d=np.arange(200) % 2)
    data["y"] = data.d + data.x0 + rng.normal(size=200)
    with kg.Model() as model:
        causes = [kg.Baseline("v", kind=kind), kg.Baseline("x", columns=list(data.columns[:13]))]
        kg.Outcome("y", [*causes, kg.Treatment("d", causes)])
    whole, group = (
        kg.estimate(model, each, data).estimate.values.ravel() for each in (kg.ATE(), kg.CATE("v"))
    )
    np.testing.assert_allclose(group, whole, atol=0.05)


def test_a_noisy_end_of_the_dose_does_not_make_a_straight_curve_rough():
    errors = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x, d, e = rng.standard_normal((3, 600))
        data = pd.DataFrame({"x": x, "d": d, "y": d + x + np.exp(0.7 * d) * e})
        model = kg.Model.from_roles(treatment="d", outcome="y", baseline="x")
        errors.append(kg.estimate(model, kg.Slope(kg.ATE(np.linspace(-1.2, 1.2, 13))), data).estimate - 1)
    assert np.sqrt(np.mean(np.square(errors))) < 0.25


def test_an_outcome_of_zeros_and_ones_is_bounded_whatever_its_kind():
    rng = np.random.default_rng(0)
    d = rng.standard_normal(400)
    data = pd.DataFrame({"d": d, "y": 1.0 * (d + rng.standard_normal(400) > 2)})
    model = kg.Model.from_roles(treatment="d", outcome=kg.Outcome("y", kind="continuous"))
    assert kg.estimate(model, kg.ATE(), data).band.min() >= 0
