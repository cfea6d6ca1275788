"""A table with several rows a person, as one with a row a person, in the order of their ids."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kgraph.data.cleaning.cells import Frame, as_series
from kgraph.data.cleaning.identifiers import as_identifiers
from kgraph.data.cleaning.missing import MissingCodes, check_columns
from kgraph.data.request import Field, NaValues, WantedColumns
from kgraph.data.rows import IRREGULAR
from kgraph.data.sources.codebook import Codebook
from kgraph.data.sources.dask_stream import DaskStream
from kgraph.data.sources.opening import OpenedTable, open_source
from kgraph.data.sources.partitions import Stream
from kgraph.data.sources.start_stop import StartStop
from kgraph.data.sources.visit_names import positions_of
from kgraph.errors import DataError, quoted
from kgraph.spec.periods import Intervals, Long

# It takes the columns, each row's person and that person's name. It gives the row of each person and period,
# and any columns that it has made.
_Arrangement = Callable[
    [Mapping[str, pd.Series], np.ndarray, Callable[[int], str]], tuple[np.ndarray, dict[str, Any]]
]


def open_long(
    data: Any, reading: WantedColumns, na_values: NaValues, long: Long | Intervals, other: str = ""
) -> OpenedTable:
    """The source of a wide table, whose columns have the model's names. Some `other` table may be wide."""
    stems = {name: long.columns.get(name, (name,))[0] for name in (*reading.names, long.id)}
    fields = {stems[each.name]: replace(each, name=stems[each.name]) for each in reading.fields}
    keys = {name: Field(name, name, "by", "discrete") for name in long.keys}
    if isinstance(long, Intervals):
        keys |= {name: Field(name, name, "time", "continuous") for name in (long.start, long.stop)}
    asked = replace(reading, fields=tuple((fields | keys).values()), stages=(), person=None, keys=tuple(keys))
    unused = [
        Field(name, name, "covariate", None) for name in {stems[n] for n in reading.unused} - set(asked.names)
    ]
    source = open_source(data, replace(asked, fields=(*asked.fields, *unused)), na_values)
    if other and not keys.keys() <= set(source.names):
        return open_source(data, reading, na_values)
    asked.within(source.names, other)
    if not other:
        check_columns(na_values, source.names)
    stems = {name: stem for name, stem in stems.items() if stem in source.names}

    def widened(by_column: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: by_column[stem] for name, stem in stems.items() if stem in by_column and name not in made
        }

    made, labels = (
        [long.id],
        source.codebook.values,
    )  # the columns that take no labels or codes from the table
    arrange: _Arrangement
    if isinstance(long, Intervals):
        treatment = next((each.stem for each in reading.playing("treatment")), None)
        arrange = StartStop(long, reading.timing, treatment, labels.get(long.status, {}))
        made += [each.name for each in reading.playing("outcome")]
    else:
        arrange = _Visits(long, labels.get(long.visit, {}))
    pivot = _Pivot(long, stems, source.pending, arrange, [*stems, *(IRREGULAR if reading.timing else ())])
    return replace(
        source,
        names=list(stems),
        take=lambda _: pivot.of(source.take(list(dict.fromkeys([*keys, *stems.values()])))),
        codebook=Codebook(widened(source.codebook.variables), widened(source.codebook.values)),
        declared=widened(source.declared),
    )


