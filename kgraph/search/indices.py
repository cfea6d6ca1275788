"""Proposing indices: combinations of covariates through which they act together, such as a risk score.

Products of one-variable shapes follow a slanted ridge or a round patch only slowly, and what they miss is
still a confounder. So where the chosen terms bend, projection pursuit looks for one
combination t = aᵀf, of their lines or of a pair's quadratic terms, such that a curve g(t) fits better.
Each Gauss–Newton step regresses the target on the curve's series and on g′(t) f.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations, combinations_with_replacement, product

import networkx as nx
import numpy as np
from scipy.special import chdtrc

from kgraph.data import Array
from kgraph.ridge.fit import FLAT
from kgraph.ridge.linalg import factorise, solve, triangular_inverse
from kgraph.search.space import Space, SparseModel
from kgraph.terms.shapes import Line, Modes
from kgraph.terms.term import Combination, Features, Product, Term
from kgraph.terms.variables import COVARIATE_SERIES, Label, Number, Variable

_MOST_SCREENED, _MOST_LINES, _MOST_PAIRS = 10, 32, 4
_SCREENED_ROWS = 2048
_BINS, _BIN_WIDTH = 10, 0.45  # along a diagonal, in its standard deviations
_STARTS, _FOLLOWED = 4, 2
_COARSE, _FINE = (6, 8, 8), (12, 16, 16, 24, 32, 32)  # cosines at each step: few have fewer false minima
_BULK = (0.16, 0.5, 0.84)  # the quantiles that an index is standardised by
_KEPT = 3.0  # the t statistic below which a number is dropped from a combination


def indices(space: Space, model: SparseModel, features: Features, target: Array) -> Iterator[Term]:
    """`target` is the first of the model's. An index reads the numbers of one role."""
    plain = [v for v in space.variables if isinstance(v, Number) and not v.axis and v.view is None]
    for group in dict.fromkeys(number.group for number in plain):
        numbers = [number for number in plain if number.group == group]
        own = [term for term in model.chosen if set(numbers).issuperset(term.variables)]
        joint = [term for term in own if len(term.variables) > 1]
        bent = [term for term in own if term.width > 1 or not isinstance(term.products[0][0], Line)]
        used = {number for term in (*joint, *bent) for number in term.variables}
        for surfaces in (
            _connected([term for term in joint if term.width > 1]) if len(numbers) > 1 and used else ()
        ):
            joined = {number for term in surfaces for number in term.variables}
            unlikely = np.array([(number not in joined) + (number not in used) for number in numbers])
            yield from _ridges(numbers, unlikely, _Pursuit(space, model, surfaces, features, target))
        for pair in list(dict.fromkeys(t.variables for t in bent if len(t.variables) == 2))[:_MOST_PAIRS]:
            inside = [term for term in own if set(pair).issuperset(term.variables)]
            pursuit, products = _Pursuit(space, model, inside, features, target), _quadratic(pair)
            found = pursuit.descend(products, pursuit.linear(products), _COARSE + _FINE)
            yield from pursuit.index(products, found)


def _connected(surfaces: list[Term]) -> list[list[Term]]:
    """The largest sets of terms that share variables, which an index might replace; or one empty set."""
    graph = nx.Graph([(term.variables[0], other) for term in surfaces for other in term.variables[1:]])
    sets = [
        [term for term in surfaces if term.variables[0] in part] for part in nx.connected_components(graph)
    ]
    return sorted(sets, key=len, reverse=True)[:_FOLLOWED] or [[]]


def _ridges(numbers: list[Number], unlikely: Array, pursuit: "_Pursuit") -> Iterator[Term]:
    """Linear indices. Starts are sought among the least `unlikely` of the numbers."""
    lines = [(Line(number, raw=bool(number.warp)),) for number in numbers]
    order = np.lexsort((-pursuit.curvature(lines), unlikely))[:_MOST_LINES]
    lines = [lines[index] for index in order]
    first = lines[:_MOST_SCREENED]
    coarse = [pursuit.descend(first, start, _COARSE) for start in pursuit.starts(first)]
    for start in sorted(coarse, key=lambda found: found.squares)[:_FOLLOWED]:
        large = [line.variable for (line,), t in zip(first, start.t, strict=True) if t > _KEPT]
        products: list[Product] = [*lines, *((Line(number),) for number in large if number.warp)]
        found = pursuit.descend(products, np.pad(start.a, (0, len(products) - len(first))), _FINE[:3])
        while len(products) > 2 and found.t.min() < _KEPT:
            dropped = np.clip(np.count_nonzero(found.t < _KEPT * 2 / 3), 1, len(products) - 2)
            kept = np.sort(np.argsort(found.t)[dropped:])
            products = [products[index] for index in kept]
            found = pursuit.descend(products, found.a[kept], _FINE[1:3])
        yield from pursuit.index(products, pursuit.descend(products, found.a, _FINE[-3:]))


