"""Rubin's (1987) rules, for an estimate that is the mean over m imputations.

With W the mean of their variances and B the variance between them, the total is T = W + (1 + 1/m) B.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kgraph.results.layout import Floats


def between_factor(estimates: Floats) -> Floats:
    """F such that FᵀF is (1 + 1/m) B. The imputations lie along the first axis."""
    m = len(estimates)
    return np.asarray((estimates - estimates.mean(axis=0)) * np.sqrt((1 + 1 / m) / (m - 1)))


@dataclass(frozen=True)
class Imputations:
    """What the intervals of a pooled estimate need beside its total variance."""

    errors: Floats  # (m, *shape): each imputation's estimate less the pooled one
    std_error: Floats  # √T

    @property
    def share(self) -> Floats:
        """λ, the share of the total variance that is owed to the missing values."""
        between, total = np.sum(between_factor(self.errors) ** 2, axis=0), self.std_error**2
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(total > 0, np.minimum(between / total, 1.0), 0.0)

    def freedom(self, complete: ArrayLike) -> Floats:
        """Barnard and Rubin's (1999), from the degrees of freedom that complete data would have."""
        share, each = self.share, 1 / np.asarray(complete, dtype=float)
        with np.errstate(divide="ignore", invalid="ignore"):
            of_observed = np.where(each > 0, each * (1 + 3 * each) / (1 + each) / (1 - share), 0.0)
            return np.maximum(1 / (share**2 / (len(self.errors) - 1) + of_observed), 1.0)

    def missing_information(self, complete: ArrayLike) -> Floats:
        """The fraction of missing information, as mice reports it."""
        return np.asarray(self.share + (1 - self.share) * 2 / (self.freedom(complete) + 3))