@dataclass(frozen=True)
class _Pivot:
    long: Long | Intervals
    stems: Mapping[str, str]  # for each wide column, the long one
    codes: Mapping[str, MissingCodes]
    arrange: _Arrangement
    names: Sequence[str]  # of all the columns that it makes

    def of(self, table: Frame | Stream) -> Frame | Stream:
        if isinstance(table, DaskStream):
            return table.regrouped(self.long.id, self, self.names)
        if not isinstance(table, Mapping):
            frames = table.reduce(lambda _, frame: [pd.DataFrame(frame)], lambda a, b: a + b)
            table = dict(pd.concat(frames, ignore_index=True).items())
        return self(table)

    def __call__(self, table: Frame) -> Frame:
        long = self.long
        columns = {name: as_series(column).reset_index(drop=True) for name, column in table.items()}
        columns[long.id] = as_identifiers(columns[long.id])
        columns = self._without_empty_rows(columns)
        ids, people = pd.factorize(columns[long.id], sort=True)
        who = partial(_person, people, ids)
        rows, made = self.arrange(columns, ids, who)
        wide = {name: pd.Series(column) for name, column in made.items()}
        for name in (name for name in self.stems if name not in made):
            column = columns[self.stems[name]]
            places = (
                rows[:, long.columns[name][1]] if name in long.columns else self._once(name, column, ids, who)
            )
            exact = column.convert_dtypes() if column.dtype.kind in "bi" else column
            wide[name] = exact.reindex(places).reset_index(drop=True)
        return wide

    def _without_empty_rows(self, columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
        if not (nameless := columns[self.long.id].isna().to_numpy()).any():
            return columns
        if count := np.count_nonzero(nameless & _any_filled(columns.values())):
            raise DataError(f"The id column '{self.long.id}' is empty in {count:,} of the rows. Fill it in.")
        return {name: column[~nameless].reset_index(drop=True) for name, column in columns.items()}

    def _once(self, name: str, column: pd.Series, ids: np.ndarray, who: Callable[[int], str]) -> np.ndarray:
        """For each person, a row that holds the value which all their rows must share, if any does."""
        values = pd.factorize(as_series(self.codes.get(name, MissingCodes()).blank(column)[0]))[0]
        values[(column == "").fillna(False).to_numpy(bool)] = -1
        filled, places = np.flatnonzero(values >= 0)[::-1], np.zeros(ids.max(initial=-1) + 1, dtype=int)
        places[ids] = np.arange(len(ids))
        places[ids[filled]] = filled
        if len(changed := np.flatnonzero((values >= 0) & (values != values[places[ids]]))):
            first, then = column[places[ids[changed[0]]]], column[changed[0]]
            raise DataError(
                f"'{name}' changes for person {who(changed[0])}, from '{first}' to '{then}', though it "
                "should be the same at every visit. Mend it. If it is a covariate, it belongs in "
                "'followup' or 'before'; if it is the treatment, it needs 'varying'."
            )
        return places


@dataclass(frozen=True)
class _Visits:
    long: Long
    visit_labels: Mapping[Any, str]

    def __call__(
        self, columns: Mapping[str, pd.Series], ids: np.ndarray, who: Callable[[int], str]
    ) -> tuple[np.ndarray, dict[str, Any]]:
        long = self.long
        visits = self._visits(columns, who)
        attended = np.flatnonzero(visits >= 0)
        rows, cells = (
            np.full((ids.max(initial=-1) + 1, len(long.visits)), -1),
            (ids[attended], visits[attended]),
        )
        rows[cells] = attended
        if len(repeated := attended[rows[cells] != attended]):
            raise DataError(
                f"Person {who(repeated[0])} has more than one row for visit "
                f"{long.visits[visits[repeated[0]]]}. Keep one row for each person and visit."
            )
        return rows, {}

    def _visits(self, columns: Mapping[str, pd.Series], who: Callable[[int], str]) -> np.ndarray:
        """Each row's position among the visits. It is -1 for a row that has only a person's baseline."""
        column = columns[self.long.visit]
        places, found = pd.factorize(column)
        positions = np.append(positions_of(found.tolist(), self.long.visits, self.visit_labels), -1)[places]
        unnamed = ~_any_filled([column])
        if unnamed.any():
            repeated = (columns[name] for name in self.long.repeated if name in columns)
            if (measured := unnamed & _any_filled(repeated)).any():
                raise DataError(
                    f"Person {who(measured.argmax())} has a row with no '{self.long.visit}'. Fill it in."
                )
        if len(unknown := np.flatnonzero((positions < 0) & ~unnamed)):
            raise DataError(
                f"Person {who(unknown[0])} has a row for the unknown visit '{column.iloc[unknown[0]]}' in "
                f"'{self.long.visit}'. The visits are {quoted(self.long.visits, 20)}: list it among them, or "
                "leave such rows out. Those of a baseline visit become baseline columns, and anyone with no "
                "later row keeps an empty one at the first visit."
            )
        return np.asarray(positions)


def _any_filled(columns: Iterable[pd.Series]) -> Any:
    filled = (column.notna().to_numpy() & (column != "").fillna(False).to_numpy(bool) for column in columns)
    return np.any(list(filled), axis=0)


def _person(people: Sequence[Any], ids: np.ndarray, row: int) -> str:
    person = people[ids[row]]
    return f"'{int(person) if isinstance(person, float) and person.is_integer() else person}'"
