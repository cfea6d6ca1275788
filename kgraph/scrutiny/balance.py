"""How far the rows with a seen outcome are from the population they stand for, before and after weighting.

A baseline column is compared with its mean in the population, and a follow-up column with the mean that
the population would have under the point's treatment.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from kgraph.data import Array, Column, Rows
from kgraph.estimation.fit.fits import Fits
from kgraph.estimation.intervals.influence import chunk_rows
from kgraph.estimation.readout.assembly import result_axes
from kgraph.estimation.readout.forward import Weights
from kgraph.estimation.runner import read_out
from kgraph.planning.steps import Chain, SampleName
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


def balance(chain: Chain, fits: Fits, before: Weights) -> xr.Dataset:
    """Differences of means, in standard deviations of the source, for each covariate and point."""
    weights = read_out(replace(chain, slope=None), fits).weights
    baseline, followup = _measures(chain, "baseline"), _measures(chain, "followup")
    means = partial(_means, fits, chain.grid.size)

    population = means(chain.population.sample, baseline, weights[chain.population])
    if chain.followup:
        under_treatment = means(chain.followup.sample, followup, weights[chain.followup])
        population = np.vstack([population, under_treatment])
    measures = baseline + followup
    spread = _spread(measures, fits)[:, None]
    differences = {
        name: (means("source", measures, each) - population) / spread
        for name, each in (("before", before), ("after", weights[chain.regression]))
    }

    coords = grid_coordinates(result_axes(chain.grid.axes), taken=["covariate", "timing", *differences])
    dims, shape = ("covariate", *coords), (len(measures), *chain.grid.shape)
    timing = ["baseline"] * len(baseline) + ["follow-up"] * len(followup)
    return xr.Dataset(
        {"timing": ("covariate", np.array(timing, dtype=str))}
        | {name: (dims, values.reshape(shape)) for name, values in differences.items()},
        {"covariate": np.array([measure.name for measure in measures], dtype=str), **coords},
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


def _means(fits: Fits, points: int, sample: SampleName, measures: list[Measure], weights: Weights) -> Array:
    """(measures, points): weighted means, undefined at a point that no row has any weight in."""
    split = fits.split

    def add_up(block: Rows) -> Array:
        pieces = split(block, size=chunk_rows(points))
        return np.asarray(sum(_values(measures, rows) @ weights(fold, rows) for fold, rows in pieces))

    sums = fits.tables[sample].total(add_up)
    return np.asarray(sums[1:] / np.where(np.abs(sums[0]) > 1e-12, sums[0], np.nan))


def _spread(measures: list[Measure], fits: Fits) -> Array:
    def add_up(block: Rows) -> tuple[Array, Array]:
        values = _values(measures, block)
        return values @ block.weight, values**2 @ block.weight

    sums, squares = fits.tables["source"].total(add_up)
    variance = squares[1:] / sums[0] - (sums[1:] / sums[0]) ** 2
    return np.sqrt(np.where(variance > 0, variance, 1.0))
