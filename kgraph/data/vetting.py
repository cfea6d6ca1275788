"""Whether a table as a whole can serve the analysis, and what the user should know of it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from kgraph._advice import argument, either, kind, setting
from kgraph._warnings import warn
from kgraph.data.cleaning.labelled import legend
from kgraph.data.cleaning.schema import Schema
from kgraph.data.cleaning.survey import Survey
from kgraph.data.request import WantedColumns
from kgraph.data.rows import SEEN
from kgraph.data.sources.opening import OpenedTable
from kgraph.data.summed.census import MOST_ARMS, arm_shape
from kgraph.data.summed.clusters import Roll
from kgraph.data.summed.strata import Strata
from kgraph.data.summed.table import Table
from kgraph.errors import DataError, LimitError, quoted, suggestion

FEW_CLUSTERS = 30
_MOST_CELLS = 1000
_MOST_IMPUTED = 10**7


class Record:
    """What the user should know of a table. A caution is a note that is also raised as a warning."""

    def __init__(self, source: OpenedTable, prefix: str = "") -> None:
        self.notes, self.cautions, self._prefix = list[str](), list[str](), prefix
        for note in source.notes:
            (self.caution if note in source.cautions else self.notes.append)(note)

    def caution(self, text: str) -> None:
        text = self._prefix + text
        self.notes.append(text)
        self.cautions.append(text)
        warn(text)


def labels(schema: Schema) -> Iterator[str]:
    """What the columns along a result are called, for readers of a bare table."""
    for codec in schema.codecs.values():
        column = codec.column
        if codec.field.part == "outcome" and column.worded:
            yield f"The {codec.field} holds unordered labels, so the result is the probability of each."
        if codec.field.part not in ("covariate", "status", "reason") and (
            column.label or column.value_labels
        ):
            called = f" is '{column.label}'" if column.label else ""
            coded = f" is read as {legend(column.value_labels)}" if column.value_labels else ""
            yield f"The {codec.field}{', and'.join(filter(None, [called, coded]))}."


def empty_at_baseline(reading: WantedColumns) -> Iterator[str]:
    for each in reading.fields:
        if each.optional and each.name not in reading.measured:
            yield f"'{each.stored}' is empty at the baseline visit, so it is not adjusted for."


def unadjusted_change(reading: WantedColumns, schema: Schema) -> Iterator[str]:
    at_baseline = {each.node for each in reading.playing("covariate", "by") if each.period is None}
    if schema.vacant and schema.vacant == at_baseline:
        yield (
            "Nothing at baseline is adjusted for. If the outcome is a change from baseline, list the column "
            "of baseline scores under 'baseline'."
        )


def numbered_cluster(reading: WantedColumns, schema: Schema) -> Iterator[str]:
    for each in reading.playing("covariate"):
        if each.name == reading.cluster and schema.columns[each.name].kind == "continuous":
            yield (
                f"'{each.name}' names the clusters, but is adjusted for as a number. To give each cluster "
                f"an effect of its own, make the column categorical, or declare {kind('discrete')}."
            )


def small_target(rows: int) -> Iterator[str]:
    if rows < FEW_CLUSTERS:
        yield (
            f"It has only {rows} rows, and their sampling error widens the intervals. If they are a fixed "
            "standard population and not a sample, repeat them in proportion, to 100,000 rows or so."
        )


def check_seen(reading: WantedColumns, survey: Survey) -> None:
    outcome = quoted(each.name for each in reading.playing("outcome"))
    if not survey.n_seen and not reading.stages:
        cause = f"'{reading.selection}' is 0" if reading.selection else "it is empty"
        raise DataError(f"Outcome {outcome} is never seen: {cause} in every row used. Check how it is coded.")


def check_donors(reading: WantedColumns, survey: Survey) -> None:
    """Whether the holes can be imputed."""
    for each in (each for each in reading.fields if survey.holes.get(each.name)):
        if not survey.profiles[each.name].n_known:
            raise DataError(
                f"The {each} is empty in every row, so it cannot be imputed. Leave it out of the model."
            )
        if reading.counts and survey.n > _MOST_IMPUTED:
            raise LimitError(
                f"Each person needs imputations of their own, and {argument('counts')} adds up to "
                f"{survey.n:,}, past the limit of {_MOST_IMPUTED:,}. Give a Dask table with a row for each "
                f"person, or if only covariates are missing, choose {setting('missing', 'indicator')}."
            )


def check_selection(
    asked: WantedColumns, reading: WantedColumns, survey: Survey, names: Sequence[str]
) -> Iterator[str]:
    for declared, stage in zip(asked.stages, reading.stages, strict=True):
        if declared.flags != stage.flags:
            yield (
                f"There is no column '{declared.flags}', so leaving at {stage.name} is read from the empty "
                "cells."
            )
    if asked.selection == reading.selection:
        return
    outcome = quoted(each.name for each in reading.playing("outcome"))
    spare = [name for name in names if name not in reading.names]
    if not survey.n_unseen:
        raise DataError(
            f"The table has no selection column '{asked.selection}', and outcome {outcome} has no empty "
            "cells, so nothing says which outcomes are seen. If unseen ones hold a code, declare it with "
            f"{either('kg.Settings(na_values=...)', '--na')}. If all are seen, give the selection node "
            f"{either('columns=[]', 'columns = [] in a spec file, or leave that node out')}. "
            f"{suggestion(asked.selection, spare)}".strip()
        )
    yield f"There is no column '{asked.selection}', so selection is read from the empty cells of {outcome}."


def check_treatment(schema: Schema) -> None:
    varying = any(c.field.part == "treatment" and c.field.period for c in schema.codecs.values())
    for codec in schema.codecs.values():
        column = codec.column
        constant = len(column.levels) == 1 if column.levels else column.low == column.high
        if codec.field.part == "treatment" and constant and not varying:
            value = column.levels[0] if column.levels else column.low
            raise DataError(
                f"The {codec.field} is '{value}' in every row used, so there is nothing to compare. "
                "Check the column, and any filter on the rows."
            )
    if (arms := math.prod(arm_shape(schema))) > MOST_ARMS:
        raise LimitError(
            f"Treatment {quoted(codec.field.name for codec in schema.arms)} has {arms:,} arms, and the limit "
            f"is {MOST_ARMS:,}. Merge levels, or give a dose's node {kind('continuous')}."
        )


def check_arms(table: Table) -> None:
    columns = [codec.column for codec in table.schema.arms]
    for arm, (rows, seen) in table.arms.items():
        if not seen:
            where = " and ".join(
                f"'{c.name}' is '{c.levels[code]}'" for c, code in zip(columns, arm, strict=True)
            )
            raise DataError(
                f"No outcome is seen where {where} ({rows:,} of the rows), so nothing is known of that arm. "
                f"Check how its outcomes are coded, or leave its rows out with {argument('where')}."
            )


def check_clusters(roll: Roll, reading: WantedColumns, folds: int, record: Record) -> None:
    """Too few are most often a survey's, numbered afresh in each stratum."""
    subject, stratified = f"Cluster column '{reading.cluster}' has", reading.strata is not None
    nested = f"If they are numbered within a survey's strata, name those with {argument('strata')}."
    if roll.count < (2 if stratified else folds):
        instead = "Otherwise adjust for the column instead; the result is then about those groups alone."
        remedy = "Use more of the rows." if stratified else f"{nested} {instead}"
        raise DataError(f"{subject} too few clusters to estimate a variance from: {roll.count}. {remedy}")
    if roll.count < FEW_CLUSTERS:
        record.caution(
            f"{subject} only {roll.count} clusters. With fewer than {FEW_CLUSTERS}, "
            "cluster-robust intervals may be too narrow." + ("" if stratified else f" {nested}")
        )
    if not roll.complete:
        record.notes.append(
            f"{subject} about {roll.count:,} clusters, pooled at random into {len(roll.key):,} units."
        )


