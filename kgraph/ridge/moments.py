"""The sums over rows from which every fit is solved, kept apart by fold."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from kgraph.data import Array, Rows
from kgraph.ridge.basis import Basis

CHUNK = 4096  # rows evaluated at once: enough that threads seldom wait for the interpreter

Targets = Callable[[Rows], Array]


class Source(Protocol):
    """Rows that can be summed over, wherever they are."""

    @property
    def n(self) -> int: ...

    def total(self, fn: Callable[[Rows], Any]) -> Any: ...


@dataclass(frozen=True)
class Sample:
    """A source held as one block."""

    rows: Rows

    @property
    def n(self) -> int:
        return len(self.rows)

    def total(self, fn: Callable[[Rows], Any]) -> Any:
        return fn(self.rows)


@dataclass(frozen=True)
class Split:
    """One drawing of the folds, or a fold for each sampling unit."""

    folds: int
    repeat: int = 0
    by_unit: bool = False

    def fold_of(self, rows: Rows) -> Array:
        return rows.unit % self.folds if self.by_unit else rows.fold[:, self.repeat]

    def __call__(
        self, rows: Rows, keep: Array | bool = True, size: int = CHUNK
    ) -> Iterator[tuple[int, Rows]]:
        """The rows to `keep`, in chunks that each lie in one fold."""
        folds = self.fold_of(rows)
        for fold in range(self.folds):
            index = np.flatnonzero((folds == fold) & keep)
            for piece in np.array_split(index, -(-len(index) // size)) if len(index) else ():
                is_run = piece[-1] - piece[0] == len(piece) - 1  # which a view serves, with no copy
                yield fold, rows[slice(piece[0], piece[-1] + 1) if is_run else piece]

    def sorted(self, rows: Rows, keep: Array | bool = True) -> Iterator[tuple[Rows, dict[int, slice]]]:
        """The rows to `keep` in chunks, and where each fold lies in each. A small table is one chunk."""
        folds, index = self.fold_of(rows), np.flatnonzero(np.broadcast_to(keep, len(rows)))
        index = index[np.argsort(folds[index], kind="stable")]
        for piece in np.array_split(index, -(-len(index) // CHUNK)) if len(index) else ():
            edges = np.searchsorted(folds[piece], np.arange(self.folds + 1))
            yield rows[piece], {k: slice(a, b) for k, (a, b) in enumerate(pairwise(edges)) if a < b}


@dataclass(frozen=True)
class Accumulator:
    """Forms weighted sums of a basis's features, whitening them as late as is safe."""

    basis: Basis
    late: bool

    @classmethod
    def over(cls, basis: Basis, n: int) -> "Accumulator":
        return cls(basis, basis.can_whiten_sums(n))

    def __call__(self, rows: Rows) -> Array:
        return self.basis(rows) if self.late else self.basis.features(rows)

    def vectors(self, sums: Array) -> Array:
        return self.basis.whiten(sums) if self.late else sums

    def grams(self, sums: Array) -> Array:
        """Whiten a stack of Gram matrices in place."""
        for index in np.ndindex(sums.shape[:-2]) if self.late else ():
            sums[index] = self.basis.whiten(self.basis.whiten(sums[index]).T)
        return sums


def gram_of(design: Array, weight: Array) -> Array:
    """ZᵀWZ, by the symmetric product."""
    rooted = design if (weight == 1).all() else design * np.sqrt(weight)[:, None]
    return np.asarray(rooted.T @ rooted)


@dataclass(frozen=True)
class Moments:
    """Weighted sums of whitened features φ and targets y. The first axis is the fold."""

    gram: Array  # Σ w φφᵀ
    cross: Array  # Σ w φyᵀ
    sums: Array  # Σ w y
    squares: Array  # Σ w y²
    mass: Array  # Σ w, Σ w²

    @classmethod
    def gather(
        cls, source: Source, basis: Basis, targets: Targets, outputs: int, split: Split, seen_only: bool
    ) -> "Moments":
        """One pass over the rows."""
        sums = Accumulator.over(basis, source.n)

        def add_up(block: Rows) -> tuple[Array, ...]:
            shapes = (basis.size, basis.size), (basis.size, outputs), (outputs,), (outputs,), (2,)
            gram, cross, totals, squares, mass = (np.zeros((split.folds, *shape)) for shape in shapes)
            for rows, spans in split.sorted(block, block.seen if seen_only else True):
                design, y, w = sums(rows), targets(rows), rows.weight
                working = basis.working_weights(design, w)
                for fold, own in spans.items():
                    gram[fold] += gram_of(design[own], working[own])
                    cross[fold] += design[own].T @ (y[own] * working[own, None])
                    totals[fold] += w[own] @ y[own]
                    squares[fold] += w[own] @ y[own] ** 2
                    mass[fold] += w[own].sum(), w[own] @ w[own]
            return gram, cross, totals, squares, mass

        gram, cross, totals, squares, mass = source.total(add_up)
        return cls(sums.grams(gram), sums.vectors(cross), totals, squares, mass)

    def columns(self, index: slice) -> "Moments":
        """The sums for some of the targets."""
        return Moments(
            self.gram, self.cross[..., index], self.sums[..., index], self.squares[..., index], self.mass
        )

    def counted_as(self, other: "Moments") -> "Moments":
        """These sums are `other`'s with each row's precision as a further weight, which is not a count."""
        scale = np.sqrt(other.mass[:, 0].sum() / self.mass[:, 0].sum())  # keeps Σ w (y − ȳ)² as it is
        return Moments(self.gram, self.cross, self.sums * scale, self.squares, other.mass)

    @property
    def effective_rows(self) -> float:
        weight, squared = self.mass.sum(axis=0)
        return float(weight**2 / squared)

    @property
    def variance(self) -> Array:
        """(outputs,): the variance of each target."""
        weight = self.mass[:, 0].sum()
        return np.asarray(self.squares.sum(axis=0) / weight - (self.sums.sum(axis=0) / weight) ** 2)
