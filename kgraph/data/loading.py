"""From the user's data to a Table, in three passes: a survey, a census and a draw."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any

from kgraph._advice import setting
from kgraph.data import allocation, locf, targets, vetting
from kgraph.data.cleaning import carried, statuses
from kgraph.data.cleaning.doubts import doubts
from kgraph.data.cleaning.missing import tally
from kgraph.data.cleaning.schema import Schema
from kgraph.data.cleaning.screened import Screened
from kgraph.data.cleaning.screening import screen
from kgraph.data.cleaning.survey import ColumnSurvey, Survey, label_order
from kgraph.data.cleaning.times import time_formats
from kgraph.data.counts import in_pieces
from kgraph.data.request import NaValues, Request, WantedColumns
from kgraph.data.rows import TALLIES, Rows
from kgraph.data.sources import windows
from kgraph.data.sources.long import open_long
from kgraph.data.sources.narrowing import open_wide
from kgraph.data.sources.opening import OpenedTable
from kgraph.data.sources.partitions import Partitions, partitioned
from kgraph.data.sources.repeated_visits import RepeatedVisit, telling_apart
from kgraph.data.summed.census import Census, Layout
from kgraph.data.summed.sampling import SAMPLE_ROWS, draw
from kgraph.data.summed.strata import Strata
from kgraph.data.summed.table import Table, arms_of
from kgraph.data.sums import add
from kgraph.errors import DataError
from kgraph.spec.periods import Intervals, Long

_WITHOUT = {
    "weights": "its rows count equally",
    "counts": "each of its rows is one person",
    "cluster": "its rows count as independent",
    "strata": "it counts as one stratum",
}


def load(data: Any, request: Request) -> Table:
    """Read, check and encode the columns that `request` uses. `data` is never changed."""
    asked = WantedColumns.of_study(request)
    try:
        source, reading = _opened(data, asked, request.na_values, request.model.long)
        record = vetting.Record(source)
        parts, survey = surveyed(source, reading, request.completers)
    except RepeatedVisit as error:
        raise DataError(f"{error} {telling_apart(data, asked, request)}") from None
    record.notes += [*windows.notes(survey.tallies), *vetting.empty_at_baseline(reading)]
    vetting.check_seen(reading, survey)
    vetting.check_donors(reading, survey)
    if survey.n_empty:
        record.caution(f"{survey.n_empty:,} rows are empty in every column that is used, and were left out.")
    if timing := reading.timing:
        (status,), values = reading.playing("status"), survey.profiles[timing.status].counts or ()
        for doubt in statuses.doubts(status, sorted(values, key=label_order), timing):
            record.caution(doubt)
    reserved = [name for node in request.model.nodes for name in (node.name, *node.columns)]
    schema = Schema.inferred(reading.fields, survey, reserved)
    vetting.check_treatment(schema)
    for doubt in (
        *doubts(reading.fields, survey),
        *carried.doubts(reading, survey.repeats),
        *vetting.unadjusted_change(reading, schema),
        *vetting.numbered_cluster(reading, schema),
    ):
        record.caution(doubt)
    record.notes += [*vetting.check_selection(asked, reading, survey, source.names), *vetting.labels(schema)]
    table = _tabled(source, reading, request, parts, survey, schema, (request.seed, 0), record)
    if not reading.stages:
        vetting.check_arms(table)
    for doubt in (
        *locf.doubts(table),
        *vetting.weights_like_counts(table, survey.weight.mean),
        *(allocation.doubts(table) if request.model.is_trial else ()),
    ):
        record.caution(doubt)
    return replace(table, notes=tuple(record.notes), cautions=tuple(record.cautions))


def _opened(
    data: Any, asked: WantedColumns, codes: NaValues, long: Long | Intervals | None, other: str = ""
) -> tuple[OpenedTable, WantedColumns]:
    """The study's own table, or some `other`, and the columns to read from it."""
    if long:
        source = open_long(data, asked, codes, long, other)
        asked = replace(asked, where=source.where, tallies=tuple(n for n in TALLIES if n in source.names))
    else:
        source = open_wide(data, asked, codes, other)
    return source, source.describing(asked.within(source.names, other))


