"""Who is at risk at each time, and who leaves then: sums by time, which merge across blocks of rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from kgraph.data.rows import CAUSE, CENSORED, COMPETING, EVENT, Array, Column, Rows
from kgraph.data.summed.table import Table

CAUSES = (EVENT, COMPETING, CENSORED)
UNENDED = len(CAUSES)  # in place of a cause, where the window closes first

Grouping = Callable[[Rows], Array]


class Spells(NamedTuple):
    """Each row is at risk after its `entry`, up to and including its `exit`."""

    entry: Array
    exit: Array
    cause: Array


@dataclass(frozen=True)
class Window:
    """Follow-up as far as some `end`."""

    exit: Column
    entry: Column | None
    end: float = np.inf

    def __call__(self, rows: Rows) -> Spells:
        """Whoever enters at 0 is at risk at 0 already, so that an event then counts."""
        time, cause = rows.columns[self.exit.name], rows.columns[CAUSE]
        leaves, enters = np.minimum(time, self.end), np.full(len(rows), -np.inf)
        if self.entry is not None:
            late = rows.columns[self.entry.name]
            enters = np.where(late > 0, np.minimum(late, leaves), enters)
        ends = np.where(cause == CENSORED, time < self.end, time <= self.end)
        return Spells(enters, leaves, np.where(ends & (enters < leaves), cause, UNENDED))


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Sums at each time at which someone enters or leaves. All but `people` are under the rows' weights."""

    size: int  # its people
    times: Array
    exits: Array  # (causes, times)
    people: Array  # at risk
    at_risk: Array
    relative: Array  # (causes, times): the mean relative hazard of those at risk

    @cached_property
    def steps(self) -> Array:
        """(causes, times): each cause's share of −log P(staying). Censoring comes after any tied event."""
        events, censored = self.exits[:CENSORED].sum(axis=0), self.exits[CENSORED]
        shares = self.exits[:CENSORED] / np.where(events > 0, events, 1.0)
        of_events = shares * _step(events, self.at_risk)
        return np.asarray(np.vstack([of_events, _step(censored, self.at_risk - events)]) / self.relative)

    @cached_property
    def hazard(self) -> Array:
        """(causes, 1 + times): the cumulative hazards at a relative hazard of 1, starting from 0."""
        return np.pad(self.steps.cumsum(axis=1), ((0, 0), (1, 0)))

    @cached_property
    def nelson_aalen(self) -> Array:
        """(causes, 1 + times): the crude cumulative hazards, as sums of exits over those at risk."""
        return np.pad(np.cumsum(self.exits / self.at_risk.clip(min=1e-300), axis=1), ((0, 0), (1, 0)))

    @cached_property
    def survival(self) -> Array:
        """(1 + times,): Kaplan and Meier's chance of no event of either kind."""
        return np.asarray(np.exp(-self.hazard[:CENSORED].sum(axis=0)))

    @cached_property
    def incidence(self) -> Array:
        """(2, times): Aalen and Johansen's chance of the event, and of a competing one, at each time."""
        total = self.steps[:CENSORED].sum(axis=0)
        shares = self.steps[:CENSORED] / np.where(total > 0, total, 1.0)
        return np.asarray(self.survival[:-1] * -np.expm1(-total) * shares)

    def through(self, times: Array) -> Array:
        """Positions in `hazard` and `survival` that count all that happens up to and including each time."""
        return np.asarray(np.searchsorted(self.times, times, side="right"))

    def before(self, times: Array) -> Array:
        return np.asarray(np.searchsorted(self.times, times, side="left"))

    def risk(self, times: Array) -> Array:
        return np.asarray(np.r_[0.0, self.incidence[EVENT].cumsum()][self.through(times)])

    def people_at(self, times: Array) -> Array:
        return np.asarray(np.r_[self.people, 0.0][self.before(times)].round().astype(int))


def _step(leaving: Array, at_risk: Array) -> Array:
    """If all leave, it is as large as rounding can tell from infinite."""
    share = np.divide(leaving, at_risk, out=np.ones_like(leaving) * (leaving > 0), where=at_risk > leaving)
    return np.asarray(-np.log1p(-np.minimum(share, 1 - np.finfo(float).eps)))


def life_tables(
    table: Table, window: Window, group_of: Grouping, relative: Callable[[Rows], Array] | None = None
) -> dict[int, LifeTable]:
    """One for each group that has rows. `relative` gives (rows, causes) hazard ratios, by default 1."""
    found = {}
    for group, pieces in sorted(table.total(partial(_of_block, window, group_of, relative)).items()):
        ((times, sums),) = pieces.merged().pieces
        exits, leaving = sums[: len(CAUSES)], sums[len(CAUSES) :]
        people, weight, *weighted = leaving[:, ::-1].cumsum(axis=1)[:, ::-1]
        someone = people > 0.5
        mean = (
            np.divide(weighted, weight, out=np.ones_like(exits), where=someone)
            if weighted
            else np.ones((1, 1))
        )
        found[group] = LifeTable(
            pieces.rows, times, exits, people, weight * someone, np.maximum(mean, 1e-100)
        )
    return found


def by_group(groups: Array) -> Iterator[tuple[int, Array]]:
    """Each group that is present, with its positions."""
    order = np.argsort(groups, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(order) else ():
        yield int(groups[members[0]]), members


@dataclass(frozen=True)
class _ByTime:
    """Pieces of (times, sums). They merge once they have doubled, so the work grows as the rows do."""

    rows: int
    pieces: tuple[tuple[Array, Array], ...]

    def __add__(self, other: "_ByTime") -> "_ByTime":
        both = _ByTime(self.rows + other.rows, self.pieces + other.pieces)
        first, *rest = (len(times) for times, _ in both.pieces)
        return both.merged() if sum(rest) > first else both

    def merged(self) -> "_ByTime":
        times, at = np.unique(np.concatenate([times for times, _ in self.pieces]), return_inverse=True)
        sums = np.hstack([sums for _, sums in self.pieces])
        return _ByTime(self.rows, ((times, np.array([np.bincount(at, each, len(times)) for each in sums])),))


def _of_block(
    window: Window, group_of: Grouping, relative: Callable[[Rows], Array] | None, rows: Rows
) -> dict[int, _ByTime]:
    """A row adds to the sums at its exit. Its entry takes it away again from all earlier times."""
    spells, weight = window(rows), rows.weight
    exits = weight * (spells.cause == np.array(CAUSES)[:, None])
    leaving = np.vstack([np.ones(len(rows)), weight, *(weight * relative(rows).T if relative else ())])
    found = {}
    for group, members in by_group(group_of(rows)):
        late = members[np.isfinite(spells.entry[members])]
        at_exit = spells.exit[members], np.vstack([exits[:, members], leaving[:, members]])
        at_entry = spells.entry[late], np.vstack([0 * exits[:, late], -leaving[:, late]])
        found[group] = _ByTime(len(members), (at_exit, at_entry)).merged()
    return found
