"""A long table's rows, arranged by person and visit."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from kgraph.data.cleaning.where import written
from kgraph.data.rows import Array
from kgraph.data.sources import windows
from kgraph.data.sources.repeated_visits import RepeatedVisit
from kgraph.data.sources.visit_names import positions_of
from kgraph.errors import DataError, quoted
from kgraph.spec.periods import Long


@dataclass(frozen=True)
class Visits:
    long: Long
    visit_labels: Mapping[Any, str]
    outcome: str | None  # its column, if it is read

    def __call__(
        self, columns: Mapping[str, pd.Series], ids: Array, who: Callable[[int], str]
    ) -> tuple[Array, dict[str, Any]]:
        """(people, visits): the row of each, or -1. Any baseline visit comes last."""
        long, unnamed = self.long, ~any_filled([columns[self.long.visit]])
        repeated = [columns[name] for name in long.repeated if name in columns]
        if repeated and unnamed.any() and (measured := unnamed & any_filled(repeated)).any():
            raise DataError(f"Person {who(measured.argmax())} has a row with no '{long.visit}'. Fill it in.")
        if long.windows:
            has_outcome = any_filled([columns[self.outcome]]) if self.outcome else ~unnamed
            visits, tallies = windows.visits_of(long, columns[long.visit], ids, has_outcome, who)
        else:
            visits, tallies = self._named(columns[long.visit], unnamed, who), {}
        attended = np.flatnonzero(visits >= 0)
        rows = np.full((ids.max(initial=-1) + 1, len(long.every_visit)), -1)
        rows[ids[attended], visits[attended]] = attended
        if len(twice := attended[rows[ids[attended], visits[attended]] != attended]):
            visit = long.every_visit[visits[twice[0]]]
            raise RepeatedVisit(f"Person {who(twice[0])} has more than one row for visit {visit}.")
        return rows, tallies

    def _named(self, column: pd.Series, unnamed: Array, who: Callable[[int], str]) -> Array:
        """Each row's position among the visits. It is -1 for a row that has only a person's baseline."""
        long, (places, found) = self.long, pd.factorize(column)
        positions = np.append(positions_of(found.tolist(), long.every_visit, self.visit_labels), -1)[places]
        if len(unknown := np.flatnonzero((positions < 0) & ~unnamed)):
            cell = column.iloc[unknown[0]]
            remedies = [
                f"If it is to be left out, use {written({long.visit: list(long.every_visit)})}.",
                "Only a visit after the treatment starts belongs in 'visits'.",
            ]
            if long.baseline_visit is None:
                name = cell.item() if isinstance(cell, np.generic) else cell
                remedies.insert(0, f"If it is the baseline, declare it with baseline_visit={name!r}.")
            raise DataError(
                f"Person {who(unknown[0])} has a row for the unknown visit '{cell}' in '{long.visit}'. The "
                f"visits are {quoted(long.visits, 20)}. {' '.join(remedies)}"
            )
        return np.asarray(positions)


def any_filled(columns: Iterable[pd.Series]) -> Any:
    filled = (column.notna().to_numpy() & (column != "").fillna(False).to_numpy(bool) for column in columns)
    return np.any(list(filled), axis=0)
