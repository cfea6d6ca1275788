"""A table as text: aligned for people, or as CSV or JSON in full precision."""

import csv
import io
import json
import math
import re
from typing import Any

import pandas as pd

from _kgraph_command.flags import Format
from _kgraph_command.streams import printable

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def formatted(table: pd.DataFrame, kind: Format) -> str:
    header = [str(name) for name in table.columns]
    rows = [[_plain(cell) for cell in row] for row in table.itertuples(index=False, name=None)]
    return {"table": _aligned, "csv": _csv, "json": _json}[kind](header, rows)


def _plain(cell: Any) -> Any:
    return None if pd.isna(cell) else cell.item() if hasattr(cell, "item") else cell


def _csv(header: list[str], rows: list[list[Any]]) -> str:
    lines = []
    for row in (header, *rows):
        line = io.StringIO()
        csv.writer(line).writerow(map(_inert, row))  # its own line end has it quote both \r and \n
        lines.append(line.getvalue().removesuffix("\r\n"))
    return "\n".join(lines)


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gains an apostrophe. Numbers stay numbers."""
    is_formula = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


def _json(header: list[str], rows: list[list[Any]]) -> str:
    def finite(cell: Any) -> Any:
        return None if isinstance(cell, float) and not math.isfinite(cell) else cell

    records = [dict(zip(header, map(finite, row), strict=True)) for row in rows]
    return "[" + ",".join(f"\n  {json.dumps(record, allow_nan=False)}" for record in records) + "\n]"


def _aligned(header: list[str], rows: list[list[Any]]) -> str:
    """Never wrapped or cut to a terminal's width: half a number is worse than a long line."""
    from rich.cells import cell_len

    columns = []
    for name, *cells in zip(header, *rows, strict=True):
        texts = [" ".join(printable(text).split()) for text in (name, *_shown(cells))]
        width, words = max(map(cell_len, texts)), any(isinstance(cell, str) for cell in cells)
        texts.insert(1, "-" * width)
        gaps = [" " * (width - cell_len(text)) for text in texts]
        columns.append([text + gap if words else gap + text for text, gap in zip(texts, gaps, strict=True)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _shown(cells: list[Any]) -> list[str]:
    """Six significant digits, or as many more as keep the column's values apart."""
    values = {cell for cell in cells if isinstance(cell, float)}
    apart = len({f"{value:.12g}" for value in values})
    digits = next(n for n in (6, 9, 12) if len({f"{value:.{n}g}" for value in values}) >= apart)
    return ["" if c is None else f"{c:.{digits}g}" if isinstance(c, float) else str(c) for c in cells]
