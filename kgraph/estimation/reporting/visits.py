"""What a result with visits records besides: who was still there at each."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kgraph._advice import setting
from kgraph.data import Array, Rows, Table
from kgraph.data.rows import entered, known, missed, partly, stayed
from kgraph.errors import quoted
from kgraph.estimation.overlap.groups import Groups
from kgraph.planning.lowering import Query
from kgraph.planning.rules import moves
from kgraph.planning.samples import AtRisk

_FEW = 0.02  # a share of the people too small to bias much
_COUNTED = ("at_risk", "left", "gaps", "seen", "events", "competing")


def of_records(query: Query, table: Table) -> Iterator[tuple[str, str, bool]]:
    """What holes in the records add to the assumptions: a name, a statement, and whether to warn of it."""
    model = table.request.model
    if query.columns and any(chain.regression.sample != "source" for chain in query.means):
        statement = (
            "Each of the outcome's columns is missing at random in that same way, whatever the others hold. "
            "If one is measured first and decides whether another is, declare them as visits."
        )
        yield "columns missing apart", statement, False
    if not model.is_sequential:
        return
    retained = retention(table)
    if table.request.gaps == "indicator" and any(each["gaps"] for each in retained):
        statement = "Where a visit is missed, what is known and the fact of the gap are enough to adjust for."
        if model.event:
            statement += (
                " An event during a missed visit is recorded at a later one. If such people's records just "
                f"end, the risks are too low: choose {setting('gaps', 'truncate')}."
            )
        yield "gaps", statement, model.event
    counts = table.count(*(((partly(at), True),) for at in range(len(model.studied))))
    if any(counts):
        statement = (
            f"At {sum(counts):,} visits the outcome is missing though the follow-up is known. Whether it is "
            "missing does not depend on that follow-up. If it may, give the follow-up a period of its own "
            "ahead of the outcome's, as 'before' does in a long table."
        )
        yield "partly seen visits", statement, max(counts) > _FEW * table.n
    if model.event and all(each["events"] == each["seen"] for each in retained):
        yield "censoring", "An empty cell means that the person left. Write 0 where they had no event.", True
    periods = query.means[-1].periods
    blind = [period for period in periods if isinstance(period.sample, AtRisk) and period.sample.blind]
    if unknown := [
        p.treatment.name for p in blind if p.treatment and (query.unseen or any(map(moves, p.rules)))
    ]:
        statement = (
            f"Where {quoted(unknown, 3)} is not recorded, the person had gone before it was chosen. If it "
            "was chosen and made them leave, the estimate is biased: record it for those who leave too."
        )
        yield "unrecorded treatments", statement, model.long is None  # an absent row says that they had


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
