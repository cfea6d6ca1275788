"""Finding the table in a grid of text: below titles, above footers, and through ragged rows."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, groupby, islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from kgraph.data.cleaning.missing import MissingCodes
from kgraph.data.cleaning.spelling import fold, tidy
from kgraph.data.rows import Array
from kgraph.data.sources.columns import Habits, TextColumn
from kgraph.data.sources.inquiry import Inquiry
from kgraph.data.sources.numbers import is_number
from kgraph.data.sources.words import is_marker

Row = tuple[int, list[str]]  # its number in the file, and its cells

HEAD = 200  # rows searched for the header, and for the file's habits
TAIL = 30  # rows searched for footers
_PACKED = 500  # Python's strings are bulky, so rows are packed this many at a time
_SURVEY_HEADINGS = {"response", "open-ended response"}
_SUMMARY = re.compile(r"(grand )?(totals?|totale|totaal|sum|summe|gesamt|mean|average)( \(.*\))? ?:?")


@dataclass(frozen=True)
class Block:
    """The wanted cells of consecutive rows, a list of Arrow arrays for each column."""

    lines: Array
    columns: list[list[Any]]


@dataclass(frozen=True)
class Grid:
    """Rows, none of them blank. Given a width and positions, `skim` yields the rest, mostly in blocks."""

    rows: Iterator[Row]
    separator: str | None = None
    guessed_encoding: bool = False
    skim: Callable[[int, Sequence[int]], Iterator[Row | Block]] | None = None
    empty: Sequence[int] = ()  # the numbers of the records with no value, once the rows have been read

    @property
    def unit(self) -> str:
        return "line" if self.separator else "row"


def find_header(head: Sequence[Row], inquiry: Inquiry) -> int:
    """The index of the first row with the most wanted names or, among equals, the most words."""

    def merit(index: int) -> tuple[int, int]:
        cells = head[index][1]
        return inquiry.hits(cells), sum(map(_is_word, set(cells)))

    # Rows of numbers are data: the header is not below three of them.
    numeric = (i for i, (_, cells) in enumerate(head) if _is_data(cells))
    best = max(range(next(islice(numeric, 2, None), len(head))), key=merit)

    def continues(above: Row, below: Row) -> bool:
        full = all(cell.strip() for cell in above[1][1:]) and any(map(_is_word, above[1]))
        return full and below[0] == above[0] + 1 and 1 < len(above[1]) == len(below[1])

    # With no names to go by, a wordy row may be data, below a header that has a gap or a repeat.
    while best and not merit(best)[0] and continues(head[best - 1], head[best]):
        best -= 1
    return best


def read_grid(grid: Grid, inquiry: Inquiry) -> pd.DataFrame:
    """Read the table in a grid."""
    head = list(islice(grid.rows, HEAD))
    (top, header), head = _header(head, grid, inquiry)
    positions = list(inquiry.locate(header).values())
    rest = grid.skim(len(header), positions) if grid.skim else grid.rows
    footer: list[Row] = []
    rows = _without_footer(chain(head, rest), head, footer)
    body = _squared(rows, len(header), grid, inquiry)
    blocks = list(_packed(body, positions))
    if not blocks:
        raise inquiry.error("it has a header but no rows of data. Export the table again.")
    lines = np.concatenate([block.lines for block in blocks])
    cells = {
        position: pa.chunked_array([part for block in blocks for part in block.columns[i]], pa.large_string())
        for i, position in enumerate(positions)
    }
    del blocks
    for line, remark in footer:
        text = " ".join(remark).strip()[:40]
        inquiry.note(f"{grid.unit.capitalize()} {line} ('{text}') was skipped as a footer.", grave=True)
    if (again := _repeats(header, cells)) is not None:
        raise inquiry.error(
            f"{grid.unit} {lines[again]} repeats the header, so it holds more than one table. Save each on "
            "its own; or if they are parts of one, delete the later headers."
        )
    if inquiry.keeps_empty_records(header):
        # With one column, an empty cell may be saved as a blank line.
        empty = np.union1d(grid.empty, _skipped(top, lines) if len(header) == 1 else []).astype(int)
        lines, cells = _with_empty(empty[(empty > top) & ((empty < lines[-1]) | (not footer))], lines, cells)
    habits = Habits.of([row for _, row in head], grid.separator, grid.guessed_encoding)
    asides = {position: inquiry.aside() for position in cells}

    def column(name: str, position: int, codes: MissingCodes) -> pd.Series:
        typed = TextColumn(name, cells[position], lines, asides[position], habits, codes).typed()
        del cells[position]
        return typed

    def raw(position: int) -> Any:
        return cells[position].to_pandas().replace("", np.nan)

    frame = inquiry.frame(header, len(lines), column, raw, threaded=True)
    for aside in asides.values():
        inquiry.merge(aside)
    if _ends_in_sums(frame[name] for name in frame):
        raise inquiry.error(f"{grid.unit} {lines[-1]} holds the totals of the rows above it. Delete it.")
    return frame


def _repeats(header: Sequence[str], cells: Mapping[int, Any]) -> int | None:
    """The first row that holds the names of all the wanted columns, of which there must be several."""
    found: Any = len(cells) > 1
    for position, column in cells.items():
        if not np.any(found := found & np.asarray(pc.equal(column, header[position]))):
            return None
    return int(np.argmax(found)) if cells else None


def _skipped(top: int, lines: Array) -> Array:
    return np.setdiff1d(np.arange(top + 1, lines[-1]), lines)


def _with_empty(empty: Array, lines: Array, cells: dict[int, Any]) -> tuple[Array, dict[int, Any]]:
    """The rows, with empty ones at those lines."""
    if not len(empty):
        return lines, cells
    order = np.argsort(joined := np.concatenate([lines, empty]))
    rows = pa.array(order, mask=order >= len(lines))
    return joined[order], {position: column.take(rows).fill_null("") for position, column in cells.items()}


def _header(head: list[Row], grid: Grid, inquiry: Inquiry) -> tuple[Row, list[Row]]:
    """The row of the columns' names, and those of the first rows that hold data."""
    if not head:
        raise inquiry.error("it is empty. Export the table again.")
    start = find_header(head, inquiry)
    (line, header), body, unit = head[start], head[start + 1 :], grid.unit
    if not inquiry.hits(header) and not any(map(_is_word, header)):
        raise inquiry.error(f"{unit} {line} holds no column names. Add a row of names above the data.")
    if start:
        lost = any(len(cells) == len(header) and _is_data(cells) for _, cells in head[:start])
        inquiry.note(f"The header is on {unit} {line}; what stands above it was skipped.", grave=lost)
    while grid.separator == " " and not header[-1]:
        header = header[:-1]
    if body and re.fullmatch(r"[-–—=\s]+", "".join(body[0][1])):
        inquiry.note(f"{unit.capitalize()} {body.pop(0)[0]} holds only dashes; it was skipped.")
    return (line, header), _below_questions(header, body, unit, inquiry)


