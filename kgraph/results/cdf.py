"""From raw estimates of P(Y ≤ y) to CDFs and quantiles. Thresholds lie along the last axis."""

import numpy as np

from kgraph.results.layout import Floats


def rearranged(raw: Floats, axis: int = -1) -> Floats:
    """The monotone rearrangement, clipped to [0, 1]. It keeps order, so bounds stay bounds."""
    return np.clip(np.sort(raw, axis=axis), 0.0, 1.0)


def inverse(
    cdf: Floats, thresholds: Floats, support: tuple[float, float], probabilities: Floats, *, discrete: bool
) -> Floats:
    """The quantiles (..., probabilities) of monotone CDFs (..., thresholds).

    A discrete outcome's is the first threshold to reach the probability. A continuous outcome's CDF is
    taken as linear between thresholds, from 0 at one end of the support to 1 at the other.
    """
    knots = np.clip(np.r_[support[0], thresholds, support[1]], *support)
    heights = np.pad(cdf, [(0, 0)] * (cdf.ndim - 1) + [(1, 1)], constant_values=(0.0, 1.0))
    reached = np.stack([1 + (cdf < p - 1e-12).sum(axis=-1) for p in probabilities], axis=-1)
    if discrete:
        return np.asarray(knots[reached])
    before, after = (np.take_along_axis(heights, i, axis=-1) for i in (reached - 1, reached))
    share = np.divide(probabilities - before, after - before, out=np.zeros_like(after), where=after > before)
    return np.asarray(knots[reached - 1] + np.minimum(share, 1) * np.diff(knots)[reached - 1])
