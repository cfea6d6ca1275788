"""The pass that turns each row's influence into a sketch of the covariance and effective sample sizes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import prod
from typing import Generic, TypeVar

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.data.sums import add
from kgraph.estimation.intervals.sketch import Sketcher
from kgraph.ridge.moments import CHUNK, Split

S = TypeVar("S")

# What some rows add: influence (rows, points, outputs), weights (rows, points) by name, and any sums.
Contribution = tuple[Array, Mapping[str, Array], S]


@dataclass(frozen=True)
class Mass:
    """Sums of one kind of weight at each point."""

    total: Array
    squares: Array
    sketch: Array

    @property
    def rows(self) -> Array:
        """Kish's effective number of rows."""
        return self._effective(self.squares)

    @property
    def units(self) -> Array:
        """The same of independent units."""
        return self._effective(np.sum(self.sketch**2, axis=0))

    def _effective(self, squares: Array) -> Array:
        return np.divide(self.total**2, squares, out=np.zeros_like(squares), where=squares > 0)  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Influence(Generic[S]):
    sketch: Array  # (buckets, points, outputs)
    weights: dict[str, Mass]
    sums: S


def chunk_rows(width: int) -> int:
    """Rows to take at once if each has `width` values."""
    return int(np.clip(2**20 // max(width, 1), 16, CHUNK))


def influence(
    table: Table,
    split: Split,
    contribute: Callable[[int, Rows], Contribution[S]],
    shape: tuple[int, int],
    sketcher: Sketcher,
    seen_only: bool = False,
    width: int = 0,
) -> Influence[S]:
    """Add up contributions of `shape` (points, outputs). Each row takes `width` values, or that many."""

    def add_up(block: Rows) -> tuple[Array, dict[str, list[Array]], S | None]:
        sketch, masses, sums = sketcher.empty(*shape), dict[str, list[Array]](), None
        for fold, rows in split(block, block.seen if seen_only else True, chunk_rows(width or prod(shape))):
            values, weights, own = contribute(fold, rows)
            for name, w in weights.items():
                if name not in masses:
                    masses[name] = [np.zeros(shape[0]), np.zeros(shape[0]), sketcher.empty(shape[0])]
                masses[name][0] += w.sum(axis=0)
                masses[name][1] += np.einsum("ij,ij->j", w, w)
            sketcher.add(rows, (sketch, values), *((masses[name][2], w) for name, w in weights.items()))
            sums = add(sums, own)
        return sketch, masses, sums

    sketch, masses, sums = table.total(add_up)
    assert sums is not None
    return Influence(sketch, {name: Mass(*mass) for name, mass in masses.items()}, sums)
