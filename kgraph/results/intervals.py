"""Pointwise intervals and simultaneous bands, from draws. Draws lie along the first axis."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from kgraph.results.layout import BOUND, DRAW, Floats


class Inference(NamedTuple):
    """The arrays of the result layout, by their names there. Bounds lie along the last axis."""

    estimate: Floats
    std_error: Floats
    ci: Floats
    band: Floats
    draws: Floats

    def dataset(self, dims: Sequence[Hashable], label: str) -> xr.Dataset:
        """These arrays with their dimensions named; `label` says what was estimated."""
        variables = {
            "estimate": (dims, self.estimate, {"long_name": label}),
            "std_error": (dims, self.std_error),
            "ci": ((*dims, BOUND), self.ci),
            "band": ((*dims, BOUND), self.band),
            "draws": ((DRAW, *dims), self.draws),
        }
        return xr.Dataset(variables, coords={BOUND: ["lower", "upper"]})


def critical_value(level: float) -> float:
    """The z for which a standard normal lies within ±z with probability `level`."""
    return float(ndtri((1 + level) / 2))


def normal(
    estimate: Floats, std_error: Floats, deviations: Floats, level: float, apart: int | None = None
) -> Inference:
    """Intervals of ± z standard errors, and the sup-t band: one for each place along the axis `apart`."""
    reach = std_error[..., None] * np.array([-1.0, 1.0])
    ci = estimate[..., None] + critical_value(level) * reach
    critical = _sup_t(deviations, std_error, level) if apart is None else _tube(deviations, level, apart)
    band = estimate[..., None] + critical * reach
    return Inference(estimate, std_error, ci, band, estimate + deviations)


def bounded(found: Inference, bounds: Floats, trials: Floats) -> Inference:
    """Normal intervals made into score intervals, for the mean of an outcome that takes only two values.

    A risk p is kept if (p − p̂)² ≤ z² (se² + (p(1 − p) − p̂(1 − p̂)) / n), n being the effective number of
    `trials`. The variance is that at p and not at p̂, so a rare event's interval leans away from 0. With
    se² = p̂(1 − p̂) / n this is Wilson's interval. A point outside its bounds, or with infinite ones, is left.
    """
    low, high = np.split(np.where(np.isfinite(bounds), bounds, np.nan), 2, axis=-1)
    width = high - low
    p, variance = (found.estimate[..., None] - low) / width, (found.std_error[..., None] / width) ** 2
    n = np.maximum(np.maximum(trials[..., None], 1.0), p * (1 - p) / np.maximum(variance, 1e-300))

    def scored(limits: Floats) -> Floats:
        reach = np.diff(limits) / width / 2
        ratio = reach**2 / np.maximum(variance, 1e-300) / n
        lean = ratio * (0.5 - p)
        roots = p + (lean + np.sqrt(lean**2 + (1 + ratio) * reach**2) * np.array([-1.0, 1.0])) / (1 + ratio)
        return np.where((p >= 0) & (p <= 1), low + width * roots.clip(0.0, 1.0), limits)

    return found._replace(ci=scored(found.ci), band=scored(found.band))


def fieller(estimate: Floats, deviations: Floats, relative: Floats, level: float) -> Inference:
    """Intervals for ratios, from their linearised deviations and the `relative` ones of their denominator.

    A value θ̂ − δ is kept if δ² ≤ z² var(deviation + δ · relative). This is the Anderson–Rubin test, which
    holds however weak the denominator. If that could be 0, no value is ruled out.
    """
    found = normal(estimate, deviations.std(axis=0, ddof=1), deviations, level)
    variance, shared = found.std_error[..., None] ** 2, np.tensordot(relative, deviations, 1)[..., None]
    sides = np.array([-1.0, 1.0])

    def solved(limits: Floats) -> Floats:
        z2 = (np.diff(limits) / 2) ** 2 / np.maximum(variance, 1e-300)
        room, lean = 1 - z2 * relative.var(ddof=1), z2 * shared / (len(relative) - 1)
        roots = (np.sqrt(np.maximum(lean**2 + room * z2 * variance, 0.0)) * sides - lean) / np.where(
            room > 0, room, 1
        )
        return np.asarray(np.where(room > 0, estimate[..., None] + roots, np.inf * sides))

    return found._replace(ci=solved(found.ci), band=solved(found.band))


def log_normal(logarithm: Floats, deviations: Floats, level: float, apart: int | None = None) -> Inference:
    """Normal intervals for a logarithm, carried back. The standard error is the delta method's."""
    logs = normal(logarithm, deviations.std(axis=0, ddof=1), deviations, level, apart)
    estimate = np.exp(logarithm)
    return Inference(
        estimate, estimate * logs.std_error, np.exp(logs.ci), np.exp(logs.band), np.exp(logs.draws)
    )


