"""Every interval, band and p-value. Draws lie along the first axis, and an interval's limits along the last.

An estimate comes with draws of its error, which hold its noise and its bias, and with degrees of freedom.
A mean gets Student's interval, and a weighted sum of means Welch's. A risk gets Wilson's, and a sum that
holds risks recovers its limits from those of its terms (Zou and Donner 2008), which for two is Newcombe's.
Each p-value is that of the test which its interval inverts.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import fdtrc, ndtr, ndtri, stdtr, stdtrit

from kgraph.results.bands import normal_quantile, sup_t, tube
from kgraph.results.layout import BOUND, DRAW, FREEDOM, POOLED, SCORE_P, Floats, safe_name
from kgraph.results.rubin import Imputations
from kgraph.results.sampled import Marginals, Sampled, WeightedSum

_SIDES = (-1.0, 1.0)
_MOST_FREEDOM = 1e9  # from which Student's law is taken for the normal
_CRITICAL_RANGE, _HALVINGS = (1e-6, 1e3), 32  # within which a score test's statistic is sought


class Pooled(NamedTuple):
    """The further arrays of a pooled result, in the order of `layout.POOLED`."""

    estimates: Floats
    complete_freedom: Floats
    missing_information: Floats

    @classmethod
    def of(cls, total: WeightedSum) -> "Pooled | None":
        if total.imputed is None:
            return None
        complete = np.array(np.broadcast_to(total.complete_freedom, total.estimate.shape))
        fraction = Imputations(total.imputed, total.std_error).missing_information(complete)
        return cls(total.estimate + total.imputed, complete, fraction)


@dataclass(frozen=True)
class Inference:
    """The arrays of the result layout."""

    estimate: Floats
    std_error: Floats
    ci: Floats
    band: Floats
    draws: Floats
    freedom: Floats
    pooled: Pooled | None = None

    def dataset(self, dims: Sequence[Hashable], label: str, score_p: Floats | None = None) -> xr.Dataset:
        """These arrays with their dimensions named; `label` says what was estimated."""
        variables = {
            "estimate": (dims, self.estimate, {"long_name": label}),
            "std_error": (dims, self.std_error),
            "ci": ((*dims, BOUND), self.ci),
            "band": ((*dims, BOUND), self.band),
            "draws": ((DRAW, *dims), self.draws),
        }
        if np.isfinite(self.freedom).any():
            variables[FREEDOM] = dims, np.array(np.broadcast_to(self.freedom, self.estimate.shape))
        if score_p is not None:
            variables[SCORE_P] = dims, score_p
        if self.pooled:
            layouts = (safe_name("imputation", dims), *dims), dims, dims
            variables |= dict(zip(POOLED, zip(layouts, self.pooled, strict=True), strict=True))
        return xr.Dataset(variables, coords={BOUND: ["lower", "upper"]})

    def reshaped(self, shape: tuple[int, ...]) -> "Inference":
        estimate, std_error, freedom = (
            each.reshape(shape) for each in (self.estimate, self.std_error, self.freedom)
        )
        ci, band = self.ci.reshape(*shape, 2), self.band.reshape(*shape, 2)
        draws, pooled = self.draws.reshape(len(self.draws), *shape), None
        if self.pooled:
            estimates, *others = self.pooled
            pooled = Pooled(estimates.reshape(-1, *shape), *(each.reshape(shape) for each in others))
        return Inference(estimate, std_error, ci, band, draws, freedom, pooled)

    def clipped(self, low: float, high: float) -> "Inference":
        return replace(self, ci=self.ci.clip(low, high), band=self.band.clip(low, high))

    def undefined(self, where: Floats) -> "Inference":
        """With no estimate at some points."""
        estimate, std_error, draws = (
            np.where(where, np.nan, x) for x in (self.estimate, self.std_error, self.draws)
        )
        ci, band = (np.where(where[..., None], np.nan, each) for each in (self.ci, self.band))
        return Inference(estimate, std_error, ci, band, draws, self.freedom, self.pooled)

    def exponentiated(self) -> "Inference":
        """From a logarithm's. The standard error is the delta method's."""
        estimate, ci, band, draws = map(np.exp, (self.estimate, self.ci, self.band, self.draws))
        pooled = self.pooled and self.pooled._replace(estimates=np.exp(self.pooled.estimates))
        return Inference(estimate, estimate * self.std_error, ci, band, draws, self.freedom, pooled)


def critical_value(level: float, freedom: ArrayLike = np.inf) -> Floats:
    """The c for which Student's t lies within ±c with probability `level`."""
    return _student(normal_quantile(level), freedom)


