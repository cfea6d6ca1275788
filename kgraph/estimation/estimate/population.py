"""The population at each point of a grid: its weights, and its mean reading of the first link."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.data.partition import Partition
from kgraph.data.sums import summed
from kgraph.estimation.estimate.influence import Contribution, Influence, Passes, chunk_rows
from kgraph.estimation.estimate.tally import Tally
from kgraph.estimation.fits.backward import Fits
from kgraph.estimation.links.fitted import Demands, Reading, in_reading_order
from kgraph.estimation.weights.weighting import Weighting
from kgraph.planning.links import Link
from kgraph.planning.samples import table_of
from kgraph.planning.steps import Average, Chain
from kgraph.planning.subgroups import members
from kgraph.ridge.fit import Ridge, Solution


class _Sums(NamedTuple):
    value: Array
    demands: Demands
    squares: Array  # (points, outputs) of the readings, under the sampling weights


@dataclass(frozen=True, eq=False)
class Population:
    """Its weights are those of a regression on the columns that define it, read at each point's values."""

    chain: Chain
    ridge: Ridge
    solution: Solution
    sizes: Array | None = None  # of the subgroups, if the population is each of those

    @classmethod
    def of(cls, chain: Chain, fits: Fits) -> "Population":
        ridge = fits.ridge(step := chain.population)
        if isinstance(step, Link):
            return cls(chain, ridge, fits.link(step).balancing)
        sizes = fits.tables[step.sample].total(partial(_sizes, step.subgroups)) if step.subgroups else None
        return cls(chain, ridge, ridge, sizes)

    @property
    def demand(self) -> Array:
        return self.ridge.basis(self.chain.grid.given.rows)

    def weights(self, fold: int, rows: Rows) -> Array:
        """(rows, points), which sum to 1."""
        grid, step = self.chain.grid, self.chain.population
        if isinstance(step, Average) and step.subgroups:
            shares = rows.weight[:, None] * members(step.subgroups, rows) / self.sizes
            return np.asarray(shares[:, grid.points("subgroup").index])
        shares = rows.weight[:, None] * (self.ridge.basis(rows) @ self.solution.representer(self.demand))
        if shares.shape[1] == 1:
            return np.broadcast_to(shares, (len(rows), grid.size))
        return np.asarray(shares[:, grid.given.index])

    def mean_reading(self, weighting: Weighting, passes: Passes) -> tuple[Tally, Influence]:
        """Its influence is not yet centred, since the estimate is not yet known."""
        sample, smoothed = self.chain.population.sample, isinstance(self.chain.population, Link)
        trend = self._trend(weighting.reading(0), passes.tables[sample], passes.outputs) if smoothed else None
        of_rows = partial(self._of_rows, weighting, trend, passes.outputs)
        influence, sums = passes.over_sample(sample, of_rows, passes.n_outputs)
        tally = Tally(sums.demands, sums.value / self._total(influence.weight_total)).with_influence(
            sample, influence
        )
        if not smoothed:
            return tally, influence
        error = self.ridge.prior_error(self.solution.imbalance(self.demand[self.chain.grid.given.index]))
        return replace(tally, bias=(error[:, :, None] * np.sqrt(sums.squares / self.ridge.rows),)), influence

    def centred(self, tally: Tally, own: Influence) -> Tally:
        """The weights are shares of an estimated total, so the influence is centred: it sums to 0."""
        table = table_of(self.chain.population.sample)
        sketch = tally.sketches[table] - own.weight_sketch[:, :, None] * tally.totals[table]
        return replace(tally, sketches={**tally.sketches, table: sketch})

    def rough_mean(self, reading: Reading, table: Table) -> Array:
        """The mean reading over a bounded sample: enough to compare two ranks by."""

        def sums(rows: Rows) -> tuple[Demands, Array]:
            weights, held = self.weights(0, rows), self.chain.grid.held.index
            return reading.at(rows).demands(self.chain.part, weights, held), weights.sum(axis=0)

        demands, total = summed(sums, table.sample.chunks(chunk_rows(1)))
        scale = table.n / len(table.sample)
        return np.asarray(scale * self._read(reading, demands) / self._total(scale * total))

    def _total(self, summed_weights: Array) -> Array | float:
        """With an intercept the weights sum to 1. Any error in that would multiply the outcome's level."""
        return summed_weights[:, None] if self.ridge.basis.intercept else 1.0

    def _read(self, reading: Reading, demands: Demands) -> Array:
        """Σ weight × reading, through the demands. That spares reading every output in every row."""
        links, rule = in_reading_order(reading.links), self.chain.rule_of_point
        return np.asarray(sum(links[key].read(part, demand, rule) for (key, part), demand in demands.items()))

    def _of_rows(
        self, weighting: Weighting, trend: Array | None, outputs: slice, fold: int, rows: Rows
    ) -> Contribution[_Sums]:
        part, held = self.chain.part, self.chain.grid.held.index
        weights, reading = self.weights(fold, rows), weighting.reading(fold)
        at_rows = reading.at(rows)
        values = at_rows.values(part, outputs)
        if trend is not None:
            values = values - (self.ridge.basis(rows) @ trend).reshape(values.shape)
        squares = np.einsum("i,iho,iho->ho", rows.weight, values, values)[held]
        demands = at_rows.demands(part, weights, held)
        influence = values[:, held]
        influence *= weights[:, :, None]
        return Contribution(influence, weights, _Sums(self._read(reading, demands), demands, squares))

    def _trend(self, reading: Reading, table: Table, outputs: slice) -> Array:
        """The readings' regression on what defines the population. Only what it leaves is noise."""

        def cross(rows: Rows) -> Array:
            values = reading.at(rows).values(self.chain.part, outputs).reshape(len(rows), -1)
            return np.asarray((self.ridge.basis(rows) * rows.weight[:, None]).T @ values)

        chunks = table.sample.chunks(chunk_rows(len(self.chain.grid.held) * self.chain.outputs))
        return self.solution.representer(summed(cross, chunks).T * table.n / len(table.sample))


def _sizes(subgroups: tuple[Partition, ...], rows: Rows) -> Array:
    return np.asarray(rows.weight @ members(subgroups, rows))
