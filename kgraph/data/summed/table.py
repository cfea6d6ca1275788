"""A validated table: its summary, two samples of it, and sums over its blocks of rows."""

import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from math import prod
from typing import Any, TypeVar

import numpy as np

from kgraph.data.cleaning.schema import Schema
from kgraph.data.counts import over_people
from kgraph.data.request import Request
from kgraph.data.rows import COUNT, POSITION, Array, Column, Gate, Rows
from kgraph.data.sources.partitions import Held, Partitions
from kgraph.data.summed.census import arm_by_seen, arm_shape
from kgraph.data.summed.strata import Strata
from kgraph.data.sums import add, map_reduce

T = TypeVar("T")

BLOCK_ROWS = 16_384


@dataclass(frozen=True, eq=False)
class Table:
    """What `load` returns. Its counts are of the people kept, and its positions of the rows."""

    request: Request = field(repr=False)
    n: int
    n_seen: int
    n_dropped: int  # removed by missing="drop"
    n_zero_weight: int  # removed for a weight of 0
    n_left_out: int  # removed by where=: rows, or a long table's people
    n_rows_left_out: int  # the same, in rows of the table as it was given
    imputed: Mapping[str, int]  # cells filled by missing="indicator"
    n_units: int  # people, or clusters
    effective_units: float  # Kish's count of units, by their total weights
    weights: str | None
    cluster: str | None
    strata: Strata | None
    counted: bool  # do some of its rows stand for several people?
    distributed: bool
    notes: tuple[str, ...]
    cautions: tuple[str, ...]  # those of the notes that were warnings
    columns: Mapping[str, Column] = field(repr=False)
    arms: Mapping[tuple[int, ...], tuple[int, int]]  # codes of the discrete treatments: (rows, seen rows)
    sample: Rows = field(repr=False)  # uniform, in random order
    pool: Rows = field(repr=False)  # a quota from each arm, seen and unseen, in the same order
    schema: Schema = field(repr=False)
    partitions: Partitions[Rows] = field(repr=False)
    within: tuple[Gate, Gate] | None = None  # the rows that it is narrowed to, and those that count as seen

    def of(self, *nodes: str) -> tuple[Column, ...]:
        """The nodes' columns, then the companions that mark their filled cells, each once."""
        codecs = [self.schema.codecs[name] for node in nodes for name in self.request.model[node].columns]
        names = [codec.field.name for codec in codecs] + [codec.companion for codec in codecs]
        return tuple(self.columns[name] for name in dict.fromkeys(names) if name is not None)

    @property
    def treatment(self) -> tuple[Column, ...]:
        """The columns of the first treatment, if there is one."""
        return tuple(
            self.columns[name] for node in self.request.model.treatments[:1] for name in node.columns
        )

    @property
    def holes(self) -> dict[str, int]:
        """The cells of each column that missing="impute" fills."""
        return {name: codec.holes for name, codec in self.schema.codecs.items() if codec.holes}

    @property
    def record(self) -> dict[str, Any]:
        """What a result records of the rows that it used."""
        found = {"n_rows": self.n, "n_seen": self.n_seen, "n_dropped": self.n_dropped}
        record: dict[str, Any] = (
            found | {"n_imputed": {**self.imputed, **self.holes}} | self.request.design.keywords
        )
        if self.request.design.where:
            record |= {"n_left_out": self.n_left_out, "n_rows_left_out": self.n_rows_left_out}
        if self.weights:
            record["n_zero_weight"] = self.n_zero_weight
        if self.cluster:
            record["n_clusters"] = self.n_units
        if self.strata:
            record |= {"n_strata": len(self.strata.labels), "design_freedom": self.strata.freedom}
        return record

    @property
    def held(self) -> bool:
        """Whether it has a row in memory for each person."""
        return isinstance(self.partitions, Held) and not self.counted

    def count(self, *gates: Gate) -> list[int]:
        """The rows that pass each gate."""
        return list(self.total(lambda rows: [int(rows.pass_(gate).sum()) for gate in gates]))

    def among(self, rows: Gate, seen: Gate) -> "Table":
        """Some of the rows, with another meaning for `seen`. They are picked out anew on each pass."""
        n, n_seen = self.count(rows, rows + seen)
        sample, pool = (_narrowed((rows, seen), each) for each in (self.sample, self.pool))
        units = self.effective_units * (1 if self.cluster else n / self.n)
        narrowed = replace(self, n=n, n_seen=n_seen, effective_units=units, notes=(), cautions=())
        return replace(narrowed, sample=sample, pool=pool, within=(rows, seen))

    def with_rows(self, change: Callable[[Rows], Rows]) -> "Table":
        """The table with other values in its cells. `change` must treat each row on its own."""
        if isinstance(self.partitions, Held):
            blocks = map_reduce(lambda rows: [change(rows)], operator.add, _blocks(self.partitions.partition))
            whole = Rows.concat(blocks)
            sample, pool = (whole[each.columns[POSITION]] for each in (self.sample, self.pool))
            changed = replace(self, partitions=Held(whole), sample=sample, pool=pool)
        else:
            partitions = self.partitions.map(partial(_changed, change))
            changed = replace(self, partitions=partitions, sample=change(self.sample), pool=change(self.pool))
        if any(codec.holes for codec in self.schema.arms):
            return replace(changed, arms=arms_of(self.schema, changed.total(partial(_by_arm, self.schema))))
        return changed

    def total(self, fn: Callable[[Rows], T]) -> T:
        """The sum of `fn` over blocks of rows, added in a fixed order. A row adds as often as it counts.

        `fn` returns arrays or numbers, alone or nested in tuples, lists and dicts. It may run in
        several threads at once, or be pickled for Dask's workers, so it should hold no Table.
        """
        if self.within is not None:
            fn = partial(_within, self.within, fn)
        if self.counted:
            fn = partial(_of_people, fn)
        plus: Callable[[T, T], T] = add
        if isinstance(self.partitions, Held):
            return map_reduce(fn, plus, _blocks(self.partitions.partition))
        return self.partitions.reduce(lambda _, rows: reduce(plus, map(fn, _blocks(rows))), plus)

    def collect(self) -> Rows:
        """All the rows, in order, and each once whatever its count."""
        blocks = self.partitions.reduce(lambda _, rows: [rows], lambda a, b: a + b)
        rows = blocks[0] if len(blocks) == 1 else Rows.concat(blocks)
        return rows if self.within is None else _narrowed(self.within, rows)


