"""What a result with visits records besides: who was still there at each."""

from typing import Any

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.data.rows import entered, known, missed, stayed
from kgraph.estimation.overlap.groups import Groups

_COUNTED = ("at_risk", "left", "gaps", "seen", "events", "competing")


def retention(table: Table) -> list[dict[str, Any]]:
    """By period and first arm: those at risk, and how many leave, have a gap, are seen, have each event."""
    model = table.request.model
    periods = model.studied
    outcomes = [model[period.outcomes[-1]].columns[0] if period.outcomes else None for period in periods]
    columns, event = table.columns, model.event
    competing = any(getattr(node, "competing", None) for node in model.outcomes)
    groups = Groups.of(table.treatment, table.sample)
    size = int(np.prod(groups.shape))

    def count(rows: Rows) -> Array:
        group, found = groups(rows), []
        for at, name in enumerate(outcomes):
            there, stays, gap = (rows.columns[flag(at)] for flag in (entered, stayed, missed))
            seen = stays & ~gap if name is None else rows.columns[known(name)]
            had = seen & (columns[name].numbers(rows.columns[name]) == 1) if name and event else seen & False
            masks = there, there & ~stays, gap, seen, had, stays & ~had & ~rows.columns[entered(at + 1)]
            found.append([np.bincount(group[mask], minlength=size) for mask in masks])
        return np.array(found)

    counts = table.total(count)
    return [
        {"period": period.name, "arm": groups.name(arm, titled=True)}
        | dict(zip(_COUNTED[: 4 + event + competing], counts[at, :, arm].tolist(), strict=False))
        for at, period in enumerate(periods)
        for arm in np.flatnonzero(counts[0, 0]).tolist()
    ]