def check_strata(strata: Strata, reading: WantedColumns, record: Record) -> None:
    unit, lonely = "cluster" if reading.cluster else "person", strata.lonely
    if len(lonely) == len(strata.labels):
        raise DataError(
            f"Every stratum of '{strata.name}' has one {unit}, so none shows how {unit}s vary. Check that "
            f"{argument('strata')} and {argument('cluster')} are not swapped, or merge strata in pairs."
        )
    if lonely:
        record.caution(
            f"Strata column '{strata.name}' has only one {unit} in {quoted(lonely)}. Such a {unit} is "
            "compared with the mean of the whole survey, which tends to overstate the variance. To avoid "
            "that, merge its stratum with a similar one."
        )


def weights_like_counts(table: Table, mean_weight: float) -> Iterator[str]:
    """A table of counts has a row for each combination of the few values that its columns take."""
    rows = table.sample
    if not table.weights or table.request.design.counts or table.strata or table.n > _MOST_CELLS:
        return
    columns, given = table.columns.values(), rows.weight * mean_weight
    if any(column.kind == "opaque" for column in columns) or not np.allclose(
        given, given.round(), rtol=1e-12
    ):
        return
    discrete = all(
        len(column.levels) or len(np.unique(rows.columns[column.name])) <= table.n / 2 for column in columns
    )
    distinct = not pd.DataFrame({**rows.columns, SEEN: rows.seen}).duplicated().any()
    if discrete and distinct and mean_weight > 1:
        yield (
            f"The weights in '{table.weights}' are whole numbers, on {table.n:,} rows that all differ. If "
            f"each is a number of people, give the column as {argument('counts')}. With "
            f"{argument('weights')}, the intervals are those of a study of only {table.n:,} people."
        )