def load_target(data: Any, source: Table, covariates: tuple[str, ...], treatment: bool) -> Table:
    """Read another population's covariates, and its treatment if asked, in the encoding of `source`."""
    request = replace(source.request, covariates=covariates)
    asked = WantedColumns.of(request, covariates, treatment=treatment, outcome=False)
    opened, reading = open_like(
        source.schema, data, asked, request.na_values, request.model.long, "target table"
    )
    record = vetting.Record(opened, "Target: ")
    for argument in sorted(asked.sampling.keys() - reading.sampling.keys(), reverse=True):
        record.notes.append(
            f"The target has no column '{asked.sampling[argument]}', so {_WITHOUT[argument]}."
        )
    try:
        parts, survey = surveyed(opened, reading)
        vetting.check_donors(reading, survey)
        schema = source.schema.for_target(reading.fields, survey)
        for doubt in (
            *doubts(reading.fields, survey, target=True),
            *targets.unlike(source.schema.codecs, reading, survey),
            *vetting.small_target(survey.n),
        ):
            record.caution(doubt)
        return _tabled(opened, reading, request, parts, survey, schema, (request.seed, 1), record)
    except DataError as error:
        message = str(error)
        raise DataError(f"In the target, {message[0].lower()}{message[1:]}") from None


def open_like(
    schema: Schema,
    data: Any,
    asked: WantedColumns,
    codes: NaValues,
    long: Long | Intervals | None,
    table: str,
) -> tuple[OpenedTable, WantedColumns]:
    """Another `table`, whose columns are to be read as those of the schema were."""
    columns = schema.columns
    fields = (replace(f, kind=columns[f.name].kind, dated=columns[f.name].dated) for f in asked.fields)
    worded = (columns[f.name] for f in asked.fields if columns[f.name].worded)
    levels = tuple((column.name, tuple(x for x in column.levels if isinstance(x, str))) for column in worded)
    asked = replace(asked, fields=tuple(fields), levels=levels)
    opened, reading = _opened(data, asked, codes, long, table)
    return opened, replace(
        reading, fields=tuple(targets.as_in(schema.codecs[f.name], f) for f in reading.fields)
    )


def surveyed(
    source: OpenedTable, reading: WantedColumns, completers: bool = False
) -> tuple[Partitions[Screened], Survey]:
    """The partitions that keep any rows, and their survey, once it shows no fault."""
    names = reading.names or source.names[:1]  # a target may have only its rows to be counted
    if not names:
        raise DataError("The table has no columns. Check the step that read it.")
    codes, frames = source.pending, partitioned(source.take(names))

    def screened(reading: WantedColumns) -> tuple[Partitions[Screened], Survey]:
        parts = frames.map(lambda _, frame: screen(frame, reading, codes, completers))
        return parts, parts.reduce(lambda _, part: Survey.of(part, reading), add)

    parts, survey = screened(reading)
    if (settled := _settled(reading, survey)) != reading:
        parts, survey = screened(settled)
    survey.check()
    if survey.n:
        return parts.map(partial(_as_surveyed, survey.fingerprints)), survey
    if survey.n_dropped:
        raise DataError(
            f"Every row lacks a covariate or its treatment, so {setting('missing', 'drop')} leaves none. "
            f"Impute the missing values with {setting('missing', 'impute')}."
        )
    if survey.n_zero_weight:
        raise DataError(
            f"Weights column '{reading.weights}' is 0 in every row. Give some rows a positive weight."
        )
    raise DataError("The table has no rows. Check the step that read or filtered it.")


def _settled(reading: WantedColumns, survey: Survey) -> WantedColumns:
    """The reading, with the decisions that no partition can take alone."""
    formats = time_formats(reading.fields, survey.specimens)
    fields = (
        replace(each, time_format=formats.get(each.stored), worded=each.name in survey.disputed)
        for each in reading.fields
    )
    optional = {each.name: survey.profiles.get(each.name) for each in reading.fields if each.optional}
    measured = frozenset(name for name, profile in optional.items() if profile and profile.n_known)
    return replace(reading, fields=tuple(fields), carried=survey.repeats.all_carried, measured=measured)


