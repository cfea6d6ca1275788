"""The paper's cross-fitted estimate: the sum over rows of α₀V₁ + Σₜ αₜ (Vₜ₊₁ − Qₜ).

Every link and every weight comes from fits without the row's fold, and the weights are fitted apart from the
links. Each term is summed in the sample where its weight lives.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from kgraph.data import Array, Rows
from kgraph.data.sums import add
from kgraph.estimation.fit.embedding import Embedding
from kgraph.estimation.fit.fits import Fits
from kgraph.estimation.fit.links import Demands, Link, Reading, Setting, in_order
from kgraph.estimation.fit.targets import Treatments
from kgraph.estimation.fit.weighting import PropensityWeights, Weights
from kgraph.estimation.intervals.covariance import Estimate, scaled
from kgraph.estimation.intervals.influence import Contribution, influence
from kgraph.estimation.intervals.sketch import Sketcher
from kgraph.estimation.readout.forward import Population, Weighed
from kgraph.planning.samples import SampleName, table_of
from kgraph.planning.steps import Balance, Chain, Fit, Propensities


class Term(NamedTuple):
    """One link's sums of α, α × residual and |α| × residual²."""

    weight: Array
    value: Array
    squares: Array


class Sums(NamedTuple):
    score: Array
    unmet: Demands  # what the weights leave unbalanced, which rests on the fits
    terms: dict[int, Term]
    censored: int


@dataclass(frozen=True, eq=False)
class CrossFit:
    chain: Chain
    population: Population
    weights: Mapping[Fit, Weights]  # of each link
    sizes: Mapping[SampleName, int]

    @classmethod
    def of(cls, chain: Chain, fits: Fits) -> "CrossFit":
        population, table = Population.of(chain, fits), fits.tables["source"]
        sizes = {name: each.n for name, each in fits.tables.items()}
        weights: dict[Fit, Weights] = {}
        if isinstance(step := chain.weights, Balance):
            weights[chain.first] = fits.balance(step.toward if isinstance(step.toward, Balance) else step)
            return cls(chain, population, weights | {chain.regression: fits.balance(step)}, sizes)
        assert isinstance(step, Propensities)
        treatments = Treatments.of(table.of(table.request.model.treatment.name), table)
        given = population.demand
        shares = 1 / np.einsum("ps,sp->p", given, population.ridge.representer(given)) / table.n
        inverse = partial(PropensityWeights, chain.grid, treatments, fits.ridge(step.treatment), sizes=shares)
        selection = fits.ridge(step.selection) if step.selection and chain.regression.seen_only else None
        weights |= {chain.first: inverse(None)}
        return cls(chain, population, weights | {chain.regression: inverse(selection)}, sizes)

    @cached_property
    def _readings(self) -> list[Reading]:
        """The first link's, without each fold."""
        reading, folds = self.population.reading, range(len(self.population.ridge.held_out))
        if isinstance(reading, Embedding):
            return [reading.without(fold) for fold in folds]
        assert isinstance(reading, Setting)
        return [replace(reading, link=reading.link.without(fold)) for fold in folds]

    def alpha(self, step: Fit, fold: int, rows: Rows) -> Array:
        """(rows, points): a link's weights, which sum to about 1."""
        return np.asarray(self.weights[step](fold, rows)[0] * rows.weight[:, None] / self.sizes[step.sample])

    def _contribute(self, sample: SampleName, fold: int, rows: Rows) -> Contribution[Sums]:
        chain, reading, everything = self.chain, self._readings[fold], slice(None)
        uniform, held = rows.weight[:, None] / self.sizes[sample], chain.grid.held.index
        weights = {"base": np.broadcast_to(uniform, (len(rows), chain.grid.size))}
        score, unmet, terms, censored = np.zeros((len(rows), chain.grid.size, 1)), Demands(), {}, 0
        if sample == chain.population.sample:
            weights["base"], found = self.population.weights(fold, rows), reading.at(rows)
            score = weights["base"][:, :, None] * (found.values(0, everything)[:, held] - self._offset)
            unmet = found.demands(0, weights["base"], held)
        for link in (link for link in in_order(reading.links).values() if link.step.sample == sample):
            alpha, count = self.weights[link.step](fold, rows)
            weights["outcome"] = alpha = alpha * uniform
            design = link.ridge.basis(rows)
            residuals, onward = link.residuals(rows, design, {0: alpha}, chain.strands, everything, fold)
            term = alpha[:, :, None] * residuals[0]
            score, censored = score + term, censored + count
            unmet = add(add(unmet, onward), {(link.key, 0): -alpha.T @ design})
            terms[link.key] = Term(
                alpha.sum(axis=0), term.sum(axis=0), np.abs(term * residuals[0]).sum(axis=0)
            )
        return score[:, :, : chain.outputs], weights, Sums(score.sum(axis=0), unmet, terms, censored)

    @cached_property
    def _links(self) -> list[Link]:
        return list(in_order(self.population.reading.links).values())

    @property
    def _offset(self) -> Array:
        return self._links[-1].offset

    def weighed(self, fits: Fits) -> Weighed:
        chain, outputs = self.chain, slice(self.chain.outputs)
        shape, seed = (chain.grid.size, chain.outputs), fits.nuisances.blueprint.seed
        width = chain.grid.size * self._offset.size
        found = {
            sample: influence(
                fits.tables[sample],
                fits.split,
                partial(self._contribute, sample),
                shape,
                Sketcher.of(fits.tables[sample], shape[0] * shape[1], seed),
                width=width,
            )
            for sample in dict.fromkeys(["source", table_of(chain.population.sample)])
        }
        sums: Sums = found["source"].sums if len(found) == 1 else add(*(each.sums for each in found.values()))

        bias = []
        for link in self._links:
            variance = sums.terms[link.key].squares if isinstance(link, Embedding) else link.ridge.noise[None]
            bias.append(
                scaled(link.ridge.uncertainty(sums.unmet[link.key, 0]), np.sqrt(variance[:, outputs]))
            )
        if not self._links[-1].ridge.basis.intercept:
            # The paper's fits and weights are both shrunk toward 0: each term falls as short as its weights.
            short = (t.value * (1 / np.maximum(t.weight, 1e-100)[:, None] - 1) for t in sums.terms.values())
            bias.append(np.sum(list(short), axis=0)[None, :, outputs])
        # Each sample's score is centred on its own sum, which also accounts for the ratio in ATT and CATE.
        noise = {
            sample: each.sketch - each.weights["base"].sketch[:, :, None] * each.sums.score[:, outputs]
            for sample, each in found.items()
        }
        outcome = found["source"].weights["outcome"]
        units = np.minimum(outcome.units, found[table_of(chain.population.sample)].weights["base"].units)
        estimate = Estimate(
            sums.score + self._offset, noise, np.concatenate(bias), outcome.rows, units, sums.censored
        )
        alphas = {step: partial(self.alpha, step) for step in self.weights}
        return Weighed(estimate, {chain.population: self.population.weights, **alphas})
