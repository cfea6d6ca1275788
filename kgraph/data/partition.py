"""Rows in groups: by the levels of some columns, or by ranges of one."""

from dataclasses import dataclass
from itertools import pairwise, product
from math import prod

import numpy as np

from kgraph.data.rows import Array, Column, Rows


@dataclass(frozen=True)
class Partition:
    """With `cuts` it has one column, and each cut belongs to the range below it."""

    columns: tuple[Column, ...]
    cuts: tuple[float, ...] = ()

    def __call__(self, rows: Rows) -> Array:
        """Each row's group."""
        first = self.columns[0]
        if self.cuts:
            return np.searchsorted(self.cuts, first.numbers(rows.columns[first.name]))
        shape = [len(column.levels) for column in self.columns]
        return np.asarray(np.ravel_multi_index([rows.columns[c.name] for c in self.columns], shape))

    @property
    def size(self) -> int:
        return len(self.cuts) + 1 if self.cuts else prod(len(column.levels) for column in self.columns)

    @property
    def labels(self) -> list[str]:
        """Of each group, in the words that readers know."""
        if not self.cuts:
            levels = ([f"{c.title} = {_text(c.shown(level))}" for level in c.levels] for c in self.columns)
            return [", ".join(each) for each in product(*levels)]
        name, cuts = self.columns[0].title, list(map(_text, self.cuts))
        between = (f"{low} < {name} ≤ {high}" for low, high in pairwise(cuts))
        return [f"{name} ≤ {cuts[0]}", *between, f"{name} > {cuts[-1]}"]


def _text(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)
