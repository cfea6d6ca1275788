"""The bounded samples of rows on which choices are made, and among which centres are picked."""

from collections.abc import Callable
from functools import cache
from math import ceil

import numpy as np

from kgraph.data import Array, Rows
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.budget import candidates
from kgraph.planning.links import Link
from kgraph.planning.samples import SampleName
from kgraph.planning.steps import Balance


class Pools:
    def __init__(self, blueprint: Blueprint) -> None:
        self.tables, self.seed = blueprint.tables, blueprint.seed
        self.folds = blueprint.settings.folds
        self.rows = cache(self._rows)

    def of(self, step: Link, size: int) -> Rows:
        """Some of the rows that a link is fitted on."""
        return self.rows(step.sample, size, seen_only=step.seen_only)

    def _rows(self, sample: SampleName, size: int, *, seen_only: bool) -> Rows:
        """At most `size` rows in random order, shared as evenly as can be among arms, seen and unseen."""
        table = self.tables[sample]
        rows = table.pool[table.pool.seen] if seen_only else table.pool
        if len(rows) <= size:
            return rows
        strata = rows.seen.astype(int)
        for column in (codec.column for codec in table.schema.arms):
            strata = strata * len(column.levels) + rows.columns[column.name]
        order = np.argsort(strata, kind="stable")
        turn = np.empty(len(rows), dtype=int)
        turn[order] = np.arange(len(rows)) - np.searchsorted(strata[order], strata[order])
        return rows[np.sort(np.argsort(turn, kind="stable")[:size])]

    def share(self, step: Link, share: float) -> Callable[[Rows], Array]:
        """A mask for at least that share of a link's rows. Folds do not depend on the partitions."""
        folds, seen_only = ceil(share * self.folds), step.seen_only
        return lambda rows: (rows.fold[:, 0] < folds) & (rows.seen if seen_only else True)

    def candidates(self, step: Link | Balance, rank: int | None) -> Rows:
        """The rows that may become centres. Balancing weights need them in both of their samples."""
        if isinstance(step, Link):
            return self._candidates(step.sample, rank, seen_only=step.seen_only)
        names = [name for item in step.inputs for name in item.names]
        samples = dict.fromkeys([step.sample, step.toward.sample])
        pools = (self._candidates(sample, rank, seen_only=False) for sample in samples)
        return Rows.concat([_with_only(pool, names) for pool in pools])

    def _candidates(self, sample: SampleName, rank: int | None, *, seen_only: bool) -> Rows:
        if rank is not None:
            return self.rows(sample, candidates(rank), seen_only=seen_only)
        rows = self.tables[sample].collect()
        return rows[rows.seen] if seen_only else rows

    def rng(self) -> np.random.Generator:
        """The same stream for every step, so that no fit depends on which others are asked for."""
        return np.random.default_rng([self.seed, 1])


def _with_only(rows: Rows, names: list[str]) -> Rows:
    return Rows({name: rows.columns[name] for name in names}, rows.seen, rows.weight, rows.unit, rows.fold)
