"""Recognising what the user passed as data: a frame in memory, a path or a Dask DataFrame."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from narwhals.dependencies import is_dask_dataframe

from kgraph.data.cleaning.cells import Frame
from kgraph.data.cleaning.missing import MissingCodes, by_column, check_columns, tally
from kgraph.data.cleaning.spelling import respelt
from kgraph.data.request import Field, NaValues, WantedColumns
from kgraph.data.sources.arrow_files import read_arrow
from kgraph.data.sources.codebook import Codebook
from kgraph.data.sources.dask_stream import DaskStream
from kgraph.data.sources.files import read_file, refuse_sheet
from kgraph.data.sources.frames import from_pandas, open_frame, pandas_names
from kgraph.data.sources.inquiry import Inquiry
from kgraph.data.sources.parquet import ParquetFiles, is_parquet
from kgraph.data.sources.partitions import Stream
from kgraph.spec.design import Where


@dataclass(frozen=True)
class Worksheet(os.PathLike[str]):
    """The path of a workbook, with the sheet to read."""

    path: Path
    sheet: str

    def __fspath__(self) -> str:
        return str(self.path)


@dataclass(frozen=True)
class OpenedTable:
    """A table whose column names are known, and whose rows may not yet be read."""

    names: Sequence[str]
    take: Callable[[Sequence[str]], Frame | Stream]
    distributed: bool = False
    notes: Sequence[str] = ()
    cautions: Sequence[str] = ()  # those of the notes that are yet to be raised as warnings
    codebook: Codebook = field(default_factory=Codebook)
    declared: Mapping[str, MissingCodes] = field(default_factory=dict)
    blanked: Mapping[str, int] | None = None  # how many cells held those codes, if the reader emptied them
    where: Where = field(default_factory=dict)  # in every spelling that its cells may have
    n_rows_left_out: int = 0  # by that

    @property
    def pending(self) -> dict[str, MissingCodes]:
        """The codes for missing that are still in the cells."""
        declared = self.declared if self.blanked is None else {}
        return {
            name: codes.with_labels(self.codebook.values.get(name, {})) for name, codes in declared.items()
        }

    def describing(self, reading: WantedColumns) -> WantedColumns:
        def described(each: Field) -> Field:
            return replace(
                each,
                label=self.codebook.variables.get(each.name, ""),
                value_labels=self.codebook.values.get(each.name, {}),
                recoded=each.name in self.codebook.recoded,
                vouched=each.name in self.declared and not self.declared[each.name],
            )

        return replace(reading, fields=tuple(map(described, reading.fields)), where=self.where)


class Part(ABC):
    """Some of a table's rows, which are read as a table of their own."""

    @abstractmethod
    def opened(self, reading: WantedColumns, na_values: NaValues) -> OpenedTable: ...


def open_source(data: Any, reading: WantedColumns, na_values: NaValues) -> OpenedTable:
    if isinstance(data, Part):
        return data.opened(reading, na_values)
    if is_dask_dataframe(data):
        source = OpenedTable(pandas_names(data.columns, [data.index.name]), partial(DaskStream, data), True)
    elif isinstance(data, str | os.PathLike):
        source = _open_path(data, reading, na_values)
    elif isinstance(data, pd.DataFrame):
        source = _open_pandas(data, reading)
    else:
        opened = open_frame(data, reading.opaque)
        source = OpenedTable(opened.names, opened.take)
    return replace(source, declared=by_column(na_values, source.names, reading.uncoded))


def _open_path(data: str | os.PathLike[str], reading: WantedColumns, na_values: NaValues) -> OpenedTable:
    sheet = data.sheet if isinstance(data, Worksheet) else None
    inquiry, path = Inquiry.of(os.fspath(data), reading, sheet, na_values), Path(data).expanduser()
    if is_parquet(path):
        refuse_sheet(inquiry)
        files = ParquetFiles(path, inquiry)
        for each in reading.playing("treatment", "by"):
            files.doubt_order(each.name)
        return OpenedTable(files.names, files.take, False, inquiry.notes, inquiry.cautions)
    frame = read_file(inquiry)
    found = inquiry.notes, inquiry.cautions, inquiry.codebook
    return OpenedTable(
        list(frame.columns), partial(from_pandas, frame), False, *found, blanked=inquiry.blanked
    )


def _open_pandas(frame: pd.DataFrame, reading: WantedColumns) -> OpenedTable:
    """A frame from `read_table` keeps its notes and labels, and its names match as its file's would."""
    notes, codebook = frame.attrs.get("notes", ()), Codebook.of(frame)
    if "labelled_cells" in frame.attrs:
        stored = [str(name) for name in frame.columns]
        names = respelt(stored, reading.sought)
        frame, codebook = frame.copy(deep=False), codebook.renamed(dict(zip(stored, names, strict=True)))
        frame.columns = names
    opened, listed = open_frame(frame), notes if isinstance(notes, list | tuple) else [notes]
    return OpenedTable(opened.names, opened.take, notes=list(map(str, listed)), codebook=codebook)


def read_whole(inquiry: Inquiry) -> pd.DataFrame:
    """Every column of a file, with the notes and labels in its `attrs`."""
    if is_parquet(path := Path(inquiry.name).expanduser()):
        refuse_sheet(inquiry)
        files = ParquetFiles(path, inquiry)
        frame = read_arrow(files.whole(files.names), inquiry)
    else:
        frame = read_file(inquiry)
    check_columns(inquiry.na_values, list(frame.columns))
    frame.attrs = {"notes": inquiry.notes + ([tally(inquiry.blanked)] if inquiry.na_values else [])}
    frame.attrs |= inquiry.codebook.as_attrs(frame)
    return frame
