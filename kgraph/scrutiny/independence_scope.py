"""The rows on which an independence is tested, and its nodes as columns of those rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from kgraph.data import Column, Rows, Table
from kgraph.data.rows import SEEN, Gate, entered, known, missed, stayed
from kgraph.identification import Independence
from kgraph.kernels.choice import Inputs


@dataclass(frozen=True)
class Scope:
    """The rows that pass a `gate`, with each selection as a column like any other."""

    table: Table
    gate: Gate = ()

    @classmethod
    def of(cls, table: Table, test: Independence) -> "Scope":
        """Over several visits, those who have missed none so far."""
        model, gate = table.request.model, list[tuple[str, bool]]()
        if test.past is None:
            return cls(table, (((SEEN, True),) if test.seen_only else ()))
        for at, period in enumerate(model.studied):
            recorded = (model[name].columns[0] for name in (period.treatment, *period.outcomes) if name)
            gate += [(stayed(at), True), (missed(at), False), *((known(name), True) for name in recorded)]
            if test.past in (period.selection, *period.measured):
                return cls(
                    table, (*gate, *([(entered(at + 1), True)] if test.past != period.selection else []))
                )
        raise AssertionError(test)

    @cached_property
    def n(self) -> int:
        return self.table.count(self.gate)[0] if self.gate else self.table.n

    @cached_property
    def _flags(self) -> dict[str, str]:
        """For each selection node, the flag that rows hold it under."""
        model = self.table.request.model
        if not model.is_sequential:
            return {node.name: SEEN for node in model.selections}
        return {period.selection: stayed(at) for at, period in enumerate(model.studied) if period.selection}

    def total(self, fn: Callable[[Rows], Any]) -> Any:
        return self.table.total(partial(_of_some, fn, self.gate, self._flags))

    def pool(self) -> Rows:
        return _within(self.table.pool, self.gate, self._flags)

    def collect(self) -> Rows:
        return _within(self.table.collect(), self.gate, self._flags)

    def node(self, name: str) -> Inputs:
        table = self.table
        if name not in self._flags:
            return Inputs(name, table.of(name), table.request.model[name].kernel)
        (stay,) = table.count((*self.gate, (self._flags[name], True)))
        return Inputs(
            name,
            (Column(f"\0{name}", "discrete", (0, 1), (self.n - stay, stay), mean=stay / self.n, high=1.0),),
        )

    def inputs(self, names: Sequence[str]) -> list[Inputs]:
        """One factor for each node with a kernel of its own, and one for all other columns."""
        nodes = [self.node(name) for name in names]
        plain = {column.name: column for node in nodes if node.spec is None for column in node.columns}
        varying = tuple(column for column in plain.values() if len(column.levels) > 1 or column.sd > 0)
        return ([Inputs("", varying)] if varying else []) + [node for node in nodes if node.spec is not None]


def _within(rows: Rows, gate: Gate, flags: Mapping[str, str]) -> Rows:
    rows = rows[rows.pass_(gate)] if gate else rows
    selections = {f"\0{name}": rows.pass_(((flag, True),)).astype(np.int64) for name, flag in flags.items()}
    return Rows({**rows.columns, **selections}, rows.seen, rows.weight, rows.unit, rows.fold)


def _of_some(fn: Callable[[Rows], Any], gate: Gate, flags: Mapping[str, str], block: Rows) -> Any:
    return fn(_within(block, gate, flags))
