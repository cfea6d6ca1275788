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
from kgraph.planning.events import round_times, window_of
from kgraph.planning.groups import Groups
from kgraph.planning.lowering import Query
from kgraph.planning.readouts import Completed
from kgraph.spec import RestrictedMean
from kgraph.spec.timing import Timing

_DRAWN_TIMES = 100  # at which a crude curve is kept
_TICKS = 6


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
    end = max(query.outcome_axes[0].labels) if query.outcome_axes else query.times[-1]
    attrs = {
        "time_column": time.title,
        "follow_up": _follow_up(table, window_of(table, timing, end)),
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


def _follow_up(table: Table, window: Window) -> list[dict[str, Any]]:
    """By first arm or range of doses: how follow-up ended within the window, and the crude life table."""
    groups = Groups.of(table.treatment, table.sample)
    counts, crude = table.total(partial(_endings, window, groups)), life_tables(table, window, groups)
    times = _drawn_times(list(crude.values()), window.end)
    return [
        {"arm": groups.name(group, titled=True), "people": int(counts[group].sum())}
        | dict(zip(("events", "competing", "censored", "followed"), counts[group].tolist(), strict=True))
        | {"times": times, "at_risk": each.people_at(times), "risk": each.risk(times)}
        for group, each in crude.items()
    ]


def _endings(window: Window, groups: Groups, rows: Rows) -> Array:
    """(groups, causes and one more): people by how their follow-up ended."""
    counts = np.zeros((prod(groups.shape), UNENDED + 1), dtype=int)
    np.add.at(counts, (groups(rows), window(rows).cause), 1)
    return counts


def _drawn_times(crude: Sequence[LifeTable], end: float) -> Array:
    """Times of events, and the round ones at which an axis has its ticks."""
    events = np.unique(np.concatenate([each.times[each.exits[EVENT] > 0] for each in crude]))
    if len(events) > _DRAWN_TIMES:
        events = np.quantile(events, np.linspace(0, 1, _DRAWN_TIMES), method="inverted_cdf")
    return np.unique(np.r_[0.0, round_times(end, _TICKS), events, end])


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
