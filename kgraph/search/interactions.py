"""Proposing terms in two or three variables, which may have no effect alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np

from kgraph.data import Array
from kgraph.search.space import Proposal, Residuals, Space, cost
from kgraph.terms.shapes import Line, Modes, Shape, Step
from kgraph.terms.term import Features, Term
from kgraph.terms.variables import FEW_LEVELS, Label, Number

PAIR_MODES, TRIPLE_MODES = 6, 3
_MOST_PAIRED, _MOST_TRIPLED = 32, 12  # variables
_FINER = {2: 11, 3: 5}  # modes, by the number of variables
_CORNER_CUTS = 7
_PROPOSED = 5  # of each kind


@dataclass(frozen=True, eq=False)
class Interactions:
    space: Space
    variables: list[Number | Label]  # the likeliest first

    @classmethod
    def among_likeliest(
        cls, space: Space, chosen: Sequence[Term], features: Features, residuals: Residuals
    ) -> "Interactions":
        """Variables in use come first, then those whose product with another best fits a sample."""
        usable = [v for v in space.variables if isinstance(v, Number) or len(v.levels) <= FEW_LEVELS]
        if len(usable) <= _MOST_TRIPLED:
            return cls(space, usable)
        first = np.vstack([features.shape(Modes(variable, 1))[0] for variable in usable])
        first /= first.std(axis=1, keepdims=True) + 1e-300
        fits = sum(((first * r) @ first.T) ** 2 for r in residuals.weighted)
        used = {variable for term in chosen for variable in term.variables}
        idle = [variable not in used and not variable.axis for variable in usable]
        order = np.lexsort((-np.max(fits, axis=1), idle))
        return cls(space, [usable[index] for index in order[:_MOST_PAIRED]])

    @cached_property
    def _steps(self) -> list[list[Step]]:
        numbers = [v for v in self.variables if isinstance(v, Number) and len(v.cuts)]
        spaced = np.arange(1, _CORNER_CUTS + 1) / (_CORNER_CUTS + 1)
        return [[Step(v, float(cut)) for cut in v.cuts[(spaced * len(v.cuts)).astype(int)]] for v in numbers]

    @cached_property
    def _shares(self) -> Array:
        sample = Features(self.space.sample)
        return np.array([[sample.shape(step).mean()] for steps in self._steps for step in steps])

    def sums(self, features: Features, residuals: Residuals) -> dict[str, Array]:
        """Of w r times products of features, and of w times each feature's square.

        These only rank proposals, so single precision serves.
        """
        n, weighted = len(features.rows), residuals.weighted.astype(np.float32)
        smooth = np.zeros((len(self.variables), 1 + PAIR_MODES, n), np.float32)
        for own, variable in zip(smooth, self.variables, strict=True):
            modes = features.shape(Modes(variable))[:PAIR_MODES]
            own[1 : 1 + len(modes)] = modes
            own[0] = features.shape(Line(variable))[0] if isinstance(variable, Number) else 0.0
        low, flat = smooth[:_MOST_TRIPLED, 1:3].reshape(-1, n), smooth.reshape(-1, n)
        sums = {
            "pairs": np.array([(flat * r) @ flat.T for r in weighted]),
            "triples": np.zeros((len(weighted), *3 * [len(low)])),
            "sizes": flat**2 @ residuals.weight.astype(np.float32),
        }
        for triples, r in zip(sums["triples"], weighted, strict=True):
            for middle in range(2, len(low) - 2):  # only those of three variables in rising order are read
                start = middle - middle % 2
                triples[:start, middle, start + 2 :] = (low[:start] * (low[middle] * r)) @ low[start + 2 :].T
        if self._steps:
            values = np.array([features.values(steps[0].variable) for steps in self._steps])
            cuts = np.array([[[step.cut] for step in steps] for steps in self._steps])
            above: Array = (values[:, None] > cuts).reshape(-1, n) - self._shares.astype(np.float32)
            sums["corners"] = np.array([(above * r) @ above.T for r in weighted])
        return {name: values.astype(float) for name, values in sums.items()}

    def proposals(self, sums: dict[str, Array], mass: float, noise: float) -> Iterator[Proposal]:
        """Sizes of products are taken as if the variables were independent."""
        sizes = sums["sizes"].reshape(len(self.variables), -1) / mass
        for kind in (self._pairs, self._triples, self._corners):
            yield from sorted(kind(sums, sizes, mass, noise), key=lambda found: -found.score)[:_PROPOSED]

    def _pairs(self, sums: dict[str, Array], sizes: Array, mass: float, noise: float) -> Iterator[Proposal]:
        count, width = sizes.shape
        signals = np.sum(sums["pairs"] ** 2, axis=0).reshape(count, width, count, width).swapaxes(1, 2)
        products = mass * sizes[:, None, :, None] * sizes[None, :, None, :]
        parts = slice(0, 1), slice(1, None)

        def rough_log_factor(a: slice, b: slice) -> Array:
            size, signal = (x[..., a, b].reshape(count, count, -1) for x in (products, signals))
            return self.space.rough_log_factor(size, signal, noise)

        scores = [rough_log_factor(a, b) for a, b in product(parts, parts)]
        best = np.triu(np.max(scores, axis=0), 1)
        for j, k in np.argwhere(best > 0):
            forms = product(_smooth(self.variables[j], PAIR_MODES), _smooth(self.variables[k], PAIR_MODES))
            yield from self._proposal(best[j, k], list(forms))

    def _triples(self, sums: dict[str, Array], sizes: Array, mass: float, noise: float) -> Iterator[Proposal]:
        low = sizes[:_MOST_TRIPLED, 1:3]
        if len(low) < 3:
            return
        j, k, m = triples = np.array(list(combinations(range(len(low)), 3))).T
        signals = np.sum(sums["triples"] ** 2, axis=0).reshape(low.shape * 3)[j, :, k, :, m, :]
        products = mass * np.einsum("ta,tb,tc->tabc", low[j], low[k], low[m])
        scores = self.space.rough_log_factor(products.reshape(-1, 8), signals.reshape(-1, 8), noise)
        for score, triple in zip(scores[scores > 0], triples.T[scores > 0], strict=True):
            forms = [_smooth(self.variables[index], TRIPLE_MODES) for index in triple]
            yield from self._proposal(score, [tuple(form[side] for form in forms) for side in (0, -1)])

    def _corners(self, sums: dict[str, Array], _: Array, mass: float, noise: float) -> Iterator[Proposal]:
        if not (count := len(self._steps)):
            return
        spread = self._shares * (1 - self._shares) + 1e-9
        gains = np.sum(sums["corners"] ** 2, axis=0) / (mass * spread * spread.T * noise)
        gains = gains.reshape(count, _CORNER_CUTS, count, _CORNER_CUTS).swapaxes(1, 2)
        for j, k in np.argwhere(np.triu(gains.max(axis=(2, 3)), 1) > 4):
            a, b = np.unravel_index(gains[j, k].argmax(), gains.shape[2:])
            first, second = self._steps[j][a], self._steps[k][b]
            sides = [[step, Step(step.variable, step.cut, above=False)] for step in (first, second)]
            yield from self._proposal(gains[j, k, a, b] - 2, [*product(*sides), (first,), (second,)])

    def _proposal(self, score: float, forms: list[tuple[Shape, ...]]) -> Iterator[Proposal]:
        score -= cost(forms[0], self.space) / 2
        if score > 0 and not all(shape.variable.axis for shape in forms[0]):
            yield Proposal(float(score), tuple(Term.of(*shapes) for shapes in forms))


def finer(chosen: Sequence[Term]) -> Iterator[Term]:
    """Each chosen surface with more modes, for more rows to weigh."""
    for shapes in (term.products[0] for term in chosen):
        if len(shapes) in _FINER and all(isinstance(s, Modes) and not s.variable.axis for s in shapes):
            yield Term.of(*(Modes(shape.variable, _FINER[len(shapes)]) for shape in shapes))


def _smooth(variable: Number | Label, modes: int) -> list[Shape]:
    if isinstance(variable, Label):
        return [Modes(variable)]
    return [*Line.on_each_scale(variable), Modes(variable, modes)]
