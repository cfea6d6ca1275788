"""The functions a fit is built from: an intercept, explicit terms, and a kernel's sections at centres."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kgraph.data import Array, Rows
from kgraph.kernels.product import Encoded, Kernel
from kgraph.ridge.linalg import triangular_inverse
from kgraph.ridge.pivots import every_row, random_pivots
from kgraph.terms.term import Features, Term, spans_of


@dataclass(frozen=True, eq=False)
class Design:
    """The design z(w) = [1, terms(w), k(w, centres)].

    Every column is a product over the kernel's groups, so parts over disjoint groups multiply to the whole.
    """

    kernel: Kernel
    centres: Encoded
    terms: tuple[Term, ...]
    intercept: bool

    separable = True  # whether `part` serves any groups

    @cached_property
    def spans(self) -> tuple[slice, ...]:
        """The columns of each term."""
        return spans_of(self.terms, int(self.intercept))

    @cached_property
    def sections(self) -> slice:
        """The columns of the centres."""
        start = self.spans[-1].stop if self.spans else int(self.intercept)
        return slice(start, start + self.centres.size)

    @property
    def size(self) -> int:
        return int(self.sections.stop)

    @cached_property
    def explicit(self) -> slice:
        """The columns of all the terms."""
        return slice(int(self.intercept), self.sections.start)

    def columns(self, wanted: Callable[[Term], bool]) -> Array:
        """A mask of the columns of some terms."""
        mask = np.zeros(self.size, dtype=bool)
        for term, span in zip(self.terms, self.spans, strict=True):
            mask[span] = wanted(term)
        return mask

    @cached_property
    def levels(self) -> Array:
        """A mask of the columns that each belong to one of a label's many levels."""
        return self.columns(lambda term: term.by_level)

    def __call__(self, rows: Rows) -> Array:
        """(rows, size): the design."""
        return self.part(rows, None)

    def part(self, rows: Rows, groups: Collection[str] | None) -> Array:
        """(rows, size): the design's factor that depends on `groups`."""
        kernel, centres = (self.kernel, self.centres) if groups is None else self._restricted(groups)
        out = np.empty((self.size, len(rows)))
        out[: self.intercept] = 1.0
        out[self.sections] = kernel.gram(centres, kernel.encode(rows))
        Features(rows).write(self.terms, out[self.explicit], groups)
        return out.T

    def slope(self, rows: Rows, groups: Collection[str], name: str) -> Array:
        """(rows, size): the derivative of `part` in the column `name`, which lies in one of the groups."""
        kernel, centres = self._restricted(groups)
        out = np.zeros((self.size, len(rows)))
        out[self.sections] = kernel.slope(rows, centres, name).T
        Features(rows).write_slopes(self.terms, out[self.explicit], groups, name)
        return out.T

    def _restricted(self, groups: Collection[str]) -> tuple[Kernel, Encoded]:
        pairs = zip(self.centres.parts, self.kernel.groups, strict=True)
        parts = tuple(part for part, group in pairs if group in groups)
        return self.kernel.only(groups), Encoded(self.centres.size, parts)


@dataclass(frozen=True, eq=False)
class Basis(Design):
    """A design to fit on. Whitening by L⁻¹, with K_CC = LLᵀ, turns the RKHS norm into a sum of squares."""

    whitener: Array  # L⁻¹
    scale: float  # the kernel's mean diagonal
    exact: bool  # whether the centres span the rows to rounding

    @classmethod
    def choose(
        cls,
        kernel: Kernel,
        rows: Rows,
        rank: int | None,
        rng: np.random.Generator,
        terms: tuple[Term, ...] = (),
        intercept: bool = False,
        negligible: float = 0.0,
    ) -> "Basis":
        """Take `rank` of the rows as centres, or with None every row: the exact solution.

        A row whose variance given the centres is `negligible` is not made a centre.
        """
        rows = rows if kernel.factors else rows[:1]
        if rank is None:
            index, lower = every_row(kernel, rows, negligible)
        else:
            index, lower = random_pivots(kernel, rows, rank, 100 * negligible, rng)
        whitener = triangular_inverse(lower)
        scale = float(kernel.diagonal(kernel.encode(rows[:1024])).mean())
        exact = rank is None and not negligible
        return cls(kernel, kernel.encode(rows[index]), terms, intercept, whitener, scale, exact)

    def whiten(self, sums: Array) -> Array:
        """(..., size, k) sums of the design, as sums of whitened features."""
        out = np.array(sums)
        out[..., self.sections, :] = self.whitener @ sums[..., self.sections, :]
        return out

    def unwhiten(self, coefficients: Array) -> Array:
        """(..., size, k) coefficients of whitened features, as coefficients of the design."""
        out = np.array(coefficients)
        out[..., self.sections, :] = self.whitener.T @ coefficients[..., self.sections, :]
        return out

    def features(self, rows: Rows) -> Array:
        """(rows, size): the whitened design."""
        design = self(rows)
        design[:, self.sections] = design[:, self.sections] @ self.whitener.T
        return design

    def working_weights(self, design: Array, weight: Array) -> Array:
        """The rows' weights in the normal equations."""
        return weight

    def origin(self, level: Array) -> Array:
        """(size, targets): the coefficients that a fit departs from, for targets at about some `level`."""
        start = np.zeros((self.size, len(level)))
        start[0] = level
        return start

    def at_origin(self, rows: Rows, level: Array) -> Array:
        """What those coefficients predict."""
        return level

    @cached_property
    def whitening_error(self) -> float:
        """A bound, for each row summed, on the rounding error of a Gram matrix that is whitened late."""
        return float(np.finfo(float).eps * self.scale**2 * np.sum(self.whitener**2))

    def can_whiten_sums(self, n: float) -> bool:
        """Whether ZᵀZ over `n` rows may be whitened once at the end, at a third of the cost.

        Doing so squares the condition number. The rounding error must stay far below any useful
        penalty, or else far below the sum of squares of the weakest feature. An exact fit is held
        to the closed form at any penalty.
        """
        error = self.whitening_error / self.scale
        weakest = self.whitener.diagonal().max() ** -2 / self.scale
        return bool(error < (1e-10 / n if self.exact else 1e-5 / n + 3e-3 * weakest))


def paired(held: Array, coefficients: Array) -> Array:
    """(size, held points × outputs): coefficients with a held part folded in."""
    return np.asarray((held.T[:, :, None] * coefficients[:, None, :]).reshape(len(coefficients), -1))
