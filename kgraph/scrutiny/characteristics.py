"""The sums behind a "Table 1": each covariate's known values, by arm and by whether the outcome is seen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np

from kgraph.data import Array, Column, Rows, Table
from kgraph.data.cleaning.schema import Codec
from kgraph.planning.groups import Groups

MOST_LEVELS = 20


@dataclass(frozen=True)
class Characteristic:
    """A number, the share with one `level`, or with `absent` the share in which the column is empty.

    `sums` is (5, groups, 2): Σ 1, Σ w, Σ w², Σ wx and Σ wx² over the rows, unseen and then seen. A number
    is centred on its column's mean. For a share x is 0 or 1, and the first sum counts the ones.
    """

    column: Column
    sums: Array
    level: int | None = None
    absent: bool = False

    @property
    def is_share(self) -> bool:
        return self.absent or self.level is not None


@dataclass(frozen=True)
class Described:
    """One characteristic in some groups. With equal weights, `variance` is the usual sample variance."""

    count: Array
    mean: Array
    variance: Array

    @classmethod
    def of(cls, characteristic: Characteristic, sums: Array) -> "Described":
        count, weight, squares, first, second = sums
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = first / weight
            if characteristic.is_share:
                return cls(count, mean, mean * (1 - mean))
            variance = np.maximum(second - first * mean, 0.0) / (weight - squares / weight)
        return cls(count, mean + characteristic.column.mean, np.where(count > 1, variance, np.nan))

    @property
    def standardised_difference(self) -> float:
        """The second group less the first, over the root of their mean variance; of more, the largest."""
        with np.errstate(divide="ignore", invalid="ignore"):
            gaps = self.mean - self.mean[:, None]
            pairs = np.where(gaps == 0, 0.0, gaps / np.sqrt((self.variance + self.variance[:, None]) / 2))
        return float(pairs[0, 1] if len(pairs) == 2 else np.fmax.reduce(np.abs(pairs), axis=None))


def characteristics(table: Table, groups: Groups, names: Sequence[str]) -> list[Characteristic]:
    """Of these columns, in one pass. Filled cells are left out, and counted on a line of their own."""
    codecs = [table.schema.codecs[name] for name in names]
    sums = table.total(partial(_sums, codecs, groups))
    found = []
    for codec, each in zip(codecs, sums, strict=True):
        lines = zip(_lines(codec), each, strict=True)
        found += [Characteristic(codec.column, values, *line) for line, values in lines]
    return found


def _lines(codec: Codec) -> Iterator[tuple[int | None, bool]]:
    """Of two levels, the second says it all."""
    column, unknown = codec.column, codec.fill if codec.companion is None else None
    codes = [code for code, level in enumerate(column.levels) if unknown is None or level != unknown]
    if column.kind == "continuous":
        yield None, False
    elif len(codes) <= MOST_LEVELS:
        yield from ((code, False) for code in codes[len(codes) == 2 :])
    if codec.fill is not None or codec.holes:
        yield None, True


def _sums(codecs: Sequence[Codec], groups: Groups, rows: Rows) -> list[Array]:
    cell, size = 2 * groups(rows) + rows.seen, 2 * prod(groups.shape)

    def line(codec: Codec, level: int | None, absent: bool) -> Array:
        values, empty = rows.columns[codec.column.name], codec.filled(rows) | codec.imputed(rows)
        if absent or level is not None:
            x = empty if absent else (values == level) & ~empty
            counted, w = x, rows.weight * (absent | ~empty)
        else:
            x, counted, w = values - codec.column.mean, ~empty, rows.weight * ~empty
        return np.array([np.bincount(cell, each, size) for each in (counted, w, w * w, w * x, w * x * x)])

    return [np.reshape([line(c, *each) for each in _lines(c)], (-1, 5, size // 2, 2)) for c in codecs]
