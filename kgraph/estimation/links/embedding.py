"""The paper's reading: the regression γ, averaged over the follow-up's conditional mean embedding μ.

Each column of γ's design is a product of a held, a baseline and a follow-up part. μ predicts the follow-up's,
so

    ω(h, x) = Σ coefficient · held part(h) · baseline part(x) · μ(h, x)

The slope of ω has two terms by the product rule, one through γ and one through μ.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.links.fitted import EVERY_OUTPUT, Demands, FittedLink, LinkAtRows, LinkOf
from kgraph.planning.grids import Points
from kgraph.planning.links import BASELINE, FIRST_VISIT, FOLLOWUP, HELD, FeaturesOf, Link, Part
from kgraph.ridge.basis import paired
from kgraph.ridge.moments import Targets

_MOST_MODES = 12
_SMALLEST_MODE = 0.02  # as a share of the largest


def embedded_features(readout: FeaturesOf, link_of: LinkOf) -> Targets:
    """An embedding's target. That of the baseline has none, since only its weights are used."""
    if readout.groups == BASELINE:
        return no_target
    return partial(link_of(readout.link).ridge.basis.part, groups=readout.groups)


def no_target(rows: Rows) -> Array:
    return np.zeros((len(rows), 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class Embedding(FittedLink):
    """The link μ, which is also its own reading, at the `held` points."""

    regression: FittedLink
    held: Points
    slope: str | None
    corrected: bool  # whether the estimate holds its weighted residuals, or only the variance does
    probes: Rows

    @classmethod
    def of(
        cls, step: Link, link_of: LinkOf, held: Points, slope: str | None, probes: Rows, *, corrected: bool
    ) -> "Embedding":
        (regression,) = map(link_of, step.needs)
        own = vars(link_of(step))
        return cls(**own, regression=regression, held=held, slope=slope, corrected=corrected, probes=probes)

    @property
    def onward(self) -> Iterator[FittedLink]:
        yield self.regression

    @property
    def links(self) -> tuple[FittedLink]:
        return (self,)

    @cached_property
    def held_parts(self) -> dict[Part, tuple[Array, Array]]:
        """For each term of ω or of its slope, the (held points, size) held parts of γ and of μ."""
        bases, points = (self.regression.ridge.basis, self.ridge.basis), self.held.rows
        outer, inner = (basis.part(points, HELD) for basis in bases)
        if self.slope is None:
            return {FIRST_VISIT: (outer, inner)}
        d_outer, d_inner = (basis.slope(points, HELD, self.slope) for basis in bases)
        return {Part("derivative", 0): (d_outer, inner), Part("derivative", 1): (outer, d_inner)}

    @cached_property
    def modes(self) -> list[tuple[Array, Array]]:
        """The same terms, as a sum over pairs of one (size,) held part of μ and (held points, size) of γ.

        μ is smooth in a dose, so a few modes stand for many points. Only variances rely on those.
        """
        mu, pairs = self.read_from.coefficients, []
        mixture = np.random.default_rng(0).standard_normal((mu.shape[1], 4))
        probed = paired(self.ridge.basis.part(self.probes, BASELINE), mu @ mixture)
        for outer, inner in self.held_parts.values():
            shapes, loadings = inner, np.eye(len(inner))
            if len(inner) > _MOST_MODES and not self.corrected:
                centre = inner.mean(axis=0)
                left, sizes, _ = np.linalg.svd((inner - centre) @ probed, full_matrices=False)
                left = left[:, sizes > _SMALLEST_MODE * sizes[0]][:, :_MOST_MODES].T
                shapes = np.vstack([centre, left @ (inner - centre)])
                loadings = np.vstack([np.ones(len(inner)), left])
            pairs += [(shape, outer * own[:, None]) for shape, own in zip(shapes, loadings, strict=True)]
        return pairs

    def read(self, part: Part, demand: Array, rule: Array) -> Array:
        """The whole value lies in the demand on γ."""
        return np.zeros((len(demand), 1))

    def noise_variance(self, part: Part, rule: Array, squares: Array) -> Array:
        """Its own targets are γ's features, so the noise that matters shows only in the residuals."""
        return squares / self.ridge.rows

    def at(self, rows: Rows) -> "_BaselineParts":
        outer, inner = (link.ridge.basis.part(rows, BASELINE) for link in (self.regression, self))
        return _BaselineParts(self, outer, inner)

    def at_rows(self, rows: Rows, parts: Sequence[Part], rule: Array) -> LinkAtRows:
        return _EmbeddingAtRows(self, rows)

    def through(self, features: Array, outer: Array, outputs: slice) -> Array:
        """(rows, held points, outputs): γ at some products of baseline and follow-up parts."""
        coefficients = paired(outer, self.regression.read_from.coefficients[:, outputs])
        return np.asarray(features @ coefficients).reshape(len(features), len(outer), -1)


class _EmbeddingAtRows(LinkAtRows):
    """Its residual is γ at the row's own follow-up, less ω."""

    link: Embedding

    def __init__(self, link: Embedding, rows: Rows) -> None:
        self.link, self.rows, self.design = link, rows, link.ridge.basis(rows)
        self.baseline, self.followup = (
            link.regression.ridge.basis.part(rows, g) for g in (BASELINE, FOLLOWUP)
        )

    @cached_property
    def _unexpected(self) -> Array:
        return np.asarray(self.baseline * (self.followup - self.design @ self.link.read_from.coefficients))

    def residuals(self, part: Part) -> Array:
        return self._through(self._unexpected, part, EVERY_OUTPUT)

    def noise(self, part: Part, outputs: slice, fold: int) -> Array:
        noise = self.link.ridge.noise_in(self.design, self.followup, fold)
        return self._through(self.baseline * noise, part, outputs)

    def demands(self, part: Part, weights: Array) -> Demands:
        link = self.link
        if not link.corrected:  # the reading has made the whole demand on γ already
            return {}
        outer, _ = link.held_parts[part]
        return {(link.regression.key, FIRST_VISIT): outer[link.held.index] * (weights.T @ self._unexpected)}

    def _through(self, features: Array, part: Part, outputs: slice) -> Array:
        outer, _ = self.link.held_parts[part]
        return self.link.through(features, outer, outputs)[:, self.link.held.index]


@dataclass(frozen=True, eq=False)
class _BaselineParts:
    """The baseline parts of γ and of μ at some rows."""

    link: Embedding
    outer: Array
    inner: Array

    def values(self, part: Part, outputs: slice) -> Array:
        link, mu = self.link, self.link.read_from.coefficients
        terms = ((self.outer * (self.inner @ (shape[:, None] * mu)), outer) for shape, outer in link.modes)
        return np.asarray(sum(link.through(features, outer, outputs) for features, outer in terms))

    def demands(self, part: Part, weights: Array, rule: Array) -> Demands:
        """The paper's alternative closed form: a population's sum over rows is one matrix product."""
        link, mu = self.link, self.link.read_from.coefficients
        shares, population = np.unique(weights, axis=1, return_inverse=True)
        on_regression = np.zeros((len(rule), mu.shape[1]))
        for index, share in enumerate(shares.T):
            points = population.ravel() == index
            product = ((self.inner * share[:, None]).T @ self.outer) * mu
            for outer, inner in link.held_parts.values():
                on_regression[points] += outer[rule[points]] * (inner[rule[points]] @ product)
        sums = weights.T @ self.inner
        on_mu = {(link.key, term): inner[rule] * sums for term, (_, inner) in link.held_parts.items()}
        return {(link.regression.key, FIRST_VISIT): on_regression, **on_mu}
