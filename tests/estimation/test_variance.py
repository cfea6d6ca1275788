"""Sketches hold the sandwich covariance, and sampling weights count as repeated rows."""

import numpy as np
import pytest

import kgraph as kg
from kgraph.data import Rows
from kgraph.estimation.estimate.chains import estimate_chain
from kgraph.estimation.estimate.sketch import Sketcher
from tests import literal
from tests.estimation.studies import model, prepared, run, study


def plug_in(chain, fits):
    return estimate_chain(chain, fits).estimate


def sketched(influence, units, buckets, seed):
    rows = Rows({}, np.ones(len(units), bool), np.ones(len(units)), units, np.zeros((len(units), 1), int))
    sketcher = Sketcher(buckets, seed)
    sketch = sketcher.empty(influence.shape[1])
    for block in np.array_split(np.arange(len(units)), 3):
        sketcher.add(rows[block], (sketch, influence[block]))
    return sketch.T @ sketch


@pytest.mark.parametrize("units", [np.arange(90), np.arange(90) % 20], ids=["rows", "clusters across blocks"])
def test_a_bucket_for_each_unit_gives_the_sandwich(units):
    influence = np.random.default_rng(0).normal(size=(90, 3))
    np.testing.assert_allclose(sketched(influence, units, 90, 0), literal.sandwich(influence, units))


def test_shared_buckets_are_right_on_average():
    influence, units = np.random.default_rng(0).normal(1, 1, size=(600, 2)), np.arange(600) % 200
    mean = np.mean([sketched(influence, units, 40, 1000 * seed) for seed in range(200)], axis=0)
    np.testing.assert_allclose(mean, literal.sandwich(influence, units), rtol=0.05)


@pytest.mark.parametrize("cluster", [None, "school"])
def test_plug_in_covariance_counts_the_regression_and_the_average(cluster):
    data = study(80).assign(y=lambda f: f.y.fillna(2.0), school=np.arange(80) % 40)
    settings, at = {"tuning": "paper", "ridge": 0.01}, [-0.5, 0.7]
    chain, fits = prepared(model(False, ["x"]), kg.ATE(at), data, settings, cluster=cluster)
    paper, folds = literal.Paper(data, ["d", "x"], [], 0.01), fits.tables["source"].collect().fold[:, 0]
    y, residual = data.y.to_numpy(), np.zeros(80)
    for out in folds == np.arange(5)[:, None]:
        residual[out] = y[out] - y[~out] @ paper.gamma(data[~out], data[out])
    influence = []
    for d in at:
        gamma = y @ paper.gamma(data, data.assign(d=d))
        own = paper.weights({"d": d}) * residual + gamma / 80
        influence.append(own - own.mean())

    estimate = plug_in(chain, fits)
    noise, units = estimate.influence["source"][..., 0], data.school if cluster else data.index
    np.testing.assert_allclose(noise.T @ noise, literal.sandwich(np.transpose(influence), units), atol=1e-9)
    weights = np.array([paper.weights({"d": d}) for d in at])
    np.testing.assert_allclose(estimate.effective_n, weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1))


def test_uncertainty_about_the_follow_up_is_counted():
    """With Y = M and a dose that moves nothing, the only noise is that of M's mean: 1/√n."""
    data = study(300, arms=2).assign(m=np.random.default_rng(1).normal(size=300), y=lambda f: f.m)
    chain, fits = prepared(model(True, []), kg.ATE(), data, {"method": "plugin", "ridge": 1e-6})
    noise = plug_in(chain, fits).influence["source"][..., 0]
    np.testing.assert_allclose(np.linalg.norm(noise, axis=0), data.groupby("d").m.sem(), rtol=0.05)


def repeated(data):
    return data.loc[data.index.repeat(data.w)].drop(columns="w")


def fixed_kernels(arms):
    kernel = {"kernel": kg.kernels.Gaussian(1.2)}
    return model(True, ["x", "site"], x=kernel, m=kernel, y=kernel, d={} if arms else kernel)


def counted(n, seed, arms=None):
    return study(n, seed, arms).assign(w=np.random.default_rng(seed).integers(0, 4, n))


def test_integer_weights_are_repeated_rows_in_a_plug_in():
    data, target, at = counted(70, 0), counted(50, 1), [-0.5, 0.5]
    estimands = {
        "ate": kg.ATE(at),
        "att": kg.Slope(kg.ATT(at, [0.0])),
        "cate": kg.CATE("x", at, [0.0]),
        "shift": kg.Shift(at),
        "law": kg.Distribution(kg.ATE(at), [1.5, 2.5]),
    }
    settings = {"tuning": "paper", "ridge": 0.01}
    weighted = run(fixed_kernels(None), estimands, data, target=target, weights="w", **settings)
    plain = run(fixed_kernels(None), estimands, repeated(data), target=repeated(target), **settings)
    for name in estimands:
        value = "embedding" if name == "law" else "estimate"
        np.testing.assert_allclose(weighted[name][value], plain[name][value], atol=1e-8)


@pytest.mark.parametrize("balance", ["riesz", "propensity"])
def test_integer_weights_are_repeated_rows_when_debiased(balance):
    """Copies stay in their row's fold. The folds' shares of the seen and of all rows differ a little."""
    data, settings = (
        counted(120, 0, arms=2).query("w > 0"),
        {"tuning": "paper", "ridge": 0.01, "balance": balance},
    )
    _, fits = prepared(fixed_kernels(2), kg.ATT(), data, settings, weights="w")
    copies = repeated(data.assign(fold=fits.tables["source"].collect().fold[:, 0])).reset_index(drop=True)
    kernels = {"d": literal.indicator, "x": literal.gaussian(1.2), "m": literal.gaussian(1.2)}
    paper = literal.Paper(copies, ["d", "x", "site"], ["m"], 0.01, kernels)
    expected, _ = literal.CrossFit(paper, {"d": 0}, {"d": 1}, propensities=balance == "propensity")()
    result = run(fixed_kernels(2), kg.ATT(), data, weights="w", **settings)
    assert result.estimate.sel(d=0, received=1) == pytest.approx(expected, rel=1e-3)