@cache
def _diagonals(count: int) -> Array:
    """Every sum and difference of two, three or four of so many coordinates, one a row."""
    found = []
    for places in (places for size in (2, 3, 4) for places in combinations(range(count), size)):
        for signs in product((1, -1), repeat=len(places) - 1):
            found.append(np.bincount(places, (1, *signs), count))
    return np.array(found)


def _binned_gains(positions: Array, residuals: Array) -> Array:
    """For each row of `positions`, the χ² statistic of the residuals' means in bins of unit width."""
    count = len(positions)
    bins = np.clip(positions + _BINS / 2, 0, _BINS - 1).astype(np.intp) + _BINS * np.arange(count)[:, None]
    sizes, sums = (
        np.bincount(bins.ravel(), each, count * _BINS) for each in (None, np.tile(residuals, count))
    )
    gains = (sums**2 / np.maximum(sizes, 1)).reshape(count, _BINS).sum(axis=1)
    return np.asarray(gains / (np.mean(residuals**2) + 1e-300))


def _quadratic(numbers: Sequence[Number | Label]) -> list[Product]:
    lines = [Line(number, raw=bool(number.warp)) for number in numbers if isinstance(number, Number)]
    return [*((line,) for line in lines), *combinations_with_replacement(lines, 2)]


@dataclass(frozen=True)
class _Combination:
    a: Array
    t: Array  # each coefficient's t statistic
    squares: float  # that are left unexplained


@dataclass(frozen=True, eq=False)
class _Pursuit:
    """Fits beside all of the model's terms but the `replaced`."""

    space: Space
    model: SparseModel
    replaced: Sequence[Term]
    features: Features
    target: Array

    @cached_property
    def _root(self) -> Array:
        return np.sqrt(self.features.rows.weight)

    @cached_property
    def _others(self) -> Array:
        """K, such that KᵀK maps a weighted column to its ridge fit on the other terms.

        It is read at every step, and single precision is enough to propose an index.
        """
        kept = {term: v for term, v in self.model.variances.items() if term not in self.replaced}
        design = self.features(list(kept)) * self._root
        variance = np.repeat([1 / FLAT, *kept.values()], [1, *(term.width for term in kept)])
        root = triangular_inverse(factorise(design @ design.T, 1 / variance))
        return np.asarray(root @ design, dtype=np.float32)

    def _gram(self, columns: Array) -> Array:
        """Of the (columns, rows) and then the target, given the other terms."""
        both = np.vstack([columns, self.target]) * self._root
        shared = (self._others @ both.T.astype(np.float32)).T.astype(float)
        return np.asarray(both @ both.T - shared @ shared.T)

    def _at(self, products: Sequence[Product]) -> Array:
        return self.features([Term(tuple(products))])[1:]

    @cached_property
    def _left(self) -> Array:
        """The weighted target, less its fit on the other terms."""
        weighted = self.target * self._root
        return np.asarray(weighted - (self._others @ weighted.astype(np.float32)) @ self._others)

    def curvature(self, lines: Sequence[Product]) -> Array:
        """For each line, how well its products with the others fit what is left."""
        f = np.tanh(self._at(lines) / 2) * np.sqrt(self._root)
        return np.asarray(np.sum(((f * self._left) @ f.T) ** 4, axis=1))

    def starts(self, lines: Sequence[Product]) -> Array:
        """The diagonals along which a step function best fits what is left, if it beats chance on any."""
        f, root, left = (x[..., :_SCREENED_ROWS] for x in (self._at(lines), self._root, self._left))
        directions, f = _diagonals(len(lines)), f - f.mean(axis=1, keepdims=True)
        spreads = np.sqrt(np.sum(directions @ np.atleast_2d(np.cov(f)) * directions, axis=1)) + 1e-300
        in_bins = (directions / spreads[:, None] / _BIN_WIDTH).astype(np.float32)
        blocks, f = np.array_split(in_bins, len(directions) // 32 + 1), f.astype(np.float32)
        gains = np.concatenate([_binned_gains(block @ f, root * left) for block in blocks])
        if chdtrc(_BINS - 1, gains.max()) * len(gains) > 1:
            return directions[:0]
        left = directions[np.argsort(-gains, kind="stable")]
        found: list[Array] = []
        while len(left) and len(found) < _STARTS:  # neighbours would lead to the same index
            found.append(left[0])
            left = left[(left @ left[0]) ** 2 < 0.55 * np.sum(left**2, axis=1) * (left[0] @ left[0])]
        return np.array(found)

    def linear(self, products: Sequence[Product]) -> Array:
        """The target's regression on the products. Far rows count less: no polynomial holds there."""
        f = self._at(products)
        design = np.vstack([np.ones(f.shape[1]), f]) * self._root
        weighted = design / (1 + np.mean(f**2, axis=0)) ** 2
        return solve(factorise(weighted @ design.T, np.ones(len(design))), weighted @ self._left)[1:]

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
            view = Combination((term,), found.a)
            index = Variable(
                f"an index of {names}", first.column, first.group, view=view, freedom=len(products) - 1
            )
            yield Term.of(Modes(Number.of(index, space.sample, space.bins - 1)))
