"""The paper's cross-fitting: a row's readings, residuals and weights all come from fits without its fold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.fits.backward import Fits
from kgraph.estimation.links.fitted import FittedLink, Reading
from kgraph.estimation.links.readouts import Treatments
from kgraph.estimation.links.wiring import first_reading
from kgraph.estimation.weights.held_out import HeldOutWeights, PropensityWeights, riesz_weights
from kgraph.estimation.weights.weighting import LinkSums, Weighted
from kgraph.planning.links import Link, Part
from kgraph.planning.samples import SampleName
from kgraph.planning.steps import Balance, Chain, Propensities


@dataclass(frozen=True, eq=False)
class CrossFitted:
    readings: Sequence[Reading]  # without each fold
    by_link: Mapping[Link, HeldOutWeights]
    sizes: Mapping[SampleName, int]
    corrects = True

    @classmethod
    def of(cls, chain: Chain, fits: Fits) -> "CrossFitted":
        sample, sizes = fits.tables["source"].sample, {name: table.n for name, table in fits.tables.items()}
        readings = [first_reading(chain, partial(_without, fits, k), sample) for k in range(fits.split.folds)]
        if isinstance(step := chain.weights, Propensities):
            return cls(readings, _inverse_propensities(chain, step, fits), sizes)
        assert isinstance(step, Balance)
        first = riesz_weights(step.toward if isinstance(step.toward, Balance) else step, fits)
        return cls(readings, {chain.first: first, chain.regression: riesz_weights(step, fits)}, sizes)

    def reading(self, fold: int) -> Reading:
        return self.readings[fold]

    def weights(self, link: FittedLink, demands: Mapping[Part, Array]) -> "_OfLink":
        return _OfLink(link, self.by_link[link.step], self.sizes[link.step.sample], demands)


def _without(fits: Fits, fold: int, step: Link) -> FittedLink:
    return fits.link(step).without(fold)


def _inverse_propensities(chain: Chain, step: Propensities, fits: Fits) -> dict[Link, HeldOutWeights]:
    table, population = fits.tables["source"], fits.ridge(chain.population)
    treatments = Treatments.of(table.of(table.request.model.treatment.name), table)
    given = population.basis(chain.grid.given.rows)
    shares = 1 / np.einsum("ps,sp->p", given, population.representer(given)) / table.n
    inverse = partial(PropensityWeights, chain.grid, treatments, fits.ridge(step.treatment), sizes=shares)
    selection = fits.ridge(step.selection) if step.selection and chain.regression.seen_only else None
    return {chain.first: inverse(None), chain.regression: inverse(selection)}


@dataclass(frozen=True, eq=False)
class _OfLink:
    link: FittedLink
    held_out: HeldOutWeights
    n: int
    demands: Mapping[Part, Array]  # of its one part
    share = 1.0

    def __call__(self, fold: int, rows: Rows, design: Array) -> Weighted:
        weights, censored = self.held_out(fold, rows)
        weights = weights * rows.weight[:, None] / self.n
        return Weighted(dict.fromkeys(self.demands, weights), weights.T @ design, censored)

    def rank_sensitive_demands(self, sums: LinkSums) -> Mapping[Part, Array]:
        return {part: demand - sums.met for part, demand in self.demands.items()}

    def bias(self, sums: LinkSums, rule: Array) -> Array:
        ridge, ((part, unmet),) = self.link.ridge, self.rank_sensitive_demands(sums).items()
        error = ridge.posterior_error(ridge.basis.whiten(unmet.T))
        return np.asarray(
            error[:, :, None] * np.sqrt(self.link.noise_variance(part, rule, sums.squares[part]))
        )
