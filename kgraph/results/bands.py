"""How far the largest of many correlated normal errors reaches, in standard errors."""

import numpy as np
from scipy.special import ndtr, ndtri

from kgraph.results.layout import Floats


def normal_quantile(level: float) -> float:
    """The z for which a standard normal lies within ±z with probability `level`."""
    return float(ndtri((1 + level) / 2))


def sup_t(deviations: Floats, std_error: Floats, level: float) -> float:
    """The `level` quantile of the largest |t|, over the points that vary.

    Its exact value lies between the pointwise z and Šidák's, so Monte Carlo error is cut off at both.
    """
    varies = std_error > 1e-7 * std_error.max(initial=0)
    if not varies.any():
        return normal_quantile(level)
    largest = np.abs(deviations[:, varies] / std_error[varies]).max(axis=1)
    sidak = normal_quantile(level ** (1 / int(varies.sum())))
    return float(np.clip(np.quantile(largest, level), normal_quantile(level), sidak))


def tube(deviations: Floats, level: float, apart: int) -> Floats:
    """For each place along an axis, a bound on the `level` quantile of the largest |t| among its points.

    With L the summed angles between neighbouring points, P(max |t| > c) ≤ 2 Φ(−c) + L exp(−c² / 2) / π
    (Efron 1997). Šidák's bound serves where it is lower.
    """
    shape = [size if axis == apart else 1 for axis, size in enumerate(deviations.shape[1:])]
    paths = np.moveaxis(deviations, apart + 1, 1).reshape(len(deviations), shape[apart], -1)
    norms = np.sqrt(np.einsum("kip,kip->ip", paths, paths))
    if not (varies := (norms > 1e-7 * np.fmax.reduce(norms, axis=1, keepdims=True)).any(axis=0)).all():
        paths, norms = paths[:, :, varies], norms[:, varies]
    shared = np.einsum("kip,kip->ip", paths[:, :, 1:], paths[:, :, :-1])
    length = np.arccos((np.abs(shared) / (norms[:, 1:] * norms[:, :-1] + 1e-300)).clip(max=1.0)).sum(axis=1)
    values = np.linspace(normal_quantile(level), normal_quantile(level ** (1 / max(varies.sum(), 1))), 256)
    lengths = (1 - level - 2 * ndtr(-values)) * np.pi * np.exp(values**2 / 2)
    return np.asarray(np.interp(length, lengths, values)).reshape(shape)
