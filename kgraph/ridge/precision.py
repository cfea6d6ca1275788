"""How the noise's precision varies from row to row.

Evidence that takes the noise to be even reads a noisy stretch of a dose as a rough curve. Giving each row its
precision as a weight puts that right. The variance is log-linear in a few features, as in Harvey (1976).
"""

import numpy as np

from kgraph.data import Array

_STEPS = 8
_LIMITS = np.log([1 / 4, 100])  # of a row's variance over the typical one, so that no few quiet rows rule


def precisions(features: Array, residuals: Array, weight: Array) -> Array:
    """(rows,): the mean variance over each row's, from (rows, any) `features` and `residuals`.

    The slopes are shrunk by James and Stein's factor, so even noise tends to get even weights.
    """
    squares, root = np.sum(residuals**2, axis=1), np.sqrt(weight)
    if not squares.any():
        return np.ones(len(weight))
    centred = features - np.average(features, axis=0, weights=weight)
    directions, sizes, _ = np.linalg.svd(centred * root[:, None], full_matrices=False)
    directions = directions[:, sizes > 1e-8 * sizes[0]]

    def excess(log_variance: Array) -> Array:
        ratio = squares * np.exp(-log_variance.clip(*_LIMITS))
        return np.asarray(root * (ratio / np.average(ratio, weights=weight) - 1))

    slopes = np.zeros(directions.shape[1])
    for _ in range(_STEPS):  # Fisher's scoring for a gamma regression, damped
        slopes += directions.T @ excess(directions @ slopes / root) / 2
    log_variance = directions @ slopes / root
    chance = np.sum((directions * excess(log_variance)[:, None]) ** 2)
    shrunk = log_variance * max(1 - chance / (slopes @ slopes + 1e-300), 0.0)
    variance = np.exp(shrunk.clip(*_LIMITS))
    return np.asarray(np.average(variance, weights=weight) / variance)
