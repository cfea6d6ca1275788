"""The rows that a search sums over: a sample in memory, or a table in blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from kgraph.data import Array, Rows
from kgraph.data.sums import summed
from kgraph.ridge.dependence import Clustering
from kgraph.ridge.moments import CHUNK, Source, Targets
from kgraph.search.space import Residuals, SparseModel
from kgraph.terms.term import Features


@dataclass(frozen=True, eq=False)
class Block:
    features: Features
    targets: Array  # (rows, targets)

    @classmethod
    def of(cls, rows: Rows, targets: Targets) -> "Block":
        return cls(Features(rows), targets(rows))

    @property
    def weight(self) -> Array:
        return self.features.rows.weight

    def residuals(self, model: SparseModel) -> Residuals:
        return Residuals(self.weight, self.weight * (self.targets.T - model(self.features)))


@dataclass(frozen=True)
class Streamed:
    """The rows of a table that are `kept`."""

    source: Source
    kept: Callable[[Rows], Array]
    targets: Targets

    def total(self, fn: Callable[[Block], Any]) -> Any:
        def add_up(rows: Rows) -> Any:
            return summed(
                lambda chunk: fn(Block.of(chunk, self.targets)), rows[self.kept(rows)].chunks(CHUNK)
            )

        return self.source.total(add_up)


@dataclass(frozen=True, eq=False)
class SearchStage:
    """Sums are over the `table`, or else over the `sample`, whose first rows show the clustering."""

    sample: Block
    clustering: Clustering
    table: Streamed | None = None
    optional: bool = False  # whether it is left out when the stage before it gained little

    def total(self, fn: Callable[[Block], Any]) -> Any:
        return self.table.total(fn) if self.table else fn(self.sample)