def _as_surveyed(fingerprints: Sequence[int], number: int, part: Screened) -> Screened | None:
    if number >= len(fingerprints) or part.fingerprint() != fingerprints[number]:
        raise DataError(
            "The table changed between two passes over it. Leave its files alone while kgraph runs. If it "
            "is a Dask DataFrame that comes of a shuffle, a merge or random numbers, pass data.persist()."
        )
    return part if len(part) else None


def _tabled(
    source: OpenedTable,
    reading: WantedColumns,
    request: Request,
    parts: Partitions[Screened],
    survey: Survey,
    schema: Schema,
    seed: tuple[int, int],
    record: vetting.Record,
) -> Table:
    # So few people that the sample would hold them all get a row each, as do any who need their own
    # imputations. Otherwise a row's people are only spread over the folds, unless they share a cluster.
    imputes = any(survey.holes.values())
    counted = reading.counts is not None and survey.n > SAMPLE_ROWS and not imputes
    if reading.counts is not None:
        pieces = request.folds if reading.cluster is None else 1
        parts = parts.map(partial(_in_pieces, pieces if counted else None))
    starts = [0, *accumulate(survey.sizes)]
    census: Census = parts.reduce(lambda number, part: Census.of(number, part, schema, starts[number]), add)
    weight, roll = survey.weight, census.roll
    if roll is not None:
        vetting.check_clusters(roll, reading, request.folds, record)
    if request.na_values and (not isinstance(request.na_values, Mapping) or any(request.na_values.values())):
        record.notes.append(tally(add(source.blanked, survey.blanked)))
    layout = Layout.of(schema, census, weight.mean, request.folds, request.repeats, seed)
    if reading.strata is not None:
        sizes = layout.clusters.size if layout.clusters else None
        strata = Strata.of(reading.strata, survey.drawn, survey.units, sizes)
        vetting.check_strata(strata, reading, record)
        layout = replace(layout, strata=strata)
    encode = partial(layout.rows, numbered=request.numbered or imputes)
    rows = parts.map(lambda number, part: _read_only(encode(number, part)))
    sample, pool = map(_read_only, draw(rows, layout))
    filled = [each.name for each in reading.playing("covariate") if request.missing == "indicator"]
    filled = [name for name in filled if schema.codecs[name].fill is not None]
    record.notes += [f"'{name}' is measured in {p.unit}." for name, p in survey.profiles.items() if p.unit]
    kish = survey.n / (1 + weight.squares / survey.n / weight.mean**2)
    return Table(
        request=request,
        n=survey.n,
        n_seen=survey.n_seen,
        n_dropped=survey.n_dropped,
        n_zero_weight=survey.n_zero_weight,
        n_left_out=survey.n_left_out,
        n_rows_left_out=source.n_rows_left_out,
        imputed={
            name: count for name in filled if (count := survey.profiles.get(name, ColumnSurvey()).n_missing)
        },
        n_units=survey.n if roll is None else roll.count,
        effective_units=kish if roll is None else roll.effective,
        weights=reading.weights,
        cluster=reading.cluster,
        strata=layout.strata,
        counted=counted,
        distributed=source.distributed,
        notes=tuple(record.notes),
        cautions=tuple(record.cautions),
        columns=schema.columns,
        arms=arms_of(schema, layout.people),
        sample=sample,
        pool=pool,
        schema=schema,
        partitions=rows,
    )


def _in_pieces(most: int | None, _: int, part: Screened) -> Screened:
    """Each row in at `most` so many pieces, or with None as a row for each of its people."""
    assert part.counts is not None
    rows, counts = in_pieces(part.counts, most or int(part.counts.max()))
    return replace(part[rows], counts=counts if most else None)


def _read_only(rows: Rows) -> Rows:
    """Rows are shared between passes and threads, so a write to them is a bug."""
    for array in (*rows.columns.values(), rows.seen, rows.weight, rows.unit, rows.fold):
        array.flags.writeable = False
    return rows
