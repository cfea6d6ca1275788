"""Who is missing in each arm, and how the propensities of treatment and of selection are spread there."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import floor, log10, prod

import numpy as np
import xarray as xr

from kgraph.data import Array, Column, Rows, Table
from kgraph.estimation.fit.fits import Nuisances
from kgraph.estimation.fit.targets import Treatments
from kgraph.planning.steps import Chain, Regress
from kgraph.results.layout import label_text

_QUANTILES = {
    "minimum": 0.0,
    "p05": 0.05,
    "p25": 0.25,
    "median": 0.5,
    "p75": 0.75,
    "p95": 0.95,
    "maximum": 1.0,
}
_ROWS = 16_384


@dataclass(frozen=True)
class Groups:
    """The arms, a dose being cut at its quantiles."""

    columns: tuple[Column, ...]
    cuts: dict[str, Array]

    @classmethod
    def of(cls, columns: tuple[Column, ...], sample: Rows) -> "Groups":
        inner = np.linspace(0, 1, 6 if len(columns) == 1 else 4)[1:-1]
        cuts = {}
        for column in (column for column in columns if column.kind == "continuous"):
            digits = 2 - floor(log10(column.sd))  # round cuts make short labels
            edges = np.quantile(sample.columns[column.name], inner, method="lower").round(digits)
            cuts[column.name] = np.unique(edges[edges < column.high])
        return cls(columns, cuts)

    def _labels(self, column: Column, titled: bool = False) -> list[str]:
        name = column.title if titled else column.name
        if column.name not in self.cuts:
            return [f"{name} = {label_text(column.shown(x) if titled else x)}" for x in column.levels]
        edges = [f"{edge:.12g}" for edge in self.cuts[column.name]]
        if not edges:
            return [f"any {name}"]
        between = (f"{low} < {name} ≤ {high}" for low, high in pairwise(edges))
        return [f"{name} ≤ {edges[0]}", *between, f"{name} > {edges[-1]}"]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self._labels(column)) for column in self.columns)

    def name(self, group: int, titled: bool = False) -> str:
        """In the columns' names and values or, if `titled`, their labels."""
        pairs = zip(self.columns, np.unravel_index(group, self.shape), strict=True)
        return ", ".join(self._labels(column, titled)[code] for column, code in pairs)

    def __call__(self, rows: Rows) -> Array:
        values = ((column.name, rows.columns[column.name]) for column in self.columns)
        codes = [np.searchsorted(self.cuts[name], x) if name in self.cuts else x for name, x in values]
        return np.asarray(np.ravel_multi_index(codes, self.shape))

    def count(self, block: Rows) -> Array:
        """(2, groups): all rows, and those with no outcome."""
        group, size = self(block), prod(self.shape)
        return np.array([np.bincount(group, minlength=size), np.bincount(group[~block.seen], minlength=size)])


def overlap(chain: Chain, nuisances: Nuisances) -> xr.Dataset:
    """Counts are of all rows. Quantiles are of held-out predictions on a bounded sample."""
    table = nuisances.blueprint.tables["source"]
    groups = Groups.of(table.of(table.request.model.treatment.name), table.sample)
    counts = table.total(groups.count)
    present = np.flatnonzero(counts[0])
    total, missing = counts[:, present]

    rows = table.sample[:_ROWS]
    names, scores = zip(*_scores(chain, nuisances, table, rows), strict=True)
    quantiles, group = np.full((len(_QUANTILES), len(names), len(present)), np.nan), groups(rows)
    for index, code in enumerate(present):
        if (member := group == code).any():
            quantiles[..., index] = np.quantile(
                np.array(scores)[:, member], list(_QUANTILES.values()), axis=1
            )
    return xr.Dataset(
        {"rows": ("group", total), "missing": ("group", missing), "missing_share": ("group", missing / total)}
        | {name: (("score", "group"), values) for name, values in zip(_QUANTILES, quantiles, strict=True)},
        {"score": list(names), "group": [groups.name(int(code)) for code in present]},
    )


def _scores(chain: Chain, nuisances: Nuisances, table: Table, rows: Rows) -> Iterator[tuple[str, Array]]:
    treatments = Treatments.of(table.of(table.request.model.treatment.name), table)
    predicted = _held_out(chain.propensities.treatment, nuisances, rows).T
    arms = list(zip(treatments.arms, predicted, strict=False))
    for codes, chance in arms[len(arms) == 2 :]:
        pairs = zip(treatments.discrete, codes, strict=True)
        arm = ", ".join(f"{name} = {label_text(table.columns[name].levels[code])}" for name, code in pairs)
        yield f"P({arm})", np.clip(chance, 0.0, 1.0)
    for coordinate, expected in zip(treatments.doses.items, predicted[len(arms) :], strict=True):
        dose, name = rows[np.argsort(rows.columns[coordinate.column.name])], coordinate.column.name
        yield f"predicted {name}", np.interp(expected, coordinate(dose)[:, 0], dose.columns[name])
    if selection := chain.propensities.selection:
        yield "P(seen)", np.clip(1 - _held_out(selection, nuisances, rows)[:, 0], 0.0, 1.0)


def _held_out(step: Regress, nuisances: Nuisances, rows: Rows) -> Array:
    ridge = nuisances.pilot.ridge(step)
    return np.asarray((ridge.basis(rows) @ ridge.held_out)[rows.fold[:, 0], np.arange(len(rows))])
