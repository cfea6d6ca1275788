"""Functions of one variable, from which terms are multiplied."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import ceil

import numpy as np

from kgraph.data.rows import Array
from kgraph.terms.variables import Label, Number

_DISTINCT_CUTS = 8  # about how many cuts of one variable are as good as independent
_REACH, _SPACING = 3.0, 0.8  # of bumps, in standard deviations and in lengthscales


class Shape(ABC):
    variable: Number | Label

    @abstractmethod
    def __call__(self, values: Array) -> Array:
        """(width, rows), at the variable's values."""

    @abstractmethod
    def __str__(self) -> str:
        """In the user's names."""

    def slope(self, values: Array) -> Array:
        """The derivative in the user's units, where there is one."""
        return np.zeros((self.width, len(values)))

    @property
    def width(self) -> int:
        return 1

    @property
    def rivals(self) -> int:
        """How many shapes of this kind the variable has, for a search to choose among."""
        return 1


@dataclass(frozen=True)
class Line(Shape):
    """The variable on its even scale or, if `raw`, on the user's."""

    variable: Number
    raw: bool = False

    @classmethod
    def on_each_scale(cls, number: Number) -> list["Line"]:
        return [cls(number), cls(number, raw=True)] if number.warp else [cls(number)]

    def __call__(self, values: Array) -> Array:
        return (values if self.raw else self.variable.even(values))[None]

    def slope(self, values: Array) -> Array:
        number = self.variable
        return (np.full(len(values), 1 / number.scale) if self.raw else number.even_slope(values))[None]

    def __str__(self) -> str:
        return self.variable.name + (" on a log-like scale" if self.variable.warp and not self.raw else "")


@dataclass(frozen=True)
class Step(Shape):
    """1 on one side of a cut."""

    variable: Number
    cut: float
    above: bool = True

    def __call__(self, values: Array) -> Array:
        return np.asarray(values > self.cut if self.above else values <= self.cut, dtype=float)[None]

    @property
    def rivals(self) -> int:
        return min(len(self.variable.cuts), _DISTINCT_CUTS)

    def __str__(self) -> str:
        return f"({self.variable.side(self.cut, self.above)})"


class Hinge(Step):
    """The distance past a cut, on one side of it."""

    def __call__(self, values: Array) -> Array:
        past = self.variable.even(values) - self.variable.even(np.array(self.cut))
        return np.asarray(np.maximum(past if self.above else -past, 0.0))[None]

    def __str__(self) -> str:
        return f"slope where {self.variable.side(self.cut, self.above)}"


@dataclass(frozen=True)
class Mass(Shape):
    """1 at a value that many rows share."""

    variable: Number
    value: float

    def __call__(self, values: Array) -> Array:
        # A grid point that misses the value only by rounding is meant to be it.
        return np.asarray(np.abs(values - self.value) <= 1e-14 * (1 + abs(self.value)), dtype=float)[None]

    def __str__(self) -> str:
        return f"({self.variable.name} = {self.variable.shown(self.value)})"


@dataclass(frozen=True)
class Level(Shape):
    """1 at one level."""

    variable: Label
    code: int

    def __call__(self, values: Array) -> Array:
        return np.asarray(values == self.code, dtype=float)[None]

    @property
    def rivals(self) -> int:
        return len(self.variable.levels)

    def __str__(self) -> str:
        return f"({self.variable.name} = {self.variable.levels[self.code]!r})"


@dataclass(frozen=True)
class Modes(Shape):
    """Any function of the variable: a curve, cut short at `most` modes, or an effect for each level."""

    variable: Number | Label
    most: int | None = None

    def __call__(self, values: Array) -> Array:
        return self.variable.modes(values, self.width)

    def slope(self, values: Array) -> Array:
        if isinstance(number := self.variable, Label):
            return super().slope(values)
        cosines = number.series.slope(number.even(values)) * number.even_slope(values)
        return np.asarray(number.loadings[: self.width] @ cosines)

    @property
    def width(self) -> int:
        whole = self.variable.width
        return min(self.most or whole, whole) if isinstance(self.variable, Number) else whole

    def __str__(self) -> str:
        variable = self.variable
        if isinstance(variable, Number):
            return f"curve in {variable.name}"
        return variable.name + (" as codes" if variable.coded else "")


@dataclass(frozen=True)
class Bumps(Shape):
    """Gaussian bumps across the variable's range, which make a curve as smooth as a Gaussian kernel's."""

    variable: Number
    lengthscale: float

    def _distances(self, values: Array) -> Array:
        centres = (np.arange(self.width) - (self.width - 1) / 2)[:, None] * _SPACING
        return np.asarray(self.variable.even(values) / self.lengthscale - centres)

    def __call__(self, values: Array) -> Array:
        return np.asarray(np.exp(-np.minimum(self._distances(values) ** 2, 100.0)))

    def slope(self, values: Array) -> Array:
        pace = self.variable.even_slope(values) / self.lengthscale
        return np.asarray(-2 * self._distances(values) * self(values) * pace)

    @property
    def width(self) -> int:
        return 2 * ceil((_REACH / self.lengthscale + 1) / _SPACING) + 1

    def __str__(self) -> str:
        return f"smooth curve in {self.variable.name}"


@dataclass(frozen=True, eq=False)
class ByLevel(Shape):
    """Numbers that describe each level, such as its mean treatment. An unknown level gets zeros."""

    variable: Label
    table: Array  # (width, levels)
    meaning: str

    def __call__(self, values: Array) -> Array:
        return np.asarray(np.pad(self.table, [(0, 0), (0, 1)]).take(values, axis=1))

    @property
    def width(self) -> int:
        return len(self.table)

    def __str__(self) -> str:
        return f"{self.meaning} by {self.variable.name}"
