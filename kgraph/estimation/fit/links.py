"""A fitted link, and how the link before it reads it.

A link is a ridge regression Q on a history. The link before it is fitted to its readings: Q at each row's
history, with the treatment set by a rule. A weighted sum of readings is linear in Q's coefficients, and the
vector u that multiplies them is that sum's *demand* on the link.

Each link serves some visits. It has a *strand* for each rule that later treatments follow, or just one.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from kgraph.data import Array, Rows
from kgraph.data.rows import Gate
from kgraph.data.sums import add
from kgraph.planning.rules import Fixed, Rule, as_points
from kgraph.planning.steps import HELD, HISTORY, Chain, Tunable
from kgraph.ridge.fit import Ridge
from kgraph.ridge.moments import Targets

Claim = tuple[int, int]  # a link's key, and one of its visits
Demands = dict[Claim, Array]  # each (points, size)


class Evaluated(Protocol):
    """A reading at some rows."""

    def values(self, visit: int, outputs: slice) -> Array:
        """(rows, rules, outputs)."""

    def demands(self, visit: int, weights: Array, rule: Array) -> Demands:
        """Those of Σ weights × values, for (rows, points) weights, where each point follows its `rule`."""


class Reading(Protocol):
    @property
    def links(self) -> Sequence["Link"]: ...

    def at(self, rows: Rows) -> Evaluated: ...


@dataclass(frozen=True, eq=False)
class Addend:
    """A reading's part in a target: on the rows that pass the `gate`, from its visits to the target's."""

    reading: Reading
    visits: Mapping[int, int]  # the target's, and the reading's
    gate: Gate = ()
    sign: float = 1.0


@dataclass(frozen=True, eq=False)
class Target:
    """What a link is fitted to: at each visit, what is observed plus readings of later links."""

    visits: tuple[int, ...]
    strands: int
    width: int  # outputs a visit
    observed: Mapping[int, Targets]
    addends: tuple[Addend, ...] = ()

    def __call__(self, rows: Rows) -> Array:
        """(rows, strands × visits × outputs)."""
        readings = self.readings(rows, self.visits)
        values = [self.values(rows, readings, visit, slice(None)) for visit in self.visits]
        return np.stack(values, axis=2).reshape(len(rows), -1)

    def readings(self, rows: Rows, visits: Sequence[int]) -> list[tuple[Addend, Array | slice, Evaluated]]:
        """Each addend that serves any of the visits, the rows that it is read at, and its reading there."""
        found: list[tuple[Addend, Array | slice, Evaluated]] = []
        for addend in (addend for addend in self.addends if not addend.visits.keys().isdisjoint(visits)):
            if (passed := rows.pass_(addend.gate)).any():
                where = slice(None) if passed.all() else passed
                found.append((addend, where, addend.reading.at(rows[where])))
        return found

    def values(
        self,
        rows: Rows,
        readings: Sequence[tuple[Addend, Array | slice, Evaluated]],
        visit: int,
        outputs: slice,
    ) -> Array:
        """(rows, strands, outputs)."""
        y = np.zeros((len(rows), self.strands, len(range(self.width)[outputs])))
        if visit in self.observed:
            y += self.observed[visit](rows)[:, None, outputs]
        for addend, where, reading in readings:
            if visit in addend.visits:
                y[where] += addend.sign * reading.values(addend.visits[visit], outputs)
        return y


@dataclass(frozen=True, eq=False)
class Link:
    """The `ridge` is fitted to the target less `offset`. With a `fold`, it is the fit without that fold."""

    key: int
    step: Tunable
    ridge: Ridge
    target: Target
    offset: Array
    fold: int | None = None

    @property
    def onward(self) -> Iterator["Link"]:
        return (link for addend in self.target.addends for link in addend.reading.links)

    def of(self, visit: int, columns: Array) -> Array:
        """(..., strands, outputs): one visit's part of an array with a last axis like the ridge's outputs."""
        target = self.target
        shaped = columns.reshape(*columns.shape[:-1], target.strands, len(target.visits), target.width)
        return shaped[..., target.visits.index(visit), :]

    def coefficients(self, visit: int) -> Array:
        """(size, strands, outputs): those that predict."""
        return self.of(visit, self.ridge.fitted if self.fold is None else self.ridge.held_out[self.fold])

    def strand(self, rule: Array) -> Array:
        return rule % self.target.strands

    def functional(self, visit: int, u: Array, columns: Array, rule: Array) -> Array:
        """(points, outputs): each point's u times its own strand of some coefficients."""
        return np.asarray(np.einsum("ps,spo->po", u, self.of(visit, columns)[:, self.strand(rule)]))

    def without(self, fold: int) -> "Link":
        return replace(self, fold=fold)

    def residuals(
        self,
        rows: Rows,
        design: Array,
        weights: Mapping[int, Array],
        rule: Array,
        outputs: slice,
        fold: int | None,
    ) -> tuple[dict[int, Array], Demands]:
        """For each visit that has `weights`, (rows, points, outputs) residuals; and the demands passed on."""
        readings, strand = self.target.readings(rows, list(weights)), self.strand(rule)
        targets = [self.target.values(rows, readings, visit, outputs) for visit in weights]
        columns = np.concatenate(
            [self.of(v, np.arange(self.offset.size))[:, outputs].ravel() for v in weights]
        )
        y = np.stack(targets, axis=1).reshape(len(rows), -1) - self.offset[columns]
        residuals = self.ridge.residuals(design, y, rows.weight, fold, columns)
        residuals = residuals.reshape(len(rows), len(weights), *targets[0].shape[1:])
        found, demands = {}, Demands()
        for at, (visit, alpha) in enumerate(weights.items()):
            found[visit] = residuals[:, at][:, strand if self.target.strands > 1 else slice(1)]
            for addend, where, reading in readings:
                if visit in addend.visits:
                    demands = add(
                        demands, reading.demands(addend.visits[visit], addend.sign * alpha[where], strand)
                    )
        return found, demands


