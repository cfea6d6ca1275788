"""The ways in which terms read a column: as a number, as labels, or as a part of the calendar.

Every variable has modes. Independent standard normal coefficients on them give a random function of the
variable with mean 0 and variance about 1, which is the prior of any effect that it may have.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import helmert

from kgraph.data.rows import Array, Column, Rows
from kgraph.kernels.coordinates import Warp

FEW_LEVELS = 12  # up to which labels enter kernels, and products with other covariates
MOST_LEVELS = 512  # of a variable, the commonest, that get an effect of their own

_FINER = 64
_YEAR = 365.2425
_WEEKDAYS = ("Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday")  # from 1970-01-01
_SMOOTHEST = 3
_SATURATED = 80.0  # an exponent that cannot overflow, and past which tanh is 1


@dataclass(frozen=True, eq=False)
class Variable:
    """A column, or a `view` that is computed from it and perhaps others of its group.

    An `axis` is one that results lie along. `freedom` counts the numbers that were fitted to make the view.
    """

    name: str  # as messages show it
    column: Column
    group: str
    axis: bool = False
    view: Callable[[Rows], Array] | None = None
    freedom: int = 0

    def read(self, rows: Rows) -> Array:
        return self.view(rows) if self.view else rows.columns[self.column.name]


@dataclass(frozen=True)
class Numbered:
    """A view of a discrete column as the numbers that its levels are."""

    column: Column

    def __call__(self, rows: Rows) -> Array:
        return self.column.numbers(rows.columns[self.column.name])


@dataclass(frozen=True)
class Calendar:
    """A view of a date as one of its parts."""

    column: Column
    part: str

    def __call__(self, rows: Rows) -> Array:
        days = rows.columns[self.column.name]
        if self.part == "weekday":
            return np.asarray(np.floor(days) % 7)
        return np.asarray(24 * (days % 1) if self.part == "hour" else days % _YEAR)


@dataclass(frozen=True)
class Series:
    """Cosines cos(kπt), k = 1 … count, of t = arccos(−tanh(pace · z)) / π, which maps the line to (0, 1).

    Their variances fall as (1 + (k / corner)²)⁻², the Matérn-3/2 spectrum: the roughness of a curve that
    may have a kink. cos(kπt) is a Chebyshev polynomial of cos(πt), so a recurrence gives them all.
    """

    count: int
    corner: float
    pace: float

    @property
    def sd(self) -> Array:
        return np.asarray(1 / (1 + (np.arange(1, self.count + 1) / self.corner) ** 2))

    def __call__(self, z: Array) -> Array:
        """(count, rows)."""
        out = np.empty((self.count, len(z)), np.result_type(z, np.float32))
        # This is −tanh(pace · z), which on many processors takes twice as long.
        out[0] = 2 / (1 + np.exp(np.minimum(2 * self.pace * z, _SATURATED))) - 1
        twice = 2 * out[0]
        for k in range(1, self.count):
            np.multiply(twice, out[k - 1], out=out[k])
            out[k] -= out[k - 2] if k > 1 else 1.0
        return out

    def slope(self, z: Array) -> Array:
        """−k · pace · sin(kπt) sin(πt), where those products obey the same recurrence."""
        out, twice = np.zeros((self.count + 1, len(z))), 2 * np.tanh(-self.pace * z)
        out[1] = 1 - twice**2 / 4
        for k in range(2, self.count + 1):
            np.multiply(twice, out[k - 1], out=out[k])
            out[k] -= out[k - 2]
        return np.asarray(out[1:] * (-self.pace * np.arange(1, self.count + 1)[:, None]))


COVARIATE_SERIES, AXIS_SERIES = Series(16, 2.0, 0.8), Series(40, 3.0, 0.65)


@dataclass(frozen=True, eq=False, kw_only=True)
class Number(Variable):
    """Numbers, read standardised and facing so that any long tail is on the right. Units never matter."""

    mean: float
    scale: float  # negative if the variable is turned round
    warp: Warp | None
    series: Series
    loadings: Array  # (modes, cosines), the modes being uncorrelated in the sample, the largest first
    centres: Array  # (modes, 1)
    tilts: Array | None = None  # (modes, 1): the lines that are taken out of them
    # Only a search needs these. They rise, and each lies midway between two values of the sample.
    cuts: Array = field(default_factory=lambda: np.zeros(0))
    fine_cuts: Array = field(default_factory=lambda: np.zeros(0))  # to which a chosen cut may move

    @classmethod
    def of(cls, variable: Variable, sample: Rows, cuts: int) -> "Number":
        raw = variable.read(sample)
        scale = float(raw.std()) or 1.0
        scale *= -1.0 if np.mean(((raw - raw.mean()) / scale) ** 3) < -1e-6 else 1.0
        values = (raw - raw.mean()) / scale
        warp, series = Warp.fit(values), AXIS_SERIES if variable.axis else COVARIATE_SERIES
        ordered = np.sort(values)
        spaced = ordered[:: len(ordered) // 2048 + 1]
        cosines = series(warp(spaced) if warp else spaced)
        variances, vectors = np.linalg.eigh(np.cov(series.sd[:, None] * cosines, bias=True))
        # Along an axis the prior must hold between the sample's values too, so no mode is dropped.
        kept = np.flatnonzero(variable.axis | (variances > 1e-10 * variances[-1]))[::-1]
        loadings = vectors[:, kept].T * series.sd / np.sqrt(variances.sum() or 1.0)
        return cls(
            **vars(variable),
            mean=float(raw.mean()),
            scale=scale,
            warp=warp,
            cuts=_cuts(ordered, cuts),
            fine_cuts=_cuts(ordered, min(_FINER * cuts, len(ordered))),
            series=series,
            loadings=loadings,
            centres=loadings @ cosines.mean(axis=1, keepdims=True),
        )

    def without_line(self, sample: Rows) -> "Number":
        """With modes that only bend."""
        values = self(sample)
        return replace(self, tilts=self.modes(values, self.width) @ values[:, None] / len(values))

    def __call__(self, rows: Rows) -> Array:
        return np.asarray((self.read(rows) - self.mean) / self.scale)

    @property
    def width(self) -> int:
        return len(self.loadings)

    @property
    def varies(self) -> bool:
        return self.column.low < self.column.high

    def even(self, values: Array) -> Array:
        """The values on a scale that spreads the rows evenly."""
        return self.warp(values) if self.warp else values

    def even_slope(self, values: Array) -> Array:
        """The derivative of that in the user's units."""
        return (self.warp.slope(values) if self.warp else np.ones_like(values)) / self.scale

    @cached_property
    def smoothest(self) -> "Number":
        """The same numbers, whose modes are their first few cosines, which are quick to work out."""
        series = replace(self.series, count=min(_SMOOTHEST, max(self.width, 1)))
        loadings = np.diag(series.sd * np.sqrt(2 / np.sum(series.sd**2)))  # a cosine's variance is about ½
        return replace(
            self, series=series, loadings=loadings, centres=np.zeros((series.count, 1)), tilts=None
        )

    def modes(self, values: Array, count: int) -> Array:
        modes: Array = self.loadings[:count] @ self.series(self.even(values))
        modes -= self.centres[:count]
        if self.tilts is not None:
            modes -= self.tilts[:count] * values
        return modes

    def bins(self, values: Array) -> Array:
        """How many of the cuts each value lies above."""
        return np.searchsorted(self.cuts, values)

    def shown(self, value: float) -> str:
        raw = self.mean + self.scale * value
        if self.column.dated and self.view is None:
            return str(date(1970, 1, 1) + timedelta(days=int(np.clip(np.ceil(raw), -719_162, 2_932_896))))
        return f"{round(raw, 2 - int(np.floor(np.log10(abs(self.scale))))):.12g}"

    def side(self, cut: float, above: bool) -> str:
        return f"{self.name} {'>' if above == (self.scale > 0) else '<'} {self.shown(cut)}"


