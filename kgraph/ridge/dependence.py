"""How much less evidence rows hold when they come in clusters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from kgraph.data import Array, Rows


@dataclass(frozen=True, eq=False)
class Clustering:
    """A sample that shows the correlations within clusters, and the number of a typical row's companions."""

    sample: Rows
    companions: float

    @classmethod
    def of(cls, sample: Rows, n: int | None = None, units: float | None = None) -> "Clustering":
        """For `n` rows in so many effective `units`, or else for the sample itself."""
        sizes = np.unique(sample.unit, return_counts=True)[1]
        size = n / units if n and units else sizes @ sizes / sizes.sum()
        return cls(sample, max(size - 1.0, 0.0) if sizes.max() > 1 else 0.0)

    @cached_property
    def _members(self) -> csr_array:
        unit = np.unique(self.sample.unit, return_inverse=True)[1]
        return csr_array((np.ones(len(unit)), (unit, np.arange(len(unit)))))

    def correlation(self, values: Array) -> float:
        """Between two rows of one cluster, pooled over the columns of (rows, any) `values`."""
        centred, sizes = values - values.mean(axis=0), self._members.sum(axis=1)
        if sizes.max() == 1:
            return 0.0
        squares = float(np.sum(centred**2))
        pairs = (np.sum((self._members @ centred) ** 2) - squares) / (sizes @ (sizes - 1))
        return float(np.clip(pairs * len(values) / (squares + 1e-300), 0.0, 1.0))

    def design_effect(self, residuals: Array, features: Array) -> float:
        """Moulton's factor, by which clusters raise the variance of the features' coefficients."""
        return 1 + self.companions * self.correlation(residuals) * self.correlation(features)
