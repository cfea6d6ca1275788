"""The estimate from weights that go forward through the links, with no folds.

The population's weights α₀ make a demand u₁ on the first link. Each link then has

    αₜ = w · φₜᵀ Mₜ uₜ            its Riesz weights, on the rows that it was fitted on
    uₜ₊₁ = Σ αₜ φₜ₊₁*             its demand on the next, whose design φ* is taken under the rule

and the estimate and its influence are

    θ = Σ α₀ V₁ + Σₜ uₜᵀ(β′ₜ − βₜ),        α₀ (V₁ − θ) + Σₜ αₜ (Vₜ₊₁ − Qₜ).

β predicts and gives the readings V. M and β′ are those of `Ridge`'s lighter penalty, so that for an augmented
chain uᵀ(β′ − β) is the weighted sum of residuals that debiases the link.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kgraph.data import Array, Rows
from kgraph.data.sums import add, summed
from kgraph.estimation.fit.embedding import Embedding
from kgraph.estimation.fit.fits import Fits
from kgraph.estimation.fit.links import Demands, Link, Reading, in_order
from kgraph.estimation.intervals.covariance import Estimate, scaled
from kgraph.estimation.intervals.influence import Contribution, Influence, chunk_rows, influence
from kgraph.estimation.intervals.sketch import Sketcher
from kgraph.planning.grids import Grid
from kgraph.planning.samples import table_of
from kgraph.planning.steps import Average, Carry, Chain, Fit
from kgraph.ridge.fit import Ridge

Weights = Callable[[int, Rows], Array]  # from a fold and its rows to (rows, points)


class Sums(NamedTuple):
    demands: Demands
    squares: dict[int, Array]  # by visit, of the residuals
    level: Array  # of the weighted readings; for a link, of its target under the sampling weights


@dataclass(frozen=True)
class Weighed:
    """An estimate, and the weights of the population and of each link. They sum to about 1."""

    estimate: Estimate
    weights: Mapping[Fit, Weights]


@dataclass(frozen=True, eq=False)
class Population:
    """The weights α₀ of each point's population, and the reading of the first link that they average."""

    ridge: Ridge
    grid: Grid
    reading: Reading
    visit: int

    @classmethod
    def of(cls, chain: Chain, fits: Fits, reading: Reading | None = None) -> "Population":
        return cls(fits.ridge(chain.population), chain.grid, reading or fits.first(chain), chain.visit)

    @property
    def demand(self) -> Array:
        return self.ridge.basis(self.grid.given.rows)

    def weights(self, fold: int, rows: Rows) -> Array:
        shares = rows.weight[:, None] * (self.ridge.basis(rows) @ self.ridge.representer(self.demand))
        if shares.shape[1] == 1:
            return np.broadcast_to(shares, (len(rows), self.grid.size))
        return np.asarray(shares[:, self.grid.given.index])

    def demands(self, rows: Rows) -> Demands:
        return self.reading.at(rows).demands(self.visit, self.weights(0, rows), self.grid.held.index)

    def cross(self, outputs: slice, rows: Rows) -> Array:
        values = self.reading.at(rows).values(self.visit, outputs).reshape(len(rows), -1)
        return np.asarray((self.ridge.basis(rows) * rows.weight[:, None]).T @ values)

    def contribute(self, centre: Array | None, outputs: slice, fold: int, rows: Rows) -> Contribution[Sums]:
        alpha, reading, held = self.weights(fold, rows), self.reading.at(rows), self.grid.held.index
        values = reading.values(self.visit, outputs)
        if centre is not None:
            values = values - (self.ridge.basis(rows) @ centre).reshape(values.shape)
        squares, values = np.einsum("i,iht,iht->ht", rows.weight, values, values)[held], values[:, held]
        values *= alpha[:, :, None]
        return (
            values,
            {"alpha": alpha},
            Sums(reading.demands(self.visit, alpha, held), {0: squares}, values.sum(axis=0)),
        )


def gauge(chain: Chain, fits: Fits) -> Array:
    """The first link's estimate over a bounded sample of the population: enough to compare two ranks by."""
    population, table = Population.of(chain, fits), fits.tables[chain.population.sample]
    links, demands = in_order(population.reading.links), summed(population.demands, table.sample.chunks(4096))
    parts = (
        links[key].functional(visit, u, _read_from(links[key], chain).coefficients, chain.strands)
        for (key, visit), u in demands.items()
    )
    return np.asarray(sum(parts) * table.n / len(table.sample))


