"""The plug-in estimate θ = uᵀβ, where u embeds the population and β is the regression.

It is linear in the outcomes, in the follow-up's features and in the baseline's, so its variance has one
term for each: a row's weight in that fit times the row's residual.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.fitting import Fitter
from kgraph.estimation.integrand import Integrand
from kgraph.estimation.links import Estimate, Links, Parts, scaled
from kgraph.estimation.tally import Contribution, Tally, tally
from kgraph.planning.steps import HELD, SampleName
from kgraph.ridge.fit import Ridge
from kgraph.ridge.moments import Sample


@dataclass(frozen=True, eq=False)
class PlugIn:
    """The chain's embeddings, from which follow the estimate and every row's weight in it."""

    links: Links
    integrand: Integrand
    level: Array  # (points, size): u of the mean itself
    u: Array  # the same, or u of the slope
    inner: tuple[Array, ...]  # for each term (points, μ's size): u of μ
    centre: Array  # coefficients of ω's regression on what defines the population

    @classmethod
    def fit(cls, links: Links, fitter: Fitter, roughly: bool = False) -> "PlugIn":
        """Done `roughly`, the population is averaged over a bounded sample of its rows."""
        table, grid = fitter.tables[links.chain.population.sample], links.chain.grid
        integrand = Integrand(links, table.sample[:32])
        source = Sample(table.sample) if roughly else table
        sums = {name: total * table.n / source.n for name, total in source.total(integrand.average).items()}
        held, given = grid.held.index, grid.given.index
        averaged = sums["xm"] if links.followup else [sums["x"][given]] * len(integrand.distinct)
        us = [term.outer[held] * x for term, x in zip(integrand.distinct, averaged, strict=True)]
        inner = tuple(t.inner[held] * sums["inner_x"][given] for t in integrand.terms if t.inner is not None)
        centre = links.population.representer(sums["omega"].T)
        u = np.sum(us[-len(integrand.terms) :], axis=0)
        return cls(links, integrand, us[0], u, inner, centre)

    @property
    def value(self) -> Array:
        """(points, outputs)."""
        links = self.links
        return np.asarray(
            self.u @ links.regression.coefficients + (0.0 if links.chain.slope else links.reader.offset)
        )

    @cached_property
    def _representers(self) -> tuple[Array, Array, tuple[Array, ...]]:
        regression, followup = self.links.regression, self.links.followup
        inner = tuple(followup.representer(u) for u in self.inner if followup)
        return regression.representer(self.level), regression.representer(self.u), inner

    def outcome_weights(self, fold: int, rows: Rows) -> Array:
        """(rows, points): each source row's weight in the mean. They sum to about 1."""
        _, weight = self.links.targets(rows)
        return np.asarray(weight[:, None] * (self.links.regression.basis(rows) @ self._representers[0]))

    def _contribute(self, sample: SampleName, held_out: bool, fold: int, rows: Rows) -> Contribution:
        left_out = fold if held_out else None
        links, grid, outputs = self.links, self.links.chain.grid, self.links.chain.outputs
        parts, (of_level, of_u, of_inner) = Parts(links, rows), self._representers
        influence = np.zeros((len(rows), grid.size, outputs))
        weights: dict[str, Array] = {}
        sums: dict[str, Array] = {}

        def add(name: str, weight: Array, residual: Array) -> None:
            residual = residual.reshape(len(rows), len(grid.held), outputs)
            influence[:] += weight[:, :, None] * residual[:, grid.held.index]
            sums[name] = np.einsum("i,iht,iht->ht", rows.weight, residual, residual)

        if sample == "source":
            y, weight = links.targets(rows)
            design = parts.design
            residual = links.regression.residuals(design, y[:, :outputs], weight, left_out)
            weights["outcome"] = w = weight[:, None] * (design @ of_level)
            w = weight[:, None] * (design @ of_u) if links.chain.slope else w
            influence += w[:, :, None] * residual[:, None, :]
            sums["outcome"], sums["seen"], sums["mean"] = w.sum(axis=0), weight.sum(), weight @ y[:, :outputs]
        if links.followup and links.embeds_in(sample):
            design = parts.inner_x * links.followup.basis.part(rows, HELD)
            surprise = parts.x * links.followup.residuals(design, parts.m, rows.weight, left_out)
            for index, (representer, folded) in enumerate(zip(of_inner, self.integrand.folded, strict=True)):
                add(f"followup {index}", rows.weight[:, None] * (design @ representer), surprise @ folded)
        if sample == links.chain.population.sample:
            weights["population"] = links.shares(rows)[:, grid.given.index]
            residual = self.integrand(parts) - links.population.basis(rows) @ self.centre
            add("population", weights["population"], residual)
        return Contribution(influence, weights, sums)

    def estimate(self, fitter: Fitter) -> Estimate:
        links, chain = self.links, self.links.chain
        shape, seed = (chain.grid.size, chain.outputs), fitter.workshop.blueprint.seed
        _ = self._representers  # solved once here, and not on every worker
        tallies = {
            sample: tally(
                fitter.tables[sample],
                fitter.split,
                partial(self._contribute, sample, fitter.holds_out(sample)),
                shape,
                shape[0] * shape[1],
                seed,
            )
            for sample in links.samples
        }
        outcome = tallies["source"].weights["outcome"]
        return Estimate(
            self.value,
            {sample: found.sketch for sample, found in tallies.items()},
            self._bias(tallies, fitter),
            outcome.rows,
            np.minimum(outcome.units, tallies[chain.population.sample].weights["population"].units),
        )

    def _bias(self, tallies: dict[SampleName, Tally], fitter: Fitter) -> Array:
        """A factor for what the sandwich misses: a lost level, each fit's smoothing, and γ's remainder."""
        links, chain = self.links, self.links.chain
        sums = {name: value for found in tallies.values() for name, value in found.sums.items()}

        def smoothing(fit: Ridge, u: Array, variance: Array) -> Array:
            return scaled(fit.bias(u), np.sqrt(variance))

        def residual(name: str, sample: SampleName) -> Array:
            return np.asarray(sums[name][chain.grid.held.index] / fitter.tables[sample].n)

        # Without an intercept, as in the paper's tuning, the weights miss part of the outcome's level.
        lost = np.outer(sums["outcome"] - (chain.slope is None), sums["mean"] / sums["seen"])
        given = links.given[chain.grid.given.index]
        factors = [
            lost[None],
            (self.u @ links.regression.remainder[:, : chain.outputs])[None],
            smoothing(links.regression, self.u, links.regression.noise[: chain.outputs]),
            smoothing(links.population, given, residual("population", chain.population.sample)),
        ]
        if chain.followup and links.followup:
            for index, u in enumerate(self.inner):
                variance = residual(f"followup {index}", chain.followup.sample)
                factors.append(smoothing(links.followup, u, variance))
        return np.concatenate(factors)
