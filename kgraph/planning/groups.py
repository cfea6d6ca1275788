"""Rows grouped by their treatment: by arm, or by ranges of a dose."""

from dataclasses import dataclass
from itertools import pairwise
from math import floor, log10, prod

import numpy as np

from kgraph.data import Array, Column, Rows
from kgraph.planning.grids import Grid
from kgraph.results.layout import label_text


@dataclass(frozen=True)
class Groups:
    """The arms, a dose being cut at its quantiles."""

    columns: tuple[Column, ...]
    cuts: dict[str, Array]

    @classmethod
    def of(cls, columns: tuple[Column, ...], sample: Rows) -> "Groups":
        inner = np.linspace(0, 1, 6 if len(columns) == 1 else 4)[1:-1]
        cuts = {}
        for column in (column for column in columns if column.kind == "continuous"):
            digits = 2 - floor(log10(column.sd))  # round cuts make short labels
            edges = np.quantile(sample.columns[column.name], inner, method="lower").round(digits)
            cuts[column.name] = np.unique(edges[edges < column.high])
        return cls(columns, cuts)

    def _labels(self, column: Column, titled: bool = False) -> list[str]:
        name = column.title if titled else column.name
        if column.name not in self.cuts:
            return [f"{name} = {label_text(column.shown(x) if titled else x)}" for x in column.levels]
        edges = [f"{edge:.12g}" for edge in self.cuts[column.name]]
        if not edges:
            return [f"any {name}"]
        between = (f"{low} < {name} ≤ {high}" for low, high in pairwise(edges))
        return [f"{name} ≤ {edges[0]}", *between, f"{name} > {edges[-1]}"]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self._labels(column)) for column in self.columns)

    def name(self, group: int, titled: bool = False) -> str:
        """In the columns' names and values or, if `titled`, their labels."""
        pairs = zip(self.columns, np.unravel_index(group, self.shape), strict=True)
        return ", ".join(self._labels(column, titled)[code] for column, code in pairs) or "everyone"

    def __call__(self, rows: Rows) -> Array:
        values = ((column.name, rows.columns[column.name]) for column in self.columns)
        codes = [np.searchsorted(self.cuts[name], x) if name in self.cuts else x for name, x in values]
        return np.asarray(np.ravel_multi_index([np.zeros(len(rows), int), *codes], (1, *self.shape)))

    def of_points(self, grid: Grid) -> Array | None:
        """The group of each point of a grid; or None if a point's rows may be in any, as under a policy."""
        held = grid.points("treatment", "by")
        if all(column.name in held.rows.columns for column in self.columns):
            return np.asarray(self(held.rows)[held.index])
        return None

    def count(self, block: Rows) -> Array:
        """(2, groups): all rows, and those with no outcome."""
        group, size = self(block), prod(self.shape)
        return np.array([np.bincount(group, minlength=size), np.bincount(group[~block.seen], minlength=size)])
