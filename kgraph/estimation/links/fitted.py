"""A fitted link, its target, and what any reading of it must offer.

A weighted sum of a link's readings is linear in its coefficients. The vector that multiplies them is the
sum's *demand* on the link. The link's weights are those that meet the demand: Σ weight × design = demand.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from kgraph.data import Array, Rows
from kgraph.data.rows import Gate
from kgraph.data.sums import add
from kgraph.planning.links import Link, Part
from kgraph.ridge.fit import Ridge, Solution
from kgraph.ridge.moments import Targets

Demands = dict[tuple[int, Part], Array]  # by a link's key and part, each (points, size)
EVERY_OUTPUT = slice(None)


class ReadingAtRows(Protocol):
    def values(self, part: Part, outputs: slice) -> Array:
        """(rows, rules, outputs)."""

    def demands(self, part: Part, weights: Array, rule: Array) -> Demands:
        """Those of Σ weights × values, for (rows, points) weights, where each point follows its `rule`."""


class Reading(Protocol):
    @property
    def links(self) -> Sequence["FittedLink"]: ...

    def at(self, rows: Rows) -> ReadingAtRows: ...


@dataclass(frozen=True, eq=False)
class Addend:
    """A reading's share of a target, in the rows that pass the `gate`."""

    reading: Reading
    parts: Mapping[Part, Part]  # from the target's to the reading's
    gate: Gate
    factor: Targets  # (rows, 1), by which the reading is multiplied


@dataclass(frozen=True, eq=False)
class Target:
    """What a link is fitted to: in each part, what is observed plus readings of later links."""

    n_rules: int
    parts: tuple[Part, ...]
    n_outputs: int
    observed: Mapping[Part, Targets]
    addends: tuple[Addend, ...]

    def __call__(self, rows: Rows) -> Array:
        """(rows, rules × parts × outputs)."""
        at_rows = TargetAtRows(self, rows, self.parts)
        return np.stack([at_rows.values(part) for part in self.parts], axis=2).reshape(len(rows), -1)

    def select(self, part: Part, columns: Array) -> Array:
        """(..., rules, outputs): one part of an array whose last axis runs over the target's columns."""
        shaped = columns.reshape(*columns.shape[:-1], self.n_rules, len(self.parts), self.n_outputs)
        return shaped[..., self.parts.index(part), :]


class TargetAtRows:
    """Some parts of a target. Each later link's design is evaluated once, in the rows that read it."""

    def __init__(self, target: Target, rows: Rows, parts: Sequence[Part]) -> None:
        self.target, self.rows = target, rows
        self.readings: list[tuple[Addend, Array | slice, Array, ReadingAtRows]] = []
        for addend in target.addends:
            if not addend.parts.keys().isdisjoint(parts) and (passed := rows.pass_(addend.gate)).any():
                where = slice(None) if passed.all() else passed
                own = rows[where]
                self.readings.append((addend, where, addend.factor(own), addend.reading.at(own)))

    def values(self, part: Part, outputs: slice = EVERY_OUTPUT) -> Array:
        """(rows, rules, outputs)."""
        target = self.target
        values = np.zeros((len(self.rows), target.n_rules, len(range(target.n_outputs)[outputs])))
        if part in target.observed:
            values += target.observed[part](self.rows)[:, None, outputs]
        for addend, where, factor, reading in self.readings:
            if part in addend.parts:
                values[where] += factor[:, :, None] * reading.values(addend.parts[part], outputs)
        return values

    def demands(self, part: Part, weights: Array, rule: Array) -> Demands:
        """Those that Σ weights × values makes on later links."""
        demands = Demands()
        for addend, where, factor, reading in self.readings:
            if part in addend.parts:
                own = reading.demands(addend.parts[part], factor * weights[where], rule)
                demands = add(demands, own)
        return demands


