"""A complete outcome for every row, censored or not: the life table, corrected by what was seen.

Time is cut into steps. In each, a row's hazards give its chance Q of the event and its chance H of any event.
If it was at risk in the step, it also has residuals: what was seen of each, less that chance. Then

    risk += survival × Q + weight × residual,        survival −= survival × H + weight × residual

The weight is the inverse chance of being uncensored. The risk is right on average if either the hazards or
the weights are. Someone who enters or is censored within a step counts at their exact times: what is seen of
the censored is their chance from then to the step's end. So with no covariates the mean is Kaplan and
Meier's, or Aalen and Johansen's, however long the steps.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.data.rows import CENSORED, COMPETING, EVENT
from kgraph.data.summed.life_tables import Grouping, LifeTable, Spells, Window, by_group
from kgraph.data.sums import summed
from kgraph.planning.readouts import Completed
from kgraph.ridge.cox import MOST_LOG_RATIO
from kgraph.ridge.moments import Targets

_STEPS = 64  # besides the times that are asked about
_CHUNK = 1024  # rows, whose values at all the steps then stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Steps:
    """One stratum's steps. Times are given as positions in its `baseline`, and arrays are (steps, rows)."""

    baseline: LifeTable
    edges: Array  # (1 + steps,)
    worth: Array  # what the event adds to the outcome, at each of the baseline's times
    scale: Array  # (steps, 1), which makes the weights of those at risk add up to the survivors

    @classmethod
    def of(cls, baseline: LifeTable, readout: Completed) -> "Steps":
        """Steps of equal turnover among those at risk, so that weights hardly change within one."""
        ends = np.flatnonzero(baseline.exits[:CENSORED].sum(axis=0)) + 1
        if len(ends) > _STEPS:
            leaving = baseline.exits.sum(axis=0) / baseline.at_risk.clip(min=1e-300)
            joining = np.diff(np.log(baseline.people.clip(min=1)), prepend=np.inf).clip(min=0.0)
            turnover = np.cumsum(leaving + joining)[ends - 1]
            ends = ends[np.searchsorted(turnover, np.linspace(0, turnover[-1], _STEPS + 1)[1:])]
        edges = np.unique(np.r_[0, ends, baseline.through(np.array(readout.times)), len(baseline.times)])
        worth = (
            baseline.times - readout.horizon if readout.measure == "area" else np.ones(len(baseline.times))
        )
        return cls(baseline, edges, worth, np.ones((len(edges) - 1, 1)))

    @cached_property
    def _to_come(self) -> Array:
        """(3, 1 + times): from then on, the baseline's chance of each kind of event, and its gain."""
        each = np.vstack([self.baseline.incidence, self.baseline.incidence[EVENT] * self.worth])
        return np.pad(each[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))

    @cached_property
    def _any_hazard(self) -> Array:
        return np.asarray(self.baseline.hazard[:CENSORED].sum(axis=0))

    def chances(self, start: Array, stop: Array, relative: Array) -> tuple[Array, Array]:
        """With no event by `start`: the chance of any by `stop`, and the outcome's expected gain."""
        hazard = self.baseline.hazard[:, stop] - self.baseline.hazard[:, start]
        anything = -np.expm1(-(relative[EVENT] * hazard[EVENT] + relative[COMPETING] * hazard[COMPETING]))
        event, competing, gain = self._to_come[:, start] - self._to_come[:, stop]
        either = relative[EVENT] * event + relative[COMPETING] * competing
        return anything, anything * (relative[EVENT] * gain) / (either + 1e-300)

    def weights(self, enters: Array, relative: Array) -> Array:
        """A typical row's chance of staying from this one's entry to the middle of a step, over its own."""
        halfway = (self._any_hazard[self.edges[:-1]] + self._any_hazard[self.edges[1:]]) / 2
        middle = np.maximum(np.searchsorted(self._any_hazard, halfway) - 1, self.edges[:-1])
        censoring = self.baseline.hazard[CENSORED]
        log_weight = (relative[CENSORED] - 1) * np.maximum(censoring[middle, None] - censoring[enters], 0.0)
        return np.asarray(self.scale * np.exp(np.minimum(log_weight, MOST_LOG_RATIO)))

    def _places(self, spells: Spells) -> tuple[Array, Array, Array, Array]:
        """The positions of entry and exit, and the steps that they fall in."""
        enters, leaves = self.baseline.through(spells.entry), self.baseline.through(spells.exit)
        first, last = (np.searchsorted(self.edges[1:], each) for each in (enters, leaves))
        return enters, leaves, first, last

    def totals(self, spells: Spells, relative: Array, weight: Array) -> Array:
        """(2, steps): the expected survivors, and the weights of those at risk, for as long as they are."""
        enters, leaves, _, last = self._places(spells)
        starts, ends = self._any_hazard[self.edges[:-1], None], self._any_hazard[self.edges[1:], None]
        watched_until = np.where(spells.cause < CENSORED, self.edges[last + 1], leaves)
        exposure = np.minimum(self._any_hazard[watched_until], ends) - np.maximum(
            self._any_hazard[enters], starts
        )
        at_risk = (
            (self.weights(enters, relative) * exposure.clip(min=0.0))
            @ weight
            / (ends - starts + 1e-300)[:, 0]
        )
        survivors = np.exp(-self.baseline.hazard[:CENSORED, self.edges[:-1]].T @ relative[:CENSORED]) @ weight
        return np.array([survivors, at_risk])

    def scaled(self, totals: Array) -> "Steps":
        survivors, at_risk = totals
        return replace(self, scale=(survivors / np.where(at_risk > 0, at_risk, np.inf))[:, None])

    def completed(self, spells: Spells, relative: Array) -> tuple[Array, Array]:
        """(1 + steps, rows): each row's survival and outcome at each edge."""
        enters, leaves, first, last = self._places(spells)
        steps, rows = np.arange(len(self.scale))[:, None], np.arange(len(enters))
        anything, gain = self.chances(self.edges[:-1, None], self.edges[1:, None], relative)
        weights = self.weights(enters, relative) * ((first <= steps) & (steps <= last))

        expected = self.chances(enters, self.edges[first + 1], relative)
        after_exit = self.chances(leaves, self.edges[last + 1], relative)
        ended, worth = spells.cause < CENSORED, self.worth[leaves - 1] * (spells.cause == EVENT)
        seen = np.where(ended, 1.0, after_exit[0]), np.where(ended, worth, after_exit[1])
        corrections = []
        for whole, from_entry, at_exit in zip((anything, gain), expected, seen, strict=True):
            residuals = -whole
            residuals[first, rows] = -from_entry
            residuals[last, rows] += at_exit
            corrections.append(weights * residuals)

        survival, outcome = np.ones((len(steps) + 1, len(rows))), np.zeros((len(steps) + 1, len(rows)))
        for step in range(len(steps)):
            outcome[step + 1] = outcome[step] + survival[step] * gain[step] + corrections[1][step]
            survival[step + 1] = survival[step] - survival[step] * anything[step] - corrections[0][step]
        return survival, outcome


