"""Draws carry exactly the law they were made from, and bands cover."""

import numpy as np
import pytest
from scipy.stats import kstest, norm

from kgraph.errors import DataError
from kgraph.results import Axis
from tests.results.made import DOSE, mean, smooth


def from_factor(factor, **options):
    points = factor.shape[1]
    return mean([Axis("d", "treatment", np.arange(points), False)], np.arange(points) / 7, factor, **options)


def decaying(k, points, rank):
    rng = np.random.default_rng(0)
    return rng.normal(size=(k, rank)) / np.arange(1, rank + 1) @ rng.normal(size=(rank, points))


EXACT = [(500, 3, 3), (500, 60, 5), (20, 60, 20), (20, 400, 20), (300, 400, 30), (300, 400, 90)]
TOO_HIGH = (300, 400, 300)


@pytest.mark.parametrize("size", EXACT)
def test_the_sample_covariance_is_the_given_one(size):
    factor = decaying(*size)
    covariance = factor.T @ factor
    np.testing.assert_allclose(
        np.cov(from_factor(factor, draws=200).draws.T), covariance, atol=1e-11 * covariance.max()
    )


@pytest.mark.parametrize("size", [*EXACT, TOO_HIGH])
@pytest.mark.parametrize("draws", [2, 200])
def test_draws_match_the_estimate_and_its_standard_error(size, draws):
    factor = decaying(*size) * np.logspace(-4, 4, size[1])
    result = from_factor(factor, draws=draws)
    np.testing.assert_allclose(result.std_error, np.linalg.norm(factor, axis=0))
    np.testing.assert_allclose(result.draws.mean("draw"), result.estimate, atol=1e-9)
    np.testing.assert_allclose(result.draws.std("draw", ddof=1), result.std_error)


def test_past_the_rank_that_draws_can_hold_contrasts_stay_unbiased():
    factor = np.eye(600)[:, :400] + np.ones((600, 1)) / 5  # a shared error, and as many small ones as points
    draws = from_factor(factor, draws=200).draws.values
    assert np.diff(draws).var(axis=0, ddof=1).mean() == pytest.approx(2, rel=0.03)
    assert draws.mean(axis=1).var(ddof=1) == pytest.approx(np.sum(factor.mean(axis=1) ** 2), rel=0.01)


@pytest.mark.parametrize("factor", [np.eye(6), decaying(300, 400, 30), decaying(*TOO_HIGH)])
def test_draws_are_continuous_in_the_factor(factor):
    nudged = factor + 1e-9 * np.random.default_rng(1).normal(size=factor.shape)
    before, after = from_factor(factor, draws=200), from_factor(nudged, draws=200)
    assert abs((after.draws - before.draws) / before.std_error).max() < 1e-4


@pytest.mark.parametrize("size", EXACT)
def test_draws_depend_on_the_covariance_alone(size):
    factor = decaying(*size)
    other = np.concatenate([-factor[::-1], factor]) / np.sqrt(2)
    np.testing.assert_allclose(
        from_factor(other, draws=200).draws, from_factor(factor, draws=200).draws, atol=1e-6
    )


def test_draws_are_normal():
    result = from_factor(np.eye(3), draws=3000)
    assert kstest(result.draws[:, 0], "norm").pvalue > 0.01


def test_intervals_are_normal_and_the_band_covers_fresh_errors():
    rng = np.random.default_rng(2)
    factor = np.cos(np.outer(rng.normal(0, 8, 40), DOSE.values) + rng.uniform(0, 7, (40, 1)))
    result = mean([DOSE], np.zeros(21), factor, level=0.9, draws=4000)
    np.testing.assert_allclose(result.ci.sel(ci_bound="upper"), norm.ppf(0.95) * result.std_error)
    errors = rng.normal(size=(20_000, 40)) @ factor
    assert (abs(errors) <= result.band.values[:, 1]).all(axis=1).mean() == pytest.approx(0.9, abs=0.015)


@pytest.mark.parametrize("seed", range(5))
def test_the_band_is_never_narrower_than_the_interval_and_equals_it_at_one_point(seed):
    together = from_factor(np.ones((1, 4)), seed=seed, draws=50)
    assert (together.band.diff("ci_bound") >= together.ci.diff("ci_bound")).all()
    alone = from_factor(np.ones((1, 1)), seed=seed)
    np.testing.assert_allclose(alone.band, alone.ci)


@pytest.mark.parametrize("variance", [[0.0, 0.0], [0.0, 1.0]])
def test_a_point_with_no_variance_has_an_interval_of_no_width(variance):
    result = from_factor(np.diag(variance))
    assert not result.band[0].any()
    assert not result.draws[:, 0].any()


def test_a_seed_fixes_the_draws():
    assert smooth(DOSE, seed=3).identical(smooth(DOSE, seed=3))
    assert not smooth(DOSE, seed=3).draws.equals(smooth(DOSE, seed=4).draws)


def test_numbers_that_are_not_finite_are_refused():
    with pytest.raises(DataError, match=r"'y'.*1 of 2 points"):
        from_factor(np.array([[1.0, np.nan]]))
