"""Covariances of many values from one pass, in bounded memory.

Each independent unit, a row or a cluster, adds its influence with a random sign into one bucket. For the
matrix S of buckets, SᵀS is the sandwich covariance: exactly if no two units share a bucket, and without
bias otherwise. Bucket and sign depend on the unit alone, so a cluster may span any blocks, and sketches
of different estimates add up to a sketch of their sum.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from kgraph.data import Array, Rows, Table
from kgraph.planning.budget import buckets


@dataclass(frozen=True)
class Sketcher:
    buckets: int
    seed: int

    @classmethod
    def of(cls, table: Table, cells: int, seed: int) -> "Sketcher":
        """For the covariance of so many values."""
        return cls(buckets(table.n_units, cells), seed)

    def empty(self, *shape: int) -> Array:
        return np.zeros((self.buckets, *shape))

    def add(self, rows: Rows, *pairs: tuple[Array, Array]) -> None:
        """For each (sketch, values with one entry a row), add the values into the sketch."""
        bucket, sign = rows.unit % self.buckets, self._signs(rows.unit)
        used, slot = np.unique(bucket, return_inverse=True)
        if len(used) == len(rows):
            for sketch, values in pairs:
                sketch[bucket] += (sign * values.T).T
            return
        gather = csr_array((sign, (slot, np.arange(len(rows)))), shape=(len(used), len(rows)))
        for sketch, values in pairs:
            sketch[used] += (gather @ values.reshape(len(rows), -1)).reshape(len(used), *sketch.shape[1:])

    def _signs(self, unit: Array) -> Array:
        """The top bit of a multiply-and-shift hash."""
        x = (unit.astype(np.uint64) + np.uint64(self.seed % 2**63)) * np.uint64(0x9E3779B97F4A7C15)
        x = (x ^ (x >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ (x >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
        return np.asarray(1.0 - 2.0 * (x >> np.uint64(63)))
