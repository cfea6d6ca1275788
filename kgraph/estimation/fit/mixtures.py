"""The front door's readings, in which each row keeps its own treatment while its mediator is moved.

The link that averages over the mediator has a target for each of some values of the treatment, in the place
of visits. A row then reads the mixture of those that stands for its own value.
"""

from dataclasses import dataclass, field

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.fit.links import Demands, Evaluated, Link, Setting
from kgraph.planning.knots import Knots


@dataclass(frozen=True, eq=False)
class ByRule:
    """A reading whose rules stand in the place of visits."""

    setting: Setting

    @property
    def links(self) -> tuple[Link]:
        return self.setting.links

    def at(self, rows: Rows) -> "_Ruled":
        return _Ruled(self.setting.at(rows))


@dataclass(frozen=True, eq=False)
class _Ruled:
    read: Evaluated
    _values: dict[object, Array] = field(default_factory=dict)

    def values(self, visit: int, outputs: slice) -> Array:
        if outputs.stop not in self._values:
            self._values[outputs.stop] = self.read.values(0, outputs)
        return self._values[outputs.stop][:, [visit]]

    def demands(self, visit: int, weights: Array, rule: Array) -> Demands:
        return self.read.demands(0, weights, np.full(len(rule), visit))


@dataclass(frozen=True, eq=False)
class Mixture:
    setting: Setting
    knots: Knots

    @property
    def links(self) -> tuple[Link]:
        return self.setting.links

    def at(self, rows: Rows) -> "_Mixed":
        return _Mixed(self.setting.at(rows), self.knots(rows))


@dataclass(frozen=True, eq=False)
class _Mixed:
    read: Evaluated
    shares: Array  # (rows, knots)

    def values(self, visit: int, outputs: slice) -> Array:
        parts = (share[:, None, None] * self.read.values(k, outputs) for k, share in enumerate(self.shares.T))
        return np.asarray(sum(parts))

    def demands(self, visit: int, weights: Array, rule: Array) -> Demands:
        shared = weights if weights.strides[1] else weights[:, :1]
        each = (np.broadcast_to(shared * share[:, None], weights.shape) for share in self.shares.T)
        return {claim: u for k, w in enumerate(each) for claim, u in self.read.demands(k, w, rule).items()}
