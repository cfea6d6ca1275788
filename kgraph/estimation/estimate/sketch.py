"""Covariances of many values from one pass, in bounded memory.

Each independent unit, a row or a cluster, adds its influence with a random sign into one bucket. For the
matrix S of buckets, SᵀS is the sandwich covariance: exactly if no two units share a bucket, and without
bias otherwise. Bucket and sign depend on the unit alone, so a cluster may span any blocks, and sketches
of different estimates add up to a sketch of their sum.

In a stratified survey a unit's influence is measured from its stratum's mean. That is not known until the
pass is over, so the strata's totals are summed below the buckets, and taken off at the end.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from kgraph.data import Array, Rows, Table
from kgraph.data.rows import COUNT, STRATUM
from kgraph.data.summed.strata import Strata


@dataclass(frozen=True, eq=False)
class Sketcher:
    buckets: int
    seed: int
    counted: bool = False  # does a row stand for several independent people?
    strata: Strata | None = None
    centring: csr_array | None = None  # (buckets, strata): the share of each total that each bucket holds

    @classmethod
    def of(cls, table: Table, buckets: int, seed: int) -> "Sketcher":
        sketcher = cls(buckets, seed, table.counted and table.cluster is None, table.strata)
        if table.strata is None:
            return sketcher
        return replace(sketcher, centring=replace(table, within=None).total(sketcher._centring))

    def empty(self, *shape: int) -> Array:
        return np.zeros((self.buckets + (len(self.strata.labels) if self.strata else 0), *shape))

    def add(self, rows: Rows, *pairs: tuple[Array, Array]) -> None:
        """For each (sketch, values with one entry a row), add the values into the sketch."""
        _add_at(rows.unit % self.buckets, self._factors(rows), pairs)
        if self.strata:
            _add_at(self.buckets + rows.columns[STRATUM], np.ones(len(rows)), pairs)

    def finished(self, sketch: Array) -> Array:
        """The buckets, once all the rows are in."""
        if self.centring is None:
            return sketch
        own, totals = sketch[: self.buckets], sketch[self.buckets :]
        return np.asarray(own - (self.centring @ totals.reshape(len(totals), -1)).reshape(own.shape))

    def _factors(self, rows: Rows) -> Array:
        """A row of c independent people is added c times into one bucket, and must weigh √c there."""
        factors = self._signs(rows.unit)
        if self.counted:
            factors = factors / np.sqrt(rows.columns[COUNT])
        return factors * self.strata.scale[rows.columns[STRATUM]] if self.strata else factors

    def _centring(self, rows: Rows) -> csr_array:
        assert self.strata is not None
        stratum, sizes = rows.columns[STRATUM], self.strata.sizes
        shares = (
            self._factors(rows) * self.strata.centre[stratum] / (1 if sizes is None else sizes[rows.unit])
        )
        shape = self.buckets, len(self.strata.labels)
        return csr_array((shares, (rows.unit % self.buckets, stratum)), shape=shape)

    def _signs(self, unit: Array) -> Array:
        """The top bit of a multiply-and-shift hash."""
        x = (unit.astype(np.uint64) + np.uint64(self.seed % 2**63)) * np.uint64(0x9E3779B97F4A7C15)
        x = (x ^ (x >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ (x >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
        return np.asarray(1.0 - 2.0 * (x >> np.uint64(63)))


def _add_at(places: Array, factors: Array, pairs: tuple[tuple[Array, Array], ...]) -> None:
    used, slot = np.unique(places, return_inverse=True)
    if len(used) == len(places):
        for sketch, values in pairs:
            sketch[places] += (factors * values.T).T
        return
    gather = csr_array((factors, (slot, np.arange(len(places)))), shape=(len(used), len(places)))
    for sketch, values in pairs:
        sketch[used] += (gather @ values.reshape(len(places), -1)).reshape(len(used), *sketch.shape[1:])
