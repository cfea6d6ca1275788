"""Predictive mean matching: a hole takes the value of a known row that is predicted much like it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from kgraph.data import Array

_DONORS = 5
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
