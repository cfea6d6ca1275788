"""A start–stop table's rows, arranged into each person's periods."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from kgraph.data.cleaning.cells import read_cells
from kgraph.data.cleaning.durations import days_of
from kgraph.data.cleaning.statuses import causes
from kgraph.data.rows import CENSORED, CUT_AT_GAP, EVENT, OUTLASTS_EVENT, SWITCHES, Array
from kgraph.errors import DataError
from kgraph.spec.periods import Intervals, wide
from kgraph.spec.timing import Timing

_ROUNDING = 1e-9  # of the last cut: times that are so near are the same


@dataclass(frozen=True)
class StartStop:
    """For a table of new rows or a target, which needs no status, there is no `timing`."""

    layout: Intervals
    timing: Timing | None
    treatment: str | None
    status_labels: Mapping[Any, str]

    def __call__(
        self, columns: Mapping[str, pd.Series], ids: Array, who: Callable[[int], str]
    ) -> tuple[Array, dict[str, Any]]:
        """(people, periods): the row that holds as each period starts, or -1. And each person's outcome."""
        layout = self.layout
        start, stop = (self._times(columns[name], name, who) for name in (layout.start, layout.stop))
        order = np.lexsort((stop, start, ids))
        person, start, stop = ids[order], start[order], stop[order]
        first = np.diff(person, prepend=-1) > 0
        gap = self._gaps(start, stop, first, lambda at: who(order[at]))
        rows = np.full((np.count_nonzero(first), len(layout.cuts)), -1)
        rows[:, 0] = order[first]
        if self.timing is None:
            return rows, {}

        cause = self._causes(columns[layout.status], self.timing, who)[order]
        after_event = np.roll(cause != CENSORED, 1) & ~first
        breaks = np.cumsum(gap | after_event)
        kept = breaks == breaks[first][person]
        last = np.flatnonzero(first) + np.bincount(person, kept).astype(int) - 1
        for at, edge in enumerate(layout.edges[:-1]):
            holds = kept & (start <= edge) & (edge < stop)
            rows[person[holds], at] = order[holds]

        outcome: dict[str, Any] = {
            layout.stop: stop[last],
            layout.status: columns[layout.status].array[order[last]],
        }
        for at, edge in enumerate(layout.edges[1:]):
            happened = (cause[last] == EVENT) & (stop[last] <= edge)
            outcome[wide(layout.status, edge)] = np.where(rows[:, at] >= 0, happened, np.nan)
        cut_short = (np.bincount(person, ~kept) > 0) & (stop[last] < layout.cuts[-1])
        outcome[CUT_AT_GAP] = cut_short & (cause[last] == CENSORED)
        outcome[OUTLASTS_EVENT] = cut_short & (cause[last] != CENSORED)
        within = kept & ~first & ~np.isin(start, layout.edges) & (start < layout.cuts[-1])
        given = pd.factorize(columns[self.treatment])[0][order] if self.treatment else person
        outcome[SWITCHES] = np.bincount(person, within & (given != np.roll(given, 1))) > 0
        return rows, outcome

    def _times(self, column: pd.Series, name: str, who: Callable[[int], str]) -> Array:
        times = days_of(column, name)
        if len(bad := np.flatnonzero(~np.isfinite(times) | (times < 0))):
            raise DataError(
                f"'{name}' is empty, negative or no number in {len(bad):,} of the rows, first for person "
                f"{who(bad[0])}: '{column.iloc[bad[0]]}'. Give each row a time of 0 or more."
            )
        for edge in self.layout.edges:
            times = np.where(np.abs(times - edge) <= _ROUNDING * self.layout.cuts[-1], edge, times)
        return times

    def _gaps(self, start: Array, stop: Array, first: Array, who: Callable[[int], str]) -> Array:
        """The rows, in order, that start after the one before has stopped. Other disorder is an error."""
        wait, rounding = start - np.roll(stop, 1), _ROUNDING * self.layout.cuts[-1]
        faults = {
            "stops before it starts": (stop < start, "Correct those rows."),
            "overlaps the one before it": (
                ~first & (wait < -rounding),
                "Each of a person's rows must start where the last one stopped.",
            ),
            "is the first, but starts after 0": (
                first & (start > 0),
                "A policy needs the whole history of treatment, so count time from each person's first row. "
                "For late entry with one treatment, use Event(..., entry=...).",
            ),
        }
        for fact, (rows, remedy) in faults.items():
            if rows.any():
                at = int(rows.argmax())
                raise DataError(
                    f"For person {who(at)}, the interval from {start[at]:g} to {stop[at]:g} {fact}. "
                    f"There are {rows.sum():,} such rows. {remedy}"
                )
        return np.asarray(~first & (wait > rounding))

    def _causes(self, column: pd.Series, timing: Timing, who: Callable[[int], str]) -> Array:
        status = read_cells(column, timing.status, as_labels=True).labelled()
        if len(empty := np.flatnonzero(status.missing())):
            raise DataError(
                f"'{timing.status}' is empty in {len(empty):,} of the rows, first for person "
                f"{who(empty[0])}. Fill it in, with the value for censoring where a row ends with no event."
            )
        return causes(status, timing, self.status_labels)
