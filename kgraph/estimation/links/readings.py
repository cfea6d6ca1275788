"""The plain reading: a link's fitted value at each row's history, with the treatment set by a rule."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kgraph.data import Array, Column, Rows
from kgraph.estimation.links.fitted import Demands, FittedLink
from kgraph.planning.grids import bare_rows
from kgraph.planning.links import HELD, HISTORY, Part
from kgraph.planning.rules import Fixed, Rule, as_points, as_rules
from kgraph.ridge.basis import Basis


@dataclass(frozen=True, eq=False)
class UnderRules:
    """A link, read under each of some rules.

    The design is a product of a held part and the history's, so fixed values need the history's only once.
    """

    link: FittedLink
    later: Array  # for each rule, the position on the link's own axis of rules that continues it
    rules: Sequence[Rule] = ()
    held: Array | None = None  # (rules, size), in place of rules that fix the held columns
    slope: str | None = None  # the column in which the rules' designs are differentiated

    @classmethod
    def of(cls, link: FittedLink, rules: Sequence[Rule]) -> "UnderRules":
        later = link.own_rule(np.arange(len(rules)))
        names = {name for item in link.step.inputs if item.group in HELD for name in item.names}
        fixed = all(isinstance(rule, Fixed) and dict(rule.values).keys() == names for rule in rules)
        if fixed and link.ridge.basis.separable:
            return cls(link, later, held=link.ridge.basis.part(as_points(rules), HELD))
        return cls(link, later, rules)

    @classmethod
    def at_points(cls, link: FittedLink, later: Array, held: Rows, slope: str | None = None) -> "UnderRules":
        """With the held columns as they are in each of a few rows; or the `slope` there in one of them."""
        basis = link.ridge.basis
        if linear := [item.columns[0] for item in link.step.inputs if item.linear]:
            return cls(link, later, held=_coefficient_of(linear[0], basis))
        if not basis.separable:
            return cls(link, later, as_rules(held), slope=slope)
        return cls(link, later, held=basis.slope(held, HELD, slope) if slope else basis.part(held, HELD))

    @property
    def links(self) -> tuple[FittedLink]:
        return (self.link,)

    def at(self, rows: Rows) -> "_Designs":
        basis = self.link.ridge.basis
        if self.held is not None:
            return _Designs(self, [basis.part(rows, HISTORY)])
        if self.slope:
            return _Designs(self, [basis.slope(rule(rows), HELD, self.slope) for rule in self.rules])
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


def _coefficient_of(column: Column, basis: Basis) -> Array:
    """(1, size): the design's rise for one unit of a column in which it is a line."""
    stored = np.array([0, 1] if column.levels else [column.low, column.high])
    run = 1.0 if column.worded else np.diff(column.numbers(stored))
    return np.asarray(np.diff(basis.part(bare_rows({column.name: stored}, 2), HELD), axis=0) / run)


def distinct(weights: Array) -> Array:
    """(rows, points) weights, or their one column if all points share it, so that it is summed once."""
    is_broadcast = weights.strides[1] == 0
    return weights[:, :1] if is_broadcast else weights
