"""Where the data do not support a point of the grid. This looks at the inputs alone, never at the outcome."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.estimation.fitting import Workshop
from kgraph.estimation.readouts import Treatments
from kgraph.kernels.coordinates import Coordinate
from kgraph.planning.grids import Points
from kgraph.planning.steps import Chain, Regress

_ROWS = 2048
_RARE = 0.04  # a propensity below this fraction of its average counts as none
_TOLERATED = {
    "propensity": 0.10,
    "dose": 0.25,
    "target": 0.02,
}  # shares of a population that may lack support


@dataclass(frozen=True)
class Weakness:
    """Points with weak support, and at each the share of the population whose mean is a guess."""

    reason: str
    points: Array
    share: Array


def weaknesses(chain: Chain, workshop: Workshop) -> list[Weakness]:
    checks = (
        _beyond_range,
        _far_from_outcomes,
        _treatment_overlap,
        _selection_overlap,
        _target_overlap,
        _target_treatments,
    )
    return [found for check in checks for found in check(chain, workshop) if found.points.any()]


def _past(reason: str, share: Array, tolerated: float) -> Weakness:
    return Weakness(reason, share > tolerated, np.clip(2 * (share - tolerated), 0.0, 1.0))


def _beyond_range(chain: Chain, workshop: Workshop) -> Iterator[Weakness]:
    for axis in (axis for axis in chain.grid.axes if not axis.discrete):
        column, points = axis.column, chain.grid.points(axis.role)
        values = points.rows.columns[column.name][points.index]
        distance = np.maximum(column.low - values, values - column.high) / (column.sd or 1.0)
        reason = (
            f"the grid extrapolates, since '{column.name}' runs from {column.low:.4g} to {column.high:.4g}"
        )
        yield Weakness(reason, distance > 1e-9, np.maximum(distance, 0.0))


def _far_from_outcomes(chain: Chain, workshop: Workshop) -> Iterator[Weakness]:
    """Gaps inside the range. A debiased chain has had its cells counted exactly."""
    if chain.weights is not None:
        return
    table, held = workshop.blueprint.tables["source"], chain.grid.held
    seen = workshop.tuner.pool("source", True, 4 * _ROWS)
    arms = _same_levels(seen, held, table)
    empty = arms.sum(axis=0) == 0
    yield Weakness("no outcome is seen in that group", empty[held.index], empty[held.index] * 1.0)
    for name, values in held.rows.columns.items():
        if (column := table.columns[name]).kind == "continuous":
            coordinate = Coordinate.warped(column, table.sample)
            near = arms & (np.abs(coordinate(seen) - coordinate(held.rows).T) < 0.3)
            inside = (column.low <= values) & (values <= column.high)
            sparse = inside & (near.sum(axis=0) < np.minimum(5, 0.005 * arms.sum(axis=0)))
            reason = f"hardly any outcome is seen near that value of '{name}'"
            yield Weakness(reason, sparse[held.index], np.zeros(chain.grid.size))


def _treatment_overlap(chain: Chain, workshop: Workshop) -> Iterator[Weakness]:
    step, grid, source = chain.propensities.treatment, chain.grid, workshop.blueprint.tables["source"]
    if not step.inputs:
        return
    treatments = Treatments.of(source.of(source.request.model.treatment.name), source)
    rows = workshop.blueprint.tables[chain.population.sample].sample[:_ROWS]
    arms, doses = np.split(_held_out(step, workshop, rows), [len(treatments.arms)], axis=1)
    members = _near(rows, grid.given, source)

    def share(lacking: Array) -> Array:
        counts = members.T.astype(float) @ lacking / np.maximum(members.sum(axis=0), 1)[:, None]
        return np.asarray(counts[grid.given.index, grid.held.index])

    reason = "part of the population almost never gets that treatment"
    if len(treatments.arms):
        lacking = (arms < _RARE * treatments.shares) @ treatments.in_arm(grid.held.rows).T
        yield _past(reason, share(lacking), _TOLERATED["propensity"])
    if treatments.doses:
        # A dose is out of a row's reach if no dose was seen so far from its prediction.
        sample = source.sample[:_ROWS]
        residuals = treatments.doses(sample) - _held_out(step, workshop, sample)[:, len(treatments.arms) :]
        lacking = np.zeros((len(rows), len(grid.held)), dtype=bool)
        for direction in np.linalg.svd(residuals, full_matrices=False).Vh:
            low, high = np.quantile(residuals @ direction, [0.001, 0.999])
            needed = treatments.doses(grid.held.rows) @ direction - (doses @ direction)[:, None]
            lacking |= (needed < low) | (needed > high)
        yield _past(reason, share(lacking), _TOLERATED["dose"])


def _selection_overlap(chain: Chain, workshop: Workshop) -> Iterator[Weakness]:
    if (step := chain.propensities.selection) is None:
        return
    source = workshop.blueprint.tables["source"]
    rows = source.sample[:_ROWS]
    hidden = 1 - _held_out(step, workshop, rows) < _RARE * source.n_seen / source.n
    members = _near(rows, chain.grid.held, source)
    share = np.sum(members & hidden, axis=0) / np.maximum(members.sum(axis=0), 1)
    reason = "outcomes are almost never seen in part of the population"
    yield _past(reason, share[chain.grid.held.index], _TOLERATED["propensity"])


def _target_overlap(chain: Chain, workshop: Workshop) -> Iterator[Weakness]:
    if chain.population.sample != "target":
        return
    rows = workshop.blueprint.tables["target"].sample
    for column in (column for item in chain.regression.inputs if not item.axis for column in item.columns):
        if column.kind == "continuous" and column.name in rows.columns:
            values, margin = rows.columns[column.name], 0.25 * column.sd
            share = np.mean((values < column.low - margin) | (values > column.high + margin))
            reason = f"{share:.0%} of the target lies outside the source's range of '{column.name}'"
            yield _past(reason, np.full(chain.grid.size, share), _TOLERATED["target"])


def _target_treatments(chain: Chain, workshop: Workshop) -> Iterator[Weakness]:
    """A follow-up's law that is learned in the target needs each treatment to be given there."""
    if chain.followup is None or chain.followup.sample != "target":
        return
    tables, held = workshop.blueprint.tables, chain.grid.held
    rows = tables["target"].pool
    lacking = _same_levels(rows, held, tables["source"]).sum(axis=0) == 0
    for name, values in held.rows.columns.items():
        if (column := tables["target"].columns[name]).kind == "continuous":
            lacking |= (values < column.low) | (values > column.high)
    reason = "nobody in the target gets that treatment, so the follow-up it leads to there is unknown"
    yield Weakness(reason, lacking[held.index], lacking[held.index] * 1.0)


def _held_out(step: Regress, workshop: Workshop, rows: Rows) -> Array:
    ridge = workshop.pilot.ridge(step)
    return np.asarray((ridge.basis(rows) @ ridge.held_out)[rows.fold[:, 0], np.arange(len(rows))])


def _same_levels(rows: Rows, points: Points, table: Table) -> Array:
    """(rows, points): where the rows have a point's discrete values."""
    return points.match(
        rows, [name for name in points.rows.columns if table.columns[name].kind == "discrete"]
    )


def _near(rows: Rows, points: Points, table: Table) -> Array:
    """(rows, points): rows with a point's discrete values, and among the nearest to its continuous ones."""
    same = _same_levels(rows, points, table)
    continuous = [
        table.columns[name] for name in points.rows.columns if table.columns[name].kind != "discrete"
    ]
    if not continuous:
        return same
    gaps = ((rows.columns[c.name][:, None] - points.rows.columns[c.name]) / (c.sd or 1.0) for c in continuous)
    distance = np.where(same, sum(gap**2 for gap in gaps), np.inf)
    count = min(max(len(rows) // 10, 50), len(rows) - 1)
    return np.asarray(same & (distance <= np.partition(distance, count, axis=0)[count]))
