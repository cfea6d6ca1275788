"""Where the data do not support a point of the grid. This looks at the inputs alone, never at the outcome."""

from collections.abc import Iterable, Iterator

import numpy as np

from kgraph._advice import argument
from kgraph.data import Array, Column, Rows, Table
from kgraph.estimation.links.readouts import Treatments
from kgraph.estimation.nuisances import Nuisances
from kgraph.estimation.overlap.counterparts import LevelCounts, arm_of_each_point, never
from kgraph.estimation.overlap.periods import by_period
from kgraph.estimation.overlap.weakness import MARGIN, RARE, ROWS, TOLERATED, Weakness, guessed, held_out, who
from kgraph.kernels.coordinates import Coordinate
from kgraph.planning.grids import Points
from kgraph.planning.links import Link
from kgraph.planning.questions import one_arm_in_several_columns
from kgraph.planning.steps import Chain

_MOST_PREDICTORS, _MOST_ARMS = 8, 16  # that are searched for a region where an arm is never given
_LARGE_LEVEL = 1 / 15  # the share of a population from which one level that lacks an arm is a warning
_MANY_EXPECTED = 40  # or its expected outcomes in that arm
_MANY_LEVELS = 0.25  # or the share in all such levels
_WITHIN = (
    0.05  # the share of the treatment's variance within levels, below which it is all but constant there
)


def weaknesses(chain: Chain, nuisances: Nuisances) -> list[Weakness]:
    checks = [_beyond_range, _target_overlap, _target_treatments, by_period]
    if not any(period.rules for period in chain.periods):  # the one treatment is held at the grid's values
        checks[1:1] = [
            _far_from_outcomes,
            _treatment_overlap,
            *([] if chain.periods else [_selection_overlap]),
        ]
    return [found for check in checks for found in check(chain, nuisances) if found.points.any()]


def _beyond_range(chain: Chain, nuisances: Nuisances) -> Iterator[Weakness]:
    for axis in (axis for axis in chain.grid.axes if not axis.discrete):
        column, points = axis.column, chain.grid.points(axis.role)
        values = points.rows.columns[column.name][points.index]
        distance = np.maximum(column.low - values, values - column.high) / (column.sd or 1.0)
        reason = (
            f"the grid extrapolates, since '{column.name}' runs from {column.low:.4g} to {column.high:.4g}"
        )
        yield Weakness(reason, distance > 1e-9, np.maximum(distance, 0.0))


def _far_from_outcomes(chain: Chain, nuisances: Nuisances) -> Iterator[Weakness]:
    """Gaps inside the range. A debiased chain has had its cells counted exactly."""
    if chain.method == "dml":
        return
    table, held = nuisances.blueprint.tables["source"], chain.grid.held
    seen = nuisances.pools.rows(chain.regression.sample, 4 * ROWS, seen_only=True)
    arms = _same_levels(seen, held, table)
    empty = arms.sum(axis=0) == 0
    hint = one_arm_in_several_columns(table)
    yield Weakness(
        f"no outcome is seen in that group. {hint}".rstrip(". "), empty[held.index], empty[held.index] * 1.0
    )
    for name, values in held.rows.columns.items():
        if (column := table.columns[name]).kind == "continuous":
            coordinate = Coordinate.warped(column, table.sample)
            near = arms & (np.abs(coordinate(seen) - coordinate(held.rows).T) < 0.3)
            inside = (column.low <= values) & (values <= column.high)
            sparse = inside & (near.sum(axis=0) < np.minimum(5, 0.005 * arms.sum(axis=0)))
            reason = f"hardly any outcome is seen near that value of '{name}'"
            yield Weakness(reason, sparse[held.index])


def _treatment(chain: Chain) -> tuple[Column, ...]:
    return tuple(axis.column for axis in chain.grid.axes if axis.role == "treatment")


