"""Numbers as they are written, with either decimal mark and with thousands separators."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

Cells = np.ndarray[Any, Any]
TEXT = np.dtypes.StringDType()
MARKS = ".,"

_TYPOGRAPHY = str.maketrans("０１２３４５６７８９．，＋－−–’\u00a0\u202f\u2009", "0123456789.,+---'   ")
_NEGATIVE = re.compile(r"\(([\d., ]+)\)|([\d., ]+)-")  # as accountants write it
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
    return any(parse(cell, mark) is not None for mark in MARKS)


def is_ambiguous(cell: str) -> bool:
    """Whether the cell is a different number under each decimal mark, as 1.234 is."""
    point, comma = parse(cell, "."), parse(cell, ",")
    return point is not None and comma is not None and point != comma


def marks_proved(cells: Iterable[str]) -> set[str]:
    """The decimal marks without which one of these cells would be no number."""
    readings = ([mark for mark in MARKS if parse(cell, mark) is not None] for cell in cells)
    return {marks[0] for marks in readings if len(marks) == 1}


def parse_plain(cells: Cells, mark: str | None) -> Cells | None:
    """Parse a column at array speed, exactly as `float` would; None if any cell needs a closer look."""
    foreign = "_" if mark == "." else "._"  # what `float` would take, though it should not
    if any((np.strings.find(cells, character) >= 0).any() for character in foreign):
        return None
    try:
        values = (np.strings.replace(cells, ",", ".") if mark == "," else cells).astype(float)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None
