"""Marginal likelihoods agree with a dense Gaussian density, and their gradients with differences."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from kgraph.ridge.evidence import VARIANCES, Evidence
from kgraph.ridge.likelihood import Effort, Objective, learn
from tests.kernels.tables import SPECS, kernel, table

NOISES = np.log([0.3, 0.05, 0.2])


@pytest.fixture(scope="module")
def source():
    return table(50)


def objective(source, spec, clustered, outputs=1):
    k, rows, rng = kernel(source, spec), source.sample, np.random.default_rng(0)
    blocks = []
    for part in rows[:20], rows[20:]:
        unit = np.arange(len(part)) // 3
        together = 1.0 * (unit[:, None] == unit) if clustered else None
        blocks.append((k.encode(part), rng.normal(size=(len(part), outputs)), together))
    return Objective(k, blocks), np.append(k.parameters, NOISES)


@pytest.mark.parametrize("clustered", [False, True], ids=["independent", "clustered"])
@pytest.mark.parametrize("name", SPECS)
def test_gradient_equals_differences(source, name, clustered):
    f, at = objective(source, SPECS[name], clustered, outputs=2)
    differences = [(f(at + step)[0] - f(at - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(at))]
    np.testing.assert_allclose(f(at)[1], differences, atol=1e-6)


def profiled(pairs):
    """−log density of independent (y, covariance) blocks at the best common amplitude, less its constant."""
    n = sum(len(y) for y, _ in pairs)
    amplitude = sum(y @ np.linalg.solve(c, y) for y, c in pairs) / n
    density = sum(multivariate_normal.logpdf(y, cov=amplitude * c) for y, c in pairs)
    return -density - n / 2 * (1 + np.log(2 * np.pi))


def test_value_is_the_profiled_gaussian_likelihood(source):
    f, at = objective(source, None, True)
    noise, uneven, shared = np.exp(NOISES)
    pairs = []
    for encoded, y, together in f.blocks:
        k = f.kernel.gram(encoded, encoded)
        pairs.append((y[:, 0], k + np.diag(noise + uneven * k.diagonal()) + shared * together))
    assert f(at)[0] == pytest.approx(profiled(pairs))


def test_learning_finds_the_column_that_matters():
    source = table(120)
    rows = source.sample
    y = np.sin(2 * rows.columns["x"]) + 0.1 * np.random.default_rng(0).normal(size=len(rows))
    learned = learn(kernel(source), rows, y[:, None], Effort(512, 1, 40)).kernel
    x, z = learned.factors[1].bump.weights
    assert x > 20 * z


@pytest.fixture
def linear():
    """A design in three blocks, its targets, and variances for the blocks."""
    rng = np.random.default_rng(0)
    design = rng.normal(size=(40, 10))
    y = design @ rng.normal(size=(10, 1)) + rng.normal(size=(40, 1))
    return design, y, np.repeat([5.0, 1e-4, 0.3], [1, 3, 6])


@pytest.mark.parametrize("span", [slice(0, 1), slice(1, 4), slice(4, 10)])
def test_a_blocks_bayes_factors_are_ratios_of_gaussian_likelihoods(linear, span):
    design, y, variance = linear

    def loss(own):
        changed = variance.copy()
        changed[span] = own
        return profiled([(y[:, 0], np.eye(40) + (design * changed) @ design.T)])

    found = Evidence(design.T @ design, design.T @ y, np.sum(y**2), variance).profile(span).log_factors(40)
    np.testing.assert_allclose(found[50:90:5], [loss(0) - loss(a) for a in VARIANCES[50:90:5]], atol=1e-4)


def test_changing_variances_one_by_one_is_solving_afresh(linear):
    design, y, variance = linear
    evidence = Evidence(design.T @ design, design.T @ y, np.sum(y**2), variance)
    for span, new in (slice(1, 4), 2.0), (slice(4, 10), 1e-7), (slice(0, 1), 0.01), (slice(4, 10), 40.0):
        evidence.change(evidence.profile(span), new)
        variance[span] = new
    covariance = np.linalg.inv(design.T @ design + np.diag(1 / variance))
    np.testing.assert_allclose(evidence.covariance, covariance, atol=1e-8)
    np.testing.assert_allclose(evidence.mean, covariance @ design.T @ y, atol=1e-7)
    assert evidence.squares == pytest.approx(np.sum(y**2) - np.vdot(evidence.mean, design.T @ y))
