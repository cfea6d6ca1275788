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

from kgraph._advice import either
from kgraph._warnings import ignoring
from kgraph.data.cleaning.spelling import fold
from kgraph.data.sources.columns import UNCALCULATED
from kgraph.data.sources.grid import HEAD, Grid, Row, find_header, read_grid
from kgraph.data.sources.inquiry import Inquiry
from kgraph.data.sources.numbers import is_ambiguous
from kgraph.errors import quoted, suggestion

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
        rows = _table(sheets, inquiry)
    return read_grid(Grid(iter(rows)), inquiry)


def read_xls(raw: bytes, inquiry: Inquiry) -> pd.DataFrame:
    if "EncryptedPackage".encode("utf-16-le") in raw:
        raise inquiry.error("it is a password-protected workbook. Save a copy without the password.")
    xlrd = inquiry.require("xlrd", "Excel")
    with inquiry.parsing("Excel"):
        book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO())
        sheets = {s.name: _Sheet(not s.visibility, partial(_xls_cells, s, xlrd)) for s in book.sheets()}
        rows = _table(sheets, inquiry)
    return read_grid(Grid(iter(rows)), inquiry)


def _xlsx_cells(values: Any, formulas: Any, stale: bool) -> Iterator[list[Any]]:
    def value(cell: Any, source: Any) -> Any:
        if source.data_type != "f":
            return cell.value
        if cell.value is None and cell.data_type == "n":
            return UNCALCULATED
        return _Unsure(cell.value) if stale else cell.value

    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state the size of a sheet wrongly
    for row, sources in zip(values.rows, formulas.rows, strict=True):
        yield [value(cell, source) for cell, source in zip(row, sources, strict=True)]


def _xls_cells(sheet: Any, xlrd: Any) -> Iterator[list[Any]]:
    meanings: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_NUMBER: lambda value: int(value) if value.is_integer() else value,
        xlrd.XL_CELL_DATE: lambda value: xlrd.xldate_as_datetime(value, sheet.book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }
    return ([meanings.get(cell.ctype, str)(cell.value) for cell in row] for row in sheet.get_rows())


def _table(sheets: Mapping[str, _Sheet], inquiry: Inquiry) -> list[Row]:
    """The rows of the chosen sheet, all of one width."""
    title = _likeliest(sheets, inquiry) if inquiry.sheet is None else _asked(list(sheets), inquiry)
    rows = list(_rows(_without_placeholders(list(sheets[title].cells()))))
    width = max((len(cells) for _, cells in rows), default=0)
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _asked(titles: list[str], inquiry: Inquiry) -> str:
    sheet = inquiry.sheet
    if isinstance(sheet, int):
        found = titles[sheet : sheet + 1]
    else:
        found = [title for title in titles if title == sheet or fold(title) == fold(str(sheet))]
    if not found:
        raise inquiry.error(f"it has no sheet {sheet!r}. {suggestion(sheet, titles)}")
    title = sheet if isinstance(sheet, str) and sheet in found else found[0]
    inquiry.note(f"The sheet '{title}' was read.")
    return title


def _likeliest(sheets: Mapping[str, _Sheet], inquiry: Inquiry) -> str:
    """The one visible sheet that holds the most wanted columns."""
    heads = {
        title: list(islice(_rows(sheet.cells()), HEAD)) for title, sheet in sheets.items() if sheet.visible
    }
    hits = {title: inquiry.hits(head[find_header(head, inquiry)][1]) for title, head in heads.items() if head}
    if not hits:
        raise inquiry.error("its visible sheets are empty. Export the table again.")
    best = [title for title in hits if hits[title] == max(hits.values())]
    choosing = either("kg.read_table(path, sheet=...)", "--sheet NAME")
    if len(best) > 1 and (hits[best[0]] or inquiry.wanted is None):
        raise inquiry.error(f"the sheets {quoted(best)} could each be the table. Choose one with {choosing}.")
    if len(hits) > 1:
        rivals = any(2 * count > hits[best[0]] for title, count in hits.items() if title != best[0])
        inquiry.note(f"Of the sheets {quoted(hits)}, '{best[0]}' was read; {choosing} chooses.", grave=rivals)
    return best[0]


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
