"""What a result with visits records besides: who was still there at each."""

from typing import Any

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.data.rows import entered, known, missed, stayed
from kgraph.planning.groups import Groups


def retention(table: Table) -> list[dict[str, Any]]:
    """By period and first arm: those at risk, and how many join, leave, have a gap, are seen, have events."""
    model = table.request.model
    periods = model.studied
    outcomes = [model[period.outcomes[-1]].columns[0] if period.outcomes else None for period in periods]
    groups = Groups.of(table.treatment, table.sample)
    size, columns, event = int(np.prod(groups.shape)), table.columns, model.event

    def count(rows: Rows) -> list[dict[str, Array]]:
        group, found = groups(rows), []
        for at, name in enumerate(outcomes):
            there, stays, gap = (rows.columns[flag(at)] for flag in (entered, stayed, missed))
            seen = stays & ~gap if name is None else rows.columns[known(name)]
            had = seen & (columns[name].numbers(rows.columns[name]) == 1) if name and event else seen & False
            masks = {
                "at_risk": there,
                "joined": there & ~rows.columns[entered(max(at - 1, 0))],
                "left": there & ~stays,
                "gaps": gap,
                "seen": seen,
                "events": had,
                "competing": stays & ~had & ~rows.columns[entered(at + 1)],
            }
            found.append({key: np.bincount(group[mask], minlength=size) for key, mask in masks.items()})
        return found

    counts = table.total(count)
    applies = {
        "joined": any(each["joined"].any() for each in counts),
        "events": event,
        "competing": any(getattr(node, "competing", None) for node in model.outcomes),
    }
    return [
        {"period": period.name, "arm": groups.name(arm, titled=True)}
        | {key: int(by_arm[arm]) for key, by_arm in counted.items() if applies.get(key, True)}
        for period, counted in zip(periods, counts, strict=True)
        for arm in np.flatnonzero(sum(each["at_risk"] for each in counts)).tolist()
    ]
