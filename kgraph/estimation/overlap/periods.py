"""Support period by period: can those who have followed a rule so far be given what it asks, and stay?"""

from collections.abc import Iterator

import numpy as np

from kgraph.data import Array
from kgraph.data.rows import informs
from kgraph.estimation.links.readouts import Treatments
from kgraph.estimation.nuisances import Nuisances
from kgraph.estimation.overlap.weakness import RARE, ROWS, TOLERATED, Weakness, guessed, held_out, who
from kgraph.planning.rules import Course
from kgraph.planning.steps import Chain, Watched

_FEW_FOLLOWERS = 10


def by_period(chain: Chain, nuisances: Nuisances) -> Iterator[Weakness]:
    for at, period in enumerate(chain.periods):
        yield from _staying(chain, at, nuisances)
        for rule_at in range(len(period.rules)):
            points = chain.rule_of_point == rule_at
            yield from _treating(period, rule_at, points, nuisances)


def _where(period: Watched) -> str:
    return f"at {period.name}, " if period.name else ""


def _staying(chain: Chain, at: int, nuisances: Nuisances) -> Iterator[Weakness]:
    period = chain.periods[at]
    if (step := period.propensities.selection) is None:
        return
    table = nuisances.tables[period.sample]
    after_a_visit = bool(at) and table.request.model.is_sequential
    rows = table.sample[table.sample.pass_(((informs(at - 1), True),) if after_a_visit else ())][:ROWS]
    hidden = 1 - held_out(step, nuisances, rows)[:, 0] < RARE * table.n_seen / table.n
    if (share := hidden.mean()) > TOLERATED["propensity"]:
        part = f"{share:.0%}{who(hidden, rows, step, nuisances)}"
        reason = f"{_where(period)}part of those at risk almost never stay ({part})"
        shares = np.full(chain.grid.size, share)
        yield Weakness(reason, shares > 0, guessed(shares, TOLERATED["propensity"]))


def _treating(period: Watched, rule_at: int, points: Array, nuisances: Nuisances) -> Iterator[Weakness]:
    step, column, rule = period.propensities.treatment, period.treatment, period.rules[rule_at]
    assert column is not None
    table = nuisances.tables[step.sample]
    rows = table.sample[: 4 * ROWS]
    course = period.courses[rule_at] if period.courses else Course(()).then(column, rule)
    followers = course.followed(rows)
    rows = rows[followers] if followers.sum() >= _FEW_FOLLOWERS else rows
    given = rule(rows)
    if column.kind == "discrete":
        through = np.sum(course.then(None, None).followed(table.sample)) * table.n / len(table.sample)
        if through < _FEW_FOLLOWERS and not np.array_equal(
            given.columns[column.name], rows.columns[column.name]
        ):
            yield Weakness(
                f"{_where(period)}{through:.0f} of those at risk have been treated that way throughout",
                points,
            )
        shares = np.array(column.counts) / sum(column.counts)
        never = shares[given.columns[column.name]] == 0
    else:
        doses = given.columns[column.name]
        never = (doses < column.low) | (doses > column.high)
    if (share := never.mean()) > TOLERATED["target"]:
        reason = (
            f"{_where(period)}{share:.0%} would be given a value of '{column.name}' beyond any in the data"
        )
        yield Weakness(
            reason,
            points,
            points * guessed(share, TOLERATED["propensity"] if column.kind != "discrete" else 0.0),
        )
        return
    if not step.inputs or not getattr(step.readout, "columns", ()):
        return
    treatments, predicted = Treatments.of((column,), table), held_out(step, nuisances, rows)
    if len(treatments.arms):
        lacking = np.sum((predicted < RARE * treatments.shares) & treatments.in_arm(given), axis=1) > 0
    else:
        low, high = np.quantile(treatments.doses(rows) - predicted, [0.001, 0.999])
        needed = (treatments.doses(given) - predicted)[:, 0]
        lacking = (needed < low) | (needed > high)
    if (share := lacking.mean()) > TOLERATED["propensity" if len(treatments.arms) else "dose"]:
        part = f"{share:.0%}{who(lacking, rows, step, nuisances)}"
        yield Weakness(
            f"{_where(period)}part of those at risk almost never get the '{column.name}' that is asked for "
            f"({part})",
            points,
        )
