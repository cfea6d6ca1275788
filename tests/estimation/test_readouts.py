"""Slopes, distributions and sensitivity analyses under the default tuning."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

import kgraph as kg
from kgraph.estimation.transforms.herding import herd
from tests import literal
from tests.estimation.studies import model, run, study


@pytest.mark.parametrize("dynamic", [False, True], ids=["static", "dynamic"])
@pytest.mark.parametrize("dose", ["plain", "skewed", "matern", "linear"])
def test_slopes_are_differences_of_the_curve(dose, dynamic):
    data, target = (
        study(n, seed).assign(d=lambda f: np.exp(f.d) if dose == "skewed" else f.d + 1)
        for n, seed in ((80, 0), (50, 1))
    )
    kernel = {"matern": kg.kernels.Matern(1.5), "linear": kg.kernels.Linear()}.get(dose)
    at, step = np.array([0.6, 1.7]), 1e-4

    def means(at):
        return {"att": kg.ATT(at, [1.0]), "cate": kg.CATE("x", at, [0.0]), "shift": kg.Shift(at)}

    slopes = {f"slope {name}": kg.Slope(mean) for name, mean in means(at).items()}
    estimands = means(np.r_[at - step, at + step]) | slopes
    tree = run(model(dynamic, ["x", "z"], d={"kernel": kernel}), estimands, data, target=target)
    for name in means(at):
        below, above = tree[name].estimate.values.reshape(2, 2)
        differences = (above - below) / (2 * step)
        np.testing.assert_allclose(tree[f"slope {name}"].estimate.values.ravel(), differences, atol=1e-4)


def test_herding_follows_the_paper_and_recovers_a_normal_law():
    y = np.linspace(-4, 4, 200) + 0.003
    gram, embedding = literal.gaussian(1.0)(y, y), np.exp(-(y**2) / 4) / np.sqrt(2)  # of N(0, 1)
    (chosen,) = herd(embedding[None], gram, 20)
    assert chosen.tolist() == literal.herd(embedding, gram, 20)
    assert abs(y[chosen].mean()) < 0.1
    assert y[chosen].std() == pytest.approx(1, abs=0.06)


def confounded(n=300, seed=0):
    """Y(d) is d + x + noise, so its law is N(d, 1.25)."""
    rng = np.random.default_rng(seed)
    x = rng.permutation(norm.ppf((np.arange(n) + 0.5) / n))
    d, y = (rng.random(n) < expit(x)).astype(int), x + 0.5 * rng.normal(size=n)
    return pd.DataFrame({"x": x, "d": d, "y": y + d, "u": rng.random(n)})


@pytest.mark.parametrize("method", ["dml", "plugin"])
def test_a_distribution_is_freed_of_confounding(method):
    estimand = kg.Distribution(kg.ATE(), quantiles=[0.25, 0.5, 0.75], samples=60)
    result = run(model(False, ["x"]), estimand, confounded(), method=method)
    law = norm(np.array([[0], [1]]), np.sqrt(1.25))
    assert (np.diff(result.estimate) >= 0).all()
    assert 0 <= result.ci.min() <= result.ci.max() <= 1
    np.testing.assert_allclose(result.estimate, law.cdf(result.y), atol=0.1)
    np.testing.assert_allclose(result["quantiles"], law.ppf(result.probability), atol=0.25)
    np.testing.assert_allclose(result.samples.mean("particle"), [0, 1], atol=0.2)
    np.testing.assert_allclose(result.samples.std("particle"), np.sqrt(1.25), atol=0.2)


@pytest.mark.parametrize("outcome", ["count", "capped"])
def test_a_quantile_within_a_jump_is_the_value_there(outcome):
    rng = np.random.default_rng(0)
    y, truth = (
        (rng.poisson(2, 300), 2) if outcome == "count" else (np.minimum(rng.normal(size=300), -0.6), -0.6)
    )
    result = run(model(False, []), kg.Distribution(kg.ATE(), quantiles=[0.54]), confounded().assign(y=y))
    np.testing.assert_allclose(result["quantiles"], truth, rtol=1e-12)


@pytest.mark.parametrize("method", ["dml", "plugin"])
def test_two_outcomes_after_a_follow_up(method):
    data = study(arms=2).assign(z=lambda f: f.z + f.y)
    declared, estimand = model(True, ["x"], y={"columns": ["y", "z"]}), kg.Distribution(kg.ATE(), samples=30)
    means = run(declared, estimand, data, method=method).samples.mean("particle").values
    for index, name in enumerate("yz"):
        alone = run(model(True, ["x"], y={"columns": [name]}), kg.ATE(), data, method=method)
        np.testing.assert_allclose(means[:, index], alone.estimate, atol=0.3 * data[name].std())


def test_an_outcome_of_two_columns_has_an_embedding_and_samples():
    data = confounded(150).assign(cost=lambda f: 100 - 10 * f.y + f.u)
    declared = model(False, ["x"], y={"columns": ["y", "cost"]})
    outcomes = {"y": [0.0, 1.0, 2.0], "cost": [90.0, 100.0]}
    settings = {"tuning": "paper", "method": "plugin", "ridge": 0.002}
    result = run(declared, kg.Distribution(kg.ATE(), outcomes, samples=40), data, **settings)

    paper = literal.Paper(data, ["d", "x"], [], 0.002, {"d": literal.indicator})
    k_y, k_cost = (
        literal.gaussian(literal.median_distance(data[name]))(data[name].to_numpy(), np.array(values))
        for name, values in outcomes.items()
    )
    np.testing.assert_allclose(
        result.embedding.sel(d=1), (k_y.T * paper.weights({"d": 1})) @ k_cost, atol=1e-8
    )
    assert "estimate" not in result
    assert np.corrcoef(result.samples.sel(d=1).values.T)[0, 1] < -0.9


@pytest.mark.parametrize("method", ["dml", "plugin"])
@pytest.mark.parametrize("shifts", [(3.0, 3.0), (-3.0, 4.0)], ids=["one delta", "by arm"])
def test_sensitivity_at_the_true_delta_recovers_the_truth(method, shifts):
    data = confounded()
    unseen = expit(np.array([[-0.3], [-1.2]]) + 0.5 * data.x.to_numpy())  # under each arm
    truth = np.array([0, 1]) + shifts * unseen.mean(axis=1)
    data["y"] = data.y.where(data.u > unseen[data.d, data.index])
    delta = [0.0, shifts[0]] if shifts[0] == shifts[1] else {1: [0.0, shifts[1]], 0: [0.0, shifts[0]]}
    estimands = {"plain": kg.ATE(), "tilted": kg.Sensitivity(kg.ATE(), delta)}
    tree = run(model(False, ["x"]), estimands, data, method=method)
    at_zero, at_truth = (tree["tilted"].to_dataset().isel(delta=index) for index in (0, 1))

    np.testing.assert_allclose(at_zero.estimate, tree["plain"].estimate)
    np.testing.assert_allclose(at_zero.std_error, tree["plain"].std_error)
    np.testing.assert_allclose(at_truth.estimate, truth, atol=0.3)
    assert (np.abs(at_zero.estimate - truth) > 0.6).all()
    assert (at_truth.std_error > at_zero.std_error).all()


def test_sensitivity_keeps_each_arms_delta_when_the_grid_is_reordered():
    data = study(90, arms=3).assign(d=lambda f: f.d.map({0: "none", 1: "low", 2: "high"}))
    estimands = {
        "all": kg.Sensitivity(kg.ATT(), [0.0, 2.0]),
        "one": kg.Sensitivity(kg.ATT(["none", "high"]), {"none": [0.0, 2.0]}),
    }
    tree = run(model(False, ["x"]), estimands, data)
    everyone, one = tree["all"].estimate, tree["one"].estimate
    np.testing.assert_allclose(one.sel(d="none"), everyone.sel(d="none"))
    np.testing.assert_allclose(one.sel(d="high", delta=2.0), everyone.sel(d="high", delta=0.0))
    assert json.loads(tree["one"].attrs["delta"])["none"] == [0.0, 2.0]


def test_with_nothing_unseen_delta_changes_nothing():
    result = run(model(True, ["x"]), kg.Sensitivity(kg.ATE([0.0]), [0, 5]), study().fillna(2.0))
    np.testing.assert_allclose(*result.estimate.values.T)
