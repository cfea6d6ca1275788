"""Who was lost, and when: the flow of participants, and its counts."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from math import prod
from typing import Any

import numpy as np

from kgraph import data
from kgraph.data import Array, Rows
from kgraph.pictures.flow import Box, flow
from kgraph.planning.groups import Groups
from kgraph.report.blocks import Block, Paragraph, Picture, Table
from kgraph.report.questions import joined
from kgraph.results import numbers

MOST_BRANCHES = 6
_COUNTS = {
    "at_risk": "At risk",
    "joined": "Joined",
    "left": "Left",
    "gaps": "Gaps",
    "seen": "Seen",
    "events": "Events",
    "competing": "Competing",
}

Counts = Sequence[Mapping[str, Any]]  # by period and arm


def attrition(table: data.Table, retention: Counts) -> Iterator[Block]:
    """`retention` is a result's own, which has it over several visits."""
    unseen, sequential = table.n - table.n_seen, table.request.model.is_sequential
    share = f"{unseen:,} of {table.n:,} people ({numbers.percent(unseen / table.n)})"
    if not unseen:
        yield Paragraph(
            f"{'Nobody left, of the' if sequential else 'An outcome is known for all'} {table.n:,} people."
        )
    elif sequential:
        yield Paragraph(f"{share} left before the end. They still count, through what was seen until then.")
    else:
        yield Paragraph(f"{share} have no outcome. They still count, through their covariates.")
    counts, shown = (retention, _by_visit(retention, table)) if sequential else _by_arm(table)
    yield Picture.of(flow(trunk(table), _branches(counts, table)), "The flow of participants")
    yield shown
    if holes := [] if sequential else missing_by_column(table):
        yield Paragraph(
            f"A person counts as seen if any of the outcome's columns is. Missing are {joined(holes)}."
        )
    yield from imputed(table)


def imputed(table: data.Table) -> Iterator[Block]:
    if table.imputed:
        filled = ", ".join(f"'{name}' in {count:,}" for name, count in table.imputed.items())
        yield Paragraph(f"Some people lack a covariate, and were kept with an indicator of that: {filled}.")


def missing_by_column(table: data.Table) -> list[str]:
    """For an outcome of several columns, the count of each."""
    columns = table.of(table.request.model.outcome.name)
    counts = table.count(*(column.present for column in columns)) if len(columns) > 1 else []
    missing = ((column, table.n - seen) for column, seen in zip(columns, counts, strict=False))
    return [f"{column.title} in {n:,} ({numbers.percent(n / table.n)})" for column, n in missing]


def trunk(table: data.Table) -> list[Box]:
    reasons = {
        "do not meet the criteria": table.n_left_out,
        "lack a covariate or the treatment": table.n_dropped,
        "have a weight of 0": table.n_zero_weight,
    }
    analysed: Box = [f"{table.n:,} analysed"]
    if not (left_out := sum(reasons.values())):
        return [analysed]
    why = [f"{count:,} {reason}" for reason, count in reasons.items() if count]
    return [[f"{table.n + left_out:,} in the data"], [f"{left_out:,} left out", *why], analysed]


def _branches(counts: Counts, table: data.Table) -> list[list[Box]]:
    """Very many arms share one branch."""
    order = list(dict.fromkeys(row["arm"] for row in counts))
    if len(order) > MOST_BRANCHES:
        periods = ((period, list(rows)) for period, rows in groupby(counts, lambda row: row["period"]))
        keys = [key for key in _COUNTS if key in counts[0]]
        pooled = [
            {"period": period} | {k: sum(row[k] for row in rows) for k in keys} for period, rows in periods
        ]
        return [_branch(f"All {len(order)} arms", pooled, table)]
    named = len(order) > 1
    return [
        _branch(arm if named else "", [row for row in counts if row["arm"] == arm], table) for arm in order
    ]


def _branch(arm: str, counts: Counts, table: data.Table) -> list[Box]:
    keys = "joined", "left", "gaps", "events", "competing"
    late, left, gaps, events, competing = (sum(row.get(key, 0) for row in counts) for key in keys)
    model, start = table.request.model, counts[0]["at_risk"] + late
    lost = [f"{left:,} lost ({numbers.percent(left / start)})"]
    lost += [f"{row['left']:,} at {row['period']}" for row in counts if row["period"] and row["left"]]
    if not model.is_sequential:
        end = [f"{start - left:,} with an outcome"]
    elif model.event:
        end = [f"{start - left:,} followed to the end or an event", f"{events:,} had the event"]
        if "competing" in counts[0]:
            end.append(f"{competing:,} had a competing event")
    else:
        end = [f"{start - left:,} followed to the end"]
    if gaps and table.request.gaps == "truncate":
        lost.append(f"Of these, {gaps:,} came back later")
    elif gaps:
        end.append(f"Gaps in attendance: {gaps:,}")
    if late:
        end.append(f"{late:,} had joined late")
    return [*([[arm, f"{start:,} people"]] if arm else []), lost, end]


def _by_visit(counts: Counts, table: data.Table) -> Table:
    columns = [(text, [row[key] for row in counts]) for key, text in (("period", "When"), ("arm", "Group"))]
    columns += [
        (text, [f"{row[key]:,}" for row in counts]) for key, text in _COUNTS.items() if key in counts[0]
    ]
    note = "A gap is a missed visit that is followed by a return. Groups are by the first treatment."
    if table.request.gaps == "truncate":
        note += " Each gap ends a record, and so counts as leaving too."
    return Table("Retention by visit and arm", columns, labels=2, note=note)


def _by_arm(table: data.Table) -> tuple[Counts, Table]:
    groups = Groups.of(table.treatment, table.sample)

    def tally(rows: Rows) -> Array:
        summands = np.ones(len(rows)), ~rows.seen, rows.weight, rows.weight * ~rows.seen
        group = groups(rows)
        return np.array([np.bincount(group, each, prod(groups.shape)) for each in summands])

    sums = table.total(tally)
    present = np.flatnonzero(sums[0])
    rows, unseen, weight, unseen_weight = np.column_stack([sums[:, present], sums.sum(axis=1)])
    names = [groups.name(group, titled=True) for group in present.tolist()]
    columns = [("Group", [*names, "All"])]
    tallies = {"People": rows, "Seen": rows - unseen, "Missing": unseen}
    columns += [(heading, [f"{count:,.0f}" for count in values]) for heading, values in tallies.items()]
    columns.append(("Share missing", list(map(numbers.percent, unseen / rows))))
    if table.weights:
        columns.append(("Weighted share", list(map(numbers.percent, unseen_weight / weight))))
    counts = [
        {"period": "", "arm": name, "at_risk": int(n), "left": int(lost)}
        for name, n, lost in zip(names, rows, unseen, strict=False)
    ]
    return counts, Table("Missing outcomes" + (" by treatment" if table.treatment else ""), columns)