def _levels(chain: Chain, nuisances: Nuisances) -> Iterator[Weakness]:
    """Levels of a label that lack an arm or have no outcomes, by exact counts."""
    grid, source, step = chain.grid, nuisances.blueprint.tables["source"], chain.propensities.treatment
    treatments = Treatments.of(_treatment(chain), source)
    rows = nuisances.blueprint.tables[chain.population.sample].sample[: 4 * ROWS]
    members, arms = _near(rows, grid.given, source), arm_of_each_point(grid, treatments)
    for census in LevelCounts.of_each(nuisances.adjuster.labels(step), treatments, source):
        label, lacking = census.label, census.lacking(RARE)
        if census.within.max() < _WITHIN:
            constant = "all but constant" if census.within.max() > 1e-9 else "constant"
            reason = (
                f"the treatment is {constant} within every level of {label.name}, so their effects cannot be "
                "told apart. If it was assigned to whole groups, as when whole clinics are randomised, give "
                f"that column as {argument('cluster')} and do not adjust for it"
            )
            yield Weakness(reason, np.ones(grid.size, dtype=bool))
            continue
        if not lacking.any():
            continue
        counts = [np.bincount(label(rows[each]), minlength=len(label.levels)) for each in members.T]
        population = np.array([count[: len(label.levels)] for count in counts]).T / members.sum(axis=0).clip(
            1
        )
        for arm in np.flatnonzero(lacking.any(axis=0)):
            levels = np.flatnonzero(lacking[:, arm])
            shares = population[levels]
            large = (shares > _LARGE_LEVEL) | (shares > 0.01) & (
                census.expected[levels, [arm]] > _MANY_EXPECTED
            )[:, None]
            grave = (large.any(axis=0) | (shares.sum(axis=0) > _MANY_LEVELS))[grid.given.index]
            share = shares.sum(axis=0)[grid.given.index] * (arms == arm)
            amount = "next to no" if census.seen[levels, arm].any() else "no"
            seen = "seen under that treatment" if len(treatments.arms) else "seen"
            reason = (
                f"{amount} outcome is {seen} where "
                f"{census.named(levels)}, which is up to {share.max():.0%} of the population"
            )
            yield from (Weakness(reason, (share > 0) & (grave == each), grave=each) for each in (True, False))


def _treatment_overlap(chain: Chain, nuisances: Nuisances) -> Iterator[Weakness]:
    """Exact counts come first. Fitted propensities speak of the points that those leave unnamed."""
    step, grid, source = chain.propensities.treatment, chain.grid, nuisances.blueprint.tables["source"]
    if not step.inputs or not _treatment(chain) or any(item.randomised for item in chain.first.inputs):
        return
    unnamed = np.ones(grid.size, dtype=bool)
    for counted in _levels(chain, nuisances):
        unnamed &= ~(counted.points & counted.grave)
        yield counted
    treatments = Treatments.of(_treatment(chain), source)
    rows = nuisances.blueprint.tables[chain.population.sample].sample[:ROWS]
    members = _near(rows, grid.given, source)

    def weak(lacking: Array, tolerated: float, groups: Iterable[tuple[Array, float]]) -> Iterator[Weakness]:
        """Each group is some points and a factor on their guessed share. `lacking` is by held point."""
        counts = members.T.astype(float) @ lacking / np.maximum(members.sum(axis=0), 1)[:, None]
        for points, isolation in groups:
            shares = counts[grid.given.index, grid.held.index] * (points & unnamed)
            if shares[worst := shares.argmax()] > tolerated:
                part = lacking[:, grid.held.index[worst]] & members[:, grid.given.index[worst]]
                those = f"up to {shares[worst]:.0%}{who(part, rows, step, nuisances)}"
                reason = f"part of the population almost never gets that treatment ({those})"
                yield Weakness(reason, shares > tolerated, guessed(shares, tolerated) * isolation)

    if len(treatments.arms):
        possible, member = (
            _possible_arms(treatments, step, nuisances, rows),
            treatments.in_arm(grid.held.rows).T,
        )
        # An effect is carried to the rest from rows that could be in either of two arms, if most could.
        shared = np.sum(possible & (possible.sum(axis=1) > 1)[:, None], axis=0) / possible.sum(axis=0).clip(1)
        groups = zip(member[:, grid.held.index], np.maximum(1 - 2 * shared, 0.0), strict=True)
        yield from weak(~possible @ member, TOLERATED["propensity"], groups)
    if treatments.doses:
        lacking = _doses_out_of_reach(treatments, step, nuisances, rows, grid.held.rows)
        yield from weak(lacking, TOLERATED["dose"], [(unnamed, 0.0)])


