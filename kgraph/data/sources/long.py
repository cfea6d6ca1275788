"""A table with several rows a person, as one with a row a person, in the order of their ids."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kgraph.data.cleaning.cells import Frame, as_series
from kgraph.data.cleaning.identifiers import as_identifiers
from kgraph.data.cleaning.missing import MissingCodes, check_columns
from kgraph.data.cleaning.where import kept, only
from kgraph.data.request import Field, NaValues, WantedColumns
from kgraph.data.rows import IRREGULAR, LEFT_OUT, TALLIES
from kgraph.data.sources.codebook import Codebook
from kgraph.data.sources.dask_stream import DaskStream
from kgraph.data.sources.narrowing import narrowed, open_wide
from kgraph.data.sources.opening import OpenedTable, open_source
from kgraph.data.sources.partitions import Stream
from kgraph.data.sources.start_stop import StartStop
from kgraph.data.sources.visits import Visits, any_filled
from kgraph.errors import DataError
from kgraph.spec.design import Where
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
    stems = {
        name: long.columns.get(name, (name,))[0] for name in (*replace(reading, where={}).names, long.id)
    }
    fields = {stems[each.name]: replace(each, name=stems[each.name]) for each in reading.fields}
    keys = {name: Field(name, name, "by", "discrete") for name in long.keys}
    if isinstance(long, Intervals):
        keys |= {name: Field(name, name, "time", "continuous") for name in (long.start, long.stop)}
    elif long.windows:
        keys[long.visit] = Field(long.visit, long.visit, "time", "continuous")
    asked = replace(reading, fields=tuple((fields | keys).values()), stages=(), person=None, keys=tuple(keys))
    unused = [
        Field(name, name, "covariate", None) for name in {stems[n] for n in reading.unused} - set(asked.names)
    ]
    source = open_source(data, replace(asked, fields=(*asked.fields, *unused)), na_values)
    if other and not keys.keys() <= set(source.names):
        return open_wide(data, reading, na_values, other)
    asked.within(source.names, other)
    if not other:
        check_columns(na_values, source.names)
    source = narrowed(source, asked)
    stems = {name: stem for name, stem in stems.items() if stem in source.names}

    def widened(by_column: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: by_column[stem] for name, stem in stems.items() if stem in by_column and name not in made
        }

    made, labels = (
        [long.id],
        source.codebook.values,
    )  # the columns that take no labels or codes from the table
    added = [LEFT_OUT] if source.where else []
    arrange: _Arrangement
    if isinstance(long, Intervals):
        treatment = next((each.stem for each in reading.playing("treatment")), None)
        arrange = StartStop(long, reading.timing, treatment, labels.get(long.status, {}))
        made += [each.name for each in reading.playing("outcome")]
    else:
        outcome = next((each.stored for each in reading.playing("outcome")), None)
        arrange = Visits(long, labels.get(long.visit, {}), outcome)
        added += TALLIES if long.windows else ()
    names = [*stems, *added, *(IRREGULAR if reading.timing else ())]
    pivot = _Pivot(
        long, stems, source.pending, arrange, names, source.where, tuple(reading.sampling.values())
    )
    return replace(
        source,
        names=[*stems, *added],
        where={LEFT_OUT: (False,)} if source.where else {},
        take=lambda _: pivot.of(source.take(list(dict.fromkeys([*keys, *stems.values(), *source.where])))),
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
    where: Where
    sampling: Sequence[str]  # the columns that those who are left out keep

    def of(self, table: Frame | Stream) -> Frame | Stream:
        if isinstance(table, DaskStream):
            return table.regrouped(self.long.id, self, self.names)
        if not isinstance(table, Mapping):
            frames = table.reduce(lambda _, frame: [pd.DataFrame(frame)], lambda a, b: a + b)
            table = dict(pd.concat(frames, ignore_index=True).items())
        return self(table)

    def __call__(self, table: Frame) -> Frame:
        """Whoever has no row that is kept stands at the end, marked, so that they can be counted."""
        columns = {name: as_series(column).reset_index(drop=True) for name, column in table.items()}
        rows = kept(columns, self.where)
        people = columns[self.long.id] = as_identifiers(columns[self.long.id])
        if not self.where:
            return self._widened(columns)
        wide = self._widened(
            {name: each.reset_index(drop=True) for name, each in only(columns, rows).items()}
        )
        everyone = np.arange(people.nunique())
        wide = {name: _taken(column, everyone) for name, column in wide.items()}
        n_kept, others = people[rows].nunique(), ~people.isin(people[rows])
        for name in filter(wide.__contains__, self.sampling):
            theirs = columns[self.stems[name]][others].groupby(people[others], observed=True).first()
            wide[name] = pd.concat([wide[name][:n_kept], theirs], ignore_index=True)
        return wide | {LEFT_OUT: pd.Series(everyone >= n_kept)}

    def _widened(self, columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
        long = self.long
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
            wide[name] = _taken(column, places)
        return wide

    def _without_empty_rows(self, columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
        if not (nameless := columns[self.long.id].isna().to_numpy()).any():
            return columns
        if count := np.count_nonzero(nameless & any_filled(columns.values())):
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
                "should be the same wherever it is filled. Mend it. If it is a covariate, it belongs in "
                "'followup' or 'before'; if it is the treatment, it needs 'varying'; if it is an outcome at "
                "each visit, leave 'final' out."
            )
        return places


def _taken(column: pd.Series, places: np.ndarray) -> pd.Series:
    """The cells at some places. One that the column lacks is empty."""
    exact = column.convert_dtypes() if column.dtype.kind in "bi" else column
    return exact.reindex(places).reset_index(drop=True)


def _person(people: Sequence[Any], ids: np.ndarray, row: int) -> str:
    person = people[ids[row]]
    return f"'{int(person) if isinstance(person, float) and person.is_integer() else person}'"