def forward(chain: Chain, fits: Fits, reading: Reading | None = None) -> Weighed:
    """`reading` stands in for that of the chain's first link."""
    population, strands = Population.of(chain, fits, reading), chain.strands
    links, outputs = in_order(population.reading.links), slice(chain.outputs)
    start, bias = _average(chain, fits, population)
    demands, noise = start.sums.demands, {table_of(chain.population.sample): start.sketch}
    value = sum(
        links[key].functional(v, u, links[key].ridge.fitted, strands) for (key, v), u in demands.items()
    )
    first = (
        fits.link(chain.regression)
        if isinstance(population.reading, Embedding)
        else population.reading.links[0]
    )
    value = value + first.of(chain.visit, first.offset)[first.strand(strands)] * (chain.slope is None)
    weights: dict[Fit, Weights] = {chain.population: population.weights}
    masses = {}

    for link in links.values():
        if not (own := {visit: u for (key, visit), u in demands.items() if key == link.key}):
            continue
        ridge, sample = _read_from(link, chain), link.step.sample
        representers = {visit: ridge.representer(u) for visit, u in own.items()}
        contribute = partial(of_link, link, representers, strands, outputs, fits.holds_out(sample))
        found = _pass(chain, fits, link.step, contribute)
        demands, noise = add(demands, found.sums.demands), add(noise, {table_of(sample): found.sketch})
        for visit, u in own.items():
            value = value + link.functional(visit, u, ridge.coefficients - ridge.fitted, strands)
        # Knots tabulate one smooth function, so the fit errs alike at them all.
        alike = isinstance(link.step, Carry) and link.step.knots
        for visit, u in ({len(own) // 2: np.sum(list(own.values()), axis=0)} if alike else own).items():
            bias += _bias(link, ridge, visit, u, found, chain, fits.tables[sample].n)
        weights[link.step] = partial(_weights, link, np.sum(list(representers.values()), axis=0))
        masses[link.step] = found.weights["alpha"]

    counted = masses[chain.first if chain.filled else chain.regression]
    effective_n, units = counted.rows, np.minimum(counted.units, start.weights["alpha"].units)
    if chain.filled:
        effective_n = (
            effective_n * fits.tables[chain.regression.sample].n_seen / fits.tables[chain.first.sample].n
        )
    if chain.slope:  # a slope's weights sum to 0
        level = forward(replace(chain, slope=None), fits).estimate
        effective_n, units = level.effective_n, level.units
    return Weighed(Estimate(np.asarray(value), noise, np.concatenate(bias), effective_n, units), weights)


def _average(chain: Chain, fits: Fits, population: Population) -> tuple[Influence[Sums], list[Array]]:
    """The population's part: the influence α₀ (V₁ − θ), and the bias of smoothing over what defines it."""
    table, outputs, centre = fits.tables[chain.population.sample], slice(chain.outputs), None
    if not isinstance(chain.population, Average):  # θ varies with each row's own value of that
        chunks = table.sample.chunks(chunk_rows(len(chain.grid.held) * chain.outputs))
        cross = summed(partial(population.cross, outputs), chunks) * table.n / len(table.sample)
        centre = population.ridge.representer(cross.T)
    found = _pass(chain, fits, chain.population, partial(population.contribute, centre, outputs))
    if centre is None:
        return replace(
            found, sketch=found.sketch - found.weights["alpha"].sketch[:, :, None] * found.sums.level
        ), []
    u = population.demand[chain.grid.given.index]
    return found, [scaled(population.ridge.bias(u), np.sqrt(found.sums.squares[0] / table.n))]


def _pass(
    chain: Chain, fits: Fits, step: Fit, contribute: Callable[[int, Rows], Contribution[Sums]]
) -> Influence[Sums]:
    shape, table = (chain.grid.size, chain.outputs), fits.tables[step.sample]
    sketcher = Sketcher.of(table, shape[0] * shape[1], fits.nuisances.blueprint.seed)
    return influence(table, fits.split, contribute, shape, sketcher, step.seen_only)


def _read_from(link: Link, chain: Chain) -> Ridge:
    return link.ridge.augmenting if chain.augmented else link.ridge


def _weights(link: Link, representer: Array, fold: int, rows: Rows) -> Array:
    weight = rows.weight * (rows.seen | (not link.step.seen_only))
    return np.asarray(weight[:, None] * (link.ridge.basis(rows) @ representer))


def of_link(
    link: Link,
    representers: Mapping[int, Array],
    rule: Array,
    outputs: slice,
    held_out: bool,
    fold: int,
    rows: Rows,
) -> Contribution[Sums]:
    """Some rows' part αₜ (Vₜ₊₁ − Qₜ) of the influence, and in the demands on later links."""
    design = link.ridge.basis(rows)
    alphas = {visit: rows.weight[:, None] * (design @ a) for visit, a in representers.items()}
    residuals, demands = link.residuals(rows, design, alphas, rule, outputs, fold if held_out else None)
    values = sum(alphas[visit][:, :, None] * residual for visit, residual in residuals.items())
    squares = {visit: np.einsum("i,iht,iht->ht", rows.weight, r, r) for visit, r in residuals.items()}
    level = np.zeros(0)
    if not link.ridge.basis.intercept and link.target.observed:
        level = rows.weight @ np.column_stack([np.ones(len(rows)), link.target(rows)[:, outputs]])
    return np.asarray(values), {"alpha": next(iter(alphas.values()))}, Sums(demands, squares, level)


def _bias(
    link: Link, ridge: Ridge, visit: int, u: Array, found: Influence[Sums], chain: Chain, n: int
) -> list[Array]:
    """Factors for what the sandwich misses: the link's smoothing, its remainder, and any lost level."""
    if isinstance(link, Embedding):
        return [scaled(ridge.bias(u), np.sqrt(found.sums.squares[visit] / n))]
    outputs, strands = slice(chain.outputs), chain.strands
    factors = [
        scaled(ridge.bias(u), np.sqrt(link.of(visit, ridge.noise)[link.strand(strands), outputs])),
        link.functional(visit, u, ridge.remainder, strands)[None, :, outputs],
    ]
    if len(
        level := found.sums.level
    ):  # without an intercept, as in the paper, weights fall short of their sum
        factors.append(
            np.outer(found.weights["alpha"].total - (chain.slope is None), level[1:] / level[0])[None]
        )
    return factors
