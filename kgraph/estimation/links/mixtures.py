"""The front door's readings, in which each row keeps its own treatment while its mediator is moved.

The link that averages over the mediator has a target for each of some values of the treatment, its knots.
A row then reads the mixture of those targets that interpolates its own value.
"""

from dataclasses import dataclass, field

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.links.fitted import Demands, FittedLink, ReadingAtRows
from kgraph.estimation.links.readings import UnderRules, distinct
from kgraph.planning.knots import Knots
from kgraph.planning.links import FIRST_VISIT, Part


@dataclass(frozen=True, eq=False)
class AtKnots:
    """The outcome's link with the treatment set to each knot. Its k-th rule fills the part of knot k."""

    reading: UnderRules

    @property
    def links(self) -> tuple[FittedLink]:
        return self.reading.links

    def at(self, rows: Rows) -> "_KnotsAtRows":
        return _KnotsAtRows(self.reading.at(rows))


@dataclass(frozen=True, eq=False)
class _KnotsAtRows:
    reading: ReadingAtRows
    _values: dict[object, Array] = field(default_factory=dict)  # all knots are read at once

    def values(self, part: Part, outputs: slice) -> Array:
        if outputs.stop not in self._values:
            self._values[outputs.stop] = self.reading.values(FIRST_VISIT, outputs)
        return self._values[outputs.stop][:, [part.at]]

    def demands(self, part: Part, weights: Array, rule: Array) -> Demands:
        return self.reading.demands(FIRST_VISIT, weights, np.full(len(rule), part.at))


@dataclass(frozen=True, eq=False)
class Mixture:
    """A link with a part for each knot, read at each row's own treatment."""

    reading: UnderRules
    knots: Knots

    @property
    def links(self) -> tuple[FittedLink]:
        return self.reading.links

    def at(self, rows: Rows) -> "_MixtureAtRows":
        shares = {Part("knot", at): share for at, share in enumerate(self.knots(rows).T)}
        return _MixtureAtRows(self.reading.at(rows), shares)


@dataclass(frozen=True, eq=False)
class _MixtureAtRows:
    reading: ReadingAtRows
    shares: dict[Part, Array]

    def values(self, part: Part, outputs: slice) -> Array:
        shares = self.shares.items()
        return np.asarray(sum(share[:, None, None] * self.reading.values(k, outputs) for k, share in shares))

    def demands(self, part: Part, weights: Array, rule: Array) -> Demands:
        demands = Demands()
        for knot, share in self.shares.items():
            shared = np.broadcast_to(distinct(weights) * share[:, None], weights.shape)
            demands |= self.reading.demands(knot, shared, rule)
        return demands
