"""Valid but awkward tables get right answers, or a warning and a wide interval."""

import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from tests.estimation.studies import model, run, study

AT = [-0.5, 0.5]
SIMPLE = model(False, ["x"])
both_methods = pytest.mark.parametrize("method", ["dml", "plugin"])


def assert_finite(result):
    for name, values in result.data_vars.items():
        assert np.isfinite(values).all(), name
    assert (result.ci.sel(ci_bound="lower") <= result.estimate).all()
    assert (result.estimate <= result.ci.sel(ci_bound="upper")).all()


def warned(match, declared, estimand, data, target=None, **settings):
    with pytest.warns(kg.OverlapWarning, match=match):
        result = kg.estimate(
            declared, estimand, data, target=target, settings=kg.Settings(draws=20, **settings)
        )
    assert_finite(result)
    return result


@pytest.mark.parametrize("n", [2, 3, 8])
@pytest.mark.parametrize("tuning", ["learned", "paper"])
def test_a_handful_of_rows(n, tuning):
    declared, data = model(True, ["x"], d={"kind": "continuous"}), study(n).fillna(1.0)
    result = warned("effective outcomes", declared, kg.ATT(AT, [0.0]), data, tuning=tuning)
    assert (result.std_error > 0.1 * data.y.std()).all()


@both_methods
def test_without_covariates_the_estimate_is_each_arms_mean(method):
    data = study(200, arms=4).assign(d=lambda f: f.d.map(dict(enumerate(["none", "low", "mid", "high"]))))
    result, arms = run(model(False, []), kg.ATE(), data, method=method), data.groupby("d").y
    assert result.d.values.tolist() == ["high", "low", "mid", "none"]
    np.testing.assert_allclose(result.estimate, arms.mean(), atol=0.08)
    np.testing.assert_allclose(result.std_error, arms.sem(), rtol=0.3)


@pytest.mark.parametrize("dynamic", [False, True], ids=["static", "dynamic"])
@pytest.mark.parametrize("arms", [None, 2], ids=["dose", "arms"])
def test_a_noise_free_outcome(dynamic, arms):
    data = study(100, arms=arms).assign(y=lambda f: 0 * f.y + 2 * f.d + f.x)
    result = run(model(dynamic, ["x"]), kg.ATE(None if arms else AT), data)
    assert_finite(result)
    np.testing.assert_allclose(result.estimate, 2 * result.d + data.x.mean(), atol=5e-3)
    np.testing.assert_allclose(result.std_error, data.x.sem(), rtol=0.2)


@both_methods
def test_all_discrete_data_give_the_g_formula(method):
    data = study(300, arms=2).assign(x=lambda f: np.where(f.x > 0, "old", "young"), m=lambda f: f.m > 0.3)
    data["y"] = (data.y > 2.5).where(data.y.notna()).astype(float)
    gamma = data.groupby(["d", "x", "m"]).y.transform("mean")
    omega = gamma.groupby([data.d, data.x]).mean().unstack()
    result = run(model(True, ["x"]), kg.ATE(), data, method=method)
    np.testing.assert_allclose(result.estimate, omega @ data.x.value_counts(normalize=True), atol=0.02)


@both_methods
def test_an_arm_with_no_event_keeps_an_interval(method):
    data = study(200, arms=2).assign(y=0.0)
    data.loc[data.index[data.d == 1][:3], "y"] = 1.0
    result = run(SIMPLE, kg.ATE(), data, method=method)
    assert_finite(result)
    assert 0.02 < result.ci.sel(d=0, ci_bound="upper") < 0.15


def test_a_constant_outcome_is_pointed_out():
    with pytest.warns(kg.KGraphWarning, match="Every seen value of 'y' is 3"):
        result = run(SIMPLE, kg.ATE(AT), study().assign(y=3.0))
    np.testing.assert_allclose(result.estimate, 3.0)
    assert (result.std_error > 0).all()


def confounded(n=200):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    d = (x + rng.normal(size=n) > 0).astype(int)
    return pd.DataFrame({"x": x, "d": d, "y": d + 2 * (x - x.mean()) + 0.3 * rng.normal(size=n)})


@pytest.mark.parametrize("wild", ["one code", "both ends", "long tail"])
def test_wild_values_do_not_hide_a_confounder(wild):
    data = confounded()
    codes = {"one code": [99999999], "both ends": [1e8, -1e8]}.get(wild)
    data["x"] = np.r_[codes, data.x[len(codes) :]] if codes else np.exp(3 * data.x)
    assert run(SIMPLE, kg.ATE(), data).estimate.diff("d").item() == pytest.approx(1, abs=0.3)


