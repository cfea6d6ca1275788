"""Proposing steps and hinges, alone and times parts of the terms chosen so far, from binned sums.

This is the forward step of Friedman's multivariate adaptive regression splines (1991). A feature f, less its
regression on what the model already has of that parent and variable, would lower the sum of squares by
(Σ f r)² / Σ f². Both sums are running totals over the variable's bins, so every cut is scored at once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from kgraph.data import Array
from kgraph.search.space import Proposal, Residuals, Space, cost, indicators
from kgraph.terms.shapes import Hinge, Level, Line, Modes, Shape, Step
from kgraph.terms.term import Features, Product, Term, product
from kgraph.terms.variables import Label, Number

_MOST_PARENTS, _MOST_DEGREE, _PROPOSED = 32, 3, 14
_KNOWN_MODES = 10
_SHIFT = 2.0  # the log likelihood for which a chosen cut is worth moving


@dataclass(frozen=True, eq=False)
class Cuts:
    space: Space
    chosen: tuple[Product, ...]  # those of one feature
    curves: tuple[Number, ...]  # the variables that have a chosen curve, behind which a step can hide

    @cached_property
    def parents(self) -> list[Product]:
        parts = (part for size in (1, 2) for shapes in self.chosen for part in combinations(shapes, size))
        sided = (each for part in parts for each in (part, *_turned(part)))
        found = [(), *((shape,) for shape in self.space.treatments), *sided]
        return list(dict.fromkeys(found))[:_MOST_PARENTS]

    def sums(self, features: Features, residuals: Residuals) -> Array:
        """(variables × bins, sums × parents): of w P², of (w P r)², and of w P r for each target."""
        space = self.space
        parents = np.vstack([features.product(shapes) for shapes in self.parents])
        values = _summed(parents, residuals)
        slots = np.column_stack([features.bins(v) for v in space.cuttable])
        slots = slots.clip(max=space.bins - 1) + space.bins * np.arange(len(space.cuttable))
        return np.asarray(indicators(slots, slots.shape[1] * space.bins).T @ values.T)

    def proposals(self, sums: Array, noise: float) -> Iterator[Proposal]:
        """`noise` is the sum of squares that is worth 1 in log likelihood."""
        space = self.space
        sums = sums.T.reshape(-1, len(self.parents), len(space.cuttable), space.bins)
        bins = _Bins(sums[0], sums[1], sums[2:], space.centres, space.knots)
        yield from self._curves(bins[0, :], noise)

        one, alone = np.ones_like(space.centres), np.arange(len(self.parents))[:, None, None] == 0
        numbers = np.array([isinstance(variable, Number) for variable in space.cuttable])[:, None]
        gains: dict[type[Shape], Array] = {
            Step: bins.steps([one, space.centres * alone]),
            Hinge: bins.hinges([one, space.centres]),
            Level: bins.levels() * ~numbers,
            Line: bins.feature(space.centres, [one])[..., None] * numbers,
        }
        best = np.array([gain.max(axis=-1) for gain in gains.values()]) / noise
        found = []
        for flat in np.argsort(-best, axis=None, kind="stable")[: 6 * _PROPOSED]:
            kind, p, v = np.unravel_index(flat, best.shape)
            shape, gain = list(gains.items())[kind]
            parent, variable = self.parents[p], space.cuttable[v]
            if best[kind, p, v] <= 0 or len(parent) >= _MOST_DEGREE or _reads(parent, variable):
                continue
            child = _shape(shape, variable, int(gain[p, v].argmax()))
            if (score := best[kind, p, v] - cost(product(*parent, child), space) / 2) > 0:
                found.append(Proposal(score, _family(parent, child)))
        yield from sorted(found, key=lambda proposal: -proposal.score)[:_PROPOSED]

    @cached_property
    def _places(self) -> dict[tuple[Product, Number], list[Shape]]:
        """The chosen cuts and curves, by what they multiply and what they cut."""
        places: dict[tuple[Product, Number], list[Shape]] = {
            ((), number): [Modes(number, _KNOWN_MODES)] for number in self.curves if len(number.fine_cuts)
        }
        for shapes in self.chosen:
            for shape in (shape for shape in shapes if isinstance(shape, Step)):
                parent = tuple(other for other in shapes if other is not shape)
                places.setdefault((parent, shape.variable), []).append(shape)
        return places

    def fine_sums(self, features: Features, residuals: Residuals) -> list[Array]:
        """For each place, (sums, fine bins). A few rows on the wrong side of a large step are a bias."""
        found = []
        for parent, number in self._places:
            bins, size = np.searchsorted(number.fine_cuts, features.values(number)), len(number.fine_cuts) + 1
            found.append(
                np.array([np.bincount(bins, x, size) for x in _summed(features.product(parent), residuals)])
            )
        return found

    def shifts(self, fine_sums: list[Array], noise: float) -> Iterator[Proposal]:
        """Beside each chosen cut or curve, the next best cut. It may take the other's place."""
        for ((parent, number), chosen), sums in zip(self._places.items(), fine_sums, strict=True):
            cuts = number.fine_cuts
            inside = np.convolve(np.r_[cuts[0] - 1e-6, cuts, cuts[-1] + 1e-6], [0.5, 0.5], "valid")
            bins = _Bins(sums[0], sums[1], sums[2:], number.even(inside), np.r_[number.even(cuts), np.nan])
            known = [np.ones_like(inside), *(row for shape in chosen for row in shape(inside))]
            for kind, gain in (Step, bins.steps(known)), (Hinge, bins.hinges([bins.centres, *known])):
                if (score := gain.max() / noise - _SHIFT) > 0:
                    yield Proposal(score, _family(parent, kind(number, float(cuts[gain.argmax()]))))

    def _curves(self, bins: "_Bins", noise: float) -> Iterator[Proposal]:
        """For each variable that departs from a line: any function of it, and simple ones."""
        for v, variable in enumerate(self.space.cuttable):
            if variable.axis:
                continue
            modes, own = self.space.modes[v], bins[v]
            score = self.space.rough_log_factor(
                modes**2 @ own.weight, np.sum((own.residual @ modes.T) ** 2, 0), noise
            )
            if score > 0:
                terms = [Term.of(Modes(variable))]
                if isinstance(variable, Number):
                    line, raw = Line(variable), Line(variable, raw=bool(variable.warp))
                    terms += [Term.of(*shapes) for shapes in ([line], [raw], [line, line], [raw, raw])]
                yield Proposal(float(score), tuple(terms))


