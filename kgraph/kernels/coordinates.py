"""Columns as unit-free coordinates, so that no result depends on a column's units or offset."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from kgraph.data.rows import Array, Column, Rows

_ORDER_STATISTICS = 257
_TOLERATED = 0.05  # the share of a normal plot's variance that may lie off its line


@dataclass(frozen=True)
class Warp:
    """z ↦ (asinh((z − origin) / knee) − mean) / sd, which is a logarithm far from the origin."""

    origin: float
    knee: float
    mean: float
    sd: float

    @classmethod
    def fit(cls, z: Array) -> "Warp | None":
        """The warp that best straightens the normal plot of `z`; None if that is nearly straight already.

        It spreads the rows evenly, however many orders of magnitude they span and whatever wild values
        lie beyond them. A value that many rows share counts for a twentieth of them at most.
        """
        values, counts = np.unique(z, return_counts=True)
        if len(values) < 3:
            return None
        ranks = np.cumsum(np.minimum(counts, max(len(z) / 20, 1.0)))
        positions = np.linspace(0.5, ranks[-1] - 0.5, min(len(z), _ORDER_STATISTICS))
        ordered = values[np.searchsorted(ranks, positions)]
        scores = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
        if (crooked := _crookedness(ordered, scores)) < _TOLERATED:
            return None
        origins = np.array([values[0], np.median(ordered), values[-1]])
        spreads = np.quantile(np.abs(values - origins[:, None]), 0.5, axis=1)
        knees = spreads[:, None] * np.geomspace(4, 1e-6, 34)
        losses = _crookedness(np.arcsinh((ordered - origins[:, None, None]) / knees[..., None]), scores)
        # Of those that do about equally well, the gentlest.
        gentlest = np.argmax(losses.min(axis=0) <= 1.2 * losses.min() + 1e-3)
        side = losses[:, gentlest].argmin()
        if losses[side, gentlest] > crooked / 1.5:
            return None
        warped = np.arcsinh((z - origins[side]) / knees[side, gentlest])
        return cls(origins[side], knees[side, gentlest], warped.mean(), warped.std())

    def __call__(self, z: Array) -> Array:
        return np.asarray((np.arcsinh((z - self.origin) / self.knee) - self.mean) / self.sd)

    def slope(self, z: Array) -> Array:
        return np.asarray(1 / (self.sd * np.hypot(z - self.origin, self.knee)))


def _crookedness(ordered: Array, scores: Array) -> Array:
    """One less the squared correlation with the normal `scores`, along the last axis."""
    centred = ordered - ordered.mean(axis=-1, keepdims=True)
    return np.asarray(1 - (centred @ scores) ** 2 / (np.sum(centred**2, axis=-1) * (scores @ scores)))


@dataclass(frozen=True)
class Coordinate:
    """One column: standardised and perhaps warped if it holds numbers, one-hot if it holds labels."""

    column: Column
    warp: Warp | None = None

    @classmethod
    def warped(cls, column: Column, sample: Rows) -> "Coordinate":
        plain = cls(column)
        if column.nominal or len(column.levels) == 2:
            return plain
        return cls(column, Warp.fit(plain(sample)[:, 0]))

    @property
    def width(self) -> int:
        return len(self.column.levels) if self.column.nominal and len(self.column.levels) > 2 else 1

    @cached_property
    def scale(self) -> float:
        """The change in the column that moves its coordinate by 1."""
        column = self.column
        if len(column.levels) != 2:
            return column.sd or 1.0
        # Standardising would put a rare level many deviations away from the common one.
        spread = max(float(np.sqrt(np.prod(self._shares))), 0.3)
        return spread * ((column.high - column.low) or 1.0)

    @cached_property
    def _shares(self) -> Array:
        return np.asarray(np.divide(self.column.counts, sum(self.column.counts)))

    def __call__(self, rows: Rows) -> Array:
        """(rows, width). Two different labels lie as far apart as two typical numbers."""
        column, values = self.column, rows.columns[self.column.name][:, None]
        if self.width > 1:
            return np.asarray((values == np.arange(self.width)) - self._shares)
        if column.nominal and column.high == column.low:  # at most two labels, which are no numbers
            return np.asarray((values - (1 - self._shares[0])) / self.scale)
        z = (column.numbers(values) - column.mean) / self.scale
        return self.warp(z) if self.warp else z

    def slope(self, rows: Rows) -> Array:
        """(rows, 1): the derivative of a continuous column's coordinate in the user's units."""
        z = (rows.columns[self.column.name][:, None] - self.column.mean) / self.scale
        return (self.warp.slope(z) if self.warp else np.ones_like(z)) / self.scale


@dataclass(frozen=True)
class Coordinates:
    """Several columns side by side."""

    items: tuple[Coordinate, ...]

    @classmethod
    def plain(cls, columns: Sequence[Column]) -> "Coordinates":
        return cls(tuple(Coordinate(column) for column in columns))

    @classmethod
    def warped(cls, columns: Sequence[Column], sample: Rows) -> "Coordinates":
        return cls(tuple(Coordinate.warped(column, sample) for column in columns))

    def __len__(self) -> int:
        return len(self.items)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(item.column.name for item in self.items)

    @cached_property
    def owner(self) -> Array:
        """For each coordinate, the index of its column."""
        return np.repeat(np.arange(len(self)), [item.width for item in self.items])

    @cached_property
    def _standardiser(self) -> Array | None:
        """Means and scales, if all columns are plain numbers that can be standardised at once."""
        if any(item.warp or item.column.kind != "continuous" for item in self.items):
            return None
        return np.array([[[item.column.mean], [item.scale]] for item in self.items]).swapaxes(0, 1)

    def __call__(self, rows: Rows) -> Array:
        if self._standardiser is None:
            return np.hstack([item(rows) for item in self.items])
        values = np.array([rows.columns[name] for name in self.names], dtype=float)
        values -= self._standardiser[0]
        values /= self._standardiser[1]
        return values.T

    def slope(self, rows: Rows, name: str) -> tuple[int, Array]:
        """The position of the column `name` among the coordinates, and its derivative."""
        index = self.names.index(name)
        return int(np.searchsorted(self.owner, index)), self.items[index].slope(rows)

    def per_column(self, values: Array) -> Array:
        """Add up per-coordinate `values` within each column."""
        return np.bincount(self.owner, values, len(self))
