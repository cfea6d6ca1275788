"""The second pass, and what it allows: giving each row its unit, fold and sampling priority.

All three depend on a row's position in the whole table, or its rank in its stratum (arm by seen),
and so not on how the table is partitioned.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from kgraph.data.cleaning.schema import Schema
from kgraph.data.cleaning.screened import Screened
from kgraph.data.rows import POSITION, Array, Rows
from kgraph.data.summed.clusters import Clusters, Roll
from kgraph.data.summed.hashing import uniform
from kgraph.data.sums import add

MOST_ARMS = 1024
TURN_ROWS = 24  # about how many rows a cluster gives to a sample at a time
_NEVER = np.iinfo(np.int64).max
_FOLDS, _ROW_PRIORITY, _CLUSTER_PRIORITY = range(3)


def arm_shape(schema: Schema) -> tuple[int, ...]:
    return tuple(len(codec.column.levels) for codec in schema.arms)


def strata(schema: Schema, columns: Mapping[str, Array], seen: Array) -> Array:
    """Twice the arm's flat index, plus 1 where the outcome is seen."""
    arm = np.zeros(len(seen), dtype=np.int16)
    for codec in schema.arms:
        arm = arm * len(codec.column.levels) + columns[codec.field.name].astype(np.int16)
    return np.asarray(2 * arm + seen, dtype=np.int16)


@dataclass(frozen=True, eq=False)
class Census:
    """The strata and clusters of some partitions."""

    counts: dict[int, Array]  # by partition, the rows in each stratum
    first: Array  # the position at which each stratum first occurs
    roll: Roll | None

    @classmethod
    def of(cls, number: int, part: Screened, schema: Schema, start: int) -> Self:
        arms = {codec.field.name: codec.encode(part.cells[codec.field.name]) for codec in schema.arms}
        stratum = strata(schema, arms, part.seen)
        first = np.full(2 * np.prod(arm_shape(schema), dtype=int), _NEVER)
        np.minimum.at(first, stratum, start + np.arange(len(part)))
        roll = None if part.cluster is None else Roll.of(part.cluster, start, stratum // 2, part.weight)
        return cls({number: np.bincount(stratum, minlength=len(first))}, first, roll)

    def __add__(self, later: "Census") -> "Census":
        return Census(
            self.counts | later.counts, np.minimum(self.first, later.first), add(self.roll, later.roll)
        )


@dataclass(frozen=True, eq=False)
class Layout:
    """All that a partition needs to know of the others to become rows."""

    schema: Schema
    before: Array  # (partitions + 1, strata): the rows of each stratum in earlier partitions
    first: Array
    clusters: Clusters | None
    mean_weight: float
    folds: int
    repeats: int
    seed: tuple[int, ...]

    @classmethod
    def of(
        cls,
        schema: Schema,
        census: Census,
        mean_weight: float,
        folds: int,
        repeats: int,
        seed: tuple[int, ...],
    ) -> Self:
        counts = np.zeros((max(census.counts) + 2, len(census.first)), dtype=np.int64)
        for number, found in census.counts.items():
            counts[number + 1] = found
        clusters = (
            None if census.roll is None else Clusters.dealt(census.roll, folds, repeats, (*seed, _FOLDS))
        )
        return cls(schema, counts.cumsum(axis=0), census.first, clusters, mean_weight, folds, repeats, seed)

    @property
    def counts(self) -> Array:
        """The rows in each stratum."""
        return np.asarray(self.before[-1])

    def rows(self, number: int, part: Screened, *, numbered: bool) -> Rows:
        columns = self.schema.encode(part)
        if numbered:
            columns[POSITION] = self._positions(number, len(part))
        if self.clusters is None or part.cluster is None:
            unit = self._positions(number, len(part))
            fold = self._folds(strata(self.schema, columns, part.seen), self.before[number])
        else:
            unit = self.clusters.codes(part.cluster)
            fold = self.clusters.fold[unit]
        return Rows(columns, part.seen, part.weight / self.mean_weight, unit, fold)

    def priority(self, number: int, rows: Rows) -> Array:
        """Each row's place in a random order, uniform on [0, 1) whatever the size of its cluster.

        A cluster's rows fall at random into turns of about TURN_ROWS, and its turns come at even
        intervals from a random start.
        """
        own = uniform(self._positions(number, len(rows)), *self.seed, _ROW_PRIORITY)
        if self.clusters is None:
            return own
        turns = np.ceil(self.clusters.size / TURN_ROWS)[rows.unit]
        start = uniform(rows.unit, *self.seed, _CLUSTER_PRIORITY)
        return np.asarray((np.floor(own * turns) + start) / turns + 1e-11 * own)

    def _positions(self, number: int, n: int) -> Array:
        return np.arange(n) + int(self.before[number].sum())

    def _folds(self, stratum: Array, before: Array) -> Array:
        """Each run of `folds` consecutive rows of a stratum takes the folds in a fresh random order."""
        fold = np.empty((len(stratum), self.repeats), dtype=np.int32)
        members = np.split(np.argsort(stratum, kind="stable"), np.bincount(stratum).cumsum()[:-1])
        for s, rows in enumerate(members):
            if not len(rows):
                continue
            skip = before[s] % self.folds
            runs = -(-(skip + len(rows)) // self.folds)
            ranks = before[s] - skip + np.arange(runs * self.folds)
            for repeat in range(self.repeats):
                # Where a stratum first occurs names it without reference to its labels.
                draws = uniform(ranks, *self.seed, _FOLDS, repeat, int(self.first[s]))
                fold[rows, repeat] = (
                    draws.reshape(runs, self.folds).argsort().ravel()[skip : skip + len(rows)]
                )
        return fold
