"""Predictive mean matching: a hole takes the value of one of the known rows that are predicted most like it.

What is predicted is not the value alone, but all the features of it that matter: a label's indicators, or a
number's line, bends and steps. So one rule serves every kind of column.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import KDTree

from kgraph.data import Array

_DONORS = 5
_MOST_DIRECTIONS = 3
_DECIMALS = 8  # so that rows which are alike stay so, however their products were rounded


@dataclass(frozen=True, eq=False)
class Donors:
    """Known values, in the order of the distinct points at which they are predicted."""

    coefficients: Array  # (features, directions)
    points: KDTree
    starts: Array  # of each point's values, and then their end
    values: Array

    @classmethod
    def of(cls, coefficients: Array, features: Array, values: Array, copies: Array) -> Self:
        """Each row counts as so many `copies`."""
        rows = np.flatnonzero(copies)
        points = (features @ coefficients)[rows].round(_DECIMALS)
        order = np.lexsort(points.T)
        rows, points = rows[order], points[order]
        first = np.flatnonzero(np.r_[True, np.any(points[1:] != points[:-1], axis=1)])
        starts = np.r_[0, copies[rows].cumsum()][np.r_[first, len(rows)]]
        tree = KDTree(points[first], balanced_tree=False, compact_nodes=False)
        return cls(coefficients, tree, starts, np.repeat(values[rows], copies[rows]))

    def draw(self, features: Array, chance: Array) -> Array:
        """One of the nearest few for each row, or of all that are tied with those. `chance` is uniform."""
        points, rows = (features @ self.coefficients).round(_DECIMALS), np.arange(len(features))
        nearest = self.points.query(points, range(1, min(_DONORS, self.points.n) + 1))[1]
        sizes = self.starts[nearest + 1] - self.starts[nearest]
        before = sizes.cumsum(axis=1) - sizes
        pick = (chance * np.sum(sizes * (before < _DONORS), axis=1)).astype(int)
        at = np.sum(before <= pick[:, None], axis=1) - 1
        return np.asarray(self.values[self.starts[nearest[rows, at]] + pick - before[rows, at]])


def predicting(covariance: Array, count: float, targets: Array, penalty: Array) -> Array:
    """(features, directions): the ridge regression of the few most predictable mixes of the `targets`.

    Predictors have a finite `penalty`, on the scale of their standard deviations.
    """
    scale = np.sqrt(covariance.diagonal().clip(min=0.0))
    used, own = (np.flatnonzero(mask & (scale > 1e-7)) for mask in (np.isfinite(penalty), targets))
    if not (len(used) and len(own)):
        return np.zeros((len(scale), 1))

    def correlation(first: Array, second: Array) -> Array:
        return np.asarray(covariance[np.ix_(first, second)] / np.outer(scale[first], scale[second]))

    variances, axes = np.linalg.eigh(correlation(own, own))
    cross = correlation(used, own) @ (axes / np.sqrt(variances.clip(min=1e-6)))[:, variances > 1e-6]
    slopes = cho_solve(cho_factor(correlation(used, used) + np.diag(penalty[used] / count)), cross)
    explained, directions = (each[..., ::-1] for each in np.linalg.eigh(cross.T @ slopes))
    by_chance = (np.sqrt(len(used)) + np.sqrt(cross.shape[1] - 1)) ** 2 / count
    kept = np.clip(np.sum(explained > by_chance), 1, _MOST_DIRECTIONS)
    coefficients = np.zeros((len(scale), kept))
    coefficients[used] = slopes @ directions[:, :kept] / scale[used, None]
    return coefficients
