"""The plain reading: a link's fitted value at each row's history, with the treatment set by a rule."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.links.fitted import Demands, FittedLink
from kgraph.planning.links import HELD, HISTORY, Part
from kgraph.planning.rules import Fixed, Rule, as_points


@dataclass(frozen=True, eq=False)
class UnderRules:
    """A link, read under each of some rules.

    The design is a product of a held part and the history's, so fixed values need the history's only once.
    """

    link: FittedLink
    later: Array  # for each rule, the position on the link's own axis of rules that continues it
    rules: Sequence[Rule] = ()
    held: Array | None = None  # (rules, size), in place of rules that fix the held columns

    @classmethod
    def of(cls, link: FittedLink, rules: Sequence[Rule]) -> "UnderRules":
        later = link.own_rule(np.arange(len(rules)))
        names = {name for item in link.step.inputs if item.group in HELD for name in item.names}
        if all(isinstance(rule, Fixed) and dict(rule.values).keys() == names for rule in rules):
            return cls(link, later, held=link.ridge.basis.part(as_points(rules), HELD))
        return cls(link, later, rules)

    @property
    def links(self) -> tuple[FittedLink]:
        return (self.link,)

    def at(self, rows: Rows) -> "_Designs":
        basis = self.link.ridge.basis
        if self.held is not None:
            return _Designs(self, [basis.part(rows, HISTORY)])
        return _Designs(self, [basis(rule(rows)) for rule in self.rules])


@dataclass(frozen=True, eq=False)
class _Designs:
    """The history's part of the design, or the whole design under each rule."""

    reading: UnderRules
    designs: list[Array]

    def values(self, part: Part, outputs: slice) -> Array:
        reading = self.reading
        coefficients = reading.link.coefficients(part)[:, :, outputs][:, reading.later]
        if reading.held is not None:
            return np.tensordot(self.designs[0], reading.held.T[:, :, None] * coefficients, 1)
        return np.stack([design @ coefficients[:, at] for at, design in enumerate(self.designs)], axis=1)

    def demands(self, part: Part, weights: Array, rule: Array) -> Demands:
        reading = self.reading
        rule = rule % len(reading.later)
        if reading.held is not None:
            demand = reading.held[rule] * (distinct(weights).T @ self.designs[0])
        else:
            demand = np.empty((len(rule), self.designs[0].shape[1]))
            for at, design in enumerate(self.designs):
                demand[rule == at] = weights[:, rule == at].T @ design
        return {(reading.link.key, part): demand}


def distinct(weights: Array) -> Array:
    """(rows, points) weights, or their one column if all points share it, so that it is summed once."""
    is_broadcast = weights.strides[1] == 0
    return weights[:, :1] if is_broadcast else weights