def arms_of(schema: Schema, people: Array) -> dict[tuple[int, ...], tuple[int, int]]:
    """From the people in each arm, unseen and then seen."""
    cells = zip(np.ndindex(arm_shape(schema)), people.reshape(-1, 2).tolist(), strict=True)
    return {arm: (unseen + seen, seen) for arm, (unseen, seen) in cells if unseen + seen}


def _by_arm(schema: Schema, rows: Rows) -> Array:
    return np.bincount(arm_by_seen(schema, rows.columns, rows.seen), minlength=2 * prod(arm_shape(schema)))


def _changed(change: Callable[[Rows], Rows], _: int, rows: Rows) -> Rows:
    return Rows.concat([change(block) for block in _blocks(rows)])


def _narrowed(gates: tuple[Gate, Gate], rows: Rows) -> Rows:
    kept = rows.pass_(gates[0])
    return replace(rows, seen=rows.pass_(gates[1]))[slice(None) if kept.all() else kept]


def _within(gates: tuple[Gate, Gate], fn: Callable[[Rows], Any], block: Rows) -> Any:
    return fn(rows) if len(rows := _narrowed(gates, block)) else None


def _of_people(fn: Callable[[Rows], Any], block: Rows) -> Any:
    return over_people(lambda rows: fn(block[rows]), block.columns[COUNT])


def _blocks(rows: Rows) -> Iterator[Rows]:
    """Blocks of nearly equal size, so that the threads finish together."""
    count = -(-len(rows) // BLOCK_ROWS)
    return rows.chunks(-(-len(rows) // count))
