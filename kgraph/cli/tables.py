"""A table as text: aligned for people, or as CSV or JSON in full precision."""

import json
import math
from typing import Any

import pandas as pd

from kgraph.cli.flags import Format
from kgraph.cli.streams import printable
from kgraph.results.printing import Texts, aligned
from kgraph.results.spreadsheets import csv_lines


def formatted(table: pd.DataFrame, kind: Format) -> str:
    header = [str(name) for name in table.columns]
    rows = [[_plain(cell) for cell in row] for row in table.itertuples(index=False, name=None)]
    return {"table": _aligned, "csv": _csv, "json": _json}[kind](header, rows)


def _plain(cell: Any) -> Any:
    return None if pd.isna(cell) else cell.item() if hasattr(cell, "item") else cell


def _csv(header: list[str], rows: list[list[Any]]) -> str:
    return "\n".join(csv_lines([header, *rows]))


def _json(header: list[str], rows: list[list[Any]]) -> str:
    def finite(cell: Any) -> Any:
        return None if isinstance(cell, float) and not math.isfinite(cell) else cell

    records = [dict(zip(header, map(finite, row), strict=True)) for row in rows]
    return "[" + ",".join(f"\n  {json.dumps(record, allow_nan=False)}" for record in records) + "\n]"


def _aligned(header: list[str], rows: list[list[Any]]) -> str:
    """Never wrapped or cut to a terminal's width: half a number is worse than a long line."""
    columns = [
        Texts.of(name, _shown(cells), cells, printable) for name, *cells in zip(header, *rows, strict=True)
    ]
    return "\n".join(aligned(columns))


def _shown(cells: list[Any]) -> list[str]:
    """Six significant digits, or as many more as keep the column's values apart."""
    values = {cell for cell in cells if isinstance(cell, float)}
    apart = len({f"{value:.12g}" for value in values})
    digits = next(n for n in (6, 9, 12) if len({f"{value:.{n}g}" for value in values}) >= apart)
    return ["" if c is None else f"{c:.{digits}g}" if isinstance(c, float) else str(c) for c in cells]
