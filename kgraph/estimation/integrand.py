"""ω(d, x), the regression with the follow-up averaged out, and its sums over a population."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.links import Links, Parts
from kgraph.estimation.tally import chunk_rows
from kgraph.planning.steps import BASELINE, HELD
from kgraph.ridge.basis import paired

_MOST_MODES = 12


@dataclass(frozen=True)
class Term:
    """The held parts of γ and of μ. A mean is one term; a dynamic slope is two, by the product rule."""

    outer: Array
    inner: Array | None


@dataclass(frozen=True, eq=False)
class Integrand:
    """ω, or its slope, at every held point and one row's baseline."""

    links: Links
    probes: Rows

    @cached_property
    def level(self) -> Term:
        return Term(self.links.held, self.links.inner_held if self.links.followup else None)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        links, dose = self.links, self.links.chain.slope
        if dose is None:
            return (self.level,)
        points = links.chain.grid.held.rows
        through_regression = Term(links.regression.basis.slope(points, HELD, dose), self.level.inner)
        if links.followup is None:
            return (through_regression,)
        return through_regression, Term(links.held, links.followup.basis.slope(points, HELD, dose))

    @cached_property
    def coefficients(self) -> Array:
        """γ's predictions. They serve only the variance, in which the residuals are theirs too."""
        return self.links.regression.fitted[:, : self.links.chain.outputs]

    @cached_property
    def folded(self) -> tuple[Array, ...]:
        """Each term's coefficients, with γ's held part folded in."""
        return tuple(paired(term.outer, self.coefficients) for term in self.terms)

    @cached_property
    def _modes(self) -> list[tuple[Array, Array]]:
        """μ(h, x) ≈ Σ loading(h) · mode(x), as pairs of the mode's and γ's loaded coefficients.

        μ is smooth in h, so a few modes replace a product for each held point. Only variances rely on them.
        """
        followup = self.links.followup
        assert followup is not None
        mixture = np.random.default_rng(0).standard_normal((len(self.coefficients), 4))
        glimpse = followup.fitted @ mixture
        seen_through = paired(followup.basis.part(self.probes, BASELINE), glimpse)
        modes = []
        for term in self.terms:
            assert term.inner is not None
            centre = term.inner.mean(axis=0)
            loadings, sizes, _ = np.linalg.svd((term.inner - centre) @ seen_through, full_matrices=False)
            loadings = loadings[:, sizes > 0.02 * sizes[0]][:, :_MOST_MODES]
            shapes = np.vstack([centre, loadings.T @ (term.inner - centre)])
            for shape, loading in zip(shapes, [np.ones(len(loadings)), *loadings.T], strict=True):
                outer = term.outer * loading[:, None]
                modes.append((shape[:, None] * followup.fitted, paired(outer, self.coefficients)))
        return modes

    def __call__(self, parts: Parts) -> Array:
        """(rows, held points × outputs)."""
        if self.links.followup is None:
            return np.asarray(parts.x @ self.folded[0])
        return np.asarray(sum((parts.x * (parts.inner_x @ mode)) @ outer for mode, outer in self._modes))

    def average(self, block: Rows) -> dict[str, Array]:
        """Sums over a population's rows: its embedding for each term, and ω against its design."""
        links, grid = self.links, self.links.chain.grid
        sums: dict[str, Array] = {}
        for rows in block.chunks(chunk_rows(self.folded[0].shape[1])):
            parts, shares = Parts(links, rows), links.shares(rows)
            design = links.population.basis(rows) * rows.weight[:, None]
            found = {"omega": design.T @ self(parts)}
            if links.followup is None:
                found["x"] = shares.T @ parts.x
            else:
                found["inner_x"] = shares.T @ parts.inner_x
                found["xm"] = np.zeros((len(self.distinct), grid.size, parts.x.shape[1]))
                inners = np.array([term.inner for term in self.distinct])
                for population, share in enumerate(shares.T):
                    # The paper's alternative closed form: the sum over rows is one matrix product.
                    link = ((parts.inner_x * share[:, None]).T @ parts.x) * links.followup.coefficients
                    points = grid.given.index == population
                    found["xm"][:, points] = inners[:, grid.held.index[points]] @ link
            sums = {name: sums.get(name, 0.0) + value for name, value in found.items()}
        return sums

    @property
    def distinct(self) -> tuple[Term, ...]:
        """The level, then any other terms."""
        return self.terms if self.links.chain.slope is None else (self.level, *self.terms)
