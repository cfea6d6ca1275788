"""The points at which an estimand is evaluated."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, Literal, get_args

import numpy as np

from kgraph._advice import either, kind
from kgraph.data import Array, Column, Rows
from kgraph.data.cleaning.dates import days_of
from kgraph.errors import DataError, LimitError, SpecError, quoted, suggestion
from kgraph.spec import Grid as Asked

Role = Literal["subgroup", "treatment", "mediators_at", "policy", "received", "by", "outcome"]

_DEFAULT_POINTS = (50, 25, 12, 8)  # on each default axis, by the number of continuous axes
MOST_VALUES = 200_000


@dataclass(frozen=True)
class Axis:
    """Values of one column: the user's labels, and what rows store for them."""

    role: Role
    column: Column
    labels: tuple[Any, ...]
    name: str = ""  # where the dimension is not called as its column is

    @property
    def discrete(self) -> bool:
        return self.column.kind == "discrete"

    @property
    def stored(self) -> Array:
        if self.discrete:
            return np.array([self.column.levels.index(label) for label in self.labels])
        return np.array(self.labels, dtype=float)


@dataclass(frozen=True)
class Points:
    """The distinct combinations of some axes, and which of them each point of the grid has."""

    rows: Rows
    index: Array

    def __len__(self) -> int:
        return len(self.rows)

    def match(self, rows: Rows, names: Iterable[str] | None = None) -> Array:
        """(rows, combinations): where the rows equal a combination, in the columns `names` or in all."""
        equal = np.ones((len(rows), len(self)), dtype=bool)
        for name in self.rows.columns if names is None else names:
            equal &= rows.columns[name][:, None] == self.rows.columns[name]
        return equal


@dataclass(frozen=True)
class Grid:
    """The product of some axes, flattened in row-major order."""

    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @cached_property
    def held(self) -> Points:
        """The values that the first link's inputs are set to. Of a column's two axes, the later counts."""
        return self.points("treatment", "mediators_at", "policy", "by")

    @cached_property
    def given(self) -> Points:
        """The values that define the population."""
        return self.points("received", "by")

    @cached_property
    def cells(self) -> Points:
        """The discrete ones among the held values."""
        return self._points([a for a in self.axes if a.discrete and a.role in ("treatment", "policy", "by")])

    def points(self, *roles: Role) -> Points:
        return self._points([axis for axis in self.axes if axis.role in roles])

    def _points(self, chosen: Sequence[Axis]) -> Points:
        meshes = np.meshgrid(*(axis.stored for axis in chosen), indexing="ij")
        shape = [len(axis.labels) if axis in chosen else 1 for axis in self.axes]
        index = np.broadcast_to(np.arange(prod(shape)).reshape(shape), self.shape).ravel()
        columns = {axis.column.name: mesh.ravel() for axis, mesh in zip(chosen, meshes, strict=True)}
        return Points(bare_rows(columns, prod(shape)), index)

    def describe(self, point: int, roles: Sequence[Role] = get_args(Role)) -> str:
        """A point in the user's names."""
        where = np.unravel_index(point, self.shape)
        return ", ".join(
            f"{'received ' if axis.role == 'received' else ''}'{axis.name or axis.column.name}' = "
            f"{_shown(axis.labels[at])}"
            for axis, at in zip(self.axes, where, strict=True)
            if axis.role in roles
        )


def check_size(values: int, arguments: str) -> None:
    if values > MOST_VALUES:
        raise LimitError(
            f"The result would hold {values:,} values, past the limit of {MOST_VALUES:,}. "
            f"Give fewer points in {arguments}; the curves are smooth, so a few dozen an axis are enough."
        )


def bare_rows(columns: Mapping[str, Array], size: int) -> Rows:
    """Values that are no observations, in the form that kernels read."""
    return Rows(columns, np.zeros(size, bool), np.ones(size), np.arange(size), np.zeros((size, 1), int))


def _shown(label: Any) -> str:
    return (
        f"{label:.{4 + max(int(np.log10(abs(label) + 1)) - 1, 0)}g}"
        if isinstance(label, float)
        else repr(label)
    )


@dataclass(frozen=True)
class Wish:
    """What the user passed as `argument` for the axes of some columns."""

    role: Role
    argument: str
    columns: tuple[Column, ...]
    asked: Asked
    sample: Rows  # where default points come from

    def values(self, column: Column) -> Sequence[Any] | None:
        names = [column.name for column in self.columns]
        if isinstance(self.asked, Mapping):
            for name in self.asked.keys() - names:
                raise SpecError(f"'{self.argument}' names the column '{name}'. {suggestion(name, names)}")
            return self.asked.get(column.name)
        if self.asked is not None and len(names) > 1:
            example = either(
                f"{self.argument}={{'{names[0]}': [...], '{names[1]}': [...]}}",
                f"--{self.argument} '{names[0]}=...' --{self.argument} '{names[1]}=...'",
            )
            raise SpecError(
                f"'{self.argument}' is one list, for the columns {quoted(names)}. Give a mapping, as in "
                f"{example}."
            )
        return self.asked


def axes(wishes: Sequence[Wish], beside: int = 0) -> tuple[Axis, ...]:
    """One axis a column. Defaults get coarser as continuous axes multiply, with so many more `beside`."""
    pairs = [(wish, column) for wish in wishes for column in wish.columns]
    continuous = beside + sum(column.kind == "continuous" for _, column in pairs)
    count = _DEFAULT_POINTS[continuous - 1] if continuous <= len(_DEFAULT_POINTS) else 4
    return tuple(Axis(wish.role, column, _labels(wish, column, count)) for wish, column in pairs)


def _labels(wish: Wish, column: Column, count: int) -> tuple[Any, ...]:
    asked = wish.values(column)
    if column.kind == "discrete":
        if asked is None:
            return column.levels
        levels = tuple(level_of(label, column, wish.argument) for label in asked)
        if len(set(levels)) < len(levels):
            raise SpecError(f"'{wish.argument}' names a level of '{column.name}' twice. List each once.")
        return levels
    if asked is None:
        low, high = np.percentile(wish.sample.columns[column.name], [5, 95])
        low, high = (low, high) if high > low else (column.low, column.high)
        return tuple(np.unique(np.linspace(low, high, count)).tolist())
    if column.dated:
        asked = [days_of(label) for label in asked]
    if text := [label for label in asked if isinstance(label, str)]:
        raise DataError(
            f"'{wish.argument}' holds {quoted(text)}, but '{column.name}' is continuous. Give numbers."
        )
    return tuple(map(float, asked))


def level_of(label: Any, column: Column, argument: str) -> Any:
    """The level that `label` names. A spec file may have turned a number or a flag into text."""
    for level in column.levels:
        if level == label:
            return level
    for level in column.levels:
        spellings = {
            str(level).casefold(),
            *([] if isinstance(level, str) else [f"{level:g}", str(float(level))]),
        }
        if isinstance(label, str) != isinstance(level, str) and str(label).casefold() in spellings:
            return level
    named = [level for level, text in column.value_labels.items() if text == label]
    if len(named) == 1:
        return named[0]
    between = "" if column.nominal else f" To estimate between them, give its node {kind('continuous')}."
    raise DataError(
        f"'{argument}' asks for '{label}', which is no level of '{column.name}' in the data. "
        f"Its levels are {quoted(column.levels, 20)}.{between}"
    )
