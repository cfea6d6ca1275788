"""Estimates with all that their intervals need, and weighted sums of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kgraph.results.layout import Floats
from kgraph.results.rubin import Imputations

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Marginals:
    """What is known of each estimate on its own. All the arrays have one shape.

    A risk is the mean of an outcome that is either `low` or `high`, in an effective number of `trials`.
    For any other mean those two are infinite.
    """

    estimate: Floats
    std_error: Floats
    freedom: Floats  # the degrees of freedom of the variance
    trials: Floats
    low: Floats
    high: Floats

    def mapped(self, function: Callable[[Floats], Floats]) -> "Marginals":
        return Marginals(*(function(getattr(self, each.name)) for each in fields(self)))

    @classmethod
    def stacked(cls, parts: Sequence["Marginals"]) -> "Marginals":
        arrays = ([getattr(part, each.name) for part in parts] for each in fields(cls))
        return cls(*(np.stack(np.broadcast_arrays(*each)) for each in arrays))

    @cached_property
    def is_risk(self) -> Any:
        """A delta can move a risk out of its bounds, and it then counts as any other mean."""
        return np.isfinite(self.low) & (self.low <= self.estimate) & (self.estimate <= self.high)

    @cached_property
    def trial_share(self) -> Floats:
        """The part of 1 / freedom that independent trials of equal weight would have too."""
        return np.minimum(1 / self.freedom, 1 / np.maximum(self.trials - 1, 1.0))

    @cached_property
    def design_freedom(self) -> Floats:
        """A risk's variance follows from the risk. Only what clusters or weights add has to be estimated."""
        beyond_trials = _ratio(1.0, 1 / self.freedom - self.trial_share, otherwise=np.inf)
        return np.where(self.is_risk, beyond_trials, self.freedom)


@dataclass(frozen=True)
class Sampled:
    """Estimates, with draws of their errors along a first axis."""

    marginals: Marginals
    deviations: Floats
    units: float  # the independent sampling units in the whole study
    imputed: Floats | None = None  # if they are pooled, each imputation's estimates less these

    @classmethod
    def of(
        cls,
        estimate: Floats,
        deviations: Floats,
        freedom: ArrayLike = np.inf,
        trials: ArrayLike = np.inf,
        bounds: ArrayLike = (-np.inf, np.inf),
        units: float = np.inf,
    ) -> "Sampled":
        """The last axis of `bounds` holds the low and the high one."""
        low, high = np.moveaxis(np.asarray(bounds, dtype=float), -1, 0)
        std_error = _spread(deviations)
        if np.isfinite(low).any():  # with no events, a risk varies only by rounding
            std_error = np.where(np.isfinite(low) & (std_error < _ROUNDING * (high - low)), 0.0, std_error)
        arrays = estimate, std_error, freedom, trials, low, high
        return cls(Marginals(*(np.broadcast_to(each, estimate.shape) for each in arrays)), deviations, units)

    @classmethod
    def of_factor(cls, estimate: Floats, factor: Floats, freedom: ArrayLike, units: float) -> "Sampled":
        """From F such that FᵀF is the covariance. Its rows and their negatives serve as draws."""
        deviations = np.concatenate([factor, -factor]) * np.sqrt(len(factor) - 0.5)
        return cls.of(estimate, deviations, freedom, units=units)

    @property
    def estimate(self) -> Floats:
        return self.marginals.estimate

    def __getitem__(self, index: tuple[Any, ...]) -> "Sampled":
        marginals = self.marginals.mapped(lambda each: each[index])
        imputed = None if self.imputed is None else self.imputed[:, *index]
        return Sampled(marginals, self.deviations[:, *index], self.units, imputed)

    def reshaped(self, shape: tuple[int, ...]) -> "Sampled":
        marginals = self.marginals.mapped(lambda each: each.reshape(shape))
        imputed = None if self.imputed is None else self.imputed.reshape(len(self.imputed), *shape)
        return Sampled(marginals, self.deviations.reshape(len(self.deviations), *shape), self.units, imputed)

    def flattened(self) -> "Sampled":
        return self.reshaped((self.estimate.size,))

    @cached_property
    def standardised(self) -> Floats:
        """Deviations whose products sum to correlations."""
        scale = self.marginals.std_error * np.sqrt(len(self.deviations) - 1)
        centred = self.deviations - self.deviations.mean(axis=0)
        return np.asarray(centred * _ratio(1.0, scale, otherwise=0.0))


@dataclass(frozen=True)
class Transform:
    """A rising function of an estimate, such as its logarithm."""

    value: Callable[[Floats], Floats] = np.asarray
    slope: Callable[[Floats], Floats] = np.ones_like
    endless: bool = False  # whether it is infinite at a risk of 0

    def of_errors(self, points: Sampled) -> Floats:
        slope = self.slope(points.estimate)
        return points.deviations if np.all(slope == 1) else slope * points.deviations


