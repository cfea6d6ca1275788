"""Delimited text to rows of cells: the encoding, the separator and the quotes.

Python's parser reads the first and last rows, where titles and footers are, and any stretch that is not a
plain row a line. Arrow's reads all the rest.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from kgraph._io import decode
from kgraph.data.sources.grid import HEAD, TAIL, Block, Grid, Row, find_header, read_grid
from kgraph.data.sources.inquiry import Inquiry
from kgraph.errors import DataError

STRETCH = 2**20  # characters

_SEPARATORS = "\t;|, "  # a tie goes to the first: commas and spaces also occur within cells
_DECLARED = re.compile(r'\s*"?sep=([^"\n])"?[,;\t]*(?=\n)', re.IGNORECASE)


def read_delimited(raw: bytes, inquiry: Inquiry) -> pd.DataFrame:
    """Read CSV, TSV and their kin."""
    try:
        text, assumed = decode(raw)
    except UnicodeError as error:
        raise inquiry.error("it is not text, or is cut short. Save it again as CSV in UTF-8.") from error
    if assumed:
        inquiry.note(f"The file is not UTF-8; it was read as {assumed}.")
    if declared := _DECLARED.match(text):
        separator, text = declared[1], "\n" * declared[0].count("\n") + text[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _fit(text, candidate, inquiry))
    cursor = _Cursor(text, separator, inquiry)
    head = list(islice(cursor.rows(), HEAD))
    if head:
        _name_row_names(head, text, separator, inquiry)
    return read_grid(Grid(iter(head), separator, bool(assumed), cursor.skim, cursor.empty), inquiry)


class _Cursor:
    """A place in the text, from which rows are read one by one or in blocks."""

    def __init__(self, text: str, separator: str, inquiry: Inquiry) -> None:
        self.text, self.separator, self.inquiry = text, separator, inquiry
        self.offset, self.lines_read, self.latest = 0, 0, ""
        self.empty: list[int] = []  # the lines of records that have cells, but no value

    def rows(self, until: int | None = None) -> Iterator[Row]:
        """The rows that are not blank, each with the line it starts on."""
        separator = self.separator
        reader = csv.reader(self._lines(), delimiter=separator, skipinitialspace=True, strict=True)
        while self.offset < (len(self.text) if until is None else until):
            line = self.lines_read + 1
            try:
                cells = next(reader)
            except csv.Error as error:
                overlong = len(self.latest) > csv.field_size_limit()
                if self.lines_read > line or overlong or "end of data" in str(error):
                    raise _open_quote(line, self.inquiry) from error
                # Text after a closing quote is harmless while it swallows no other line.
                cells = next(csv.reader([self.latest], delimiter=separator, skipinitialspace=True))
            if self.lines_read > line and len(cells) > 1:
                parts = separator.join(cells).split("\n")
                if all(part.count(separator) >= len(cells) - 1 for part in parts):
                    raise _open_quote(line, self.inquiry)
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield line, cells
            elif self.latest.strip(" \n"):
                self.empty.append(line)

    def skim(self, width: int, positions: Sequence[int]) -> Iterator[Row | Block]:
        tail = self._tail()
        while self.offset < tail:
            end = min(self._line_end(self.offset + STRETCH), tail)
            if block := self._block(self.text[self.offset : end], width, positions):
                self.offset, self.lines_read = end, self.lines_read + len(block.lines)
                yield block
            else:
                yield from self.rows(until=end)
        yield from self.rows()

    def _lines(self) -> Iterator[str]:
        while self.offset < len(self.text):
            start, self.offset = self.offset, self._line_end(self.offset)
            self.latest, self.lines_read = self.text[start : self.offset], self.lines_read + 1
            yield self.latest

    def _line_end(self, offset: int) -> int:
        return self.text.find("\n", offset) + 1 or len(self.text)

    def _tail(self) -> int:
        """Where the rows start that may hold a footer."""
        start, found = len(self.text), 0
        while start > self.offset and found <= TAIL:
            start, end = self.text.rfind("\n", 0, start - 1) + 1, start
            found += any(map(str.isalnum, self.text[start:end]))
        return start

    def _block(self, stretch: str, width: int, positions: Sequence[int]) -> Block | None:
        """The cells at `positions`, if each line is a row of full width that both parsers read alike."""
        separator, count = self.separator, stretch.count("\n")
        padded = ' "' in stretch and re.search(rf'(^|\n|{re.escape(separator)}) +"', stretch)
        spaced = separator == " " and re.search("  | \n|(^|\n) ", stretch)
        if padded or spaced or not positions or not separator.isascii():
            return None
        names = [str(position) for position in range(width)]
        wanted = [names[position] for position in positions]
        closed = (stretch + separator.join(names) + "\n").encode()  # an open quote would swallow this row
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(closed),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(closed) + 1),
                arrow_csv.ParseOptions(
                    delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
                ),
                arrow_csv.ConvertOptions(
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, pa.large_string()),
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != count + 1 or _has_blank_row(table):
            return None
        return Block(
            self.lines_read + 1 + np.arange(count), [column[:count].chunks for column in table.columns]
        )


def _has_blank_row(table: pa.Table) -> bool:
    blank = True
    for column in table.columns:
        blank = pc.and_(blank, pc.equal(pc.utf8_trim_whitespace(column), ""))
        if not pc.any(blank).as_py():
            return False
    return True


def _open_quote(line: int, inquiry: Inquiry) -> DataError:
    return inquiry.error(
        f'a quotation mark (") on line {line} is not closed, so that its cell runs on. Close or delete it.'
    )


def _fit(text: str, separator: str, inquiry: Inquiry) -> tuple[int, bool, float]:
    """How well a separator fits: by the wanted names it reveals, then by how evenly it splits the rows."""
    head: list[Row] = []
    with suppress(DataError):
        for row in islice(_Cursor(text, separator, inquiry).rows(), HEAD):
            head.append(row)
    if not head:
        return 0, False, 0.0
    header = head[find_header(head, inquiry)][1]
    width, count = Counter(len(cells) for _, cells in head).most_common(1)[0]
    splits = len(header) > 1 and width > 1
    return inquiry.hits(header), splits and separator != " ", splits * count / len(head)


def _name_row_names(head: list[Row], text: str, separator: str, inquiry: Inquiry) -> None:
    """R's `write.table` starts each row with a name that has no heading: give it an empty one."""
    start = find_header(head, inquiry)
    header, body = head[start][1], [cells for _, cells in head[start + 1 :]]
    if not body or any(len(cells) != len(header) + 1 for cells in body):
        return
    if len({cells[0] for cells in body}) < len(body) or not any(cells[-1].strip() for cells in body):
        return
    # A column of unquoted decimal commas also makes each row one cell too long.
    if separator != "," or f'\n"{body[0][0]}",' in text:
        header.insert(0, "")
        inquiry.note("The first cell of each row has no heading; it was skipped as a row name.")
