"""Someone has several rows for one visit. Which columns would tell them apart?"""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from kgraph.data.cleaning.cells import Frame, as_series
from kgraph.data.cleaning.where import kept, labels_of, with_value_labels, written
from kgraph.data.request import DERIVED, PARAMETER, Field, Request, WantedColumns
from kgraph.data.sources.opening import open_source
from kgraph.data.sources.partitions import partitioned
from kgraph.errors import DataError, KGraphError, quoted

_ANALYSIS_FLAG = re.compile(r"ANL\d\dFL")  # ADaM's mark of the one row in a window that is analysed
_MOST_VALUES, _MOST_ROWS = 200, 100_000


class RepeatedVisit(DataError):
    """Its message has the fact alone, since the remedy needs columns that were not read."""


def telling_apart(data: Any, asked: WantedColumns, request: Request) -> str:
    """The remedy."""
    assert request.model.long is not None
    try:
        table = _as_labels(data, asked, request)
    except KGraphError:
        table = pd.DataFrame()
    keys = list(request.model.long.keys)
    used = {*keys, *request.design.where, *(each.stored for each in asked.fields)}
    spare = [name for name in table if name not in used and 1 < table[name].nunique() <= _MOST_VALUES]
    if not (chosen := _separating(table, keys, spare)):
        return "Keep one row for each person and visit."
    values = {name: _likeliest(name, table[name]) for name in chosen}
    choices = (f" '{name}' holds {quoted(sorted(set(table[name]), key=str))}." for name in chosen[:1])
    return (
        f"Such rows differ in {quoted(chosen)}. Choose among them, as in "
        f"{written(dict(request.design.where) | values)}.{''.join(choices)}"
    )


def _as_labels(data: Any, asked: WantedColumns, request: Request) -> pd.DataFrame:
    """Every column of the first rows that are kept."""
    source = open_source(data, replace(asked, fields=(), stages=(), person=None), None)
    if isinstance(data, str | os.PathLike):
        every = tuple(Field(name, name, "covariate", None) for name in dict.fromkeys(source.names))
        source = open_source(data, replace(asked, fields=every, stages=()), None)
    where = with_value_labels(request.design.where, source.codebook.values)

    def labelled(number: int, frame: Frame) -> list[pd.DataFrame]:
        rows = kept(frame, where).nonzero()[0][: 0 if number else _MOST_ROWS]
        columns = {name: labels_of({name: as_series(frame[name]).iloc[rows]}, name) for name in frame}
        return [pd.DataFrame({name: _values(each.codes, each.labels) for name, each in columns.items()})]

    return partitioned(source.take(list(dict.fromkeys(source.names)))).reduce(labelled, list.__add__)[0]


def _values(codes: Any, labels: Any) -> pd.Series:
    return pd.Series([*labels, ""], dtype=object).iloc[codes].reset_index(drop=True)


def _separating(table: pd.DataFrame, keys: list[str], spare: list[str]) -> list[str]:
    """ADaM's own columns, or else the one with the fewest values that leaves the fewest repeats."""
    if not spare:
        return []
    flags = [name for name in spare if _ANALYSIS_FLAG.fullmatch(name)]
    if standard := [name for name in (PARAMETER, *flags[:1], DERIVED) if name in spare]:
        return standard
    repeats: Mapping[str, int] = {name: int(table.duplicated([*keys, name]).sum()) for name in spare}
    best = min(spare, key=lambda name: (repeats[name], table[name].nunique()))
    return [best] if repeats[best] < table.duplicated(keys).sum() / 2 else []


def _likeliest(name: str, column: pd.Series) -> Any:
    if name == DERIVED:
        return ""
    return "Y" if _ANALYSIS_FLAG.fullmatch(name) else column.value_counts().index[0]
