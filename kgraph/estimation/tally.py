"""The pass that turns each row's contribution into a sketch of the covariance and effective sample sizes."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.estimation.sketch import Sketcher
from kgraph.planning.budget import buckets
from kgraph.ridge.moments import CHUNK, Split


@dataclass(frozen=True)
class Contribution:
    """What some rows of one sample add to an estimate. Sampling weights are already applied."""

    influence: Array  # (rows, points, outputs)
    weights: dict[str, Array]  # (rows, points), for example of the outcomes and of the population
    sums: dict[str, Array] = field(default_factory=dict)  # anything else to add up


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
class Tally:
    sketch: Array  # (buckets, points, outputs)
    weights: dict[str, Mass]
    sums: dict[str, Array]


def chunk_rows(width: int) -> int:
    """Rows to take at once if each has `width` values."""
    return int(np.clip(2**20 // max(width, 1), 16, CHUNK))


def tally(
    table: Table,
    split: Split,
    contribute: Callable[[int, Rows], Contribution],
    shape: tuple[int, int],
    width: int,
    seed: int,
) -> Tally:
    """Add up contributions of `shape` (points, outputs), which take `width` values a row to compute."""
    sketcher = Sketcher(buckets(table.n_units, shape[0] * shape[1]), seed)

    def add_up(block: Rows) -> tuple[Array, dict[str, list[Array]], dict[str, Array]]:
        sketch = sketcher.empty(*shape)
        masses: dict[str, list[Array]] = {}
        sums: dict[str, Array] = {}
        for fold, rows in split(block, size=chunk_rows(width)):
            part = contribute(fold, rows)
            for name, w in part.weights.items():
                if name not in masses:
                    masses[name] = [np.zeros(shape[0]), np.zeros(shape[0]), sketcher.empty(shape[0])]
                masses[name][0] += w.sum(axis=0)
                masses[name][1] += np.einsum("ij,ij->j", w, w)
            sketcher.add(
                rows, (sketch, part.influence), *((masses[k][2], w) for k, w in part.weights.items())
            )
            for name, value in part.sums.items():
                sums[name] = sums.get(name, 0.0) + value
        return sketch, masses, sums

    sketch, masses, sums = table.total(add_up)
    return Tally(sketch, {name: Mass(*mass) for name, mass in masses.items()}, sums)
