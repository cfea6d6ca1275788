"""Recognising what the user passed as data: a frame in memory, a path or a Dask DataFrame."""

import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from narwhals.dependencies import is_dask_dataframe

from kgraph.data.dask_stream import DaskStream
from kgraph.data.frames import Frame, open_frame, pandas_names
from kgraph.data.parquet import ParquetFiles
from kgraph.data.partitions import Stream


@dataclass(frozen=True)
class Source:
    """A table whose column names are known, and whose rows are not yet read."""

    names: Sequence[str]
    take: Callable[[Sequence[str]], Frame | Stream]
    notes: tuple[str, ...] = ()
    distributed: bool = False


def open_source(data: Any, wanted: Collection[str], opaque: Collection[str]) -> Source:
    if is_dask_dataframe(data):
        names = pandas_names(data.columns, [data.index.name])
        return Source(names, lambda taken: DaskStream(data, taken), distributed=True)
    if isinstance(data, str | os.PathLike):
        path = Path(data).expanduser()
        if path.is_dir() or path.suffix.lower() in (".parquet", ".parq", ".pq"):
            files = ParquetFiles(path, wanted)
            return Source(files.names, files.take)
        from kgraph.data.files import read_table

        data = read_table(path, wanted, verbatim=opaque)
    notes = data.attrs.get("notes", ()) if isinstance(data, pd.DataFrame) else ()
    opened = open_frame(data, opaque)
    listed = notes if isinstance(notes, list | tuple) else [notes]
    return Source(opened.names, opened.take, tuple(map(str, listed)))
