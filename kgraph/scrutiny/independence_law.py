"""From sums of products of residuals to a p-value."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from kgraph.data import Array
from kgraph.scrutiny.independence_features import NEGLIGIBLE


@dataclass(frozen=True)
class CrossProducts:
    """T = Σ w a ⊗ b for the residuals a and b of two sides. If they are independent, T has mean zero."""

    total: Array  # T, flattened
    frame: Array  # maps T to coordinates that would be standard normal if no spread varied
    covariance: Array  # of T in that frame
    emphasis: Array  # the weight of each coordinate's square in the statistic

    @classmethod
    def of(
        cls, total: Array, sketch: Array, spreads: list[Array], orders: list[Array], inflation: float
    ) -> "CrossProducts":
        """`spreads` are the two sides' residual covariances, and `sketch` that of T; all a unit of Σ w².

        The sandwich misses events too rare to have coincided yet, so no variance is taken to be less
        than it would be if the residuals were independent outright. `inflation` allows for the fits.
        """
        (left, kept_left), (right, kept_right) = map(_whitener, spreads)
        frame = np.kron(left, right)
        whitened = sketch @ frame.T
        covariance = whitened.T @ whitened
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 1.0))
        emphasis = 1 / np.kron(orders[0][kept_left], orders[1][kept_right])
        return cls(total, frame, inflation * covariance, emphasis)

    @property
    def is_empty(self) -> bool:
        """Whether one side is constant, or a function of the conditioning set."""
        return not len(self.emphasis)

    def size(self, total: Array) -> float:
        """The weighted sum of squares of sums like T, over its mean under independence."""
        if self.is_empty:
            return 0.0
        return float(self.emphasis @ (self.frame @ total) ** 2 / (self.emphasis @ self.covariance.diagonal()))

    @property
    def statistic(self) -> float:
        return self.size(self.total)

    def p_value(self, bias: Array | None = None) -> float:
        """With `bias`, allow for an error of about that size in T."""
        if self.is_empty:
            return 1.0
        shift = np.zeros(len(self.emphasis)) if bias is None else self.frame @ bias
        root = np.sqrt(self.emphasis)
        weights = np.linalg.eigvalsh(root[:, None] * (self.covariance + np.outer(shift, shift)) * root)
        return chi_squared_tail(float(self.emphasis @ (self.frame @ self.total) ** 2), weights)


def _whitener(covariance: Array) -> tuple[Array, list[int]]:
    """Gram–Schmidt in the features' order, leaving out those with next to no variance of their own."""
    whitener, kept = np.zeros((0, len(covariance))), []
    for index, unit in enumerate(np.eye(len(covariance))):
        direction = unit - (whitener @ covariance[index]) @ whitener
        if (variance := direction @ covariance @ direction) > NEGLIGIBLE**2:
            whitener = np.vstack([whitener, direction / np.sqrt(variance)])
            kept.append(index)
    return whitener, kept


def chi_squared_tail(value: float, weights: Array) -> float:
    """P(Σ λⱼ χ²ⱼ > value) by the saddlepoint approximation, whose relative error is small far into the tail.

    With the cumulant function K(s) = −½ Σ log(1 − 2sλⱼ) and K′(s) = value, it is Φ(−w − log(v/w) / w),
    where w² = 2(s · value − K(s)) and v² = s² K″(s), both with the sign of s.
    """
    value, weights = value / weights.max(), np.maximum(weights, 0.0) / weights.max()
    if value < 1e-12:
        return 1.0
    s = brentq(
        lambda s: np.sum(weights / (1 - 2 * s * weights)) - value,
        -len(weights) / value,
        0.5 - 0.25 / value,
        xtol=1e-14,
    )
    if abs(s) < 1e-4:  # the limit at the mean
        return float(ndtr(-8 * np.sum(weights**3) / (6 * (2 * np.sum(weights**2)) ** 1.5)))
    w = np.sign(s) * np.sqrt(2 * s * value + np.log1p(-2 * s * weights).sum())
    v = s * np.sqrt(2 * np.sum((weights / (1 - 2 * s * weights)) ** 2))
    return float(ndtr(-w - np.log(v / w) / w))


def holm(p_values: Array) -> Array:
    """Adjusted p-values: rejecting those at most α errs anywhere with probability at most α."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.asarray(np.minimum(adjusted, 1.0))
