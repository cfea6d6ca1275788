"""Holes in the covariates or the treatment: where they are, what was imputed, and what that cost."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from kgraph import data
from kgraph.data import Array, Rows
from kgraph.data.cleaning.dates import day_text
from kgraph.imputation.cells import known
from kgraph.pictures.imputed import side_by_side
from kgraph.report.blocks import Block, Paragraph, Picture, Table
from kgraph.report.comparisons import Comparisons
from kgraph.report.questions import joined
from kgraph.report.study import Study
from kgraph.results import numbers
from kgraph.results.layout import MISSING_INFORMATION, label_text
from kgraph.results.numbers import Rounding

_MOST_PATTERNS, _MOST_COLUMNS, _MOST_LEVELS = 10, 12, 8

Draws = Sequence[Mapping[str, Array]]  # for each imputation, the values that it gave each column's holes


def imputed_values(table: data.Table) -> dict[str, Array]:
    """Those in the sample of one completed table."""
    rows = table.sample
    return {name: rows.columns[name][table.schema.codecs[name].imputed(rows)] for name in table.holes}


def holes(study: Study, all_of: Mapping[str, Comparisons]) -> Iterator[Block]:
    table = study.table
    if table.holes and all_of:
        yield from _patterns(table)
        yield from _beside_observed(table, next(iter(all_of.values())).analysis.imputed)
    for name, found in all_of.items():
        if "n_imputations" in found.result.attrs and MISSING_INFORMATION in found.effect:
            yield _information(found, f": {name}" if len(all_of) > 1 else "")


def _patterns(table: data.Table) -> Iterator[Block]:
    names = list(table.holes)
    counts = Counter(table.total(partial(_count_patterns, [table.schema.codecs[name] for name in names])))
    incomplete, common = table.n - counts[(False,) * len(names)], counts.most_common(_MOST_PATTERNS)
    yield Paragraph(
        f"{incomplete:,} of {table.n:,} people ({numbers.percent(incomplete / table.n)}) lack some value."
    )
    titles = [table.columns[name].title for name in names]
    lacking = [
        joined([t for t, lacks in zip(titles, each, strict=True) if lacks]) or "Nothing" for each, _ in common
    ]
    people = [count for _, count in common]
    if rest := table.n - sum(people):
        lacking, people = [*lacking, "Other patterns"], [*people, rest]
    shares = [numbers.percent(count / table.n) for count in people]
    columns = [("Missing", lacking), ("People", [f"{count:,}" for count in people]), ("Share", shares)]
    yield Table("The pattern of holes", columns)


def _count_patterns(codecs: Sequence[data.Codec], rows: Rows) -> dict[tuple[bool, ...], int]:
    patterns, counts = np.unique([codec.imputed(rows) for codec in codecs], axis=1, return_counts=True)
    return dict(zip(map(tuple, patterns.T.tolist()), counts.tolist(), strict=True))


def _beside_observed(table: data.Table, draws: Draws) -> Iterator[Block]:
    rows, drawn = [], dict[str, tuple[Array, Array]]()
    for name in sorted(table.holes, key=lambda name: -table.holes[name])[:_MOST_COLUMNS]:
        codec, column = table.schema.codecs[name], table.columns[name]
        pair = (
            table.sample.columns[name][known(codec, table.sample)],
            np.concatenate([d[name] for d in draws]),
        )
        if not len(pair[1]):
            continue
        missing = f"{codec.holes:,} ({numbers.percent(codec.holes / table.n)})"
        if column.kind == "continuous":
            rounded = Rounding.to(column.sd, digits=3)
            means = (day_text(round(each.mean())) if column.dated else rounded(each.mean()) for each in pair)
            rows.append(
                [
                    column.title,
                    missing,
                    *(f"{m} ({rounded(x.std())})" for m, x in zip(means, pair, strict=True)),
                ]
            )
            drawn |= {} if column.dated else {column.title: pair}
            continue
        codes = np.sort(np.argsort(column.counts)[::-1][:_MOST_LEVELS])[len(column.levels) == 2 :]
        for code in codes:
            level = f"{column.title} = {label_text(column.shown(column.levels[code]))}"
            shares = (numbers.percent(float(np.mean(each == code))) for each in pair)
            rows.append([level, missing if code == codes[0] else "", *shares])
    note = (
        "Cells are mean (SD) or share, over all the imputations. The two may rightly differ, since those who "
        "lack a value may differ in what else is known of them."
    )
    if len(table.holes) > _MOST_COLUMNS:
        note += f" Only the {_MOST_COLUMNS} columns with the most holes are shown."
    if rows:
        headings = "Column", "Missing", "Observed", "Imputed"
        columns = list(zip(headings, zip(*rows, strict=True), strict=True))
        yield Table("Imputed beside observed values", columns, note=note)
    if drawn:
        yield Picture.of(side_by_side(drawn), "The distributions of observed and imputed values")


def _information(found: Comparisons, of_estimand: str) -> Table:
    scale, complete = next(iter(found.shown)), found.analysis.complete
    effects = {"With imputation": found.effect}
    if isinstance(complete, xr.Dataset):
        effects["Complete cases"] = found.of(complete, scale)
    values = {heading: list(found.values(effect)) for heading, effect in effects.items()}
    rounded = Rounding.to([each.std_error for each in values["With imputation"]])
    columns = [("Comparison", [found.name(point) or "Overall" for point in found.points])]
    for heading, each in values.items():
        columns.append(
            (heading, [f"{rounded(v.estimate)} ({rounded(v.lower)} to {rounded(v.upper)})" for v in each])
        )
    fractions = (float(found.effect[MISSING_INFORMATION].isel(point)) for point in found.points)
    columns.append(("Missing information", list(map(numbers.percent, fractions))))
    note = (
        "The fraction of missing information is the share of the variance that is owed to the holes. As a "
        "rule of thumb, use as many imputations as it has percentage points."
    )
    return Table(f"What the holes cost{of_estimand}", columns, note=" ".join([note, *found.notes]))


def method(study: Study, count: int) -> Iterator[str]:
    """For the methods paragraph."""
    table, rules = (
        study.table,
        "Rubin's rules (Rubin 1987), with small-sample degrees of freedom (Barnard and Rubin 1999)",
    )
    if not table.holes:
        made = (
            "imputations of the target"
            if study.blueprint.imputes
            else "imputations that were made beforehand"
        )
        yield f"The analysis was run on each of {count} {made}, and pooled by {rules}."
        return
    codecs = table.schema.codecs
    filled = joined([f"{table.columns[name].title} ({n:,})" for name, n in table.holes.items()])
    used = (c for c in codecs.values() if c.column.kind != "opaque" and c.field.part != "reason")
    predictors = list(dict.fromkeys(codec.column.label or codec.field.stored for codec in used))
    predictors += ["their means in each cluster"] if table.cluster else []
    terms = (
        "" if study.settings.fixed else ", with the non-linear terms and interactions that the analysis chose"
    )
    yield (
        f"Missing values of {filled} were imputed {count} times, by chained equations with predictive mean "
        f"matching (van Buuren 2018). The predictors were {joined(predictors)}{terms}."
    )
    yield f"Estimates were pooled by {rules}."
    if any(codecs[name].field.part == "treatment" for name in table.holes):
        yield "Counts by treatment are those of the first imputation."
