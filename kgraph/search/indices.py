"""Proposing indices: combinations of covariates through which they act together, such as a risk score.

Products of one-variable shapes follow a slanted ridge or a round patch only slowly, and what they miss is
still a confounder. So where the chosen terms join several numbers, projection pursuit looks for one
combination t = aᵀf, of their lines or of a pair's quadratic terms, such that a curve g(t) fits better.
Each Gauss–Newton step regresses the target on the curve's series and on g′(t) f.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations_with_replacement

import networkx as nx
import numpy as np
from scipy.linalg import solve_triangular

from kgraph.data import Array, Rows
from kgraph.ridge.fit import FLAT, factorise, solve
from kgraph.search.space import Model, Space
from kgraph.terms.shapes import Line, Modes
from kgraph.terms.term import Features, Product, Term
from kgraph.terms.variables import COVARIATE_SERIES, Label, Number, Variable

_MOST_JOINED, _MOST_PAIRS, _MOST_TRIPLES = 12, 4, 3
_DIAGONALS = np.array([[1.0, 1, 1], [1, 1, -1], [1, -1, 1], [1, -1, -1]])
_STARTS = 2  # of each kind, and of all kinds those that are followed to the end
_COARSE, _FINE = (4, 6, 8), (8, 12, 16, 16, 16)  # cosines at each step: a coarse curve has fewer false minima
_BULK = (0.16, 0.5, 0.84)  # the quantiles that an index is standardised by
_KEPT = 3.0  # the t statistic below which a number is dropped from a combination


def indices(space: Space, model: Model, rows: Rows, target: Array) -> Iterator[Term]:
    """`target` is the first of the model's, at the `rows`."""
    joint = [term for term in model.chosen if len(term.variables) > 1 and _of_numbers(term)]
    graph = nx.Graph([(term.variables[0], other) for term in joint for other in term.variables[1:]])
    features, order = Features(rows), list(graph)
    for component in nx.connected_components(graph):
        inside = [term for term in joint if component.issuperset(term.variables)]
        if sum(term.width for term in inside) > 1:
            numbers = sorted(component, key=order.index)[:_MOST_JOINED]
            yield from _ridges(numbers, _Pursuit(space, model, inside, features, target))
    bent = [term for term in joint if not all(isinstance(shape, Line) for shape in term.products[0])]
    for pair in list(dict.fromkeys(t.variables for t in bent if len(t.variables) == 2))[:_MOST_PAIRS]:
        inside = [term for term in model.chosen if set(pair).issuperset(term.variables)]
        pursuit = _Pursuit(space, model, inside, features, target)
        products = _quadratic(pair)
        yield from pursuit.index(
            products, pursuit.descend(products, pursuit.linear(products), _COARSE + _FINE)
        )


def _ridges(numbers: list[Number], pursuit: "_Pursuit") -> Iterator[Term]:
    """Start where the fit is most curved, where it is steepest, and along the diagonals of its triples."""
    model, count = pursuit.model, len(numbers)
    within = [term for term in model.chosen if set(numbers).issuperset(term.variables)]
    hessian = np.zeros((count, count))
    hessian[np.triu_indices(count)] = replace(pursuit, replaced=within).linear(_quadratic(numbers))[count:]
    starts = [
        *np.linalg.svd(hessian + hessian.T).Vh[:_STARTS],
        *_steepest(model, pursuit.replaced, numbers, pursuit.features.rows)[:_STARTS],
        *_steepest(model, within, numbers, pursuit.features.rows)[:_STARTS],
    ]
    for term in [term for term in pursuit.replaced if len(term.variables) == 3][:_MOST_TRIPLES]:
        places = np.array([[number is variable for number in numbers] for variable in term.variables])
        starts += list(_DIAGONALS @ places)
    lines = _quadratic(numbers)[:count]
    both = lines + [(Line(number),) for number in numbers if number.warp]
    for coarse in sorted((pursuit.descend(lines, a, _COARSE) for a in starts), key=lambda c: c.squares)[
        :_STARTS
    ]:
        products, found = both, pursuit.descend(both, np.pad(coarse.a, (0, len(both) - count)), _FINE)
        while len(products) > 2 and found.t.min() < _KEPT:
            dropped = np.clip(np.count_nonzero(found.t < _KEPT / 2), 1, len(products) - 2)
            kept = np.sort(np.argsort(found.t)[dropped:])
            products = [products[index] for index in kept]
            found = pursuit.descend(products, found.a[kept], _FINE[-2:])
        yield from pursuit.index(products, found)


def _quadratic(numbers: Sequence[Number | Label]) -> list[Product]:
    lines = [Line(number, raw=bool(number.warp)) for number in numbers if isinstance(number, Number)]
    return [*((line,) for line in lines), *combinations_with_replacement(lines, 2)]