def _sup_t(deviations: Floats, std_error: Floats, level: float) -> float:
    """The `level` quantile of the largest |t|, over the points that vary.

    Its exact value lies between the pointwise z and Šidák's, so Monte Carlo error is cut off at both.
    """
    varies = std_error > 1e-7 * std_error.max(initial=0)
    if not varies.any():
        return critical_value(level)
    largest = np.abs(deviations[:, varies] / std_error[varies]).max(axis=1)
    sidak = critical_value(level ** (1 / int(varies.sum())))
    return float(np.clip(np.quantile(largest, level), critical_value(level), sidak))


def _tube(deviations: Floats, level: float, apart: int) -> Floats:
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
    values = np.linspace(critical_value(level), critical_value(level ** (1 / max(varies.sum(), 1))), 256)
    lengths = (1 - level - 2 * ndtr(-values)) * np.pi * np.exp(values**2 / 2)
    return np.asarray(np.interp(length, lengths, values)).reshape(*shape, 1)


def percentile(estimate: Floats, draws: Floats, level: float) -> Inference:
    """Intervals between order statistics of the draws, widened to contain the estimate.

    An undefined draw counts against both bounds, so it can only widen them. The band takes the same order
    statistic at every point: the innermost that holds `level` of the draws everywhere at once.
    """
    n = len(draws)
    point, flat = estimate.ravel(), draws.reshape(n, -1)
    defined = np.isfinite(point)
    low, high = np.where(np.isnan(flat), -np.inf, flat), np.where(np.isnan(flat), np.inf, flat)
    rising, falling = np.sort(low, axis=0), np.sort(high, axis=0)[::-1]

    def bounds(outside: int) -> Floats:
        pair = np.stack([np.minimum(rising[outside], point), np.maximum(falling[outside], point)], axis=-1)
        return np.where(defined[:, None], pair, np.nan)

    # For each draw, the fewest other draws that are as extreme as it is, at any point.
    depth = np.full(n, n - 1)
    for j in np.flatnonzero(defined):
        below = np.searchsorted(rising[:, j], low[:, j], side="right")
        above = n - np.searchsorted(falling[::-1, j], high[:, j], side="left")
        depth = np.minimum(depth, np.minimum(below, above) - 1)

    pointwise = int((n - 1) * (1 - level) / 2)
    simultaneous = min(pointwise, int(np.quantile(depth, 1 - level, method="higher")) - 1)
    with np.errstate(invalid="ignore"):
        std_error = (flat - flat[0]).std(axis=0, ddof=1)
    band = bounds(max(simultaneous, 0))
    varies = defined & np.isfinite(std_error) & (std_error > 0)
    if simultaneous < 0 and varies.any():  # the draws' whole range is too narrow: add a sup-t bound a side
        centre, scale = point[varies], std_error[varies]
        t = (flat[:, varies] - centre) / scale
        down, up = np.quantile([-t.min(axis=1), t.max(axis=1)], (1 + level) / 2, axis=1)
        band[varies, 0] = np.minimum(band[varies, 0], centre - down * scale)
        band[varies, 1] = np.maximum(band[varies, 1], centre + up * scale)

    shape = estimate.shape
    return Inference(
        estimate,
        std_error.reshape(shape),
        bounds(pointwise).reshape(*shape, 2),
        band.reshape(*shape, 2),
        draws,
    )