def _student(z: Floats | float, freedom: ArrayLike) -> Floats:
    """The quantile of Student's t that has the same tail as a normal's `z`."""
    freedom = np.minimum(freedom, _MOST_FREEDOM)
    return np.where(freedom < _MOST_FREEDOM, -stdtrit(freedom, ndtr(-z)), z)


def _two_sided(t: Floats, freedom: ArrayLike) -> Floats:
    freedom = np.minimum(freedom, _MOST_FREEDOM)
    return np.asarray(2 * np.where(freedom < _MOST_FREEDOM, stdtr(freedom, -np.abs(t)), ndtr(-np.abs(t))))


def of_means(points: Sampled, level: float, apart: int | None = None) -> Inference:
    return of_sum(WeightedSum.of_each(points), level, apart)


def of_sum(total: WeightedSum, level: float, apart: int | None = None) -> Inference:
    """With `apart`, each place along that axis has a band of its own.

    The `freedom` that is reported is the variance's. A risk's quantile takes only its `design_freedom`.
    """
    deviations, std_error = total.deviations, total.std_error
    simultaneous = sup_t(deviations, std_error, level) if apart is None else tube(deviations, level, apart)
    ci, band = (
        limits(total, _student(z, total.design_freedom)) for z in (normal_quantile(level), simultaneous)
    )
    estimate = np.array(total.estimate)
    return Inference(estimate, std_error, ci, band, estimate + deviations, total.freedom, Pooled.of(total))


def limits(total: WeightedSum, critical: Floats) -> Floats:
    return np.stack([total.estimate + side * _reach(total, critical, side) for side in _SIDES], axis=-1)


def _reach(total: WeightedSum, critical: Floats, side: Floats | float) -> Floats:
    """The distance to one limit. The terms' own distances combine as their standard errors do."""
    plain = critical * total.std_error
    if not total.holds_risks.any():
        return plain
    terms, value = total.terms, total.transform.value
    with np.errstate(divide="ignore", invalid="ignore"):
        limit = _score_limit(
            terms, critical, side * np.sign(total.coefficients), inside=total.transform.endless
        )
        own = np.where(
            total.coefficients == 0, 0.0, total.coefficients * (value(limit) - value(terms.estimate))
        )
        squares = np.where(terms.is_risk, own**2, critical**2 * total.variances).sum(axis=0)
        return np.where(total.holds_risks, np.sqrt(total.correlation_factor * squares), plain)


def _score_limit(risks: Marginals, critical: Floats, side: Floats, *, inside: bool) -> Floats:
    """A risk p is kept if (p − p̂)² ≤ c² (v + (p(1 − p) − p̂(1 − p̂)) / n).

    The variance is that at p and not at p̂, so a rare event's interval leans away from 0. With
    v = p̂(1 − p̂) / n this is Wilson's interval. A standard error divides by n − 1, so v undoes that.
    n is the number of trials, or the number that v implies if that is more. Below, `p` is p̂.
    """
    width = risks.high - risks.low
    p, variance = (
        (risks.estimate - risks.low) / width,
        (risks.std_error / width) ** 2 / (1 + risks.trial_share),
    )
    # Covariates can make the trials worth more. One more event keeps that in reason where events are few.
    trials, event = np.maximum(risks.trials, 1.0), risks.trial_share
    n = np.maximum(trials, (p * (1 - p) + event) / np.maximum(variance + event / trials, 1e-300))
    if inside:  # toward the nearer bound all the variance shrinks with the risk, so no limit reaches it
        n = np.where(side * (0.5 - p) < 0, np.fmin(n, p * (1 - p) / variance).clip(1e-9), n)
    ratio = critical**2 / n
    lean = ratio * (0.5 - p)
    root = p + (lean + side * np.sqrt(lean**2 + (1 + ratio) * critical**2 * variance)) / (1 + ratio)
    return np.asarray(risks.low + width * root.clip(0.0, 1.0))