@dataclass(frozen=True, eq=False)
class Completion:
    """A readout's values in any rows. It holds no table, so it travels to Dask's workers."""

    window: Window
    strata: Grouping
    relative: Targets
    steps: Mapping[int, Steps]
    measure: str
    times: Array
    base: float

    @classmethod
    def of(
        cls,
        readout: Completed,
        strata: Grouping,
        relative: Targets,
        baselines: Mapping[int, LifeTable],
        table: Table,
    ) -> "Completion":
        steps = {stratum: Steps.of(baseline, readout) for stratum, baseline in baselines.items()}
        window, times = readout.hazards.window, np.array(readout.times)
        unscaled = cls(window, strata, relative, steps, readout.measure, times, readout.base)
        totals = table.total(unscaled._totals)
        return replace(
            unscaled, steps={stratum: each.scaled(totals[stratum]) for stratum, each in steps.items()}
        )

    def __call__(self, rows: Rows) -> Array:
        """(rows, times)."""
        values = np.zeros((len(rows), len(self.times)))
        for stratum, members, spells, relative in self._pieces(rows):
            steps = self.steps[stratum]
            survival, outcome = steps.completed(spells, relative)
            at = np.searchsorted(steps.edges, steps.baseline.through(self.times))
            values[members] = self.base + (survival if self.measure == "survival" else outcome)[at].T
        return values

    def _totals(self, rows: Rows) -> dict[int, Array]:
        def of_piece(piece: tuple[int, Array, Spells, Array]) -> dict[int, Array]:
            stratum, members, spells, relative = piece
            return {stratum: self.steps[stratum].totals(spells, relative, rows.weight[members])}

        return dict(summed(of_piece, self._pieces(rows)))

    def _pieces(self, rows: Rows) -> Iterator[tuple[int, Array, Spells, Array]]:
        """Some rows of one stratum at a time: their positions, spells and (causes, rows) relative hazards."""
        spells, relative = self.window(rows), self.relative(rows).T
        for stratum, members in by_group(self.strata(rows)):
            for start in range(0, len(members) if stratum in self.steps else 0, _CHUNK):
                piece = members[start : start + _CHUNK]
                yield stratum, piece, Spells(*(each[piece] for each in spells)), relative[:, piece]
