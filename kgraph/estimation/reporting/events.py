"""What a result records of a time to an event: who was at risk, why follow-up ended, and the crude risks."""

from collections.abc import Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.data.cleaning.statuses import cause_of
from kgraph.data.rows import EVENT
from kgraph.data.summed.life_tables import UNENDED, LifeTable, Window, life_tables
from kgraph.estimation.nuisances import Nuisances
from kgraph.identification.formula import Detour
from kgraph.planning.events import round_times, window_of
from kgraph.planning.groups import Groups
from kgraph.planning.lowering import Query
from kgraph.planning.readouts import Completed
from kgraph.spec import RestrictedMean
from kgraph.spec.timing import Timing

_TICKS = 6  # round times at which the numbers at risk are recorded


def values_of(cause: int, table: Table, timing: Timing) -> list[Any]:
    """The values of the status that mean a cause, by their labels."""
    codec = table.schema.codecs[timing.status]
    own = (x for x in codec.column.levels if cause_of(x, timing, codec.field.value_labels) == cause)
    return [codec.column.shown(value) for value in own]


def event_attributes(query: Query, table: Table, timing: Timing) -> dict[str, Any]:
    estimand, time, values = (
        query.identification.estimand,
        table.columns[timing.exit],
        values_of(EVENT, table, timing),
    )
    event = " or ".join(map(str, values))
    if not all(isinstance(value, str) and len(value) > 3 for value in values):  # a code, or a mere yes
        event = f"{table.columns[timing.status].title} = {event}"
    times = query.outcome_axes[0].labels if query.outcome_axes else query.times
    attrs = {
        "time_column": time.title,
        "follow_up": _follow_up(table, window_of(table, timing, max(times)), times),
        "constant_arms": [],
    }
    if isinstance(estimand, RestrictedMean):
        label = f"time free of {event}"
        return attrs | {
            "outcome_label": label,
            "horizon": estimand.horizon,
            "outcome_range": [0, estimand.horizon],
        }
    if query.outcome_axes:
        return attrs | {"outcome_label": f"time to {event}", "outcome_range": [time.low, time.high]}
    return attrs | {"outcome_label": event, "cumulative": True, "binary": True, "outcome_range": [0, 1]}


def _follow_up(table: Table, window: Window, asked: Sequence[float]) -> list[dict[str, Any]]:
    """By first arm or range of doses: how follow-up ended within the window, and the crude life table."""
    groups = Groups.of(table.treatment, table.sample)
    counts, crude = table.total(partial(_endings, window, groups)), life_tables(table, window, groups)
    ticks = np.r_[0.0, round_times(window.end, _TICKS)]
    return [
        {"arm": groups.name(group, titled=True), "people": int(counts[group].sum())}
        | dict(zip(("events", "competing", "censored", "followed"), counts[group].tolist(), strict=True))
        | {"at_risk": dict(zip(ticks.tolist(), each.people_at(ticks), strict=True))}
        | {"crude_risk": dict(zip(asked, each.risk(np.array(asked)), strict=True))}
        for group, each in crude.items()
    ]


def _endings(window: Window, groups: Groups, rows: Rows) -> Array:
    """(groups, causes and one more): people by how their follow-up ended."""
    counts = np.zeros((prod(groups.shape), UNENDED + 1), dtype=int)
    np.add.at(counts, (groups(rows), window(rows).cause), 1)
    return counts


def eventless(query: Query, nuisances: Nuisances) -> Array:
    """(points, times): where a point's arm has had no event, so that what the other arms lend it is noise."""
    readout, found = query.means[0].readout, query.identification
    assert isinstance(readout, Completed)
    strata = Groups(readout.hazards.strata, {}).of_points(query.grid)
    if strata is None or found.model.is_sequential or isinstance(found.tree, Detour):
        return np.zeros((), dtype=bool)
    crude, times = nuisances.hazards.crude(readout.hazards), np.array(readout.times)
    return np.array([crude[s].risk(times) == 0 if s in crude else times < 0 for s in strata])


def followed_shares(query: Query, nuisances: Nuisances) -> Array:
    """(points, times): of a point's people, the share that follow-up to each time is worth.

    It is Peto's effective size over the number of people: those at risk, over the chance of having no event.
    """
    shares = []
    for readout in (chain.readout for chain in query.means):
        assert isinstance(readout, Completed)
        crude, times = nuisances.hazards.crude(readout.hazards), np.array(readout.times)
        by_stratum = {stratum: _followed(table, times) for stratum, table in crude.items()}
        least = np.min(list(by_stratum.values()), axis=0)
        strata = Groups(readout.hazards.strata, {}).of_points(query.grid)
        shares.append(
            [least] * query.grid.size if strata is None else [by_stratum.get(s, least) for s in strata]
        )
    return np.hstack(shares)


def _followed(table: LifeTable, times: Array) -> Array:
    """Once everyone has had an event, the share stays as it last was."""
    at = np.minimum(table.before(times), len(table.times) - 1)
    return np.asarray(np.minimum(table.people[at] / table.survival[at].clip(min=1e-300) / table.size, 1.0))
