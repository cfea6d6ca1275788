"""The columns that take part in imputation, and which of their cells are known."""

from dataclasses import dataclass

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.data.cleaning.schema import Codec
from kgraph.terms.shapes import Line, Modes, Shape
from kgraph.terms.variables import Label, Number, variables

_MOST_LEVELS = 40  # of a label, the commonest, that predict other columns


@dataclass(frozen=True, eq=False)
class Imputed:
    """A column. Unless it is `fixed`, every cell that is not known is filled while the others are imputed.

    That includes the outcomes of those who left, which are emptied again afterwards.
    """

    codec: Codec
    variable: Number | Label
    fixed: bool

    @property
    def name(self) -> str:
        return self.codec.column.name

    @property
    def part(self) -> str:
        return self.codec.field.part

    @property
    def lines(self) -> list[Shape]:
        if isinstance(self.variable, Label):
            return [Modes(self.variable)]
        return [*Line.on_each_scale(self.variable)]

    @property
    def bends(self) -> list[Shape]:
        curved = isinstance(self.variable, Number) and self.variable.width > 1
        return [Modes(self.variable.smoothest)] if curved and isinstance(self.variable, Number) else []

    def known(self, rows: Rows) -> Array:
        return known(self.codec, rows)


def known(codec: Codec, rows: Rows) -> Array:
    found = rows.pass_(codec.column.present) & ~codec.imputed(rows)
    if codec.field.part == "outcome":
        return np.asarray(found & rows.seen if codec.field.period is None else found)
    return np.asarray(found & ~codec.filled(rows))


def columns_of(table: Table) -> list[Imputed]:
    """Those that vary. An event's own columns are fixed, since nothing follows an event."""
    model, sample, found = table.request.model, table.sample, []
    for codec in table.schema.codecs.values():
        if codec.column.kind == "opaque" or codec.field.part in ("time", "status", "reason"):
            continue
        rows, column = sample[known(codec, sample)], codec.column
        variable = next(variables(column, "", False, rows, 0), None) if len(rows) else None
        if isinstance(variable, Label):
            variable = variable.at_most(_MOST_LEVELS)
        if variable and variable.varies and column.name != table.cluster:
            found.append(Imputed(codec, variable, fixed=codec.field.node in model.events))
    return found
