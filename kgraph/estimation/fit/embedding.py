"""The paper's kind of link: the conditional mean embedding μ of the follow-up's features.

Each column of the regression γ's design is a product of a held, a baseline and a follow-up part. μ predicts
the follow-up's, so ω(h, x) = Σ coefficient · held part(h) · baseline part(x) · μ(h, x).

A slope has two terms by the product rule, one through γ and one through μ. They stand in the place of visits.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.fit.links import Demands, Link
from kgraph.planning.grids import Points
from kgraph.planning.steps import BASELINE, FOLLOWUP, HELD
from kgraph.ridge.basis import paired

_MOST_MODES = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class Embedding(Link):
    """It is read only at the `held` points, and so is its own reading."""

    regression: Link
    held: Points
    slope: str | None
    probes: Rows

    @property
    def onward(self) -> Iterator[Link]:
        yield self.regression

    @property
    def links(self) -> tuple[Link]:
        return (self,)

    @cached_property
    def terms(self) -> list[tuple[Array, Array]]:
        """(held points, size) held parts of γ and of μ."""
        bases, points = (self.regression.ridge.basis, self.ridge.basis), self.held.rows
        outer, inner = (basis.part(points, HELD) for basis in bases)
        if self.slope is None:
            return [(outer, inner)]
        d_outer, d_inner = (basis.slope(points, HELD, self.slope) for basis in bases)
        return [(d_outer, inner), (outer, d_inner)]

    @cached_property
    def modes(self) -> list[tuple[Array, Array]]:
        """The same product as Σ over pairs of a (size,) held part of μ and (held points, size) parts of γ.

        μ is smooth in a dose, so a few modes stand for many points. Only variances rely on those.
        """
        mu, found = self.coefficients(0)[:, 0], []
        mixture = np.random.default_rng(0).standard_normal((mu.shape[1], 4))
        seen_through = paired(self.ridge.basis.part(self.probes, BASELINE), mu @ mixture)
        for outer, inner in self.terms:
            shapes, loadings = inner, np.eye(len(inner))
            if len(inner) > _MOST_MODES and self.fold is None:
                centre = inner.mean(axis=0)
                left, sizes, _ = np.linalg.svd((inner - centre) @ seen_through, full_matrices=False)
                left = left[:, sizes > 0.02 * sizes[0]][:, :_MOST_MODES].T
                shapes, loadings = (
                    np.vstack([centre, left @ (inner - centre)]),
                    np.vstack([np.ones(len(inner)), left]),
                )
            found += [
                (shape, outer * loading[:, None]) for shape, loading in zip(shapes, loadings, strict=True)
            ]
        return found

    def coefficients(self, visit: int) -> Array:
        """It is read only as part of a functional, and so under the lighter penalty."""
        return self.of(visit, self.ridge.coefficients) if self.fold is None else super().coefficients(visit)

    def without(self, fold: int) -> "Embedding":
        return replace(self, fold=fold, regression=self.regression.without(fold))

    def functional(self, visit: int, u: Array, columns: Array, rule: Array) -> Array:
        """The value lies in γ."""
        return np.zeros((len(u), 1))

    def at(self, rows: Rows) -> "_Parts":
        return _Parts(
            self, self.regression.ridge.basis.part(rows, BASELINE), self.ridge.basis.part(rows, BASELINE)
        )

    def through(self, features: Array, outer: Array, outputs: slice) -> Array:
        """(rows, held points, outputs): γ at some baseline and follow-up parts."""
        beta = self.regression.coefficients(0)[:, 0, outputs]
        return np.asarray(features @ paired(outer, beta)).reshape(len(features), len(outer), -1)

    def residuals(
        self,
        rows: Rows,
        design: Array,
        weights: Mapping[int, Array],
        rule: Array,
        outputs: slice,
        fold: int | None,
    ) -> tuple[dict[int, Array], Demands]:
        """γ at the row's own follow-up, less ω. Only cross-fitting passes this on to γ's weights."""
        basis, held = self.regression.ridge.basis, self.held.index
        surprise = basis.part(rows, BASELINE) * self.ridge.residuals(
            design, basis.part(rows, FOLLOWUP), rows.weight, fold
        )
        found = {term: self.through(surprise, self.terms[term][0], outputs)[:, held] for term in weights}
        if self.fold is None:
            return found, {}
        return found, {(self.regression.key, 0): self.terms[0][0][held] * (weights[0].T @ surprise)}


@dataclass(frozen=True, eq=False)
class _Parts:
    """The baseline parts of γ and of μ at some rows."""

    link: Embedding
    outer: Array
    inner: Array

    def values(self, visit: int, outputs: slice) -> Array:
        link, mu = self.link, self.link.coefficients(0)[:, 0]
        parts = ((self.outer * (self.inner @ (shape[:, None] * mu)), outer) for shape, outer in link.modes)
        offset = link.regression.offset[outputs] * (link.slope is None)
        return np.asarray(sum(link.through(features, outer, outputs) for features, outer in parts) + offset)

    def demands(self, visit: int, weights: Array, rule: Array) -> Demands:
        """The paper's alternative closed form: a population's sum over rows is one matrix product."""
        link, mu = self.link, self.link.coefficients(0)[:, 0]
        shares, population = np.unique(weights, axis=1, return_inverse=True)
        u = np.zeros((len(rule), mu.shape[1]))
        for index, share in enumerate(shares.T):
            points, product = population.ravel() == index, ((self.inner * share[:, None]).T @ self.outer) * mu
            u[points] = sum(
                outer[rule[points]] * (inner[rule[points]] @ product) for outer, inner in link.terms
            )
        on_mu = {
            (link.key, term): inner[rule] * (weights.T @ self.inner)
            for term, (_, inner) in enumerate(link.terms)
        }
        return {(link.regression.key, 0): u, **on_mu}