def student_p(distance: Floats, std_error: Floats, freedom: ArrayLike) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(distance == 0, 1.0, _two_sided(distance / std_error, freedom))


def score_p(total: WeightedSum, null: float = 0.0) -> Floats | None:
    """For a sum that holds risks, from the critical value at which its interval just reaches the `null`."""
    if not total.holds_risks.any():
        return None
    low, high = (np.full(total.estimate.shape, end) for end in _CRITICAL_RANGE)
    distance = total.estimate - null
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        short = _reach(total, middle, -np.sign(distance)) < np.abs(distance)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    p = np.where(distance == 0, 1.0, _two_sided(high, total.design_freedom))
    return np.where(np.isnan(total.estimate), np.nan, p)


def one_sided(p: Floats, distance: Floats, alternative: str) -> Floats:
    """From a two-sided p-value, and the estimate's `distance` above the null."""
    if alternative == "two-sided":
        return p
    return np.where(distance > 0 if alternative == "greater" else distance < 0, p / 2, 1 - p / 2)


def equality_p(estimate: Floats, deviations: Floats, freedom: Floats) -> float:
    """Of the hypothesis that some estimates are equal: Wald's statistic, referred to Welch's (1951) F."""
    count, variance = len(estimate), deviations.var(axis=0, ddof=1)
    if count < 2 or not (np.isfinite(estimate).all() and (variance > 0).all()):
        return np.nan
    steps, covariance = np.diff(estimate), np.atleast_2d(np.cov(np.diff(deviations), rowvar=False))
    wald = steps @ np.linalg.pinv(covariance, hermitian=True) @ steps
    noise = np.sum((1 - 1 / variance / np.sum(1 / variance)) ** 2 / np.minimum(freedom, _MOST_FREEDOM))
    statistic = wald / (count - 1) / (1 + 2 * (count - 2) * noise / (count**2 - 1))
    return float(fdtrc(count - 1, (count**2 - 1) / (3 * noise), statistic))


def fieller(ratios: WeightedSum, relative: Floats, level: float) -> Inference:
    """Intervals for ratios, from their linearised deviations and the `relative` ones of their denominator.

    A value θ̂ − δ is kept if δ² ≤ c² var(deviation + δ · relative). This is the Anderson–Rubin test, which
    holds however weak the denominator. If that could be 0, the values kept are two rays or the whole line,
    and the only interval that holds them is endless.
    """
    shared = np.sum(relative * ratios.deviations, axis=0) / (len(relative) - 1)

    def solved(z: float) -> Floats:
        squared = _student(z, ratios.freedom) ** 2
        room, lean = 1 - squared * relative.var(axis=0, ddof=1), squared * shared
        half = np.sqrt(np.maximum(lean**2 + room * squared * ratios.std_error**2, 0.0))
        divisor = np.where(room > 0, room, 1.0)
        ends = (np.where(room > 0, (side * half - lean) / divisor, side * np.inf) for side in _SIDES)
        return np.stack([ratios.estimate + end for end in ends], axis=-1)

    ci, band = solved(normal_quantile(level)), solved(sup_t(ratios.deviations, ratios.std_error, level))
    return replace(of_sum(ratios, level), ci=ci, band=band)


def fieller_p(estimate: Floats, draws: Floats, relative: Floats, freedom: Floats | None) -> Floats:
    """Anderson and Rubin's, with the variance under no effect; or the denominator's own, if that is larger.

    The interval leaves out 0 only if both tests reject. A result with no `freedom` has only the first.
    """
    under_null = (draws + relative * estimate).std(axis=0, ddof=1)
    if freedom is None:
        return student_p(estimate, under_null, np.inf)
    of_denominator = student_p(np.ones(()), relative.std(axis=0, ddof=1), freedom)
    return np.maximum(student_p(estimate, under_null, freedom), of_denominator)


