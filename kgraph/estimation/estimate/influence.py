"""Passes over the rows that sum each sampling unit's influence.

A cluster is such a unit. Clusters also change the residuals (`ridge.fit`) and the evidence for the prior.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from kgraph.data import Array, Rows
from kgraph.data.rows import COUNT
from kgraph.data.sums import add
from kgraph.estimation.estimate.sketch import Sketcher
from kgraph.estimation.fits.backward import Fits
from kgraph.estimation.links.fitted import FittedLink
from kgraph.planning.budget import buckets
from kgraph.planning.samples import SampleName, Tables, table_of
from kgraph.planning.steps import Chain
from kgraph.ridge.moments import CHUNK, Split

S = TypeVar("S")

_CHUNK_VALUES = 2**20


class Contribution(NamedTuple, Generic[S]):
    """What some rows add."""

    influence: Array  # (rows, points, outputs)
    weights: Array  # (rows, points)
    sums: S  # anything else, to be added up


class Influence(NamedTuple):
    """One pass's influence, and the weights behind it. Sketches have a row for each bucket of units."""

    sketch: Array  # (buckets, points, outputs)
    total: Array  # (points, outputs)
    weight_sketch: Array  # (buckets, points)
    weight_total: Array  # (points,)
    effective_rows: Array  # (points,) Kish's number
    effective_units: Array  # (points,) equally weighted units that would estimate a variance as well


def _ratio(top: Array, bottom: Array) -> Array:
    return np.asarray(np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0))


def chunk_rows(width: int) -> int:
    """Rows to take at once if each has `width` values."""
    return int(np.clip(_CHUNK_VALUES // max(width, 1), 16, CHUNK))


@dataclass(frozen=True, eq=False)
class Passes:
    """For some points, each of which follows its `rule`. Only the first `n_outputs` get an interval."""

    tables: Tables
    split: Split
    seed: int
    rule: Array
    n_outputs: int
    cells: int  # the values whose covariance is wanted, which sets the size of the sketches
    _sketchers: dict[SampleName, Sketcher] = field(default_factory=dict)

    @classmethod
    def of(cls, chain: Chain, fits: Fits) -> "Passes":
        cells = chain.grid.size * chain.outputs
        by_fold = fits.holds_out or any(table.cluster is not None for table in fits.tables.values())
        split = fits.split if by_fold or chain.cross_fitted else Split(1, by_unit=True)  # all in one fold
        return cls(fits.tables, split, fits.blueprint.seed, chain.rule_of_point, chain.outputs, cells)

    @property
    def outputs(self) -> slice:
        return slice(self.n_outputs)

    def over(
        self, link: FittedLink, contribute: Callable[[int, Rows], Contribution[S]]
    ) -> tuple[Influence, S]:
        """A pass over the rows that a link was fitted on."""
        width = max(self.n_outputs, 0 if link.step.embedded else link.target.n_outputs)
        return self.over_sample(link.step.sample, contribute, width, seen_only=link.step.seen_only)

    def over_sample(
        self,
        sample: SampleName,
        contribute: Callable[[int, Rows], Contribution[S]],
        width: int,
        *,
        seen_only: bool = False,
    ) -> tuple[Influence, S]:
        """`contribute` gets a fold and some of its rows. It holds `width` values a row and point."""
        table, split, shape = self.tables[sample], self.split, (len(self.rule), self.n_outputs)
        sketcher, size = self._sketcher(table_of(sample)), chunk_rows(shape[0] * width)

        def add_up(block: Rows) -> tuple[Array, Array, tuple[Array, ...], S | None]:
            sketch, weight_sketch = sketcher.empty(*shape), sketcher.empty(shape[0])
            totals, sums = (np.zeros(shape), *np.zeros((3, shape[0]))), None
            for fold, rows in split(block, block.seen if seen_only else True, size):
                influence, weights, own = contribute(fold, rows)
                sketcher.add(rows, (sketch, influence), (weight_sketch, weights))
                squares = np.einsum("ip,ip->p", weights, weights)
                # A row's c people add c² w⁴ to a bucket's fourth power, where apart they would add c w⁴.
                excess = (rows.columns[COUNT] - 1) @ weights**4 if sketcher.counted else 0.0
                totals = add(totals, (influence.sum(axis=0), weights.sum(axis=0), squares, excess))
                sums = add(sums, own)
            return sketch, weight_sketch, totals, sums

        sketch, weight_sketch, (total, weight_total, squares, excess), sums = table.total(add_up)
        assert sums is not None
        rows, by_unit = _ratio(weight_total**2, squares), weight_sketch**2
        if table.strata:
            units = np.minimum(rows, table.strata.freedom + 1)
        else:  # by Satterthwaite's rule
            units = _ratio(by_unit.sum(axis=0) ** 2, np.sum(by_unit**2, axis=0) - excess)
        sketch, weight_sketch = sketcher.finished(sketch), sketcher.finished(weight_sketch)
        return Influence(sketch, total, weight_sketch, weight_total, rows, units), sums

    def _sketcher(self, name: SampleName) -> Sketcher:
        if name not in self._sketchers:
            table = self.tables[name]
            self._sketchers[name] = Sketcher.of(table, buckets(table.n_units, self.cells), self.seed)
        return self._sketchers[name]
