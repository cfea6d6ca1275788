"""The rows that `where=` keeps, and what the user should know of those that it does not."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from kgraph._advice import argument, either
from kgraph.data.cleaning.cells import Frame, Labels, Numbers, as_series, number_or_flag, read_cells
from kgraph.data.cleaning.dates import day_text
from kgraph.data.cleaning.spelling import fold
from kgraph.data.request import COPY_NUMBERS, DERIVED, PARAMETER
from kgraph.data.rows import Array
from kgraph.errors import DataError, quoted
from kgraph.spec.design import Where
from kgraph.spec.values import Label

_MOST_VALUES = 1000  # of a column, that are remembered for messages


def written(where: Mapping[str, Any]) -> str:
    """As the user would type it."""
    lists = {name: each if isinstance(each, list | tuple) else [each] for name, each in where.items()}
    plain = {name: values[0] if len(values) == 1 else list(values) for name, values in lists.items()}
    flags = (f"--where '{name}={','.join(map(str, values))}'" for name, values in lists.items())
    return either(f"where={plain!r}", " ".join(flags))


def in_words(where: Where) -> str:
    conditions = (
        f"{name} = {' or '.join(str(v) or 'empty' for v in values)}" for name, values in where.items()
    )
    return " and ".join(conditions)


def with_value_labels(where: Where, labels: Mapping[str, Mapping[Any, str]]) -> Where:
    """A file may hold a value's code for its label, or its label for its code."""

    def spellings(name: str, value: Label) -> Iterator[Label]:
        yield value
        for code, label in labels.get(name, {}).items():
            if matches(code, value) or matches(label, value):
                yield from (code, label)

    return {name: tuple(s for v in values for s in spellings(name, v)) for name, values in where.items()}


def matches(cell: Any, value: Label) -> bool:
    """Text is compared as it is spelt, so that 008 is not 08. A number equals any spelling, as 1 does Y."""
    if isinstance(cell, str) and isinstance(value, str):
        return cell.strip() == value.strip()
    return number_or_flag(cell) == number_or_flag(value)


def labels_of(frame: Frame, name: str) -> Labels:
    """A column's distinct values, with dates as their text."""
    cells = read_cells(frame[name], name, as_labels=True)
    if not isinstance(cells, Numbers):
        return cells
    found = cells.labelled()
    if cells.unit.startswith("days since"):
        return Labels(found.codes, [day_text(days) for days in found.labels])
    return found


def kept(frame: Frame, where: Where) -> Array:
    rows = np.ones(len(next(iter(frame.values()))), dtype=bool)
    for name, values in where.items():
        cells = labels_of(frame, name)
        wanted = [any(matches(label, value) for value in values) for label in cells.labels]
        rows &= cells.spread(wanted, "" in values).astype(bool)
    return rows


def only(frame: Frame, rows: Array) -> dict[str, Any]:
    return {
        name: column[rows] if isinstance(column, np.ndarray) else as_series(column)[rows]
        for name, column in frame.items()
    }


@dataclass(frozen=True)
class Audit:
    """What some partitions hold in the columns of `where`, and in the kept rows of ADaM's marks."""

    rows: int
    kept: int
    values: Mapping[str, frozenset[Any]]  # any that are asked for are among them

    @classmethod
    def of(cls, where: Where, marks: Sequence[str], _: int, frame: Frame) -> Self:
        rows = kept(frame, where)
        values = {name: _present(labels_of(frame, name), where[name]) for name in where}
        values |= {name: _present(labels_of(frame, name)[rows], ()) for name in marks}
        return cls(len(rows), int(rows.sum()), values)

    def __add__(self, later: "Audit") -> "Audit":
        values = {name: own | later.values[name] for name, own in self.values.items()}
        return Audit(self.rows + later.rows, self.kept + later.kept, values)

    def check(self, where: Where, spelt: Where) -> None:
        """`spelt` has every spelling of the values."""
        if self.kept or not self.rows:
            return
        for name, values in where.items():
            if not self._holds(name, spelt[name]):
                raise DataError(
                    f"No row has {written({name: values})}. The column holds {self._listed(name)}. "
                    "Choose among those."
                )
        raise DataError(
            f"No row meets all of {written(where)}, though some meet each part. Drop one of them."
        )

    def doubts(self, where: Where, labels: Mapping[str, Mapping[Any, str]]) -> Iterator[str]:
        for name, values in where.items():
            spelt = {value: with_value_labels({name: (value,)}, labels)[name] for value in values}
            if absent := [value for value in values if value != "" and not self._holds(name, spelt[value])]:
                yield f"No row has {written({name: absent})}. The column holds {self._listed(name)}."
            folded = {fold(value) for value in values if isinstance(value, str)}
            others = (cell for cell in self.values[name] if not any(matches(cell, value) for value in values))
            if alike := sorted(cell for cell in others if isinstance(cell, str) and fold(cell) in folded):
                yield (
                    f"{written({name: values})} leaves out the rows that hold {quoted(alike)}. If that means "
                    "the same, list it too."
                )
        if PARAMETER not in where and len(parameters := self.values.get(PARAMETER, ())) > 1:
            yield (
                f"The rows are of several parameters: '{PARAMETER}' holds {self._listed(PARAMETER)}. Choose "
                f"one, as in {written({PARAMETER: min(map(str, parameters))})}."
            )
        for name in (name for name in COPY_NUMBERS if len(self.values.get(name, ())) > 1):
            yield (
                f"The table seems to be a stack of imputations, numbered in '{name}'. Each person then "
                "counts once for each, and the intervals are far too narrow. Give "
                f"{argument('imputation', name)}."
            )
        if DERIVED not in where and self.values.get(DERIVED):
            yield (
                f"Some rows were carried forward or otherwise derived: '{DERIVED}' holds "
                f"{self._listed(DERIVED)}. They count as observed, which hides the dropout. Leave them out "
                f"with {written({DERIVED: ''})}."
            )

    def _holds(self, name: str, values: Sequence[Label]) -> bool:
        return any(matches(cell, value) for cell in self.values[name] for value in values)

    def _listed(self, name: str) -> str:
        return quoted(sorted(self.values[name], key=str)) or "only empty cells"


def _present(cells: Labels, asked: Sequence[Label]) -> frozenset[Any]:
    found = [cells.labels[code] for code in np.unique(cells.codes) if code >= 0]
    beyond = (label for label in found[_MOST_VALUES:] if any(matches(label, value) for value in asked))
    empty = [""] if "" in asked and cells.missing().any() else []
    return frozenset([*found[:_MOST_VALUES], *beyond, *empty])
