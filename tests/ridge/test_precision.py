"""Rows are weighed by the precision of their noise."""

import numpy as np
import statsmodels.api as sm

from kgraph.ridge.precision import precisions


def test_uneven_noise_gets_the_weights_of_a_gamma_regression():
    rng = np.random.default_rng(0)
    features, weight = rng.uniform(-1, 1, (4000, 2)), rng.uniform(0.5, 1.5, 4000)
    residuals = np.exp(0.5 * features[:, :1]) * rng.standard_normal((4000, 1))
    gamma = sm.families.Gamma(sm.families.links.Log())
    variance = sm.GLM(residuals[:, 0] ** 2, sm.add_constant(features), gamma, var_weights=weight).fit().mu
    expected = np.average(variance, weights=weight) / variance
    np.testing.assert_allclose(precisions(features, residuals, weight), expected, rtol=0.02)


def test_even_noise_and_no_noise_get_even_weights():
    rng = np.random.default_rng(0)
    features, ones = rng.uniform(-1, 1, (1000, 4)), np.ones(1000)
    np.testing.assert_allclose(precisions(features, rng.standard_normal((1000, 2)), ones), 1, atol=0.1)
    np.testing.assert_array_equal(precisions(features, np.zeros((1000, 1)), ones), 1)