def _cuts(ordered: Array, count: int) -> Array:
    """Near evenly spaced quantiles. A value that many rows share gets a cut on each side."""
    distinct = np.unique(ordered)
    at = np.searchsorted(distinct, ordered[np.arange(1, count + 1) * len(ordered) // (count + 1)])
    below, repeats = np.unique(at, return_counts=True)
    gaps = np.union1d(below - 1, below[repeats > 1]) if len(distinct) > count else np.arange(len(distinct))
    gaps = gaps[(gaps >= 0) & (gaps < len(distinct) - 1)]
    return np.asarray((distinct[gaps] + distinct[gaps + 1]) / 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class Label(Variable):
    """Levels with no order, read as their positions. A value that is no known level comes after them all."""

    keys: Array  # the levels as they are stored, rising
    levels: tuple[Any, ...]
    shares: Array
    loadings: Array | None  # (levels − 1, levels) contrasts where levels are few; else indicators serve
    common: Array  # the levels that have an indicator

    @classmethod
    def of(
        cls,
        variable: Variable,
        keys: Array,
        levels: tuple[Any, ...],
        counts: Array,
        *,
        contrasts: bool = False,
    ) -> "Label":
        """Many levels have indicators, unless they are an axis or `contrasts` are asked for."""
        shares, loadings = counts / counts.sum(), None
        if len(keys) <= FEW_LEVELS or variable.axis or contrasts:
            # Any orthonormal contrasts would serve. A closed form gives the same ones on every machine.
            loadings = helmert(len(keys))
        common = _commonest(shares, MOST_LEVELS)
        return cls(
            **vars(variable), keys=keys, levels=levels, shares=shares, loadings=loadings, common=common
        )

    @classmethod
    def found_in(cls, variable: Variable, sample: Rows, name: Callable[[int], Any] = int) -> "Label":
        keys, counts = np.unique(variable.read(sample), return_counts=True)
        return cls.of(variable, keys, tuple(name(int(key)) for key in keys), counts)

    def __call__(self, rows: Rows) -> Array:
        values = self.read(rows)
        if self.column.kind == "discrete":
            return values
        at = np.searchsorted(self.keys, values).clip(max=len(self.keys) - 1)
        return np.where(self.keys[at] == values, at, len(self.keys))

    @property
    def varies(self) -> bool:
        return len(self.levels) > 1

    def at_most(self, indicators: int) -> "Label":
        return replace(self, common=_commonest(self.shares, indicators))

    @property
    def coded(self) -> bool:
        """Whether the column was given as numbers."""
        return self.column.kind == "continuous" and self.view is None

    @property
    def many(self) -> bool:
        return self.loadings is None

    @property
    def width(self) -> int:
        return len(self.common if self.loadings is None else self.loadings)

    def modes(self, values: Array, count: int) -> Array:
        if self.loadings is None:
            return np.asarray(self.common[:count, None] == values, dtype=float)
        return np.asarray(self._centred[:count].take(values, axis=1))

    @cached_property
    def _centred(self) -> Array:
        assert self.loadings is not None
        return np.pad(self.loadings - (self.loadings @ self.shares)[:, None], [(0, 0), (0, 1)])

    def bins(self, values: Array) -> Array:
        return values


def _commonest(shares: Array, count: int) -> Array:
    return np.sort(np.argsort(-shares, kind="stable")[:count])


def variables(column: Column, group: str, axis: bool, sample: Rows, cuts: int) -> Iterator[Number | Label]:
    """The column itself, and for a date its place in the year, the week and the day."""
    plain = Variable(f"'{column.name}'", column, group, axis)
    if column.kind == "discrete" and (column.nominal or axis or len(column.levels) <= 2):
        yield Label.of(plain, np.arange(len(column.levels)), column.levels, np.array(column.counts))
        return
    plain = replace(plain, view=Numbered(column)) if column.kind == "discrete" else plain
    if np.ptp(plain.read(sample)) or axis:
        yield Number.of(plain, sample, 0 if group == "treatment" else cuts)
    if not column.dated or column.kind == "discrete" or group == "treatment":
        return

    def part(name: str) -> Variable:
        return Variable(f"{name} of {plain.name}", column, group, view=Calendar(column, name))

    if column.high - column.low > _YEAR:
        yield Number.of(part("day of the year"), sample, cuts)
    weekday = Label.found_in(part("weekday"), sample, _WEEKDAYS.__getitem__)
    if column.high - column.low > 7 and len(weekday.levels) > 1:
        yield weekday
    if column.high - column.low > 1 and np.ptp(part("hour").read(sample)) > 1:
        yield Number.of(part("hour"), sample, cuts)


def as_codes(number: Number, sample: Rows) -> Label | None:
    """The same column as labels, if its numbers could be codes."""
    if number.axis or number.view or not len(repeated_whole_numbers(number.read(sample))):
        return None
    return Label.found_in(Variable(number.name, number.column, number.group), sample)


def repeated_whole_numbers(values: Array) -> Array:
    """The distinct values, if they are many, whole and repeated; else none."""
    keys = np.unique(values)
    whole = np.count_nonzero(keys != keys.round()) <= 1  # the mean that fills holes need not be
    return keys if whole and FEW_LEVELS < len(keys) <= 0.8 * len(values) else keys[:0]
