"""What the known values in a row's cluster say of its holes. With no clusters, a survey's strata serve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.data.rows import STRATUM
from kgraph.imputation.cells import Imputed
from kgraph.terms.term import Features


@dataclass(frozen=True, eq=False)
class _Sums:
    """Of one column's known values, by cluster."""

    count: Array
    lines: Array  # (clusters, features)
    low: Array
    high: Array

    def __add__(self, other: Self) -> "_Sums":
        ends = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return _Sums(self.count + other.count, self.lines + other.lines, *ends)


@dataclass(frozen=True, eq=False)
class ClusterMeans:
    by_stratum: bool
    sums: Mapping[str, _Sums]

    @classmethod
    def of(cls, table: Table, columns: Sequence[Imputed]) -> Self | None:
        if table.cluster is None and table.strata is None:
            return None
        count = len(table.strata.labels) if table.strata and not table.cluster else table.n_units
        return cls(not table.cluster, table.total(partial(_sums, columns, not table.cluster, count)))

    def cluster(self, rows: Rows) -> Array:
        return _cluster(rows, self.by_stratum)

    def is_shared(self, column: Imputed) -> bool:
        """Whether it describes clusters: it differs between them, and never within one."""
        sums = self.sums[column.name]
        several = sums.count > 1
        return bool((sums.low == sums.high)[several].all() and len(np.unique(sums.low[several])) > 1)

    def shared_values(self, column: Imputed, rows: Rows) -> Array:
        """Such a column's value in each row's cluster; infinite where none of its rows shows it."""
        return np.asarray(self.sums[column.name].low[self.cluster(rows)])

    def of_all(self, column: Imputed, rows: Rows) -> Array:
        """(rows, features). One more row at the overall mean steadies the mean of a small cluster."""
        sums, cluster = self.sums[column.name], self.cluster(rows)
        return np.asarray((sums.lines[cluster] + self._overall(column)) / (sums.count[cluster, None] + 1))

    def of_others(self, column: Imputed, rows: Rows) -> Array:
        """The same without the row itself, so that it means the same for a donor as for a hole."""
        sums, cluster, known = self.sums[column.name], self.cluster(rows), column.known(rows)[:, None]
        total = sums.lines[cluster] - known * _line(column, rows) + self._overall(column)
        return np.asarray(total / (sums.count[cluster, None] - known + 1))

    def _overall(self, column: Imputed) -> Array:
        sums = self.sums[column.name]
        return np.asarray(sums.lines.sum(axis=0) / sums.count.sum())


def _cluster(rows: Rows, by_stratum: bool) -> Array:
    return rows.columns[STRATUM] if by_stratum else rows.unit


def _line(column: Imputed, rows: Rows) -> Array:
    return Features(rows).shape(column.lines[0]).T


def _sums(columns: Sequence[Imputed], by_stratum: bool, count: int, block: Rows) -> dict[str, _Sums]:
    found = {}
    for column in columns:
        known = column.known(block)
        cluster, values = _cluster(block, by_stratum)[known], block.columns[column.name][known]
        lines = np.column_stack([np.bincount(cluster, x, count) for x in _line(column, block)[known].T])
        low, high = np.full(count, np.inf), np.full(count, -np.inf)
        np.minimum.at(low, cluster, values)
        np.maximum.at(high, cluster, values)
        found[column.name] = _Sums(np.bincount(cluster, minlength=count), lines, low, high)
    return found
