"""Terms: products of shapes whose coefficients share one prior variance."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from math import prod
from typing import Literal

import numpy as np

from kgraph.data.rows import Array, Column, Rows
from kgraph.terms.shapes import Line, Modes, Shape
from kgraph.terms.variables import Label, Number

Product = tuple[Shape, ...]

# The prior of a term's coefficients.
#   flat:       no penalty at all
#   wide:       as if the term could be as large as the target itself, which is hardly a penalty
#   estimated:  a variance that is estimated from the marginal likelihood
#   spiked:     the same, with even odds of being absent from the fit, though not from the expected bias
#   redundant:  spiked in the expected bias too, since other terms can nearly stand in for it
TermPrior = Literal["flat", "wide", "estimated", "spiked", "redundant"]


def product(*shapes: Shape) -> Product:
    """In an order that makes equal products compare equal."""
    return tuple(sorted(shapes, key=lambda shape: (shape.variable.name, type(shape).__name__)))


def width_of(shapes: Product) -> int:
    return prod(shape.width for shape in shapes)


@dataclass(frozen=True)
class Term:
    products: tuple[Product, ...]
    prior: TermPrior = "estimated"
    label: str = field(default="", compare=False)

    @classmethod
    def of(cls, *shapes: Shape, prior: TermPrior = "estimated") -> "Term":
        return cls((product(*shapes),), prior)

    @cached_property
    def width(self) -> int:
        return sum(map(width_of, self.products))

    @cached_property
    def variables(self) -> tuple[Number | Label, ...]:
        return tuple(dict.fromkeys(shape.variable for shapes in self.products for shape in shapes))

    @property
    def columns(self) -> set[Column]:
        """All that it reads, through any index or score too."""
        views = (v.view for v in self.variables if isinstance(v.view, Combination))
        within = (column for view in views for term in view.terms for column in term.columns)
        return {*(variable.column for variable in self.variables), *within}

    @property
    def has_estimated_variance(self) -> bool:
        return self.prior not in ("flat", "wide")

    @property
    def approximates(self) -> bool:
        """Whether it stands in for some unknown function of the covariates, as no line or level does."""
        shapes = (shape for shapes in self.products for shape in shapes if not shape.variable.axis)
        return any(isinstance(shape.variable, Number) and not isinstance(shape, Line) for shape in shapes)

    @property
    def on_axes(self) -> bool:
        """Whether it reads only what results lie along."""
        return all(variable.axis for variable in self.variables)

    @property
    def by_level(self) -> bool:
        """Whether each feature is 0 outside one of a label's many levels."""
        return any(
            isinstance(s, Modes) and isinstance(s.variable, Label) and s.variable.many
            for s in self.products[0]
        )

    def __str__(self) -> str:
        return self.label or " + ".join(" × ".join(map(str, shapes)) for shapes in self.products)


def within(terms: Sequence[Term], room: int) -> tuple[Term, ...]:
    """Each term in turn, if there is still room for its features."""
    kept = []
    for term in terms:
        if term.width <= room:
            kept.append(term)
            room -= term.width
    return tuple(kept)


def spans_of(terms: Iterable[Term], start: int) -> tuple[slice, ...]:
    """The columns of each term, side by side from `start`."""
    edges = accumulate((term.width for term in terms), initial=start)
    return tuple(slice(*pair) for pair in pairwise(edges))


class Features:
    """Shapes and terms at some rows, as (features, rows). Each variable is read once."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self._values: dict[Number | Label, Array] = {}
        self._bins: dict[Number | Label, Array] = {}
        self._shapes: dict[Shape | Number | Label, Array] = {}

    def values(self, variable: Number | Label) -> Array:
        if variable not in self._values:
            self._values[variable] = variable(self.rows)
        return self._values[variable]

    def bins(self, variable: Number | Label) -> Array:
        if variable not in self._bins:
            self._bins[variable] = variable.bins(self.values(variable))
        return self._bins[variable]

    def shape(self, shape: Shape) -> Array:
        # Fewer modes are the first of more, so the most that have been asked for are kept.
        key, width = shape.variable if isinstance(shape, Modes) else shape, shape.width
        if (found := self._shapes.get(key)) is None or len(found) < width:
            found = self._shapes[key] = shape(self.values(shape.variable))
        return found[:width]

    def product(self, shapes: Product) -> Array:
        return self._multiplied([self.shape(shape) for shape in shapes])

    def __call__(self, terms: Sequence[Term]) -> Array:
        """An intercept, then the terms."""
        out = np.empty((1 + sum(term.width for term in terms), len(self.rows)))
        out[0] = 1.0
        self.write(terms, out[1:])
        return out

    def write(self, terms: Sequence[Term], out: Array, groups: Collection[str] | None = None) -> None:
        """Fill `out` with the terms, or with their factors that depend on `groups`."""
        for shapes, block in _blocks(terms, out):
            kept = [groups is None or shape.variable.group in groups for shape in shapes]
            if not any(kept):
                block[:] = 1.0
                continue
            pairs = zip(shapes, kept, strict=True)
            *first, last = (self.shape(s) if k else np.ones((s.width, 1)) for s, k in pairs)
            if first:
                others = self._multiplied(first)[:, None]
                np.multiply(others, last, out=block.reshape(len(others), len(last), len(self.rows)))
            else:
                block[:] = last

    def write_slopes(self, terms: Sequence[Term], out: Array, groups: Collection[str], name: str) -> None:
        """The same, differentiated in the column `name`, which no product reads twice."""

        def factor(shape: Shape) -> Array:
            if shape.variable.column.name == name:
                return shape.slope(self.values(shape.variable))
            return self.shape(shape) if shape.variable.group in groups else np.ones((shape.width, 1))

        for shapes, block in _blocks(terms, out):
            varies = any(shape.variable.column.name == name for shape in shapes)
            block[:] = self._multiplied([factor(shape) for shape in shapes]) if varies else 0.0

    def _multiplied(self, factors: list[Array]) -> Array:
        out, *rest = factors or [np.ones((1, len(self.rows)))]
        for factor in rest:
            out = out[:, None] * factor
            out = out.reshape(len(out) * len(factor), -1)
        return out


@dataclass(frozen=True, eq=False)
class Combination:
    """A view of several variables: some terms times their coefficients, held level beyond two limits."""

    terms: tuple[Term, ...]
    coefficients: Array
    low: float = -np.inf
    high: float = np.inf

    def __call__(self, rows: Rows) -> Array:
        return np.asarray((self.coefficients @ Features(rows)(self.terms)[1:]).clip(self.low, self.high))


def _blocks(terms: Sequence[Term], out: Array) -> Iterator[tuple[Product, Array]]:
    start = 0
    for shapes in (shapes for term in terms for shapes in term.products):
        stop = start + width_of(shapes)
        yield shapes, out[start:stop]
        start = stop
