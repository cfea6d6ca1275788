"""A table with a row for each person and visit, as one with a row a person, in the order of their ids."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kgraph.data.cleaning.cells import Frame, as_series, number
from kgraph.data.cleaning.missing import MissingCodes, check_columns
from kgraph.data.request import Field, NaValues, WantedColumns
from kgraph.data.sources.codebook import Codebook
from kgraph.data.sources.dask_stream import DaskStream
from kgraph.data.sources.opening import OpenedTable, open_source
from kgraph.data.sources.partitions import Stream
from kgraph.errors import DataError, quoted
from kgraph.spec.periods import Long


def open_long(
    data: Any, reading: WantedColumns, na_values: NaValues, long: Long, other: str = ""
) -> OpenedTable:
    """The source of a wide table, whose columns have the model's names. Some `other` table may be wide."""
    stems = {name: long.columns.get(name, (name,))[0] for name in (*reading.names, long.id)}
    fields = {stems[each.name]: replace(each, name=stems[each.name]) for each in reading.fields}
    keys = {name: Field(name, name, "by", "discrete") for name in (long.id, long.visit)}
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
            name: by_column[stem] for name, stem in stems.items() if stem in by_column and name != long.id
        }

    pivot = _Pivot(long, stems, source.pending, source.codebook.values.get(long.visit, {}))
    return replace(
        source,
        names=list(stems),
        take=lambda _: pivot.of(source.take(list(dict.fromkeys([*keys, *stems.values()])))),
        codebook=Codebook(widened(source.codebook.variables), widened(source.codebook.values)),
        declared=widened(source.declared),
    )


@dataclass(frozen=True)
class _Pivot:
    long: Long
    stems: Mapping[str, str]  # for each wide column, the long one
    codes: Mapping[str, MissingCodes]
    visit_labels: Mapping[Any, str]

    def of(self, table: Frame | Stream) -> Frame | Stream:
        if isinstance(table, DaskStream):
            return table.regrouped(self.long.id, self, list(self.stems))
        if not isinstance(table, Mapping):
            frames = table.reduce(lambda _, frame: [pd.DataFrame(frame)], lambda a, b: a + b)
            table = dict(pd.concat(frames, ignore_index=True).items())
        return self(table)

    def __call__(self, table: Frame) -> Frame:
        long = self.long
        ids, people = pd.factorize(as_series(table[long.id]), sort=True)
        if (ids < 0).any():
            raise DataError(
                f"The id column '{long.id}' is empty in {np.count_nonzero(ids < 0):,} of the rows. Fill it "
                "in."
            )
        who = partial(_person, people, ids)
        visits = self._visits(as_series(table[long.visit]), who)
        rows = np.full((len(people), len(long.visits)), -1)
        rows[ids, visits] = np.arange(len(ids))
        if len(repeated := np.flatnonzero(rows[ids, visits] != np.arange(len(ids)))):
            raise DataError(
                f"Person {who(repeated[0])} has more than one row for visit "
                f"{long.visits[visits[repeated[0]]]}. Keep one row for each person and visit."
            )
        wide = {}
        for name, stem in self.stems.items():
            column = as_series(table[stem]).reset_index(drop=True)
            places = (
                rows[:, long.columns[name][1]] if name in long.columns else self._once(name, column, ids, who)
            )
            exact = column.convert_dtypes() if column.dtype.kind in "bi" else column
            wide[name] = exact.reindex(places).reset_index(drop=True)
        return wide

    def _visits(self, column: pd.Series, who: Callable[[int], str]) -> np.ndarray:
        """Each row's position among the visits, which a file may hold as text or under labels."""
        places, found = pd.factorize(column, use_na_sentinel=False)
        codes = {label: code for code, label in self.visit_labels.items()}

        spelt: dict[Any, int] = {number(visit): at for at, visit in enumerate(self.long.visits)}
        spelt |= {visit: at for at, visit in enumerate(self.long.visits)}

        def position(cell: Any) -> int:
            names = (
                cell,
                number(cell),
                str(cell),
                str(cell).removesuffix(" 00:00:00"),
                self.visit_labels.get(cell),
                codes.get(cell),
            )
            return next((spelt[name] for name in names if not pd.isna(name) and name in spelt), -1)

        positions = np.array([position(cell) for cell in found], dtype=int)[places]
        if column.isna().any():
            raise DataError(
                f"Person {who(column.isna().argmax())} has a row with no '{self.long.visit}'. Fill it in."
            )
        if len(unknown := np.flatnonzero(positions < 0)):
            raise DataError(
                f"Person {who(unknown[0])} has a row for the unknown visit '{column.iloc[unknown[0]]}' in "
                f"'{self.long.visit}'. The visits are {quoted(self.long.visits, 20)}: list it among them, or "
                "leave such rows out. Those of a baseline visit become baseline columns, and anyone with no "
                "later row keeps an empty one at the first visit."
            )
        return np.asarray(positions)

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


def _person(people: Sequence[Any], ids: np.ndarray, row: int) -> str:
    person = people[ids[row]]
    return f"'{int(person) if isinstance(person, float) and person.is_integer() else person}'"