def _below_questions(header: list[str], body: list[Row], unit: str, inquiry: Inquiry) -> list[Row]:
    """Survey tools put each question under its column's name, and Qualtrics a row of ids under that."""
    ids = [i for i, (_, cells) in enumerate(body[:2]) if any(c.startswith('{"ImportId"') for c in cells)]
    extra = ids[0] + 1 if ids else int(len(body) > 1 and _asks(body[0][1], body[1:]))
    if extra > bool(ids):
        questions = dict(enumerate(map(tidy, body[0][1])))
        for name, position in inquiry.locate(header).items():
            if fold(questions.get(position, "")) not in ("", fold(name), *_SURVEY_HEADINGS):
                inquiry.codebook.variables[name] = questions[position]
    for line, _ in body[:extra]:
        inquiry.note(f"{unit.capitalize()} {line} was skipped as a further row of headings.", grave=not ids)
    return body[extra:]


def _asks(cells: list[str], below: list[Row]) -> bool:
    """Whether a row holds no number, and a question over a column of numbers."""

    def is_question(position: int) -> bool:
        text, column = fold(cells[position]), [row[position] for _, row in below if position < len(row)]
        worded = text.endswith("?") or text.count(" ") > 1 or text in _SURVEY_HEADINGS
        return worded and _is_word(text) and any(map(is_number, column)) and not any(map(_is_word, column))

    return not any(map(is_number, cells)) and any(map(is_question, range(len(cells))))


def _is_word(cell: str) -> bool:
    return not (is_marker(cell) or is_number(cell))


