"""The tail probability, Holm's adjustment and the statistic, each against an independent calculation."""

import numpy as np
import pytest
from scipy.stats import chi2

from kgraph.scrutiny.independence_law import CrossProducts, chi_squared_tail, holm


@pytest.mark.parametrize("df", [1, 4, 16, 200])
@pytest.mark.parametrize("p", [0.999, 0.5, 0.05, 1e-4, 1e-8])
def test_equal_weights_give_the_chi_squared_tail(df, p):
    assert chi_squared_tail(3 * chi2.isf(p, df), np.full(df, 3.0)) == pytest.approx(p, rel=0.12)


@pytest.mark.parametrize("value", [0.5, 1.8, 5.0, 10.0])  # the second is the mean
def test_unequal_weights_match_simulation(value):
    weights = np.array([1.0, 0.5, 0.2, 0.1, 0.0])
    draws = np.random.default_rng(0).standard_normal((400_000, 5)) ** 2 @ weights
    assert chi_squared_tail(value, weights) == pytest.approx(np.mean(draws > value), rel=0.08)


def test_the_tail_holds_at_its_ends():
    assert chi_squared_tail(0.0, np.ones(3)) == 1.0
    assert chi_squared_tail(1e9, np.ones(3)) == 0.0


def test_holm_steps_down():
    assert holm(np.array([0.04, 0.01, 0.03, 0.6])) == pytest.approx([0.09, 0.04, 0.09, 0.6])


def evidence(a, b):
    a, b, n = a - a.mean(), b - b.mean(), len(a)
    spreads = [np.array([[a.var()]]), np.array([[b.var()]])]
    return CrossProducts.of(
        np.array([a @ b]) / n**0.5, (a * b)[:, None] / n**0.5, spreads, [np.ones(1)] * 2, 1.0
    )


def test_one_feature_a_side_gives_the_robust_score_statistic():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((2, 500)) * rng.uniform(0.1, 2, 500)
    products = (a - a.mean()) * (b - b.mean())
    assert evidence(a, b).statistic == pytest.approx(products.sum() ** 2 / (products @ products))


def test_rare_events_that_never_coincide_are_no_evidence():
    """They were expected together 0.4 times. The sandwich alone would give a p-value of 0.002."""
    a, b = np.zeros((2, 1000))
    a[:20], b[20:40] = 1, 1
    assert evidence(a, b).p_value() > 0.4
