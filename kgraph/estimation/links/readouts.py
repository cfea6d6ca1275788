"""The values of each readout in some rows, and the few columns that summarise them for tuning."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kgraph.data import Array, Column, Rows, Table
from kgraph.data.rows import SEEN
from kgraph.kernels.choice import Inputs, paper_kernel
from kgraph.kernels.coordinates import Coordinates
from kgraph.kernels.product import Kernel
from kgraph.planning.grids import bare_rows
from kgraph.planning.readouts import (
    Completed,
    Constant,
    ExcessOf,
    LawOf,
    Martingales,
    MeanOf,
    Readout,
    SharesOf,
    TreatmentOf,
    Unseen,
)
from kgraph.planning.samples import AtRisk, SampleName, Tables
from kgraph.ridge.moments import Targets

_SUMMARY_QUANTILES = np.linspace(0, 1, 9)[1:-1]


@dataclass(frozen=True)
class Reader:
    targets: Targets
    summary: Targets


class Readers:
    """Makes each reader once. Those of a time to an event come `from_hazards`, which have to be fitted."""

    def __init__(self, tables: Tables, from_hazards: Callable[[Martingales | Completed], Targets]) -> None:
        self.tables, self.from_hazards = tables, from_hazards
        self._made: dict[tuple[Readout, SampleName], Reader] = {}

    def __call__(self, readout: Readout, sample: SampleName) -> Reader:
        """A later period's arms are those of its own rows. All else is read as it is in the source."""
        own = isinstance(sample, AtRisk) and isinstance(readout, TreatmentOf)
        table: SampleName = sample if own else "source"
        if (readout, table) not in self._made:
            self._made[readout, table] = _reader(readout, self.tables[table], self.from_hazards)
        return self._made[readout, table]


def _reader(
    readout: Readout, table: Table, from_hazards: Callable[[Martingales | Completed], Targets]
) -> Reader:
    match readout:
        case Martingales() | Completed():
            targets = from_hazards(readout)
            return Reader(targets, targets)
        case MeanOf(column):
            return Reader(partial(_numbers, (column,), 0.0), partial(_numbers, (column,), column.mean))
        case SharesOf(column):
            shares = np.array(column.counts) / sum(column.counts)
            return Reader(partial(_indicators, column, 0 * shares), partial(_indicators, column, shares))
        case LawOf():
            law = Law.of(readout, table)
            return Reader(law.targets, law.summary)
        case ExcessOf(column, thresholds):
            return Reader(partial(_excess, column, thresholds), partial(_excess, column, ()))
        case Constant(value):
            return Reader(partial(_constant, value), partial(_constant, value))
        case Unseen():
            return Reader(_unseen, _unseen)
        case TreatmentOf(columns):
            treatment = Treatments.of(columns, table)
            return Reader(treatment.targets, treatment.summary)


def _numbers(columns: tuple[Column, ...], offset: float, rows: Rows) -> Array:
    return np.column_stack([column.numbers(rows.columns[column.name]) - offset for column in columns])


def _indicators(column: Column, offset: Array, rows: Rows) -> Array:
    return np.asarray((rows.columns[column.name][:, None] == np.arange(len(offset))) - offset)


def _excess(column: Column, thresholds: tuple[float, ...], rows: Rows) -> Array:
    z = _numbers((column,), column.mean, rows) / (column.sd or 1.0)
    return np.hstack([np.ones_like(z), z, np.maximum(z - np.array(thresholds), 0.0)]) * rows.seen[:, None]


def _constant(value: float, rows: Rows) -> Array:
    return np.full((len(rows), 1), value)


def _unseen(rows: Rows) -> Array:
    return 1.0 - rows.seen[:, None]


@dataclass(frozen=True)
class Law:
    """Features of the outcome that determine its distribution."""

    readout: LawOf
    kernel: Kernel
    cuts: Array  # (quantiles, columns)

    @classmethod
    def of(cls, readout: LawOf, table: Table) -> "Law":
        columns = readout.outcome.columns
        values = _numbers(columns, 0.0, table.pool[table.pool.pass_(columns[0].present or ((SEEN, True),))])
        numeric = tuple(replace(c, kind="continuous", levels=(), counts=(), nominal=False) for c in columns)
        sample = _as_rows(readout, values)
        kernel = paper_kernel([Inputs("outcome", numeric, readout.outcome.spec)], sample)
        # A rare event lies beyond every inner quantile, so the mean serves as a cut too.
        cuts = np.vstack([np.quantile(values, _SUMMARY_QUANTILES, axis=0), values.mean(axis=0)])
        return cls(readout, kernel, cuts)

    def values(self, rows: Rows) -> Array:
        return _numbers(self.readout.outcome.columns, 0.0, rows)

    def as_rows(self, rows: Rows) -> Rows:
        """The outcomes of `rows`, as the kernel reads them."""
        return _as_rows(self.readout, self.values(rows))

    def gram(self, a: Array, b: Array) -> Array:
        """k(a, b) for two arrays of outcome values."""
        return self.kernel.gram(*(self.kernel.encode(_as_rows(self.readout, x)) for x in (a, b)))

    def targets(self, rows: Rows) -> Array:
        y, law = self.values(rows), self.readout
        return np.hstack(
            [y[:, :1] <= np.array(law.thresholds), self.gram(y, np.array(law.points + law.candidates))]
        )

    def summary(self, rows: Rows) -> Array:
        """Indicators, which respond to a change of spread as well as of location."""
        return np.asarray((self.values(rows)[:, None, :] <= self.cuts).reshape(len(rows), -1) - 0.5)


def _as_rows(readout: LawOf, values: Array) -> Rows:
    return bare_rows(dict(zip(readout.outcome.names, values.T, strict=True)), len(values))


@dataclass(frozen=True)
class Treatments:
    """An indicator for each arm, if any column is discrete, then the coordinate of each dose."""

    discrete: tuple[str, ...]
    arms: Array  # (arms, discrete columns) codes
    shares: Array
    doses: Coordinates

    @classmethod
    def of(cls, columns: tuple[Column, ...], table: Table) -> "Treatments":
        discrete = tuple(column.name for column in columns if column.kind == "discrete")
        arms = sorted(table.arms) if discrete else []
        shares = np.array([table.arms[arm][0] / table.n for arm in arms])
        counted = table.within is None and discrete == tuple(codec.column.name for codec in table.schema.arms)
        if discrete and not counted:  # a later period's, or an instrument
            rows = table.pool if table.within else table.sample
            codes = np.column_stack([rows.columns[name] for name in discrete])
            found, counts = np.unique(codes, axis=0, return_counts=True)
            arms, shares = found.tolist(), counts / len(codes)
        doses = Coordinates.warped([column for column in columns if column.kind != "discrete"], table.sample)
        return cls(discrete, np.array(arms, dtype=int).reshape(len(arms), len(discrete)), shares, doses)

    def in_arm(self, rows: Rows) -> Array:
        """(rows, arms)."""
        member = np.ones((len(rows), len(self.arms)), dtype=bool)
        for name, codes in zip(self.discrete, self.arms.T, strict=True):
            member &= rows.columns[name][:, None] == codes
        return member

    def targets(self, rows: Rows) -> Array:
        return np.hstack([self.in_arm(rows).astype(float), *([self.doses(rows)] if self.doses else [])])

    def summary(self, rows: Rows) -> Array:
        scaled = self.targets(rows)
        scaled[:, : len(self.arms)] /= np.sqrt(self.shares)
        return scaled
