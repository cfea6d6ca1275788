"""Passes over a Dask DataFrame: one task a partition, then a tree of merges."""

import uuid
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial, reduce
from typing import Any, TypeVar

import pandas as pd

from kgraph.data.cleaning.cells import Frame
from kgraph.data.sources.frames import from_pandas
from kgraph.data.sums import one_blas_thread

T = TypeVar("T")

FAN_IN = 8


class DaskStream:
    """Some columns of a Dask DataFrame. They are not persisted: that choice stays the user's."""

    def __init__(self, frame: Any, names: Sequence[str]) -> None:
        self._names = tuple(names)
        self._frame = frame
        self._partitions = frame[[name for name in frame.columns if str(name) in names]].to_delayed()

    def regrouped(self, key: str, fn: Callable[[Frame], Frame], names: Sequence[str]) -> "DaskStream":
        """`fn` of partitions that each hold all the rows of some keys. It is kept, as a shuffle is dear."""
        import dask

        frame = self._frame if key in self._frame.columns else self._frame.reset_index()
        frame = frame[[name for name in frame.columns if str(name) in self._names]].dropna(how="all")
        if pd.api.types.is_string_dtype(frame[key].dtype):  # 7, '7' and '7 ' are one person, and must meet
            frame = frame.assign(**{key: frame[key].astype("string").str.strip()})
        ordered = frame.sort_values(key)
        job, regrouped = partial(_regroup, fn, self._names), copy(self)
        regrouped._names = tuple(names)
        regrouped._partitions = list(dask.persist(*map(dask.delayed(job, pure=False), ordered.to_delayed())))  # type: ignore[attr-defined, no-untyped-call]
        return regrouped

    def reduce(self, fn: Callable[[int, Frame], T], merge: Callable[[T, T], T]) -> T:
        """Run on the active client, or else on Dask's local scheduler."""
        from dask.delayed import delayed

        # As a node of the graph the job is sent once, and unlike scattered data it outlives a worker.
        job = delayed(_Job(fn, merge, self._names), name=f"kgraph-job-{uuid.uuid4().hex}", traverse=False)
        run, combine = delayed(_kgraph_partition, pure=False), delayed(_kgraph_merge, pure=False)
        level = [run(job, number, partition) for number, partition in enumerate(self._partitions)]
        while len(level) > 1:
            level = [combine(job, *level[start : start + FAN_IN]) for start in range(0, len(level), FAN_IN)]
        with one_blas_thread():
            result: T = level[0].compute()
        return result


class _Job:
    """What the tasks of one pass share. Not a dataclass, which Dask would take apart."""

    def __init__(
        self, fn: Callable[[int, Frame], Any], merge: Callable[[Any, Any], Any], names: Sequence[str]
    ) -> None:
        self.fn, self.merge, self.names = fn, merge, names


def _regroup(fn: Callable[[Frame], Frame], names: Sequence[str], partition: Any) -> pd.DataFrame:
    return pd.DataFrame(fn(from_pandas(partition, names)))


def _kgraph_partition(job: _Job, number: int, partition: Any) -> Any:
    return job.fn(number, from_pandas(partition, job.names))


def _kgraph_merge(job: _Job, *results: Any) -> Any:
    return reduce(job.merge, results)
