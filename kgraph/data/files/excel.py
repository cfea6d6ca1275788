"""Excel workbooks to rows of cells: the right sheet, and the values of formulas."""

import datetime
import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import pandas as pd

from kgraph.data.files.columns import UNCALCULATED
from kgraph.data.files.grid import HEAD, Layout, Row, find_header, read_grid
from kgraph.data.files.numbers import is_ambiguous
from kgraph.data.files.request import Request
from kgraph.errors import quoted


def read_excel(raw: bytes, request: Request) -> pd.DataFrame:
    """Read the one sheet that holds the most wanted columns."""
    heads = {title: head for title, head in _sheets(raw, request, rows=HEAD).items() if head}
    if not heads:
        raise request.error("its visible sheets are empty. Export the table again.")
    hits = {title: request.hits(head[find_header(head, request)][1]) for title, head in heads.items()}
    best = [title for title in hits if hits[title] == max(hits.values())]
    if len(best) > 1 and (hits[best[0]] or request.wanted is None):
        raise request.error(
            f"the sheets {quoted(best)} could each be the table. Hide the others, or save one alone."
        )
    if len(heads) > 1:
        request.notes.append(f"Of the sheets {quoted(heads)}, '{best[0]}' was read.")
    rows = _sheets(raw, request, only=best[0])[best[0]]
    width = max(len(cells) for _, cells in rows)
    return read_grid(
        ((line, cells + [""] * (width - len(cells))) for line, cells in rows), request, Layout("row")
    )


def _sheets(
    raw: bytes, request: Request, *, only: str | None = None, rows: int | None = None
) -> dict[str, list[Row]]:
    """The first `rows` rows of each visible sheet, or of `only` one."""
    openpyxl = request.require("openpyxl", "Excel")
    try:
        with (
            warnings.catch_warnings(action="ignore", category=UserWarning),  # of styles, which are not read
            closing(openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)) as values,
            closing(openpyxl.load_workbook(io.BytesIO(raw), read_only=True)) as formulas,
        ):
            return {
                sheet.title: list(islice(_rows(sheet, formulas[sheet.title]), rows))
                for sheet in values.worksheets
                if sheet.sheet_state == "visible" and only in (None, sheet.title)
            }
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise request.error(
            f"it is not a sound .xlsx workbook ({error}). Save it again from Excel."
        ) from error


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state the size of a sheet wrongly
    for number, (row, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        cells = [_text(cell, source) for cell, source in zip(row, sources, strict=True)]
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield number, cells


def _text(cell: Any, source: Any) -> str:
    match cell.value:
        case None:
            return UNCALCULATED if source.data_type == "f" and cell.data_type == "n" else ""
        case float(number) if is_ambiguous(repr(number)):
            return f"{number!r}0"  # a true number has no thousands separator
        case datetime.datetime() as moment:
            return str(moment).removesuffix(" 00:00:00")
        case value:
            return str(value)
