"""Excel workbooks to rows of cells: the right sheet, and the values of formulas."""

import datetime
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import pandas as pd

from kgraph._warnings import ignoring
from kgraph.data.sources.columns import UNCALCULATED
from kgraph.data.sources.grid import HEAD, Grid, Row, find_header, read_grid
from kgraph.data.sources.inquiry import Inquiry
from kgraph.data.sources.members import asked, likeliest
from kgraph.data.sources.numbers import is_ambiguous

_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


@dataclass(frozen=True)
class _Sheet:
    visible: bool
    cells: Callable[[], Iterable[Sequence[Any]]]


@dataclass(frozen=True)
class _Unsure:
    """A formula's stored result, in a workbook that asks to be calculated when it is opened."""

    value: Any

    @property
    def is_zero(self) -> bool:
        return self.value in (0, datetime.time(0))


def read_xlsx(raw: bytes, inquiry: Inquiry) -> pd.DataFrame:
    openpyxl = inquiry.require("openpyxl", "Excel")
    with (
        inquiry.parsing("Excel"),
        ignoring(module="openpyxl"),  # of styles, which are not read
        closing(openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)) as values,
        closing(openpyxl.load_workbook(io.BytesIO(raw), read_only=True)) as formulas,
        zipfile.ZipFile(io.BytesIO(raw)) as archive,
    ):
        books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
        stale = any(_RECALCULATE.search(archive.read(name)) for name in books)
        sheets = {
            sheet.title: _Sheet(
                sheet.sheet_state == "visible", partial(_xlsx_cells, sheet, formulas[sheet.title], stale)
            )
            for sheet in values.worksheets
        }
        grid = _table(sheets, inquiry)
    return read_grid(grid, inquiry)


def read_xls(raw: bytes, inquiry: Inquiry) -> pd.DataFrame:
    if "EncryptedPackage".encode("utf-16-le") in raw:
        raise inquiry.error("it is a password-protected workbook. Save a copy without the password.")
    xlrd = inquiry.require("xlrd", "Excel")
    with inquiry.parsing("Excel"):
        book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO())
        sheets = {s.name: _Sheet(not s.visibility, partial(_xls_cells, s, xlrd)) for s in book.sheets()}
        grid = _table(sheets, inquiry)
    return read_grid(grid, inquiry)


def _xlsx_cells(values: Any, formulas: Any, stale: bool) -> Iterator[list[Any]]:
    from openpyxl.utils.datetime import to_excel

    def value(cell: Any, source: Any) -> Any:
        if isinstance(cell.value, datetime.datetime) and _is_past_a_day(cell.value, cell.number_format):
            return datetime.timedelta(days=to_excel(cell.value))
        if source.data_type != "f":
            return cell.value
        if cell.value is None and cell.data_type == "n":
            return UNCALCULATED
        return _Unsure(cell.value) if stale else cell.value

    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state the size of a sheet wrongly
    for row, sources in zip(values.rows, formulas.rows, strict=True):
        yield [value(cell, source) for cell, source in zip(row, sources, strict=True)]


def _is_past_a_day(moment: datetime.datetime, shown_as: str) -> bool:
    """A duration over 24 hours that is shown as a clock comes out as a date in 1900."""
    return moment.year == 1900 and not re.search("[dy]", shown_as.lower())


def _xls_cells(sheet: Any, xlrd: Any) -> Iterator[list[Any]]:
    meanings: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_NUMBER: lambda value: int(value) if value.is_integer() else value,
        xlrd.XL_CELL_DATE: lambda value: xlrd.xldate_as_datetime(value, sheet.book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }
    return ([meanings.get(cell.ctype, str)(cell.value) for cell in row] for row in sheet.get_rows())


def _table(sheets: Mapping[str, _Sheet], inquiry: Inquiry) -> Grid:
    """The rows of the chosen sheet, all of one width."""
    title = _likeliest(sheets, inquiry) if inquiry.sheet is None else asked(list(sheets), inquiry, "sheet")
    rows = dict(_rows(_without_placeholders(list(sheets[title].cells()))))
    width = max(map(len, rows.values()), default=0)
    squared = [(line, cells + [""] * (width - len(cells))) for line, cells in rows.items()]
    return Grid(iter(squared), empty=[line for line in range(1, max(rows, default=0)) if line not in rows])


def _likeliest(sheets: Mapping[str, _Sheet], inquiry: Inquiry) -> str:
    """Of the visible sheets."""
    heads = {
        title: list(islice(_rows(sheet.cells()), HEAD)) for title, sheet in sheets.items() if sheet.visible
    }
    if not (headers := {title: head[find_header(head, inquiry)][1] for title, head in heads.items() if head}):
        raise inquiry.error("its visible sheets are empty. Export the table again.")
    return likeliest(headers, inquiry, "sheet")


def _without_placeholders(rows: list[Sequence[Any]]) -> Iterator[list[Any]]:
    """Libraries that cannot calculate store 0 for every formula. A column with other results is sound."""
    calculated = {
        i for row in rows for i, cell in enumerate(row) if isinstance(cell, _Unsure) and not cell.is_zero
    }
    for row in rows:
        yield [
            UNCALCULATED if isinstance(c, _Unsure) and i not in calculated else c for i, c in enumerate(row)
        ]


def _rows(values: Iterable[Sequence[Any]]) -> Iterator[Row]:
    for number, row in enumerate(values, 1):
        cells = list(map(_text, row))
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield number, cells


def _text(value: Any) -> str:
    match value:
        case None:
            return ""
        case _Unsure(stored):
            return _text(stored)
        case float(number) if is_ambiguous(repr(number)):
            return f"{number!r}0"  # a true number has no thousands separator
        case datetime.datetime() as moment:
            return str(moment).removesuffix(" 00:00:00")
    return str(value)
