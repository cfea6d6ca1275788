"""CDFs are proper, and quantiles invert them."""

import numpy as np
import pytest
from scipy.stats import norm

from kgraph.errors import SpecError
from kgraph.results import Axis
from tests.results.made import ARMS, THRESHOLDS, law, normals, two_outcomes


def test_quantiles_and_their_intervals_match_the_normal_law():
    result = normals()
    truth = norm.ppf([0.1, 0.25, 0.5, 0.75, 0.9]) + np.array([[0], [1]])
    np.testing.assert_allclose(result.quantiles, truth, atol=0.003)
    np.testing.assert_allclose(result.quantiles_ci, truth[..., None] + [-0.196, 0.196], atol=0.04)


def test_quantile_effects_have_intervals():
    effect = normals().kg.contrast(0)
    assert "samples" not in effect
    np.testing.assert_allclose(effect.quantiles.sel(arm=1), 1, atol=0.003)
    np.testing.assert_allclose(effect.quantiles_ci.sel(arm=1, probability=0.5), [0.723, 1.277], atol=0.03)
    np.testing.assert_array_equal(effect.embedding.sel(arm=1), effect.sizes["y"])
    assert effect.ci.min() < -0.4
    assert not effect.quantiles_ci.sel(arm=0).any()


def test_quantiles_are_a_result_of_their_own():
    result = normals(draws=200)
    table = result.kg.quantiles().kg.summary()
    assert list(table.columns[:3]) == ["arm", "probability", "estimate"]
    np.testing.assert_array_equal(table[["ci_lower", "ci_upper"]], result.quantiles_ci.values.reshape(-1, 2))
    iqr = result.kg.quantiles().kg.apply(lambda q: q.sel(probability=0.75) - q.sel(probability=0.25))
    np.testing.assert_allclose(iqr.estimate, 1.349, atol=0.005)


def test_a_ragged_estimate_becomes_a_cdf_inside_monotone_bounds():
    rng = np.random.default_rng(0)
    raw = norm.cdf(THRESHOLDS) + rng.normal(0, 0.08, (2, 91))
    order = rng.permutation(91)[:30]
    factor = rng.normal(size=(50, 2, 91)) * rng.uniform(0, 0.02, 91)
    result = law([ARMS], raw, factor, Axis("y", "outcome", THRESHOLDS[order], False), THRESHOLDS, (-5, 6))
    np.testing.assert_array_equal(result.estimate, np.sort(raw).clip(0, 1)[:, order])
    np.testing.assert_allclose(result.draws.mean("draw"), result.estimate, atol=1e-12)

    rising = result.sortby("y")
    band, ci = rising.band.values, rising.ci.values
    nested = np.stack([band[..., 0], ci[..., 0], rising.estimate, ci[..., 1], band[..., 1]])
    assert (np.diff(nested, axis=0) >= 0).all()
    assert (np.diff(nested, axis=-1) >= 0).all()
    assert (nested.min(), nested.max()) == (0, 1)
    assert (result.quantiles_draws.diff("probability") >= 0).all()


@pytest.mark.parametrize(
    ("discrete", "support", "expected"),
    [(True, (1, 9), [1, 1, 2, 9]), (False, (0, 9), [0.5, 1, 1.5, 7]), (False, (1, 4), [1, 1, 1.5, 4])],
)
def test_the_inverse_steps_or_interpolates_within_the_support(discrete, support, expected):
    levels, cdf = np.array([1.0, 2.0, 5.0]), np.tile([0.2, 0.6, 0.8], (2, 1))
    axis = Axis("y", "outcome", levels, discrete)
    result = law([ARMS], cdf, np.zeros((1, 2, 3)), axis, levels, support, probabilities=[0.1, 0.2, 0.4, 0.9])
    np.testing.assert_allclose(result.quantiles.sel(arm=0), expected)


def test_an_outcome_of_several_columns_has_an_embedding_and_samples():
    result = two_outcomes()
    assert set(result) == {"embedding", "samples", "effective_n"}
    np.testing.assert_array_equal(result.samples.sel(arm=0, outcome_column="pain"), [1, 3, 5])
    np.testing.assert_array_equal(result.kg.summary().estimate, result.embedding.values.ravel())
    difference = result.kg.contrast(0).embedding
    np.testing.assert_array_equal(difference[1], result.embedding[1] - result.embedding[0])
    for use in (lambda: result.kg.apply(abs), result.kg.quantiles, result.isel(cost=0).kg.quantiles):
        with pytest.raises(SpecError, match="several columns"):
            use()