def _is_data(cells: Sequence[str]) -> bool:
    return len(cells) > 2 and sum(map(is_number, cells)) > len(cells) / 2


def _without_footer(rows: Iterable[Row | Block], head: list[Row], footer: list[Row]) -> Iterator[Row | Block]:
    """Hold the last rows back, and move the remarks and totals that end them to the `footer`."""
    tail: deque[Row] = deque()
    for row in rows:
        if isinstance(row, Block):
            yield from tail
            yield row
            tail.clear()
            continue
        tail.append(row)
        if len(tail) > TAIL:
            yield tail.popleft()
    while len(tail) > 1 and _is_footer(tail[-1], [row for row in (*head, *tail) if row[0] < tail[-1][0]]):
        footer.insert(0, tail.pop())
    yield from tail


def _is_footer(row: Row, above: list[Row]) -> bool:
    """Whether a last row is a remark or a total, and no subject of whom little is known."""
    line, cells = row
    filled = [i for i, cell in enumerate(cells) if cell.strip()]
    words = [i for i in filled if _is_word(cells[i])]
    if not words:
        return False
    position, word = words[0], fold(cells[words[0]])
    column = [fold(other[position]) for _, other in above if position < len(other)]
    if word in column:
        return False
    numeric = sum(map(is_number, column)) > len(column) / 2
    if _SUMMARY.fullmatch(word):
        return (
            len(words) == 1
            and (position == filled[0] or word.startswith(("total", "grand")))
            and (numeric or word not in {"mean", "average"})
        )
    width = max(len(other) for _, other in above)
    if position > 0 or not re.search(r"[^\W\d]{3}|^```", word):
        return False
    if len(filled) > 1:  # a remark cut in pieces by its own commas
        return numeric and len(cells) < width and bool(re.match(r"#|[^\W\d][\w ]*:", word))
    return numeric or line > above[-1][0] + 1 or (width > 2 and bool(re.search(r"[ :]|^```", word)))


def _squared(rows: Iterable[Row | Block], width: int, grid: Grid, inquiry: Inquiry) -> Iterator[Row | Block]:
    """Rows with a cell for each heading. Cells may be lacking or to spare only if they are empty."""
    short: list[int] = []
    long: list[int] = []
    count = 0
    for row in rows:
        if isinstance(row, Block):
            yield row
            continue
        (line, cells), count = row, count + 1
        if len(cells) > width:
            if spare := "".join(cells[width:]).strip():
                raise inquiry.error(
                    f"{grid.unit} {line} has {len(cells)} cells, but the header has {width}; "
                    f"'{tidy(spare)[:40]}' is left over. Put quotes around any cell that holds "
                    f"{grid.separator!r}, such as a number with a decimal comma, or name the column."
                )
            long.append(line)
        elif len(cells) < width:
            if grid.separator == " ":
                raise inquiry.error(
                    f"line {line} has {len(cells)} cells, but the header has {width}, and spaces do not "
                    "show which is empty. Write NA in empty cells, or save the table as CSV."
                )
            short.append(line)
            cells = cells + [""] * (width - len(cells))
        yield line, cells
    if short:
        fact = f"{len(short)} of the rows end early (first on line {short[0]}); the rest was read as empty."
        inquiry.note(fact, grave=True)
    if 0 < len(long) < count:
        fact = f"{len(long)} of the rows have empty cells to spare (first on line {long[0]})."
        inquiry.note(f"{fact} Check that no cell there was split in two.", grave=True)


def _packed(rows: Iterable[Any], positions: Sequence[int]) -> Iterator[Block]:
    for ready, run in groupby(rows, lambda row: isinstance(row, Block)):
        if ready:
            yield from run
        while some := list(islice(run, _PACKED)):
            columns = [[pa.array([cells[at] for _, cells in some], pa.large_string())] for at in positions]
            yield Block(np.array([line for line, _ in some]), columns)


def _ends_in_sums(columns: Iterable[pd.Series]) -> bool:
    """Whether the last row is an unlabelled row of totals."""
    summed = 0
    for column in columns:
        if column.dtype.kind in "if" and np.isfinite(last := column.iloc[-1]):
            above = column.iloc[:-1].dropna()
            if not np.isclose(above.sum(), last, rtol=1e-6, atol=0):
                return False
            summed += bool(np.count_nonzero(above) > 3 and abs(last) > above.abs().max())
    return summed > 1