@dataclass(frozen=True)
class _Bins:
    """Sums whose last axis is the bin. A cut is known by the bin that it ends."""

    weight: Array
    spread: Array
    residual: Array  # with the target first
    centres: Array
    knots: Array  # NaN past a variable's last cut

    def __getitem__(self, index: int | tuple[int, int | slice]) -> "_Bins":
        at = index if isinstance(index, tuple) else (index,)
        own = self.centres[at[-1]], self.knots[at[-1]]
        return _Bins(self.weight[at], self.spread[at], self.residual[:, *at], *own)

    def _orthonormal(self, known: Sequence[Array]) -> tuple[list[Array], Array]:
        """The `known` features times the weights, made orthonormal; and the residuals less their fit."""
        basis: list[Array] = []
        residual = self.residual
        for feature in known:
            size = np.sum(self.weight * feature**2, axis=-1, keepdims=True)
            for q in basis:
                feature = feature - q * np.sum(self.weight * q * feature, axis=-1, keepdims=True)
            left = np.sum(self.weight * feature**2, axis=-1, keepdims=True)
            basis.append(q := feature * (left > 1e-9 * size) / np.sqrt(left + 1e-300))
            residual = residual - self.weight * q * np.sum(q * residual, axis=-1, keepdims=True)
        return [self.weight * q for q in basis], residual

    def steps(self, known: Sequence[Array]) -> Array:
        basis, residual = self._orthonormal(known)
        return self._gain(_above(residual), _above(self.weight), [_above(q) for q in basis])

    def hinges(self, known: Sequence[Array]) -> Array:
        basis, residual = self._orthonormal(known)
        z, knots = self.centres, np.nan_to_num(self.knots)

        def past(sums: Array) -> Array:
            return np.asarray(_above(sums * z) - knots * _above(sums))

        size = past(self.weight * z) - knots * past(self.weight)
        return self._gain(past(residual), size, [past(q) for q in basis])

    def levels(self) -> Array:
        (q,), residual = self._orthonormal([np.ones_like(self.centres)])
        return _ratio(residual, self.weight, [q]) * self._calm(self.weight, self.spread)

    def feature(self, values: Array, known: Sequence[Array]) -> Array:
        basis, residual = self._orthonormal(known)
        size = np.sum(self.weight * values**2, axis=-1)
        return _ratio(np.sum(residual * values, axis=-1), size, [np.sum(q * values, axis=-1) for q in basis])

    def _gain(self, cross: Array, size: Array, known: list[Array]) -> Array:
        return np.asarray(_ratio(cross, size, known) * self._trust)

    @cached_property
    def _trust(self) -> Array:
        weight, spread = _above(self.weight), _above(self.spread)
        whole, all_spread = self.weight.sum(axis=-1, keepdims=True), self.spread.sum(axis=-1, keepdims=True)
        upper = 2 * weight < whole
        smaller = np.where(upper, weight, whole - weight), np.where(upper, spread, all_spread - spread)
        return np.asarray(self._calm(*smaller) * ~np.isnan(self.knots))

    def _calm(self, weight: Array, spread: Array) -> Array:
        """The noise of all rows over that of some, up to 1. With it, a few wild rows cannot make a term."""
        usual = self.spread.sum(axis=-1, keepdims=True) / (self.weight.sum(axis=-1, keepdims=True) + 1e-300)
        return np.asarray(weight * usual / (np.maximum(spread, weight * usual) + 1e-300))


def _summed(parents: Array, residuals: Residuals) -> Array:
    squares = parents**2
    return np.vstack(
        [squares * residuals.weight, squares * residuals.spread, *(parents * r for r in residuals.weighted)]
    )


def _above(sums: Array) -> Array:
    return np.asarray(sums.sum(axis=-1, keepdims=True) - sums.cumsum(axis=-1))


def _ratio(cross: Array, size: Array, known: list[Array]) -> Array:
    left = size - sum(part**2 for part in known)
    sound = left > 1e-7 * size + 1e-7
    return np.asarray(np.sum(cross**2, axis=0) * sound / np.where(sound, left, 1.0))


def _reads(parent: Product, variable: Number | Label) -> bool:
    return any(shape.variable is variable for shape in parent)


def _shape(kind: type[Shape], variable: Number | Label, index: int) -> Shape:
    if isinstance(variable, Label):
        return Level(variable, index)
    return kind(variable, float(variable.cuts[index])) if issubclass(kind, Step) else Line(variable)


def _turned(shapes: Product) -> list[Product]:
    """The other side of a single cut."""
    match shapes:
        case (Step(number, cut, above) as shape,):
            return [(type(shape)(number, cut, not above),)]
    return []


def _family(parent: Product, child: Shape) -> tuple[Term, ...]:
    """The product on either side of the child's cut, and its two factors."""
    sides = [(child,), *_turned((child,))]
    found = [product(*parent, *side) for side in sides] + ([parent, (child,)] if parent else [])
    return tuple(Term((shapes,)) for shapes in found)
