"""Tables and figures as files inside links, so that saving one needs no script."""

import re
from base64 import b64encode
from collections.abc import Iterator, Sequence

from kgraph.report.blocks import Picture, Table
from kgraph.results import numbers
from kgraph.results.spreadsheets import csv_lines

_NUMBER = r"−?(?:[\d,.]+(?:e[+−]\d+)?|∞)|–"
_INTERVAL = re.compile(rf"({_NUMBER}) to ({_NUMBER})")
_WITH_INTERVAL = re.compile(rf"({_NUMBER}) \({_INTERVAL.pattern}\)")


def file_name(block: Table | Picture) -> str:
    stem = "-".join(re.findall(r"\w+", block.caption.lower()))[:60].strip("-") or "kgraph"
    return stem + (".csv" if isinstance(block, Table) else ".svg")


def address(block: Table | Picture) -> str:
    """The mark at the start of a CSV file tells Excel that it is UTF-8."""
    if isinstance(block, Picture):
        kind, text = "image/svg+xml", block.svg
    else:
        columns = [each for at in range(len(block.columns)) for each in _for_a_spreadsheet(block, at)]
        rows = zip(*((heading, *cells) for heading, cells in columns), strict=True)
        kind, text = "text/csv;charset=utf-8", "\ufeff" + "".join(f"{line}\r\n" for line in csv_lines(rows))
    return f"data:{kind};base64,{b64encode(text.encode(errors='backslashreplace')).decode()}"


def _for_a_spreadsheet(table: Table, at: int) -> Iterator[tuple[str, Sequence[str]]]:
    """Numbers become plain, and an interval takes a column for each end."""
    heading, cells = table.columns[at]
    for pattern, parts in ((_INTERVAL, ["lower", "upper"]), (_WITH_INTERVAL, ["estimate", "lower", "upper"])):
        found = [pattern.fullmatch(cell) for cell in cells]
        if any(found) and not table.holds_words(at):
            for group, part in enumerate(parts, 1):
                yield f"{heading}, {part}", [numbers.typed(each[group]) if each else "" for each in found]
            return
    plain = (re.fullmatch(_NUMBER, cell) and not (table.holds_words(at) and cell[0] != "−") for cell in cells)
    yield (
        heading,
        [numbers.typed(cell) if is_number else cell for cell, is_number in zip(cells, plain, strict=True)],
    )
