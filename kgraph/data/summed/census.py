"""The second pass, and what it allows: giving each row its unit, fold and sampling priority.

All three depend on a row's position in the whole table, or its rank in its group (arm by seen),
and so not on how the table is partitioned.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from kgraph.data.cleaning.schema import Schema
from kgraph.data.cleaning.screened import Screened
from kgraph.data.counts import numbered_copies
from kgraph.data.rows import COUNT, POSITION, STRATUM, Array, Rows
from kgraph.data.summed.clusters import Clusters, Roll
from kgraph.data.summed.hashing import uniform
from kgraph.data.summed.strata import Strata
from kgraph.data.sums import add

MOST_ARMS = 1024
TURN_ROWS = 24  # about how many rows a cluster gives to a sample at a time
_NEVER = np.iinfo(np.int64).max
_FOLDS, _ROW_PRIORITY, _CLUSTER_PRIORITY = range(3)


def arm_shape(schema: Schema) -> tuple[int, ...]:
    return tuple(len(codec.column.levels) for codec in schema.arms)


def arm_by_seen(schema: Schema, columns: Mapping[str, Array], seen: Array) -> Array:
    """Twice the arm's flat index, plus 1 where the outcome is seen."""
    arm = np.zeros(len(seen), dtype=np.int16)
    for codec in schema.arms:
        arm = arm * len(codec.column.levels) + columns[codec.field.name].astype(np.int16)
    return np.asarray(2 * arm + seen, dtype=np.int16)


@dataclass(frozen=True, eq=False)
class Census:
    """The groups and clusters of some partitions."""

    counts: dict[int, Array]  # by partition, the rows in each group
    people: Array  # in each group
    first: Array  # the position among the people at which each group first occurs
    roll: Roll | None

    @classmethod
    def of(cls, number: int, part: Screened, schema: Schema, start: int) -> Self:
        arms = {codec.field.name: codec.encode(part.cells[codec.field.name]) for codec in schema.arms}
        group = arm_by_seen(schema, arms, part.seen)
        first = np.full(2 * np.prod(arm_shape(schema), dtype=int), _NEVER)
        counts = np.ones(len(part), dtype=np.int64) if part.counts is None else part.counts
        position = start + counts.cumsum() - counts
        np.minimum.at(first, group, position)
        roll = Roll.of(part.cluster, position, group // 2, counts, part.weight) if part.cluster else None
        people = np.bincount(group, counts, len(first)).astype(np.int64)
        return cls({number: np.bincount(group, minlength=len(first))}, people, first, roll)

    def __add__(self, later: "Census") -> "Census":
        first, roll = np.minimum(self.first, later.first), add(self.roll, later.roll)
        return Census(self.counts | later.counts, self.people + later.people, first, roll)


@dataclass(frozen=True, eq=False)
class Layout:
    """All that a partition needs to know of the others to become rows."""

    schema: Schema
    before: Array  # (partitions + 1, groups): the rows of each group in earlier partitions
    people: Array  # in each group
    first: Array
    clusters: Clusters | None
    mean_weight: float
    folds: int
    repeats: int
    seed: tuple[int, ...]
    strata: Strata | None = None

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
        groups = counts.cumsum(axis=0), census.people, census.first
        return cls(schema, *groups, clusters, mean_weight, folds, repeats, seed)

    def rows(self, number: int, part: Screened, *, numbered: bool) -> Rows:
        columns = self.schema.encode(part)
        if numbered:
            columns[POSITION] = self._positions(number, len(part))
        if part.counts is not None:
            columns[COUNT] = part.counts
        if self.strata and part.stratum:
            columns[STRATUM] = self.strata.codes(part.stratum)
        if self.clusters is None or part.cluster is None:
            unit = self._positions(number, len(part))
            fold = self._folds(arm_by_seen(self.schema, columns, part.seen), self.before[number])
        else:
            unit = self.clusters.codes(part.cluster)
            fold = self.clusters.fold[unit]
        return Rows(columns, part.seen, part.weight / self.mean_weight, unit, fold)

    def early(self, number: int, rows: Rows, cut: Array) -> tuple[Rows, Array]:
        """The people whose priority is below their row's `cut`, with a row for each; and those priorities.

        A priority is a place in a random order, uniform on [0, 1) whatever the size of the cluster. A
        cluster's people fall at random into turns of about TURN_ROWS, and its turns come at even intervals
        from a random start. The people of one row come at even intervals too.
        """
        own = uniform(self._positions(number, len(rows)), *self.seed, _ROW_PRIORITY)
        if (counts := rows.columns.get(COUNT)) is not None:
            reach = cut if self.clusters is None else cut + 1 / self._turns(rows)
            row, copy = numbered_copies(np.ceil(counts * reach.clip(max=1.0) - own).astype(np.int64))
            rows, cut, own = self._one_by_one(rows[row], copy), cut[row], (copy + own[row]) / counts[row]
        if self.clusters is not None:
            turns, start = self._turns(rows), uniform(rows.unit, *self.seed, _CLUSTER_PRIORITY)
            own = (np.floor(own * turns) + start) / turns + 1e-11 * own
        return rows[own < cut], own[own < cut]

    def _turns(self, rows: Rows) -> Array:
        assert self.clusters is not None
        return np.asarray(np.ceil(self.clusters.size / TURN_ROWS)[rows.unit])

    def _one_by_one(self, rows: Rows, copy: Array) -> Rows:
        """Copies of rows as single people. Unless they share a cluster, each is a unit of its own."""
        rows = replace(rows, columns={name: each for name, each in rows.columns.items() if name != COUNT})
        if self.clusters is not None:
            return rows
        return replace(
            rows, unit=rows.unit + copy * self.before[-1].sum(), fold=(rows.fold + copy[:, None]) % self.folds
        )

    def _positions(self, number: int, n: int) -> Array:
        return np.arange(n) + int(self.before[number].sum())

    def _folds(self, group: Array, before: Array) -> Array:
        """Each run of `folds` consecutive rows of a group takes the folds in a fresh random order."""
        fold = np.empty((len(group), self.repeats), dtype=np.int32)
        members = np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1])
        for s, rows in enumerate(members):
            if not len(rows):
                continue
            skip = before[s] % self.folds
            runs = -(-(skip + len(rows)) // self.folds)
            ranks = before[s] - skip + np.arange(runs * self.folds)
            for repeat in range(self.repeats):
                # Where a group first occurs names it without reference to its labels.
                draws = uniform(ranks, *self.seed, _FOLDS, repeat, int(self.first[s]))
                fold[rows, repeat] = (
                    draws.reshape(runs, self.folds).argsort().ravel()[skip : skip + len(rows)]
                )
        return fold