def _of_numbers(term: Term) -> bool:
    """Whether it reads plain numeric covariates of one role, so that their index belongs to that role."""
    plain = all(isinstance(v, Number) and not v.axis and v.view is None for v in term.variables)
    return plain and len({variable.group for variable in term.variables}) == 1


def _steepest(model: Model, terms: Sequence[Term], numbers: Sequence[Number], rows: Rows) -> Array:
    """The directions along which the fit of the `terms` changes most, one a row."""
    part, rows = model.part(terms), rows[:512]

    def moved(number: Number, by: float) -> Array:
        column = number.column.name
        columns = {**rows.columns, column: rows.columns[column] + by * number.scale}
        return np.asarray(part(Features(replace(rows, columns=columns)))[0])

    gradients = np.array([moved(number, 0.2) - moved(number, -0.2) for number in numbers])
    return np.asarray(np.linalg.svd(gradients.T, full_matrices=False).Vh)


@dataclass(frozen=True)
class _Combination:
    a: Array
    t: Array  # each coefficient's t statistic
    squares: float  # that are left unexplained


@dataclass(frozen=True, eq=False)
class _Pursuit:
    """Fits beside all of the model's terms but the `replaced`."""

    space: Space
    model: Model
    replaced: Sequence[Term]
    features: Features
    target: Array

    @cached_property
    def _root(self) -> Array:
        return np.sqrt(self.features.rows.weight)

    @cached_property
    def _others(self) -> Array:
        """K, such that KᵀK maps a weighted column to its ridge fit on the other terms."""
        kept = {term: v for term, v in self.model.variances.items() if term not in self.replaced}
        design = self.features(list(kept)) * self._root
        variance = np.repeat([1 / FLAT, *kept.values()], [1, *(term.width for term in kept)])
        return np.asarray(solve_triangular(factorise(design @ design.T, 1 / variance), design, lower=True))

    def _gram(self, columns: Array) -> Array:
        """Of the (columns, rows) and then the target, given the other terms."""
        both = np.vstack([columns, self.target]) * self._root
        shared = both @ self._others.T
        return np.asarray(both @ both.T - shared @ shared.T)

    def _at(self, products: Sequence[Product]) -> Array:
        return self.features([Term(tuple(products))])[1:]

    def linear(self, products: Sequence[Product]) -> Array:
        """The target's regression on the products. Far rows count less: no polynomial holds there."""
        f = self._at(products)
        left = self.target * self._root - (self._others @ (self.target * self._root)) @ self._others
        design = np.vstack([np.ones(f.shape[1]), f]) * self._root
        weighted = design / (1 + np.mean(f**2, axis=0)) ** 2
        return solve(factorise(weighted @ design.T, np.ones(len(design))), weighted @ left)[1:]

    def descend(self, products: Sequence[Product], a: Array, schedule: Sequence[int]) -> _Combination:
        f, found = self._at(products), _Combination(a, np.zeros(len(a)), np.inf)
        for count in schedule:
            series, (low, middle, high) = (
                replace(COVARIATE_SERIES, count=count),
                np.quantile(found.a @ f, _BULK),
            )
            if not high > low:
                break
            a = found.a * 2 / (high - low)
            t = a @ f - middle * 2 / (high - low)
            curve, penalty = series(t), series.sd**-2 / 10
            gram = self._gram(curve)
            slope = solve(factorise(gram[:-1, :-1], penalty), gram[:-1, -1]) @ series.slope(t)
            # A step along a itself would only rescale the index, so that direction is left out.
            across = np.linalg.svd(a[None]).Vh[1:]
            gram = self._gram(np.vstack([curve, slope, slope * t, across @ f * slope]))
            lower = factorise(gram[:-1, :-1], np.r_[penalty, np.ones(2 + len(across))])
            step, moves = solve(lower, gram[:-1, -1]), slice(count + 2, None)
            squares = max(gram[-1, -1] - step @ gram[:-1, -1], 0.0)
            spread = across.T @ solve(lower, np.eye(len(lower)))[moves, moves] @ across
            a = a + step[moves] @ across
            found = _Combination(
                a, np.abs(a) / np.sqrt(squares / len(t) * spread.diagonal() + 1e-300), squares
            )
        return found

    def index(self, products: Sequence[Product], found: _Combination) -> Iterator[Term]:
        term, space = Term(tuple(products)), self.space
        if len(term.variables) > 1 and found.squares < np.inf:
            first, names = term.variables[0], ", ".join(sorted(variable.name for variable in term.variables))
            view = partial(_combined, term, found.a)
            index = Variable(
                f"an index of {names}", first.column, first.group, view=view, freedom=len(products) - 1
            )
            yield Term.of(Modes(Number.of(index, space.sample, space.bins - 1)))


def _combined(term: Term, coefficients: Array, rows: Rows) -> Array:
    return np.asarray(coefficients @ Features(rows)([term])[1:])
