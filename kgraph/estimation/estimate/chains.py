"""A chain's estimate, under the weights that it asks for."""

from dataclasses import dataclass, replace

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.estimate.aipw import aipw
from kgraph.estimation.estimate.estimate import Estimate, compact
from kgraph.estimation.estimate.influence import Contribution, Passes
from kgraph.estimation.estimate.population import Population
from kgraph.estimation.estimate.tally import Tally, WeightedLink
from kgraph.estimation.fits.backward import Fits
from kgraph.estimation.links.fitted import FittedLink, LinkOf
from kgraph.estimation.links.wiring import first_reading
from kgraph.estimation.weights.cross_fitted import CrossFitted
from kgraph.estimation.weights.representers import Representers
from kgraph.estimation.weights.weighting import RowWeights, Weighting
from kgraph.planning.links import Link
from kgraph.planning.steps import Average, Chain


@dataclass(frozen=True)
class WeightedEstimate:
    """An estimate, and the weights of the population and of each link. They sum to about 1."""

    estimate: Estimate
    weights: dict[Link | Average, RowWeights]
    rank_step: Array  # by which the estimate differs from that at half the rank


def weighting_of(chain: Chain, fits: Fits, link_of: LinkOf | None = None) -> Weighting:
    if chain.cross_fitted:
        return CrossFitted.of(chain, fits)
    return Representers.of(chain, link_of or fits.link, fits.tables["source"].sample)


def estimate_chain(chain: Chain, fits: Fits, weighting: Weighting | None = None) -> WeightedEstimate:
    population = Population.of(chain, fits)
    tally, units = aipw(population, weighting or weighting_of(chain, fits), Passes.of(chain, fits))
    bias = compact(np.concatenate([*(() if chain.unbiased else tally.bias), _shortfall(chain, tally)]))
    weights: dict[Link | Average, RowWeights] = {chain.population: population.weights}
    weights.update(tally.links.items())
    if chain.per_unit:
        rows, freedom = _behind_a_line(tally.links[chain.first], Passes.of(chain, fits))
    elif chain.slope:  # its weights sum to 0, so it takes the sizes of the mean at the same points
        level = estimate_chain(replace(chain, slope=None), fits).estimate
        rows, freedom = level.effective_n, level.freedom
    else:
        rows, freedom = _effective_outcomes(chain, fits, tally), _freedom(tally, units)
    censored = sum(each.sums.censored for each in tally.links.values())
    estimate = Estimate(np.asarray(tally.value), dict(tally.sketches), bias, rows, freedom, censored)
    return WeightedEstimate(estimate, weights, _rank_step(chain, fits, population, tally))


def _rank_step(chain: Chain, fits: Fits, population: Population, tally: Tally) -> Array:
    """How far the second half of each link's centres moves the estimate."""
    step, rule = np.zeros_like(tally.value), chain.rule_of_point
    if fits.rank is None:
        return step
    for each in tally.links.values():
        whole, half = each.link.balanced(), each.link.halved()
        for part, demand in each.weights.rank_sensitive_demands(each.sums).items():
            step += whole.read(part, demand, rule) - half.read(part, demand, rule)
    if chain.first.embedded and not chain.weights:  # no demand shows its own part, so a sample is read

        def halved(link: Link) -> FittedLink:
            return fits.link(link).halved() if link == chain.first else fits.link(link).balanced()

        table = fits.tables[chain.population.sample]
        step += population.rough_mean(weighting_of(chain, fits).reading(0), table)
        step -= population.rough_mean(first_reading(chain, halved, fits.tables["source"].sample), table)
    return step


def _shortfall(chain: Chain, tally: Tally) -> Array:
    """A factor of bias for the paper's fits, which have no intercept and so are shrunk toward 0.

    Their weights then miss their total. A plug-in loses that share of the outcome's level, and a correction
    that share of itself.
    """
    regression = tally.links.get(chain.regression)
    if regression is None or regression.link.ridge.basis.intercept:
        return np.zeros((0, chain.grid.size, chain.outputs))
    if chain.weights:
        links = tally.links.values()
        lost = sum(each.sums.correction * (1 / each.total.clip(1e-100)[:, None] - 1) for each in links)
    else:
        lost = np.outer(regression.total - (0.0 if chain.slope else 1.0), regression.link.ridge.mean)
    return np.asarray(lost)[None, :, : chain.outputs]


def _effective_outcomes(chain: Chain, fits: Fits, tally: Tally) -> Array:
    """The fewest that stand behind any link that observes outcomes."""
    if chain.first.fills:
        share_seen = fits.tables[chain.regression.sample].n_seen / fits.tables[chain.first.sample].n
        return np.asarray(tally.links[chain.first].effective_rows * share_seen)
    observing = (each for step, each in tally.links.items() if step.observed and not step.embedded)
    return np.asarray(np.min([each.effective_rows for each in observing], axis=0))


def _behind_a_line(first: WeightedLink, passes: Passes) -> tuple[Array, Array]:
    """The effective rows and the degrees of freedom of a coefficient.

    Its weights sum to 0, in a panel even within each cluster, so it is their squares that are counted.
    """

    def squares(fold: int, rows: Rows) -> Contribution[int]:
        return Contribution(np.zeros((len(rows), 1, passes.n_outputs)), first(fold, rows) ** 2, 0)

    found, _ = passes.over(first.link, squares)
    table, by_unit = passes.tables["source"], np.abs(found.weight_sketch)
    units = found.effective_units if table.strata else found.effective_rows
    if table.cluster and not table.strata:
        units = by_unit.sum(axis=0) ** 2 / np.sum(by_unit**2, axis=0)
    return found.effective_rows, np.maximum(units - 1, 1.0)


def _freedom(tally: Tally, population_units: Array) -> Array:
    """One less than the fewest effective units behind the population or any link, and at least 1."""
    units = [population_units, *(each.effective_units for each in tally.links.values())]
    return np.asarray(np.maximum(np.min(units, axis=0) - 1, 1.0))