@dataclass(frozen=True, eq=False)
class FittedLink:
    """A link's regression, solved under the penalty that predicts and under the one that balances."""

    key: int  # names it in sums that come back from other processes
    step: Link
    target: Target
    ridge: Ridge
    balancing: Solution
    coarse: Array  # the balancing coefficients at half the rank
    read_from: Solution  # the `ridge`, unless the link is `balanced` or `without` a fold

    def balanced(self) -> "FittedLink":
        return replace(self, read_from=self.balancing)

    def halved(self) -> "FittedLink":
        return replace(self, read_from=replace(self.balancing, coefficients=self.coarse))

    def without(self, fold: int) -> "FittedLink":
        return replace(self, read_from=replace(self.ridge, coefficients=self.ridge.held_out[fold]))

    @property
    def onward(self) -> Iterator["FittedLink"]:
        return (link for addend in self.target.addends for link in addend.reading.links)

    def coefficients(self, part: Part) -> Array:
        """(size, rules, outputs)."""
        return self.target.select(part, self.read_from.coefficients)

    def own_rule(self, rule: Array) -> Array:
        """Positions on the target's axis of rules, which has length 1 if no later treatment is set."""
        return rule % self.target.n_rules

    def read(self, part: Part, demand: Array, rule: Array) -> Array:
        """(points, outputs): the weighted sum of readings that makes this demand."""
        coefficients, rule = self.coefficients(part), self.own_rule(rule)
        sums = np.empty((len(demand), self.target.n_outputs))
        for each in np.unique(rule):
            sums[rule == each] = demand[rule == each] @ coefficients[:, each]
        return sums

    def noise_variance(self, part: Part, rule: Array, squares: Array) -> Array:
        """(points, outputs with an interval), like the sum of `squares` of the residuals."""
        return self.target.select(part, self.ridge.noise)[self.own_rule(rule), : squares.shape[1]]

    def at_rows(self, rows: Rows, parts: Sequence[Part], rule: Array) -> "LinkAtRows":
        return LinkAtRows(self, rows, parts, rule)


class LinkAtRows:
    """A link in some of the rows that it was fitted on. Each point follows its `rule`.

    Residuals are (rows, points, outputs), or (rows, 1, outputs) if all points have the same.
    """

    def __init__(self, link: FittedLink, rows: Rows, parts: Sequence[Part], rule: Array) -> None:
        self.link, self.rows, self.rule = link, rows, link.own_rule(rule)
        self.design = link.ridge.basis(rows)
        self.target = TargetAtRows(link.target, rows, parts)

    def residuals(self, part: Part) -> Array:
        fitted = np.tensordot(self.design, self.link.coefficients(part), 1)
        return self._by_point(self.target.values(part) - fitted)

    def noise(self, part: Part, outputs: slice, fold: int) -> Array:
        """The residuals from which the variance is taken. See `Ridge.noise_in`."""
        ridge, values = self.link.ridge, self.target.values(part, outputs)
        columns = self.link.target.select(part, np.arange(len(ridge.error)))[:, outputs].ravel()
        noise = ridge.noise_in(self.design, values.reshape(len(values), -1), fold, columns)
        return self._by_point(noise.reshape(values.shape))

    def demands(self, part: Part, weights: Array) -> Demands:
        return self.target.demands(part, weights, self.rule)

    def _by_point(self, by_rule: Array) -> Array:
        return by_rule if by_rule.shape[1] == 1 else by_rule[:, self.rule]


LinkOf = Callable[[Link], FittedLink]


def in_reading_order(first: Sequence[FittedLink]) -> dict[int, FittedLink]:
    """The links that some lead to, by key, each after all that read it."""
    later_first: dict[int, FittedLink] = {}

    def walk(link: FittedLink) -> None:
        if link.key not in later_first:
            for onward in link.onward:
                walk(onward)
            later_first[link.key] = link

    for link in first:
        walk(link)
    return dict(reversed(later_first.items()))