@dataclass(frozen=True)
class WeightedSum:
    """Σ coefficient × transform(term), linearised. A difference has two terms, and a plain mean one.

    The terms lie along the first axis of `terms` and of the `coefficients`.
    """

    estimate: Floats
    deviations: Floats
    terms: Marginals
    coefficients: Floats
    correlations: Floats  # (terms, terms, ...)
    units: float
    transform: Transform = field(default_factory=Transform)
    imputed: Floats | None = None  # as for `Sampled`

    @classmethod
    def of_each(cls, points: Sampled) -> "WeightedSum":
        one, terms = np.ones((1,) * (points.estimate.ndim + 1)), Marginals.stacked([points.marginals])
        return cls(
            points.estimate, points.deviations, terms, one, one[None], points.units, imputed=points.imputed
        )

    @classmethod
    def difference(
        cls, first: Sampled, second: Sampled, transform: Transform | None = None, same: Any = False
    ) -> "WeightedSum":
        """The two sides broadcast together. Where they are the `same` point, the difference has no terms."""
        transform, sides = transform or Transform(), (first, second)
        values = [transform.value(side.estimate) for side in sides]
        errors = [transform.of_errors(side) for side in sides]
        spreads = first.marginals.std_error * second.marginals.std_error
        shared = _ratio(_covariance(first.deviations, second.deviations), spreads, otherwise=0.0)
        ones, imputed = np.ones_like(shared), None
        if first.imputed is not None and second.imputed is not None:
            imputed = transform.slope(first.estimate) * first.imputed
            imputed = imputed - transform.slope(second.estimate) * second.imputed
        return cls(
            values[0] - values[1],
            errors[0] - errors[1],
            Marginals.stacked([first.marginals, second.marginals]),
            np.where(same, 0.0, np.array([ones, -ones])),
            np.array([[ones, shared], [shared, ones]]),
            first.units,
            transform,
            imputed,
        )

    @classmethod
    def linear(cls, estimate: Floats, deviations: Floats, points: Sampled, jacobian: Floats) -> "WeightedSum":
        """The `points` lie along one axis, as does the `estimate`. The `jacobian` is (points, estimates)."""
        correlations = points.standardised.T @ points.standardised
        np.fill_diagonal(correlations, 1.0)
        terms = points.marginals.mapped(lambda each: each[:, None])
        imputed = None if points.imputed is None else points.imputed @ jacobian
        return cls(
            estimate, deviations, terms, jacobian, correlations[:, :, None], points.units, imputed=imputed
        )

    @cached_property
    def std_error(self) -> Floats:
        return _spread(self.deviations)

    @cached_property
    def variances(self) -> Floats:
        """Of each term alone."""
        slope = self.transform.slope(self.terms.estimate)
        return np.asarray((self.coefficients * slope * self.terms.std_error) ** 2)

    @cached_property
    def correlation_factor(self) -> Floats:
        """The sum's variance over what it would be if the terms were independent."""
        return _ratio(self.std_error**2, self.variances.sum(axis=0), otherwise=1.0)

    @cached_property
    def holds_risks(self) -> Any:
        return np.any(self.terms.is_risk & (self.coefficients != 0), axis=0)

    @cached_property
    def complete_freedom(self) -> Floats:
        """The degrees of freedom, had nothing been imputed."""
        return np.minimum(self._welch(self.terms.freedom), self.units - 1)

    @cached_property
    def freedom(self) -> Floats:
        return self._with_imputations(self.complete_freedom)

    @cached_property
    def design_freedom(self) -> Floats:
        """Those that set its quantile. Too few sampling units cut them by as much as they cut `freedom`."""
        cut = _ratio(self.complete_freedom, self._welch(self.terms.freedom), otherwise=1.0)
        return self._with_imputations(self._welch(self.terms.design_freedom) * cut)

    def _with_imputations(self, freedom: Floats) -> Floats:
        return freedom if self.imputed is None else Imputations(self.imputed, self.std_error).freedom(freedom)

    def _welch(self, freedom: Floats) -> Floats:
        """ν = (Σ v)² / Σᵢⱼ ρᵢⱼ² vᵢ vⱼ / √(νᵢ νⱼ), which for independent terms is Welch's."""
        alike = _ratio(self.coefficients**2, np.sum(self.coefficients**2, axis=0), otherwise=0.0)
        shares = _ratio(self.variances, self.variances.sum(axis=0), otherwise=alike) / np.sqrt(freedom)
        spread = np.sum(shares * np.einsum("ij...,j...->i...", self.correlations**2, shares), axis=0)
        return _ratio(1.0, spread, otherwise=np.inf)


def _covariance(first: Floats, second: Floats) -> Floats:
    """Over the draws. Errors lie round 0, so they need not be centred first, which would copy them."""
    count = len(first)
    products = np.einsum("k...,k...->...", first, second)
    return np.asarray((products - first.sum(axis=0) * second.sum(axis=0) / count) / (count - 1))


def _spread(deviations: Floats) -> Floats:
    return np.asarray(np.sqrt(np.maximum(_covariance(deviations, deviations), 0.0)))


def _ratio(top: Floats | float, bottom: Floats, otherwise: Floats | float) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where((bottom > 0) & np.isfinite(bottom), top / bottom, otherwise)
