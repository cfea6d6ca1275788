"""Which of the listed visits a table's cell names, however either is spelt."""

import datetime
import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from kgraph._dates import days_named
from kgraph.data.cleaning.cells import number
from kgraph.data.cleaning.spelling import fold
from kgraph.data.rows import Array
from kgraph.errors import DataError
from kgraph.spec.values import Label

Key = Callable[[Any], Hashable | None]  # what the spellings of one visit have in common

_SERIAL_ZERO, _SERIALS = datetime.date(1899, 12, 30), (20_000, 56_000)  # from 1954 to 2053


def positions_of(cells: Sequence[Any], visits: Sequence[Label], value_labels: Mapping[Any, str]) -> Array:
    """Each distinct cell's position among the visits, or -1. A file may hold a visit's code for its label."""
    codes = {label: code for code, label in value_labels.items()}
    positions = np.full(len(cells), -1)
    for names in (cells, list(map(value_labels.get, cells)), list(map(codes.get, cells))):
        for key in (_itself, _number, _text):
            positions = np.where(positions < 0, _matched(names, visits, key, key), positions)
    return positions if (positions >= 0).all() else _by_day(cells, visits, positions)


def _by_day(cells: Sequence[Any], visits: Sequence[Label], known: Array) -> Array:
    """Each side may have its day or its month first. The reading that finds the most cells serves."""
    orders = (_day_first, _month_first)
    readings = [np.where(known < 0, _matched(cells, visits, a, b), known) for a in orders for b in orders]
    best, *others = sorted(readings, key=lambda positions: np.count_nonzero(positions < 0))
    for other in others:
        if np.array_equal(best < 0, other < 0) and (best != other).any():
            raise DataError(
                f"The visit '{cells[int(np.argmax(best != other))]}' could be either of two in the list, by "
                "whether its day or its month comes first. Write the dates as YYYY-MM-DD."
            )
    return best


def _matched(cells: Sequence[Any], visits: Sequence[Label], of_cell: Key, of_visit: Key) -> Array:
    """A key that several visits share names none of them."""
    keys = list(map(of_visit, visits))
    shared = Counter(keys)
    places = {key: at for at, key in enumerate(keys) if key is not None and shared[key] == 1}
    return np.array([-1 if cell is None else places.get(of_cell(cell), -1) for cell in cells], dtype=int)


def _itself(name: Hashable) -> Hashable:
    return name


def _number(name: Any) -> float | None:
    """With either decimal mark, unless that could separate thousands."""
    value = number(name)
    if math.isnan(value) and len(str(name).rpartition(",")[2]) != 3:
        value = number(str(name).replace(",", "."))
    return None if math.isnan(value) else value


def _text(name: Any) -> str:
    return fold(str(name)).removesuffix(" 00:00:00").replace(" ", "").replace("_", "")


def _day_first(name: Any) -> Hashable | None:
    return next(iter(_days(name)), None)


def _month_first(name: Any) -> Hashable | None:
    return next(reversed(_days(name)), None)


def _days(name: Any) -> list[tuple[int, int, int]]:
    """The century is left out, since some programs write none. A spreadsheet may leave a serial number."""
    if _SERIALS[0] < number(name) < _SERIALS[1]:
        name = _SERIAL_ZERO + datetime.timedelta(days=number(name))
    return [(year % 100, month, day) for year, month, day in days_named(str(name))]
