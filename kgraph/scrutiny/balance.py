"""How far the rows with a seen outcome are from the population they stand for, before and after weighting.

A baseline column is compared with its mean in the population, and a follow-up column with the mean that
the population would have under the point's treatment. Over several visits, those who are seen at each are
compared with all who were at risk of it, as the period before has weighted them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from kgraph.data import Array, Column, Rows, Table
from kgraph.data.rows import Gate
from kgraph.estimation.estimate.chains import estimate_chain
from kgraph.estimation.estimate.influence import chunk_rows
from kgraph.estimation.fits.backward import Fits
from kgraph.estimation.reporting.assembly import chain_axes, result_axes
from kgraph.estimation.weights.weighting import RowWeights
from kgraph.planning.links import Link
from kgraph.planning.lowering import Query
from kgraph.planning.samples import SampleName
from kgraph.planning.steps import Chain
from kgraph.scrutiny.labels import grid_coordinates

_MOST_LEVELS = 20  # of a column of labels, the commonest


@dataclass(frozen=True)
class Measure:
    """A column's standardised number, or the indicator of one of its labels."""

    column: Column
    code: int | None = None

    @property
    def name(self) -> str:
        column = self.column
        return column.name if self.code is None else f"{column.name} = {column.levels[self.code]}"

    def __call__(self, rows: Rows) -> Array:
        column, values = self.column, rows.columns[self.column.name]
        if self.code is None:
            return (column.numbers(values) - column.mean) / (column.sd or 1.0)
        return np.asarray(values == self.code, dtype=float)


def balance(query: Query, fits: Fits, before: Sequence[RowWeights]) -> xr.Dataset:
    """Differences of means, in standard deviations, for each covariate, point and visit."""
    chains, grid = query.means, query.grid
    found = [_differences(chain, fits, each) for chain, each in zip(chains, before, strict=True)]
    measures = list(dict.fromkeys(measure for differences in found for measure in differences))
    unmeasured = np.full((2, grid.size), np.nan)
    values = np.array([[each.get(measure, unmeasured) for each in found] for measure in measures])

    axes = result_axes(grid.axes)
    if len(query.times) <= len(chains):  # times that are the outputs of one chain share its weights
        axes += chain_axes(query)
    coords = grid_coordinates(axes, taken=["covariate", "timing", "before", "after"])
    dims, shape = ("covariate", *coords), (len(measures), *(len(axis.values) for axis in axes))
    values = values.reshape(len(measures), len(found), 2, grid.size).transpose(2, 0, 3, 1).reshape(2, *shape)
    first = {name for item in chains[0].first.inputs for name in item.names}
    early = (m.column.name in first and not m.column.present for m in measures)
    timing = np.array(["baseline" if each else "follow-up" for each in early], dtype=str)
    return xr.Dataset(
        {"timing": ("covariate", timing), "before": (dims, values[0]), "after": (dims, values[1])},
        {"covariate": np.array([measure.name for measure in measures], dtype=str), **coords},
    )


def _differences(chain: Chain, fits: Fits, before: RowWeights) -> dict[Measure, Array]:
    """For each measure, (before and after, points)."""
    weights, last = estimate_chain(replace(chain, slope=None), fits).weights, chain.regression
    baseline, followup = _measures(chain, "baseline"), _measures(chain, "followup")
    means, measures = partial(_means, fits, chain.grid.size), baseline + followup
    carries = [step for step in weights if isinstance(step, Link) and (chain.periods or step != chain.first)]
    if previous := [(step, read.gate) for step in carries for read in step.reads if read.link == last]:
        ((step, gate),) = previous
        wanted = means(step.sample, measures, weights[step], gate)
    else:
        wanted = means(chain.population.sample, baseline, weights[chain.population])
        if chain.followup:
            wanted = np.vstack([wanted, means(chain.followup.sample, followup, weights[chain.followup])])
    found = np.stack(
        [means(last.sample, measures, each) - wanted for each in (before, weights[last])], axis=1
    )
    return dict(
        zip(measures, found / _spread(measures, fits.tables[last.sample])[:, None, None], strict=True)
    )


def _measures(chain: Chain, group: str) -> list[Measure]:
    """A column under a custom kernel has no mean, so no measure."""
    measures = []
    for column in (c for item in chain.regression.inputs if item.group == group for c in item.columns):
        if column.nominal:
            commonest = np.sort(np.argsort(np.negative(column.counts), kind="stable")[:_MOST_LEVELS])
            measures += [Measure(column, int(code)) for code in commonest[len(commonest) == 2 :]]
        elif column.kind != "opaque":
            measures.append(Measure(column))
    return measures


def _values(measures: list[Measure], rows: Rows) -> Array:
    """(1 + measures, rows): a row of ones comes first, so that one product also totals the weights."""
    return np.array([np.ones(len(rows)), *(measure(rows) for measure in measures)])


def _means(
    fits: Fits, points: int, sample: SampleName, measures: list[Measure], weights: RowWeights, gate: Gate = ()
) -> Array:
    """(measures, points): weighted means, undefined at a point that no row has any weight in."""
    split = fits.split

    def add_up(block: Rows) -> Array:
        pieces = split(block, block.pass_(gate), chunk_rows(points))
        return np.asarray(sum(_values(measures, rows) @ weights(fold, rows) for fold, rows in pieces))

    sums = fits.tables[sample].total(add_up)
    return np.asarray(sums[1:] / np.where(np.abs(sums[0]) > 1e-12, sums[0], np.nan))


def _spread(measures: list[Measure], table: Table) -> Array:
    def add_up(block: Rows) -> tuple[Array, Array]:
        values = _values(measures, block)
        return values @ block.weight, values**2 @ block.weight

    sums, squares = table.total(add_up)
    variance = squares[1:] / sums[0] - (sums[1:] / sums[0]) ** 2
    return np.sqrt(np.where(variance > 0, variance, 1.0))