@both_methods
@pytest.mark.parametrize("dynamic", [False, True], ids=["static", "dynamic"])
def test_the_papers_shrinkage_toward_zero_shows_in_the_interval(method, dynamic):
    """With many columns its kernel is nearly diagonal, and an uncentred outcome is mostly lost."""
    noise = {f"n{j}": values for j, values in enumerate(np.random.default_rng(1).normal(size=(9, 150)))}
    data = study(150, arms=2).assign(**noise, y=lambda f: f.y + 10)
    result = run(model(dynamic, ["x", *noise]), kg.ATE(), data, tuning="paper", method=method)
    error = data.groupby("d").y.mean().to_numpy() - result.estimate
    assert (error > 3).all()
    assert (error < 2 * result.std_error).all()


def test_good_overlap_raises_no_warning(recwarn):
    for data, at in (study(250), AT), (study(250, arms=2), None):
        kg.estimate(model(True, ["x"]), kg.Shift(at), data, target=data, settings=kg.Settings(draws=20))
    assert not recwarn.list


@both_methods
def test_arms_that_do_not_overlap(method):
    data = confounded().assign(d=lambda f: (f.x > 0) * 1, y=lambda f: 2 * f.x.abs() + 0.1 * f.y)
    result = warned(
        r"(?s)'d' = 0: part of the .*'x' > .*'d' = 1: part of the .*'x' <",
        SIMPLE,
        kg.ATE(),
        data,
        method=method,
    )
    assert (np.abs(result.estimate - data.y.mean()) < 2 * result.std_error).all()


def test_outcomes_never_seen_in_part_of_the_population():
    data = confounded().assign(y=lambda f: (f.y + 3 * f.x.clip(lower=0.3)).where(f.x < 0.3))
    result = warned("outcomes are almost never seen", SIMPLE, kg.ATE(), data)
    assert result.std_error.sel(d=1) > 0.3 * data.y.std()


@pytest.mark.parametrize("tuning", ["learned", "paper"])
def test_a_grid_that_extrapolates(tuning):
    result = warned("At 'd' = 30: the grid extrapolates", SIMPLE, kg.ATE([0, 30]), study(100), tuning=tuning)
    assert result.std_error.sel(d=30) > 10 * result.std_error.sel(d=0)


def test_a_gap_in_the_doses():
    data = study(150).assign(d=lambda f: f.d + 4 * np.sign(f.d))
    warned("At 'd' = 0: hardly any outcome", SIMPLE, kg.ATE([-5, 0, 5]), data)


def test_a_subgroup_with_no_seen_outcome():
    data = study(150, arms=2).assign(y=lambda f: f.y.where(f.site != "west"))
    declared = model(False, ["x", "site"])
    result = warned("'site' = 'west': no outcome is seen", declared, kg.CATE("site"), data, method="plugin")
    assert (result.std_error.sel(site="west") > 0.5 * data.y.std()).all()


def test_a_target_beyond_the_source():
    target = study(50, 1).assign(x=lambda f: f.x + 4)
    warned("outside the source's range of 'x'", SIMPLE, kg.Shift(AT), study(100), target)


@pytest.mark.parametrize(("arms", "at"), [(None, [-0.5, 1]), (2, None)], ids=["dose", "arms"])
def test_a_treatment_that_the_target_never_gets(arms, at):
    data, target = study(120, arms=arms), study(120, 1, arms).query("d < 0.3")
    match = "At 'd' = 1: nobody in the target gets that treatment"
    result = warned(match, model(True, ["x"]), kg.Shift(at), data, target, method="plugin")
    assert result.std_error.sel(d=1) > 0.5 * data.y.std()


def shared_words(a, b):
    return len(set(a.split()) & set(b.split()))


def shared_words_at_once(a, b):
    return [[shared_words(x, y) for y in b] for x in a]


def test_a_custom_kernel_adjusts_for_text():
    data = confounded(100)
    data["y"] += 2 * (np.sign(data.x) - data.x)
    data["note"] = [f"{'frail' if x > 0 else 'fit'} patient {i}" for i, x in enumerate(data.x)]
    pairwise, at_once = (
        run(model(False, ["note"], note={"kernel": kg.kernels.Custom(fn)}), kg.ATE(), data, method="plugin")
        for fn in (shared_words, shared_words_at_once)
    )
    np.testing.assert_allclose(pairwise.estimate, at_once.estimate)
    assert pairwise.estimate.diff("d").item() == pytest.approx(1, abs=0.3)
    assert data.groupby("d").y.mean().diff()[1] > 2
