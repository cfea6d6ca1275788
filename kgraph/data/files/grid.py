"""Finding the table in a grid of text: below titles, above footers, and through ragged rows."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import pandas as pd

from kgraph.data.files.columns import Column, Habits, is_marker
from kgraph.data.files.numbers import TEXT, Cells, is_number
from kgraph.data.files.request import Request, fold, tidy

Row = tuple[int, list[str]]  # its number in the file, and its cells

HEAD = 200  # rows searched for the header, and for the file's habits
_TAIL = 30  # rows searched for footers
_BLOCK = 500
_SUMMARY = re.compile(r"(grand )?(totals?|totale|totaal|sum|summe|gesamt|mean|average)( \(.*\))? ?:?")


@dataclass(frozen=True)
class Layout:
    """How the grid was stored; `unit` is the word for a place in it."""

    unit: str
    separator: str | None = None
    guessed_encoding: bool = False


def find_header(head: Sequence[Row], request: Request) -> int:
    """The index of the first row with the most wanted names or, among equals, the most words."""

    def merit(index: int) -> tuple[int, int]:
        cells = head[index][1]
        return request.hits(cells), sum(map(_is_word, set(cells)))

    # Rows of numbers are data: the header is not below three of them.
    numeric = (i for i, (_, cells) in enumerate(head) if _is_data(cells))
    return max(range(next(islice(numeric, 2, None), len(head))), key=merit)


def read_grid(rows: Iterator[Row], request: Request, layout: Layout) -> pd.DataFrame:
    """Read the table among `rows`, none of which is blank."""
    head = list(islice(rows, HEAD))
    if not head:
        raise request.error("it is empty. Export the table again.")
    start = find_header(head, request)
    line, header = head[start]
    if not request.hits(header) and not any(map(_is_word, header)):
        raise request.error(f"{layout.unit} {line} holds no column names. Add a row of names above the data.")
    if start:
        request.notes.append(f"The header is on {layout.unit} {line}; what stands above it was skipped.")
    while layout.separator == " " and not header[-1]:
        header = header[:-1]
    head = head[start + 1 :]
    if head and re.fullmatch(r"[-–—=\s]+", "".join(head[0][1])):
        request.notes.append(
            f"{layout.unit.capitalize()} {head.pop(0)[0]} holds only dashes; it was skipped."
        )
    body = _without_footer(chain(head, rows), head, request, layout)
    positions = request.locate(header)
    lines, cells = _gather(_squared(body, len(header), request, layout), positions)
    if not lines:
        raise request.error("it has a header but no rows of data. Export the table again.")
    habits = Habits.of([row for _, row in head], layout.separator, layout.guessed_encoding)
    columns = {
        name: Column(name, np.concatenate(cells.pop(name)), lines, layout.unit, request).typed(habits)
        for name in positions
    }
    if _ends_in_sums(columns.values()):
        raise request.error(f"{layout.unit} {lines[-1]} holds the totals of the rows above it. Delete it.")
    return request.frame(header, columns, len(lines))


def _is_word(cell: str) -> bool:
    return not (is_marker(cell) or is_number(cell))


def _is_data(cells: Sequence[str]) -> bool:
    return len(cells) > 2 and sum(map(is_number, cells)) > len(cells) / 2


def _without_footer(rows: Iterable[Row], head: list[Row], request: Request, layout: Layout) -> Iterator[Row]:
    """Hold the last rows back, and drop the remarks and totals that end them."""
    tail: deque[Row] = deque()
    for row in rows:
        tail.append(row)
        if len(tail) > _TAIL:
            yield tail.popleft()
    footer: list[Row] = []
    while len(tail) > 1 and _is_footer(tail[-1], [row for row in (*head, *tail) if row[0] < tail[-1][0]]):
        footer.append(tail.pop())
    request.notes.extend(
        f"{layout.unit.capitalize()} {line} ('{' '.join(cells).strip()[:40]}') was skipped as a footer."
        for line, cells in reversed(footer)
    )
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


def _squared(rows: Iterable[Row], width: int, request: Request, layout: Layout) -> Iterator[Row]:
    """Rows with a cell for each heading. Cells may be lacking or to spare only if they are empty."""
    short: list[int] = []
    long: list[int] = []
    count = 0
    for line, cells in rows:
        count += 1
        if len(cells) > width:
            if spare := "".join(cells[width:]).strip():
                raise request.error(
                    f"{layout.unit} {line} has {len(cells)} cells, but the header has {width}; "
                    f"'{tidy(spare)[:40]}' is left over. Put quotes around any cell that holds "
                    f"{layout.separator!r}, such as a number with a decimal comma, or name the column."
                )
            long.append(line)
        elif len(cells) < width:
            if layout.separator == " ":
                raise request.error(
                    f"line {line} has {len(cells)} cells, but the header has {width}, and spaces do not "
                    "show which is empty. Write NA in empty cells, or save the table as CSV."
                )
            short.append(line)
            cells = cells + [""] * (width - len(cells))
        yield line, cells
    if short:
        request.notes.append(
            f"{len(short)} of the rows end early (first on line {short[0]}); the rest was read as empty."
        )
    if 0 < len(long) < count:
        request.notes.append(
            f"{len(long)} of the rows have empty cells to spare (first on line {long[0]}). "
            "Check that no cell there was split in two."
        )


def _gather(rows: Iterator[Row], positions: dict[str, int]) -> tuple[list[int], dict[str, list[Cells]]]:
    """The row numbers, and the wanted columns packed block by block: Python strings are bulky."""
    lines: list[int] = []
    columns: dict[str, list[Cells]] = {name: [] for name in positions}
    while block := list(islice(rows, _BLOCK)):
        lines += [line for line, _ in block]
        for name, position in positions.items():
            columns[name].append(np.array([cells[position] for _, cells in block], dtype=TEXT))
    return lines, columns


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
