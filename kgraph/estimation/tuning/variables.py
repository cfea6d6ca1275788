"""The variables by which a link's terms read its columns. Each is made once, so that fits share them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from kgraph.data import Array, Column, Rows
from kgraph.data.partition import Partition
from kgraph.data.rows import Gate
from kgraph.kernels.choice import Inputs
from kgraph.planning.budget import Costs
from kgraph.planning.samples import Tables
from kgraph.terms import standing
from kgraph.terms.term import Features, Term
from kgraph.terms.variables import MOST_LEVELS, Label, Number, Numbered, Variable, as_codes, variables


class Variables:
    def __init__(self, costs: Costs, tables: Tables) -> None:
        self.costs, self.table = costs, tables["source"]
        self.of_column, self.as_codes = cache(self._of_column), cache(self._as_codes)
        self._residual, self._as_line = cache(self._less_its_lines), cache(self._numbered)

    def __call__(self, inputs: Sequence[Inputs]) -> list[Number | Label]:
        """A column with a kernel of the user's choice has none.

        Where lines have no penalty, an earlier outcome is read less its lines in the baseline. It then makes
        no difference whether it is a score or a change, and a gap in it is filled from the baseline.
        """
        straightened = self.costs.settings.fixed or any(item.randomised for item in inputs)
        found: list[Number | Label] = []
        for item in (item for item in inputs if item.spec is None):
            for column in item.columns:
                if item.linear and not column.worded:
                    found.append(self._as_line(column, item.group))
                elif straightened and self._part(column) == "outcome" and not column.worded:
                    found.append(self._residual(column, item.group, self._baseline(inputs)))
                else:
                    found += self.of_column(column, item.group, item.axis)
        return found

    def _part(self, column: Column) -> str | None:
        codec = self.table.schema.codecs.get(column.name)
        return codec.field.part if codec else None

    def _baseline(self, inputs: Sequence[Inputs]) -> tuple[Number | Label, ...]:
        items = (item for item in inputs if item.spec is None and item.group in ("by", "baseline"))
        columns = ((c, item) for item in items for c in item.columns if not c.present)
        return tuple(each for c, item in columns for each in self.of_column(c, item.group, item.axis))

    def _of_column(self, column: Column, group: str, axis: bool) -> tuple[Number | Label, ...]:
        """A number that names the clusters is plainly a code."""
        sample = self._known(column)
        found = list(variables(column, group, axis, sample, self.costs.cuts))
        if column.name == self.table.cluster and found and isinstance(found[0], Number):
            found += filter(None, [as_codes(found[0], sample)])
        return tuple(self._sized(each) if isinstance(each, Label) else each for each in found)

    def _known(self, column: Column) -> Rows:
        """A sample of the column's known values."""
        sample = self.table.sample
        if not column.present:
            return sample
        alone = replace(sample, columns={column.name: sample.columns[column.name]})
        return alone[sample.pass_(column.present)]

    def _as_codes(self, number: Number) -> Label | None:
        if number.column.name == self.table.cluster or number.view:
            return None
        codes = as_codes(number, self._known(number.column))
        return codes and self._sized(codes)

    def _sized(self, label: Label) -> Label:
        return label.at_most(min(MOST_LEVELS, self.costs.room // 2))

    def _numbered(self, column: Column, group: str) -> Number:
        return Number.of(
            Variable(f"'{column.name}'", column, group, True, Numbered(column)), self.table.sample, 0
        )

    def _less_its_lines(self, column: Column, group: str, baseline: tuple[Number | Label, ...]) -> Number:
        rows, lines = (
            self.table.sample[self.table.sample.pass_(column.present)],
            Term(standing.raw_lines(baseline)),
        )
        coefficients = np.linalg.lstsq(Features(rows)([lines]).T, Numbered(column)(rows))[0]
        view = _Residual(Numbered(column), column.present, lines, coefficients)
        return Number.of(Variable(f"'{column.name}'", column, group, view=view), rows, self.costs.cuts)


@dataclass(frozen=True, eq=False)
class _Residual:
    """A view of a column less some lines. It is 0 where the column is not known."""

    values: Numbered
    known: Gate
    lines: Term
    coefficients: Array

    def __call__(self, rows: Rows) -> Array:
        residuals = self.values(rows) - self.coefficients @ Features(rows)([self.lines])
        return np.where(rows.pass_(self.known), residuals, 0.0)


def groups_of(partition: Partition, rows: Rows, among: Array | None = None) -> Label:
    """The groups that have rows, or those `among` them. The features of any other group are 0."""
    keys, counts = np.unique(partition(rows), return_counts=True)
    kept = np.flatnonzero(np.isin(keys, keys if among is None else among))
    kept = np.sort(kept[np.argsort(-counts[kept], kind="stable")[:MOST_LEVELS]])
    name = " and ".join(f"'{column.name}'" for column in partition.columns)
    variable = Variable(name, replace(partition.columns[0], kind="continuous"), "baseline", view=partition)
    return Label.of(variable, keys[kept], tuple(keys[kept].tolist()), counts[kept], contrasts=True)
