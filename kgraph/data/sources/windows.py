"""Visits as windows of days. Of a person's rows in one, the nearest to its middle counts."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from kgraph.data.cleaning.durations import days_of
from kgraph.data.rows import GAVE_WAY, IN_NO_WINDOW, Array
from kgraph.errors import DataError
from kgraph.spec.periods import Long


def visits_of(
    long: Long, column: pd.Series, ids: Array, has_outcome: Array, who: Callable[[int], str]
) -> tuple[Array, dict[str, Any]]:
    """Each row's position among the visits, or -1; and for each person, the rows that do not count.

    A row that `has_outcome` goes before one that has none, and of two that are equally near, the earlier.
    """
    days, filled = (
        days_of(column, long.visit),
        column.notna().to_numpy() & (column.astype(str) != "").to_numpy(),
    )
    if len(bad := np.flatnonzero(filled & np.isnan(days))):
        raise DataError(
            f"The visits are windows, so '{long.visit}' must hold days. For person {who(bad[0])} it holds "
            f"'{column.iloc[bad[0]]}'. Name a column of days, or give 'visits' as a list."
        )
    visits, distance = np.full(len(days), -1), np.zeros(len(days))
    for at, (first, last) in enumerate(long.windows):
        inside = (days >= (-np.inf if first is None else first)) & (
            days <= (np.inf if last is None else last)
        )
        middle = np.mean([end for end in (first, last) if end is not None])
        visits[inside], distance[inside] = at, np.abs(days[inside] - middle)

    order = np.lexsort((days, distance, ~has_outcome, visits, ids))
    starts = (np.diff(ids[order], prepend=-1) != 0) | (np.diff(visits[order], prepend=-2) != 0)
    best = np.empty(len(days), dtype=int)
    best[order] = order[starts][np.cumsum(starts) - 1]
    # Two rows of one day cannot be told apart, so both stay and are refused later.
    gave_way = (visits >= 0) & ((days != days[best]) | (has_outcome != has_outcome[best]))
    people = ids.max(initial=-1) + 1
    tallies = {GAVE_WAY: gave_way, IN_NO_WINDOW: filled & (visits < 0)}
    counts = {name: np.bincount(ids[rows], minlength=people) for name, rows in tallies.items()}
    return np.where(gave_way, -1, visits), counts


def notes(tallies: Mapping[str, int]) -> Iterator[str]:
    if count := tallies.get(GAVE_WAY):
        yield (
            f"{count:,} of the rows are not used, because the same person has another row nearer to the "
            "middle of that window."
        )
    if count := tallies.get(IN_NO_WINDOW):
        yield f"{count:,} of the rows lie in no window, and are not used."