def _possible_arms(treatments: Treatments, step: Link, nuisances: Nuisances, rows: Rows) -> Array:
    """(rows, arms)."""
    possible = held_out(step, nuisances, rows)[:, : len(treatments.arms)] >= RARE * treatments.shares
    sample, predictors = (
        nuisances.blueprint.tables["source"].sample[:ROWS],
        nuisances.adjuster.predictors(step),
    )
    for arm, given in enumerate(treatments.in_arm(sample).T[:_MOST_ARMS]):
        possible[:, arm] &= ~never(given, sample, predictors[:_MOST_PREDICTORS], rows)
    return np.asarray(possible)


def _doses_out_of_reach(
    treatments: Treatments, step: Link, nuisances: Nuisances, rows: Rows, held: Rows
) -> Array:
    """(rows, held points): where no dose was seen so far from its prediction."""
    sample = nuisances.blueprint.tables["source"].sample[:ROWS]
    predicted, fitted = (
        held_out(step, nuisances, each)[:, len(treatments.arms) :] for each in (rows, sample)
    )
    residuals, lacking = treatments.doses(sample) - fitted, np.zeros((len(rows), len(held)), dtype=bool)
    for direction in np.linalg.svd(residuals, full_matrices=False).Vh:
        low, high = np.quantile(residuals @ direction, [0.001, 0.999])
        needed = treatments.doses(held) @ direction - (predicted @ direction)[:, None]
        lacking |= (needed < low) | (needed > high)
    return lacking


def _selection_overlap(chain: Chain, nuisances: Nuisances) -> Iterator[Weakness]:
    if (step := chain.propensities.selection) is None:
        return
    source = nuisances.blueprint.tables[step.sample]
    rows = source.sample[:ROWS]
    hidden = 1 - held_out(step, nuisances, rows) < RARE * source.n_seen / source.n
    members = _near(rows, chain.grid.held, source)
    share = np.sum(members & hidden, axis=0) / np.maximum(members.sum(axis=0), 1)
    share, tolerated = share[chain.grid.held.index], TOLERATED["propensity"]
    if (share > tolerated).any():
        those = who(hidden[:, 0], rows, step, nuisances)
        reason = f"outcomes are almost never seen in part of the population (up to {share.max():.0%}{those})"
        yield Weakness(reason, share > tolerated, guessed(share, tolerated))


def _target_overlap(chain: Chain, nuisances: Nuisances) -> Iterator[Weakness]:
    if chain.population.sample != "target":
        return
    rows = nuisances.blueprint.tables["target"].sample
    for column in (column for item in chain.regression.inputs if not item.axis for column in item.columns):
        if column.kind == "continuous" and column.name in rows.columns:
            values, margin = rows.columns[column.name], MARGIN * column.sd
            share = np.mean((values < column.low - margin) | (values > column.high + margin))
            reason = f"{share:.0%} of the target lies outside the source's range of '{column.name}'"
            shares = np.full(chain.grid.size, share)
            yield Weakness(reason, shares > TOLERATED["target"], guessed(shares, TOLERATED["target"]))


def _target_treatments(chain: Chain, nuisances: Nuisances) -> Iterator[Weakness]:
    """A follow-up's law that is learned in the target needs each treatment to be given there."""
    if chain.followup is None or chain.followup.sample != "target":
        return
    tables, held = nuisances.blueprint.tables, chain.grid.held
    rows = tables["target"].pool
    lacking = _same_levels(rows, held, tables["source"]).sum(axis=0) == 0
    for name, values in held.rows.columns.items():
        if (column := tables["target"].columns[name]).kind == "continuous":
            lacking |= (values < column.low) | (values > column.high)
    reason = "nobody in the target gets that treatment, so the follow-up it leads to there is unknown"
    yield Weakness(reason, lacking[held.index], lacking[held.index] * 1.0)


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
