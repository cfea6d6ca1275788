"""Who is missing: how many in each arm, and how they differ from those who are seen."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

from kgraph import data
from kgraph.data import Array, Column, Rows
from kgraph.estimation.overlap.groups import Groups
from kgraph.estimation.readout.visits import retention
from kgraph.report import numbers
from kgraph.report.blocks import Block, Paragraph, Table

_MOST_LEVELS = 20
_MOST_COVARIATES = 10
_COUNTS = {"at_risk": "At risk", "left": "Left", "gaps": "Gaps", "seen": "Seen", "events": "Events"}


def attrition(table: data.Table) -> Iterator[Block]:
    model, unseen = table.request.model, table.n - table.n_seen
    if model.is_sequential:
        yield Paragraph(
            f"{unseen:,} of {table.n:,} people ({numbers.percent(unseen / table.n)}) leave before the end. "
            "They still count, through what was seen of them until then."
        )
    elif not unseen:
        yield Paragraph(f"'{model.outcome.name}' is seen in all {table.n:,} rows.")
    else:
        yield Paragraph(
            f"'{model.outcome.name}' is missing in {unseen:,} of {table.n:,} rows "
            f"({numbers.percent(unseen / table.n)}). Those rows still count through their covariates."
        )
    yield _by_visit(table) if model.is_sequential else _by_arm(table)
    if unseen and (comparison := _comparison(table)):
        yield comparison
    if table.n_dropped:
        yield Paragraph(
            f"Another {table.n_dropped:,} rows lack a covariate or the treatment, and were dropped."
        )
    if table.n_zero_weight:
        yield Paragraph(f"Another {table.n_zero_weight:,} rows have a weight of 0, and were left out.")
    if table.imputed:
        counts = ", ".join(f"'{name}' in {count:,}" for name, count in table.imputed.items())
        yield Paragraph(f"Some rows lack a covariate, and were kept with an indicator of that: {counts}.")


def _by_visit(table: data.Table) -> Table:
    counts = retention(table)
    columns = [
        (heading, [row[key] for row in counts]) for key, heading in (("period", "When"), ("arm", "Group"))
    ]
    columns += [
        (text, [f"{row[key]:,}" for row in counts]) for key, text in _COUNTS.items() if key in counts[0]
    ]
    note = "A gap is a missed visit that is followed by a return. Groups are by the first treatment."
    return Table("Retention by visit and arm", columns, labels=2, note=note)


def _by_arm(table: data.Table) -> Table:
    groups = Groups.of(table.treatment, table.sample)

    def tally(rows: Rows) -> Array:
        group, summands = (
            groups(rows),
            (np.ones(len(rows)), ~rows.seen, rows.weight, rows.weight * ~rows.seen),
        )
        return np.array([np.bincount(group, each, prod(groups.shape)) for each in summands])

    sums = table.total(tally)
    present = np.flatnonzero(sums[0])
    rows, unseen, weight, unseen_weight = np.column_stack([sums[:, present], sums.sum(axis=1)])
    columns = [("Group", [*(groups.name(group, titled=True) for group in present.tolist()), "All"])]
    counts = {"Rows": rows, "Seen": rows - unseen, "Missing": unseen}
    columns += [(heading, [f"{count:,.0f}" for count in values]) for heading, values in counts.items()]
    columns.append(("Share missing", list(map(numbers.percent, unseen / rows))))
    if table.weights:
        columns.append(("Weighted share", list(map(numbers.percent, unseen_weight / weight))))
    return Table("Missing outcomes" + " by treatment" * bool(table.treatment), columns)


def _comparison(table: data.Table) -> Table | None:
    """The covariates in which the seen and the missing differ most."""
    columns = [column for column in table.of(*table.request.covariates) if not column.present]
    features = [(column, code) for column in columns for code in _codes(column)]
    if not features:
        return None

    def moments(rows: Rows) -> Array:
        x = np.column_stack([_feature(rows, column, code) for column, code in features])
        weights = np.array([rows.weight * rows.seen, rows.weight * ~rows.seen])
        return np.array([weights @ x**power for power in range(3)])  # (power, seen or missing, feature)

    total, first, second = table.total(moments)
    means = first / total
    spread = np.sqrt(np.maximum(second / total - means**2, 0).mean(axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        gaps = np.nan_to_num((means[1] - means[0]) / spread, nan=0, posinf=np.inf, neginf=-np.inf)

    rows = []
    for i in np.argsort(-np.abs(gaps), kind="stable")[:_MOST_COVARIATES]:
        column, code = features[i]
        if code is None:
            name, shown = column.title, numbers.Rounding.to(column.sd / 10).each(means[:, i] + column.mean)
        else:
            name = f"{column.title} = {column.shown(column.levels[code])}"
            shown = list(map(numbers.percent, means[:, i]))
        rows.append((name, *shown, numbers.Rounding(2)(gaps[i])))
    headings = ("Covariate", "Seen", "Missing", "Standardised difference")
    note = "Means or shares" + f", weighted by '{table.weights}'" * bool(table.weights) + "."
    note += " Filled cells count at the value that fills them." * bool(table.imputed)
    if len(rows) < len(features):
        note += f" The {len(rows)} largest differences of {len(features):,} are shown."
    return Table(
        "How the missing differ", list(zip(headings, zip(*rows, strict=True), strict=True)), note=note
    )


def _codes(column: Column) -> Sequence[int | None]:
    """The levels whose shares are compared, or None for the mean."""
    if column.kind == "continuous":
        return [None] * (column.sd > 0)
    if column.kind == "opaque" or not 1 < len(column.levels) <= _MOST_LEVELS:
        return []
    return [1] if len(column.levels) == 2 else range(len(column.levels))


def _feature(rows: Rows, column: Column, code: int | None) -> Array:
    values: Array = rows.columns[column.name]
    return values - column.mean if code is None else np.equal(values, code).astype(float)
