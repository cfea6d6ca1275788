"""Reading a table by itself."""

import os
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import pandas as pd

from kgraph._io import StrPath
from kgraph._warnings import warn
from kgraph.data.cleaning.where import kept
from kgraph.data.request import WantedColumns
from kgraph.data.sources.inquiry import Inquiry
from kgraph.data.sources.narrowing import open_wide
from kgraph.data.sources.opening import read_whole
from kgraph.errors import SpecError
from kgraph.formats.guards import as_path
from kgraph.spec import Settings
from kgraph.spec.base import brief
from kgraph.spec.design import WhereLike, to_where


def read_table(
    path: StrPath,
    *,
    where: WhereLike = None,
    sheet: str | int | None = None,
    na_values: Iterable[Any] | Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Read a table from a file, as an analysis would.

    Args:
        path: Delimited text, Parquet, Feather, or a file of Excel, Stata, SPSS, SAS or R.
        where: The rows to keep, as in `estimate`. They keep their positions as the index.
        sheet: A workbook's sheet, or one of the tables in an .xpt or .RData file: its name, or its
            position from 0.
        na_values: Codes that mean missing: a list for every column, or a mapping from column to list.

    Returns:
        A pandas frame. Its `attrs` hold the `notes` on the reading, and any `variable_labels` and
        `value_labels`. A column that an analysis would refuse is left as it is stored, with a warning.
    """
    if isinstance(sheet, Integral) and not isinstance(sheet, bool) and sheet >= 0:
        sheet = int(sheet)
    elif not isinstance(sheet, str | None):
        raise SpecError(f"'sheet' cannot be {brief(sheet)}. Give a sheet's name, or its position from 0.")
    conditions, frame = to_where(where), read_rows(path, sheet, na_values, every_row=False)
    if not conditions:
        return frame
    reading = WantedColumns((), where=conditions)
    source = open_wide(frame, reading, None)
    for caution in source.cautions:
        warn(caution)
    frame.attrs["notes"] = list(source.notes)
    return frame[kept(dict(source.take(list(conditions))), source.where)]  # type: ignore[arg-type]


def read_rows(path: StrPath, sheet: str | int | None, na_values: Any, *, every_row: bool) -> pd.DataFrame:
    """With `every_row`, a record with no value is kept, as predictions need."""
    codes = Settings.model_validate({"na_values": na_values}).na_values
    inquiry = Inquiry(os.fspath(as_path(path)), sheet=sheet, na_values=codes, every_row=every_row)
    frame = read_whole(inquiry)
    for caution in inquiry.cautions:
        warn(caution)
    return frame
