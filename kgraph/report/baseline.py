"""Table 1: who took part, by arm and by whether they dropped out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kgraph import data
from kgraph.data import Array, Column, Rows
from kgraph.data.cleaning.dates import day_text
from kgraph.errors import quoted
from kgraph.planning.groups import Groups
from kgraph.report.blocks import Absent, Block, Table
from kgraph.report.study import Study
from kgraph.results import numbers
from kgraph.results.layout import label_text
from kgraph.results.numbers import Rounding
from kgraph.scrutiny.characteristics import MOST_LEVELS, Characteristic, Described, characteristics

_MOST_COLUMNS, _MOST_ARMS = 200, 8


class _Split(NamedTuple):
    sizes: Mapping[str, int]
    sums: Callable[[Array], Array]  # from a characteristic's to those of each group
    gap: str  # what its standardised difference is of


def table_one(study: Study) -> Iterator[Block]:
    table, queries = study.table, study.queries.values()
    codecs = [
        c
        for c in table.schema.codecs.values()
        if c.field.period is None and c.field.part not in ("outcome", "time", "status")
        if c.field.node not in table.schema.vacant
    ]
    later = {name for query in queries for name in query.identification.followup}
    baseline = [c.column.name for c in codecs if c.field.part != "treatment" and c.field.node not in later]
    others = [c.column.name for c in codecs if c.column.name not in baseline]
    groups = Groups.of(table.treatment, table.sample)
    found = characteristics(table, groups, [*baseline[:_MOST_COLUMNS], *others[:_MOST_COLUMNS]])
    counts = table.total(groups.count)
    present = np.flatnonzero(counts[0])

    notes = [
        "Cells are mean (SD) or count (share) of the known values, for the columns that the analysis uses."
    ]
    if table.weights:
        notes.append(f"Means, SDs and shares are weighted by '{table.weights}'.")
    described = {each.column.name for each in found if not each.absent}
    if left_out := [name for name in baseline if name not in described]:
        notes.append(
            f"Not shown, for lack of room or of a mean, or having over {MOST_LEVELS} levels: "
            f"{quoted(left_out)}."
        )

    at_baseline = [each for each in found if each.column.name in baseline]
    if not at_baseline:
        yield Absent("The analysis uses no baseline covariate that a Table 1 could describe.")
    elif 1 < len(present) <= _MOST_ARMS:
        sizes = {groups.name(group, titled=True): counts[0, group] for group in present.tolist()}
        gap = "the second group less the first" if len(sizes) == 2 else "the largest between two groups"
        caption = "Table 1. Baseline characteristics by treatment"
        split = _Split(sizes, lambda sums: sums.sum(axis=2)[:, present], gap)
        yield _table(caption, at_baseline, table, notes, split)
    else:
        note = [
            *notes,
            *([f"The {len(present)} arms are too many to set side by side."] if len(present) > 1 else []),
        ]
        yield _table("Table 1. Baseline characteristics", at_baseline, table, note)
    if found and table.n_seen < table.n:
        names = ("Completed", "Left") if study.model.is_sequential else ("Outcome seen", "Outcome missing")
        sizes = dict(zip(names, (table.n_seen, table.n - table.n_seen), strict=True))
        split = _Split(sizes, lambda sums: sums.sum(axis=1)[:, ::-1], "those who were lost less the rest")
        yield _table("Table 1 by dropout", found, table, notes, split)


def _table(
    caption: str,
    found: Sequence[Characteristic],
    table: data.Table,
    notes: Sequence[str],
    split: _Split | None = None,
) -> Table:
    counts = {"All": table.n, **(split.sizes if split else {})}
    headings = ["Characteristic", *(f"{name} (n = {count:,})" for name, count in counts.items())]
    rows = [
        [_name(each), *_cells(each, Described.of(each, each.sums.sum(axis=(1, 2))[:, None]), table.sample)]
        for each in found
    ]
    if split:
        for row, each in zip(rows, found, strict=True):
            within = Described.of(each, split.sums(each.sums))
            row += [*_cells(each, within, table.sample), Rounding(2)(within.standardised_difference)]
        headings.append("SMD")
        notes = [
            *notes,
            f"SMD is the standardised difference, {split.gap}; beyond 0.1 is often called imbalance.",
        ]
    return Table(caption, list(zip(headings, zip(*rows, strict=True), strict=True)), note=" ".join(notes))


def _name(each: Characteristic) -> str:
    column = each.column
    if each.level is not None:
        return f"{column.title} = {label_text(column.shown(column.levels[each.level]))}"
    return column.title + (", not recorded" if each.absent else (", SD in days" if column.dated else ""))


def rounding_of(column: Column, values: Array) -> Callable[[float], str]:
    """Whole numbers get one decimal at most, and years no comma."""
    rounded = Rounding.to(column.sd, digits=3)
    if column.kind == "continuous" and (values == values.round()).all():
        rounded = Rounding(min(rounded.decimals, 1))
    if column.low >= 1000 and column.high < 3000:
        return lambda value: rounded(value).replace(",", "")
    return rounded


def _cells(each: Characteristic, within: Described, sample: Rows) -> Iterator[str]:
    values = sample.columns[each.column.name]
    rounded = rounding_of(
        each.column, values[~np.isclose(values, each.column.mean, 1e-12, 0)]
    )  # which may fill its holes
    for count, mean, variance in zip(within.count, within.mean, within.variance, strict=True):
        if np.isnan(mean):
            yield numbers.NOTHING
        elif each.is_share:
            yield f"{count:,.0f} ({numbers.percent(mean)})"
        else:
            yield (
                f"{day_text(round(mean)) if each.column.dated else rounded(mean)} ({rounded(variance**0.5)})"
            )
