"""Delimited text to rows of cells: the encoding, the separator and the quotes."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

import pandas as pd

from kgraph._io import decode
from kgraph.data.files.grid import HEAD, Layout, Row, find_header, read_grid
from kgraph.data.files.request import Request
from kgraph.errors import DataError

_SEPARATORS = "\t;|, "  # a tie goes to the first: commas and spaces also occur within cells
_DECLARED = re.compile(r'\s*"?sep=([^"\n])"?[,;\t]*(?=\n)', re.IGNORECASE)
_LINE = re.compile(r".*\n|.+")


def read_delimited(raw: bytes, request: Request) -> pd.DataFrame:
    """Read CSV, TSV and their kin."""
    try:
        text, assumed = decode(raw)
    except UnicodeError as error:
        raise request.error("it is not text, or is cut short. Save it again as CSV in UTF-8.") from error
    if assumed:
        request.notes.append(f"The file is not UTF-8; it was read as {assumed}.")
    if declared := _DECLARED.match(text):
        separator, text = declared[1], "\n" * declared[0].count("\n") + text[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _fit(text, candidate, request))
    rows = _rows(text, separator, request)
    head = list(islice(rows, HEAD))
    if head:
        _name_row_names(head, text, separator, request)
    return read_grid(chain(head, rows), request, Layout("line", separator, guessed_encoding=bool(assumed)))


def _rows(text: str, separator: str, request: Request) -> Iterator[Row]:
    """The rows that are not blank, each with the line it starts on."""
    latest = ""
    lines = (latest := match[0] for match in _LINE.finditer(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    while True:
        line = reader.line_num + 1
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            if reader.line_num > line or len(latest) > csv.field_size_limit() or "end of data" in str(error):
                raise _open_quote(line, request) from error
            # Text after a closing quote is harmless while it swallows no other line.
            cells = next(csv.reader([latest], delimiter=separator, skipinitialspace=True))
        if reader.line_num > line and len(cells) > 1:
            parts = separator.join(cells).split("\n")
            if all(part.count(separator) >= len(cells) - 1 for part in parts):
                raise _open_quote(line, request)
        if cells and (cells[0].strip() or "".join(cells).strip()):
            yield line, cells


def _open_quote(line: int, request: Request) -> DataError:
    return request.error(
        f'a quotation mark (") on line {line} is not closed, so that its cell runs on. Close or delete it.'
    )


def _fit(text: str, separator: str, request: Request) -> tuple[int, bool, float]:
    """How well a separator fits: by the wanted names it reveals, then by how evenly it splits the rows."""
    head: list[Row] = []
    with suppress(DataError):
        for row in islice(_rows(text, separator, request), HEAD):
            head.append(row)
    if not head:
        return 0, False, 0.0
    header = head[find_header(head, request)][1]
    width, count = Counter(len(cells) for _, cells in head).most_common(1)[0]
    splits = len(header) > 1 and width > 1
    return request.hits(header), splits and separator != " ", splits * count / len(head)


def _name_row_names(head: list[Row], text: str, separator: str, request: Request) -> None:
    """R's `write.table` starts each row with a name that has no heading: give it an empty one."""
    start = find_header(head, request)
    header, body = head[start][1], [cells for _, cells in head[start + 1 :]]
    if not body or any(len(cells) != len(header) + 1 for cells in body):
        return
    if len({cells[0] for cells in body}) < len(body) or not any(cells[-1].strip() for cells in body):
        return
    # A column of unquoted decimal commas also makes each row one cell too long.
    if separator != "," or f'\n"{body[0][0]}",' in text:
        header.insert(0, "")
        request.notes.append("The first cell of each row has no heading; it was skipped as a row name.")
