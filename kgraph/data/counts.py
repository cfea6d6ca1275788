"""Tables of counts: sums over the people that rows stand for, with no row made for each person.

Whatever adds up over rows is computed once for the rows that share a count, and multiplied by it. So no sum
needs to know of counts. The bounded samples are drawn from the people, and have a row for each.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from kgraph.data.rows import Array
from kgraph.data.sums import add

T = TypeVar("T")

_CALL_ROWS = 256  # about as many rows as take the time of one more call


def over_people(
    fn: Callable[[Array | slice], T], counts: Array | None, merge: Callable[[T, T], T] = add
) -> T:
    """The sum of `fn(rows)`, with each row as many times as its count."""
    if counts is None or not len(counts):
        return fn(slice(None))
    parts: Iterator[T] = (_times(fn(rows), count, merge) for rows, count in _alike(counts))
    return reduce(merge, parts)


def _alike(counts: Array) -> Iterator[tuple[Array, int]]:
    """Rows that can be taken together: by their count, or if those are many, by each of its binary digits."""
    distinct, digits = np.unique(counts), int(counts.max()).bit_length()
    if (len(distinct) - digits) * _CALL_ROWS <= len(counts) * (digits / 2 - 1) or len(distinct) <= digits:
        return ((np.flatnonzero(counts == count), int(count)) for count in distinct)
    with_digit = ((np.flatnonzero(counts & 2**digit), 2**digit) for digit in range(digits))
    return ((rows, count) for rows, count in with_digit if len(rows))


def _times(value: Any, count: int, merge: Callable[[Any, Any], Any]) -> Any:
    """A result, added up `count` times."""
    if count == 1 or value is None:
        return value
    if isinstance(value, Mapping):
        return {key: _times(each, count, merge) for key, each in value.items()}
    if isinstance(value, tuple | list):
        return getattr(value, "_make", type(value))([_times(each, count, merge) for each in value])
    if isinstance(value, np.ndarray | np.number | int | float):
        return value * np.int64(count)
    half = _times(value, count // 2, merge)
    return merge(merge(half, half), value) if count % 2 else merge(half, half)


def in_pieces(counts: Array, most: int) -> tuple[Array, Array]:
    """Each row in up to `most` pieces of nearly equal counts: each piece's row, and its count."""
    pieces = np.minimum(counts, most)
    rows, turn = numbered_copies(pieces)
    return rows, (counts[rows] + turn) // pieces[rows]


def numbered_copies(copies: Array) -> tuple[Array, Array]:
    """For so many copies of each row: each copy's row, and its number among that row's."""
    rows = np.repeat(np.arange(len(copies)), copies)
    return rows, np.arange(len(rows)) - (copies.cumsum() - copies)[rows]
