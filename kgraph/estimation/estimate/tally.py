"""The running sums of the forward pass."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from kgraph.data import Array, Rows
from kgraph.data.sums import add
from kgraph.estimation.estimate.influence import Influence
from kgraph.estimation.links.fitted import Demands, FittedLink
from kgraph.estimation.weights.weighting import LinkSums, LinkWeights
from kgraph.planning.links import Link
from kgraph.planning.samples import SampleName, table_of


@dataclass(frozen=True, eq=False)
class WeightedLink:
    """A link's weights, and the numbers of rows and of sampling units that they amount to at each point."""

    link: FittedLink
    weights: LinkWeights
    total: Array  # of the weights
    sums: LinkSums
    effective_rows: Array
    effective_units: Array

    def __call__(self, fold: int, rows: Rows) -> Array:
        """(rows, points), which sum to about 1."""
        total = self.weights(fold, rows, self.link.ridge.basis(rows)).total
        return np.where(rows.seen[:, None], total, 0.0) if self.link.step.seen_only else total


@dataclass(frozen=True)
class Tally:
    demands: Demands
    value: Array | float = 0.0  # (points, all outputs)
    sketches: Mapping[SampleName, Array] = field(default_factory=dict)  # of the influence, by table
    totals: Mapping[SampleName, Array] = field(default_factory=dict)  # of the same
    bias: tuple[Array, ...] = ()  # factors, each (any, points, outputs)
    links: Mapping[Link, WeightedLink] = field(default_factory=dict)

    def with_influence(self, sample: SampleName, influence: Influence) -> "Tally":
        """The source and a target are independent samples, so their influence is kept apart."""
        table = table_of(sample)
        sketches, totals = (
            add(self.sketches, {table: influence.sketch}),
            add(self.totals, {table: influence.total}),
        )
        return replace(self, sketches=sketches, totals=totals)

    def with_link(
        self, link: FittedLink, weights: LinkWeights, influence: Influence, sums: LinkSums
    ) -> "Tally":
        sizes = (_per_share(n, weights.share) for n in (influence.effective_rows, influence.effective_units))
        weighted = WeightedLink(link, weights, influence.weight_total, sums, *sizes)
        return replace(
            self.with_influence(link.step.sample, influence), links={**self.links, link.step: weighted}
        )


def _per_share(count: Array, share: Array | float) -> Array:
    """A link that nobody reads sets no limit."""
    return np.asarray(np.divide(count, share, out=np.full_like(count, np.inf), where=np.greater(share, 1e-9)))
