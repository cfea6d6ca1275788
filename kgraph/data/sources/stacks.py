"""A stack of completed copies of one table, as mice, Stata and SAS write them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from kgraph._advice import argument
from kgraph.data.cleaning.cells import Frame, as_series, number, read_cells
from kgraph.data.cleaning.missing import MissingCodes
from kgraph.data.cleaning.survey import label_order
from kgraph.data.cleaning.where import kept, labels_of, only
from kgraph.data.request import COPY_NUMBERS, ROW_NUMBERS, NaValues, WantedColumns
from kgraph.data.sources.frames import from_pandas
from kgraph.data.sources.opening import OpenedTable, Part, open_source
from kgraph.data.sources.partitions import Stream, partitioned
from kgraph.data.sums import add
from kgraph.errors import DataError, LimitError, suggestion
from kgraph.spec.design import Where

T = TypeVar("T")

_MOST_COPIES = 1000


class _Contents(NamedTuple):
    """Of one copy."""

    rows: int
    empty_cells: int
    checksums: dict[str, int]  # of the columns that say who the rows are


class Stack:
    """It is read and checked once, when its first copy is opened. Its `labels` are known from then on."""

    def __init__(self, data: Any, column: str) -> None:
        self.data, self.column, self.labels = data, column, list[Any]()
        self._opened: dict[tuple[str, ...], OpenedTable] = {}
        self._notes: list[str] = []
        self.original: Any = None  # the label of the table with its holes, if that is in the stack

    def opened(self, reading: WantedColumns, na_values: NaValues) -> OpenedTable:
        whole = replace(
            reading, where={**reading.where, self.column: ()}, marks=(*reading.marks, *ROW_NUMBERS)
        )
        if (key := tuple(whole.sought)) not in self._opened:
            self._opened[key] = open_source(self.data, whole, na_values)
        if not self.labels:
            self._check(self._opened[key], reading)
        return replace(self._opened[key], notes=[*self._opened[key].notes, *self._notes])

    def _check(self, source: OpenedTable, reading: WantedColumns) -> None:
        name = self.column
        if name not in source.names:
            hint = suggestion(name, source.names)
            raise DataError(f"The table has no column '{name}', which {argument('imputation')} needs. {hint}")
        used = [each.name for each in reading.fields if each.kind != "opaque" and each.name in source.names]
        named = dict.fromkeys((*reading.keys[:1], *ROW_NUMBERS, reading.cluster, reading.strata))
        keys = [key for key in named if key and key in source.names]
        frames = partitioned(source.take(list(dict.fromkeys([name, *used, *keys]))))
        contents = frames.reduce(partial(_contents, name, used, keys, source.pending), add)
        labels = sorted(contents, key=lambda label: (number(label) != 0, label_order(label)))
        if (
            len(labels) > 1
            and number(labels[0]) == 0
            and self._is_original(*(contents[x] for x in labels[:2]))
        ):
            self._notes.append(f"The rows in which '{name}' is 0 are the original table, and were left out.")
            self.original, labels = labels[0], labels[1:]
        if len(labels) < 2:
            raise DataError(
                f"'{name}' numbers only {len(labels)} completed copy, and Rubin's rules need 2 or more. "
                f"Stack all the imputations, or leave {argument('imputation')} out."
            )
        for label in labels[1:]:
            _compare(source, name, {each: contents[each] for each in (labels[0], label)})
        self.labels = labels

    def _is_original(self, zero: _Contents, other: _Contents) -> bool:
        """In a long table the original may lack the rows of missed visits."""
        if zero.rows > other.rows:
            raise DataError(
                f"The original table, where '{self.column}' is 0, has {zero.rows:,} rows, but the first "
                f"imputation has {other.rows:,}. Each must hold every row: in Stata, run mi convert flong."
            )
        return self.column in COPY_NUMBERS or zero.rows < other.rows or zero.empty_cells > other.empty_cells


@dataclass(frozen=True)
class Copy(Part):
    stack: Stack
    at: int = 0

    def opened(self, reading: WantedColumns, na_values: NaValues) -> OpenedTable:
        source = self.stack.opened(reading, na_values)
        where = {self.stack.column: (self.stack.labels[self.at],)}
        if source.distributed:  # it stays a Dask frame, which a long table's rows can be shuffled in
            frame = self.stack.data.map_partitions(partial(_of_partition, where), meta=self.stack.data._meta)
            return replace(source, take=open_source(frame, reading, na_values).take)
        return replace(source, take=partial(_taken, source, where))


def _of_partition(where: Where, partition: pd.DataFrame) -> pd.DataFrame:
    return partition[kept(from_pandas(partition, list(where)), where)]


def _taken(source: OpenedTable, where: Where, names: Sequence[str]) -> Frame | Stream:
    table = source.take(list(dict.fromkeys([*names, *where])))
    return _chosen(table, where, names) if isinstance(table, Mapping) else _Chosen(table, where, names)


def _chosen(frame: Frame, where: Where, names: Sequence[str]) -> Frame:
    return only({name: frame[name] for name in names}, kept(frame, where))


@dataclass(frozen=True)
class _Chosen:
    stream: Stream
    where: Where
    names: Sequence[str]

    def reduce(self, fn: Callable[[int, Frame], T], merge: Callable[[T, T], T]) -> T:
        return self.stream.reduce(lambda at, frame: fn(at, _chosen(frame, self.where, self.names)), merge)


def _contents(
    column: str,
    used: Sequence[str],
    keys: Sequence[str],
    codes: Mapping[str, MissingCodes],
    _: int,
    frame: Frame,
) -> dict[Any, _Contents]:
    copies = labels_of(frame, column)
    cells = (read_cells(codes.get(name, MissingCodes()).blank(frame[name])[0], name) for name in used)
    empty = np.sum([np.zeros(len(copies.codes)), *(each.missing() for each in cells)], axis=0)
    if count := np.count_nonzero(copies.missing() & (empty < len(used))):
        raise DataError(
            f"Imputation column '{column}' is missing in {count:,} rows. Number every row's copy."
        )
    if len(copies.labels) > _MOST_COPIES:
        raise LimitError(
            f"Imputation column '{column}' has more than {_MOST_COPIES:,} values. Name the column that "
            "numbers the copies, and not the rows."
        )
    hashes = {name: pd.util.hash_array(_texts(frame, name)) >> np.uint64(32) for name in keys}
    found = {}
    for code, label in enumerate(copies.labels):
        if (rows := copies.codes == code).any():
            checksums = {name: int(each[rows].sum()) for name, each in hashes.items()}
            found[label] = _Contents(int(rows.sum()), int(empty[rows].sum()), checksums)
    return found


def _texts(frame: Frame, name: str) -> Any:
    cells = labels_of({name: as_series(frame[name])}, name)
    return np.array([*map(str, cells.labels), ""], dtype=object)[cells.codes]


def _compare(source: OpenedTable, column: str, pair: Mapping[Any, _Contents]) -> None:
    (first, ours), (label, theirs) = pair.items()
    key = next((name for name, value in ours.checksums.items() if value != theirs.checksums[name]), None)
    if key is None and ours.rows == theirs.rows:
        return
    where, counts = "", [ours.rows, theirs.rows]
    if key is not None:

        def tally(_: int, frame: Frame) -> pd.DataFrame:
            texts = (_texts(frame, key)[kept(frame, {column: (each,)})] for each in pair)
            return pd.DataFrame({at: pd.Series(each).value_counts() for at, each in enumerate(texts)})

        table = partitioned(source.take([column, key])).reduce(tally, partial(pd.DataFrame.add, fill_value=0))
        table = table.fillna(0).astype(int)
        differing = table[table[0] != table[1]].iloc[0]
        where, counts = f" in which '{key}' is '{differing.name}'", differing.tolist()
    raise DataError(
        f"The copies differ in their rows{where}: there are {counts[0]:,} where '{column}' is {first}, and "
        f"{counts[1]:,} where it is {label}. Every imputation must hold the same rows. To choose rows by an "
        f"imputed column, use {argument('where')}."
    )
