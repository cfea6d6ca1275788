"""Numbers as they are written, with either decimal mark and with thousands separators."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from kgraph.data.rows import Array

MARKS = ".,"

_TYPOGRAPHY = str.maketrans("０１２３４５６７８９．，＋－−–’\u00a0\u202f\u2009", "0123456789.,+---'   ")
_NEGATIVE = re.compile(r"\(([\d., ]+)\)|([\d., ]+)-")  # as accountants write it
_LETTER = re.compile(r"[a-dghj-mo-su-xz]", re.IGNORECASE)  # one that no number holds, not even infinity
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def parse(cell: str, mark: str) -> float | None:
    """The cell's value if `mark` is the decimal mark, or None if it then is no number."""
    cell = cell.translate(_TYPOGRAPHY).strip()
    if negative := _NEGATIVE.fullmatch(cell):
        cell = f"-{negative[1] or negative[2]}"
    if _GRAMMAR[mark].fullmatch(cell) or _INFINITE.fullmatch(cell):
        return float(cell.translate(_PLAIN[mark]))
    return None


def is_number(cell: str) -> bool:
    return not _LETTER.search(cell) and any(parse(cell, mark) is not None for mark in MARKS)


def is_ambiguous(cell: str) -> bool:
    """Whether the cell is a different number under each decimal mark, as 1.234 is."""
    point, comma = parse(cell, "."), parse(cell, ",")
    return point is not None and comma is not None and point != comma


def marks_proved(cells: Iterable[str]) -> set[str]:
    """The decimal marks without which one of these cells would be no number."""
    readings = ([mark for mark in MARKS if parse(cell, mark) is not None] for cell in cells)
    return {marks[0] for marks in readings if len(marks) == 1}


def unplain(cells: Any) -> list[str]:
    """Those of an Arrow array's cells that are more than digits, a sign, one mark and an exponent."""
    plain = pc.match_substring_regex(cells, r"^[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?$")
    return list(cells.filter(pc.invert(plain)).to_pylist())


def parse_plain(cells: Any, empty: Any, mark: str | None) -> Array | None:
    """All but the `empty` cells, exactly as `float` would read them; None if any needs a closer look."""
    if pc.any(empty).as_py():
        cells = pc.if_else(empty, pa.scalar(None, cells.type), cells)
    if mark != ".":  # a point is then no decimal mark, and must not pass for one
        table = bytes.maketrans(b".,", b"?." if mark == "," else b"?,")
        cells = pa.chunked_array([_translated(chunk, table) for chunk in cells.chunks], cells.type)
    try:
        values = cells.cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return np.asarray(values.to_numpy()) if pc.all(pc.is_finite(values), min_count=0).as_py() else None


def _translated(cells: Any, table: bytes) -> Any:
    filled, offsets, text = cells.buffers()
    buffers = [filled, offsets, text and pa.py_buffer(text.to_pybytes().translate(table))]
    return pa.Array.from_buffers(cells.type, len(cells), buffers, offset=cells.offset)


def numeric(values: Array) -> pd.Series:
    """Integers if all are whole, so that 12 and 12.0 give the same result."""
    whole = (values == np.round(values)).all() and (np.abs(values) < 2**53).all()
    return pd.Series(values.astype(np.int64) if whole else values, copy=not values.flags.writeable)