def percentile(estimate: Floats, draws: Floats, level: float, freedom: ArrayLike = np.inf) -> Inference:
    """Intervals between order statistics of the draws, widened to contain the estimate.

    The draws are normal, so few degrees of freedom ask for a more extreme order statistic (Hesterberg 2015).
    An undefined draw counts against both bounds, so it can only widen them. The band takes the same tail at
    every point: the largest that holds `level` of the draws everywhere at once.
    """
    n, shape = len(draws), estimate.shape
    point, flat, each = estimate.ravel(), draws.reshape(n, -1), np.broadcast_to(freedom, shape).ravel()
    defined, columns = np.isfinite(point), np.arange(point.size)
    low, high = np.where(np.isnan(flat), -np.inf, flat), np.where(np.isnan(flat), np.inf, flat)
    rising, falling = np.sort(low, axis=0), np.sort(high, axis=0)[::-1]

    def bounds(tail: float) -> Floats:
        z = -ndtri(tail)
        t = _student(z, each)
        outside = ((n - 1) * np.where(t == z, tail, ndtr(-t))).astype(int)
        pair = np.stack(
            [np.minimum(rising[outside, columns], point), np.maximum(falling[outside, columns], point)]
        )
        # A quantile that lies beyond all the draws is reached by stretching the outermost.
        stretch = t / max(z, -ndtri(1 / (n + 1)))
        with np.errstate(invalid="ignore"):
            return np.where(defined, np.where(stretch > 1, point + stretch * (pair - point), pair), np.nan).T

    # For each draw, the fewest other draws that are as extreme as it is, at any point.
    depth = np.full(n, n - 1)
    for j in np.flatnonzero(defined):
        below = np.searchsorted(rising[:, j], low[:, j], side="right")
        above = n - np.searchsorted(falling[::-1, j], high[:, j], side="left")
        depth = np.minimum(depth, np.minimum(below, above) - 1)
    outside = int(np.quantile(depth, 1 - level, method="higher")) - 1

    with np.errstate(invalid="ignore"):
        std_error = (flat - flat[0]).std(axis=0, ddof=1)
    band = bounds(min((1 - level) / 2, (max(outside, 0) + 0.5) / (n - 1)))
    varies = defined & np.isfinite(std_error) & (std_error > 0)
    if outside < 0 and varies.any():  # the draws' whole range is too narrow: add a sup-t bound a side
        centre, scale = point[varies], std_error[varies]
        t = (flat[:, varies] - centre) / scale
        down, up = np.quantile([-t.min(axis=1), t.max(axis=1)], (1 + level) / 2, axis=1)
        band[varies, 0] = np.minimum(band[varies, 0], centre - _student(down, each[varies]) * scale)
        band[varies, 1] = np.maximum(band[varies, 1], centre + _student(up, each[varies]) * scale)

    ci = bounds((1 - level) / 2).reshape(*shape, 2)
    return Inference(
        estimate, std_error.reshape(shape), ci, band.reshape(*shape, 2), draws, each.reshape(shape)
    )


def percentile_p(estimate: Floats, draws: Floats, null: float, freedom: ArrayLike) -> Floats:
    beyond = np.minimum((~(draws > null)).sum(axis=0), (~(draws < null)).sum(axis=0))  # or undefined
    return np.where(np.isfinite(estimate), counted_p(beyond, len(draws), freedom), np.nan)


def counted_p(beyond: ArrayLike, draws: int, freedom: ArrayLike) -> Floats:
    """The p-value if so many of the draws lie `beyond` the null. With none it is only an upper bound."""
    return _two_sided(ndtri(np.minimum((np.asarray(beyond) + 1) / (draws + 1), 0.5)), freedom)


def imbens_manski(bounds: Floats, std_errors: Floats, level: float, freedom: ArrayLike = np.inf) -> Floats:
    """An interval that covers the effect, wherever it lies between the bounds, with probability `level`."""
    width = (bounds[1] - bounds[0]) / (std_errors.max() or 1.0)
    z = brentq(lambda z: ndtr(z + width) - ndtr(-z) - level, -10.0, normal_quantile(level) + 1)
    return np.asarray(bounds + _student(max(z, 0.0), freedom) * std_errors * _SIDES)
