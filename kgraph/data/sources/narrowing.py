"""A source that knows which of its rows `where=` keeps."""

from dataclasses import replace
from functools import partial
from typing import Any

from kgraph.data.cleaning.missing import check_columns
from kgraph.data.cleaning.where import Audit, with_value_labels, written
from kgraph.data.request import NaValues, WantedColumns
from kgraph.data.sources.opening import OpenedTable, open_source
from kgraph.data.sources.partitions import partitioned


def open_wide(data: Any, reading: WantedColumns, na_values: NaValues, other: str = "") -> OpenedTable:
    """A table with a row a person: the study's own, or some `other`."""
    source = open_source(data, reading, na_values)
    if not other:
        check_columns(na_values, source.names)
    return narrowed(source, reading.within(source.names, other))


def narrowed(source: OpenedTable, reading: WantedColumns) -> OpenedTable:
    """One pass over a few columns counts the rows that are left out, and looks for slips."""
    where, labels = reading.where, source.codebook.values
    marks = [name for name in reading.marks if name in source.names and name not in where]
    if not (where or marks):
        return source
    spelt = with_value_labels(where, labels)
    audit = partitioned(source.take([*where, *marks])).reduce(partial(Audit.of, spelt, marks), Audit.__add__)
    audit.check(where, spelt)
    cautions, left_out = list(audit.doubts(where, labels)), audit.rows - audit.kept
    notes = [f"{written(where)} leaves out {left_out:,} of {audit.rows:,} rows."] if where else []
    return replace(
        source,
        where=spelt,
        n_rows_left_out=left_out,
        notes=[*source.notes, *notes, *cautions],
        cautions=[*source.cautions, *cautions],
    )
