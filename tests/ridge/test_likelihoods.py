"""Marginal likelihoods agree with a dense Gaussian density, and their gradients with differences."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from kgraph.ridge.evidence import _Unexplained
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


def test_evidence_profile_is_the_gaussian_likelihood_given_earlier_columns():
    rng, n = np.random.default_rng(0), 40
    design = np.column_stack([np.ones(n), rng.normal(size=(n, 9))])
    y = design @ rng.normal(size=10) + rng.normal(size=n)
    earlier, shape = np.array([1e6, 0.5, 0.1, 2.0]), rng.uniform(0.2, 1, 6)
    sums = _Unexplained(design.T @ design, design.T @ y[:, None], y @ y, np.zeros(10))
    left = sums.given(slice(0, 1), earlier[:1]).given(slice(1, 4), earlier[1:])
    amplitudes, loss = (values[:250:25] for values in left.profile(slice(4, 10), shape, n))

    contrasts = np.linalg.svd(np.ones((n, 1))).U[:, 1:]  # a flat intercept leaves n − 1 of them
    z = contrasts.T @ design[:, 1:]
    covariances = (np.eye(n - 1) + (z * np.r_[earlier[1:], a * shape]) @ z.T for a in amplitudes)
    dense = np.array([profiled([(contrasts.T @ y, covariance)]) for covariance in covariances])
    np.testing.assert_allclose(loss - loss[0], dense - dense[0], atol=1e-4)
