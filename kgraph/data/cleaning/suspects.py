"""Values that look like codes for missing, though nobody declared them so.

All is judged from a column's few lowest and highest values, which merge exactly over partitions.
"""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from kgraph.data.rows import Array

Ends = Mapping[float, int]  # distinct values, and the rows that hold each

_MOST_CODES, _TAIL = 5, 10
_KEPT = _MOST_CODES + _TAIL
_PATTERN = re.compile(r"9[6-9]|99+[5-9]|999+\d|([6-8])\1+|(\d)\2{3,}")
_ABRUPT = 10  # a scale's last value has at least this many rows, where a count's tail thins out


def ends_of(values: Array) -> Ends:
    sampled = np.unique(values[:: max(len(values) // 2048, 1)])
    if len(sampled) > 2 * _KEPT:
        values = values[(values <= sampled[_KEPT]) | (values >= sampled[-_KEPT])]
    return trimmed(pd.Series(values).value_counts(sort=False).to_dict())


def trimmed(counts: Ends) -> Ends:
    values = sorted(counts)
    return {value: counts[value] for value in (*values[:_KEPT], *values[-_KEPT:])}


def suspects(ends: Ends) -> list[float]:
    """Those of the values that stand apart from the rest as codes do."""
    negative = _small_negatives(ends)
    rest = {value: count for value, count in ends.items() if value not in negative}
    low = [-value for value in _far({-value: count for value, count in rest.items()})]
    return sorted({*negative, *low, *_far(rest)})


def _digits(value: float) -> int:
    """How many digits a value such as 99, 998 or 7777 has; 0 for one that follows no such pattern."""
    digits = f"{abs(value):.12g}".replace(".", "")
    return len(digits) if abs(value) > 9.9 and _PATTERN.fullmatch(digits) else 0


def _far(counts: Ends) -> Sequence[float]:
    """The highest values, if a gap parts them from the rest."""
    values = sorted(counts)
    for cut in range(max(len(values) - _MOST_CODES, 2), len(values)):
        rest, codes = values[:cut], values[cut:]
        gap = codes[0] - rest[-1]
        if _ends_a_scale(rest, codes, counts) or all(
            gap > _telling_gap(code, rest, counts) for code in codes
        ):
            return codes
    return []


def _telling_gap(code: float, rest: Sequence[float], counts: Ends) -> float:
    """The less a value is like a code, the further it must lie from the rest."""
    tail, floor = rest[-_TAIL:], next((value for value in rest[:-1] if not _digits(value)), rest[0])
    span, spread = rest[-1] - floor, rest[-1] - tail[0]
    if digits := _digits(code):
        least = 2 * (rest[-1] - rest[-2]) * (len(tail) < _TAIL)  # the year 97 follows 95 and 96
        return max(least, min(span / 2, spread) if counts[code] > 1 else span / 2 if digits > 2 else span)
    if counts[code] == 1 or code == 0 or len(tail) < _TAIL:
        return math.inf
    heaped = counts[code] > 2 * max(counts[value] for value in tail)
    long_tail = spread > span / 2 and float(f"{code:.1g}") != code
    return 3 * span if heaped else math.inf if long_tail else max(3 * span, 20 * spread)


def _ends_a_scale(rest: Sequence[float], codes: Sequence[float], counts: Ends) -> bool:
    """Whether the codes are 9, and perhaps 7 and 8, beyond a scale such as 1 to 5."""
    scale = rest[0] in (0, 1) and all(b - a == 1 for a, b in pairwise(rest)) and counts[rest[-1]] >= _ABRUPT
    return scale and codes[-1] == 9 and set(codes) <= {7, 8, 9} and codes[0] > rest[-1] + 1


def _small_negatives(counts: Ends) -> Sequence[float]:
    """The negative values of a positive column, unless they are just its lower tail."""
    values = sorted(counts)
    codes = [value for value in values if value < 0]
    rest = values[len(codes) :]
    small = all(value in range(-9, 0) or _digits(value) for value in codes)
    if not (0 < len(codes) <= _MOST_CODES and len(rest) > 1 and small) or -codes[0] == rest[-1]:
        return []
    tail, most = rest[:_TAIL], max(counts[code] for code in codes)
    gap, steps = rest[0] - codes[-1], [b - a for a, b in pairwise(tail)]
    far = gap > 3 * (tail[-1] - tail[0]) or (gap > (rest[-1] - rest[0]) / 2 and len(rest) > _TAIL)
    detached = gap > 1.5 * max(steps) and counts[rest[0]] >= _ABRUPT
    heaped = most > 2 * max(counts[value] for value in tail[:3]) + 1 and len(rest) > _TAIL
    floored = (
        rest[0] == 0 and counts[0] > max(5 * most, *map(counts.__getitem__, tail[1:])) and len(rest) > _TAIL
    )
    return codes if far or detached or heaped or floored else []
