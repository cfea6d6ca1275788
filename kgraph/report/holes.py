"""Holes in the covariates or the treatment: where they are, and what was imputed."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from kgraph import data
from kgraph.data import Array, Rows
from kgraph.data.cleaning.dates import day_text
from kgraph.imputation.cells import known
from kgraph.pictures.imputed import side_by_side
from kgraph.report.baseline import rounding_of
from kgraph.report.blocks import Block, Paragraph, Picture, Table
from kgraph.report.evidence import Findings
from kgraph.report.questions import joined
from kgraph.report.study import Study
from kgraph.results import numbers
from kgraph.results.layout import label_text

_MOST_PATTERNS, _MOST_COLUMNS, _MOST_LEVELS = 10, 12, 8

Draws = Sequence[Mapping[str, Array]]  # for each imputation, the values that it gave each column's holes


def imputed_values(table: data.Table) -> dict[str, Array]:
    """Those in the sample of one completed table."""
    rows = table.sample
    return {name: rows.columns[name][table.schema.codecs[name].imputed(rows)] for name in table.holes}


def holes(study: Study, evidence: Findings) -> Iterator[Block]:
    if study.table.holes:
        yield from _patterns(study.table)
        yield from _beside_observed(study.table, next(iter(evidence.analyses.values())).imputed)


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
            rounded = rounding_of(column, pair[0])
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
        commonest = np.argsort(column.counts, kind="stable")[::-1]
        codes = np.sort(commonest[:_MOST_LEVELS])[len(column.levels) == 2 :]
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