@dataclass(frozen=True, eq=False)
class Setting:
    """A link, read under each of some rules. Rule h reads the strand `strands[h]`.

    The design is a product of a held part and the history's, so fixed values need the history's only once.
    """

    link: Link
    strands: Array
    rules: Sequence[Rule] = ()
    held: Array | None = None  # (rules, size), in place of rules that fix the held columns
    level: float = 1.0  # 0 where `held` is a derivative

    @classmethod
    def under(cls, link: Link, rules: Sequence[Rule]) -> "Setting":
        strands = link.strand(np.arange(len(rules)))
        names = {name for item in link.step.inputs if item.group in HELD for name in item.names}
        if all(isinstance(rule, Fixed) and dict(rule.values).keys() == names for rule in rules):
            return cls(link, strands, held=link.ridge.basis.part(as_points(rules), HELD))
        return cls(link, strands, rules)

    @property
    def links(self) -> tuple[Link]:
        return (self.link,)

    def at(self, rows: Rows) -> "_Designs":
        basis = self.link.ridge.basis
        if self.held is not None:
            return _Designs(self, [basis.part(rows, HISTORY)])
        return _Designs(self, [basis(rule(rows)) for rule in self.rules])


@dataclass(frozen=True, eq=False)
class _Designs:
    """The history's part of the design, or the whole design under each rule."""

    setting: Setting
    designs: list[Array]

    def values(self, visit: int, outputs: slice) -> Array:
        link, strands, held = self.setting.link, self.setting.strands, self.setting.held
        beta = link.coefficients(visit)[:, :, outputs][:, strands]
        if held is None:
            found = np.stack([design @ beta[:, h] for h, design in enumerate(self.designs)], axis=1)
        else:
            found = np.tensordot(self.designs[0], held.T[:, :, None] * beta, 1)
        return np.asarray(found + self.setting.level * link.of(visit, link.offset)[strands, outputs])

    def demands(self, visit: int, weights: Array, rule: Array) -> Demands:
        rule = rule % len(self.setting.strands)
        if self.setting.held is not None:
            u = self.setting.held[rule] * _sums(weights, self.designs[0])
        else:
            u = np.empty((len(rule), self.designs[0].shape[1]))
            for h, design in enumerate(self.designs):
                u[rule == h] = weights[:, rule == h].T @ design
        return {(self.setting.link.key, visit): u}


def at_grid(link: Link, chain: Chain) -> Setting:
    """A chain's first link, at each held point of its grid."""
    held, basis = chain.grid.held, link.ridge.basis
    strands = np.zeros(len(held), dtype=int)
    strands[held.index] = link.strand(chain.strands)
    if chain.rules:
        return Setting(link, strands, chain.rules)
    if chain.slope:
        return Setting(link, strands, held=basis.slope(held.rows, HELD, chain.slope), level=0.0)
    return Setting(link, strands, held=basis.part(held.rows, HELD))


def _sums(weights: Array, design: Array) -> Array:
    """weightsᵀ design. Points that share a population have the same weights, which are summed once."""
    return np.asarray(weights[:, :1].T @ design if not weights.strides[1] else weights.T @ design)


def in_order(first: Sequence[Link]) -> dict[int, Link]:
    """The links that some lead to, by key, each after all that read it."""
    later_first: dict[int, Link] = {}

    def visit(link: Link) -> None:
        if link.key not in later_first:
            for onward in link.onward:
                visit(onward)
            later_first[link.key] = link

    for link in first:
        visit(link)
    return dict(reversed(later_first.items()))
