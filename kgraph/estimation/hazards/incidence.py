"""What Cox's model predicts for a row: its risk, its survival or its restricted mean at some times."""

from dataclasses import dataclass

import numpy as np

from kgraph.data import Array, Rows
from kgraph.data.rows import CENSORED, COMPETING, EVENT
from kgraph.data.summed.life_tables import by_group
from kgraph.estimation.hazards.completion import Steps
from kgraph.estimation.hazards.regression import RelativeHazards
from kgraph.planning.groups import Groups
from kgraph.planning.readouts import Completed


@dataclass(frozen=True, eq=False)
class Baseline:
    """One stratum's steps, at a relative hazard of 1."""

    hazard: Array  # (2, steps), of the event and of a competing one
    worth: Array  # (2, steps, times): what each of those, in each step, adds to the outcome at each time

    @classmethod
    def of(cls, steps: Steps, readout: Completed) -> "Baseline":
        table, edges = steps.baseline, steps.edges
        counts = edges[1:, None] <= table.through(np.array(readout.times))
        events, gains = (
            np.diff(np.r_[0, each.cumsum()][edges])
            for each in (table.incidence[EVENT] * by for by in (1, steps.worth))
        )
        worth = np.zeros((2, *counts.shape))
        if readout.measure == "survival":
            worth[:] = -1.0 * counts
        else:
            worth[EVENT] = counts * (gains / np.where(events > 0, events, 1.0))[:, None]
        return cls(np.diff(table.hazard[:CENSORED, edges], axis=1), worth)


@dataclass(frozen=True, eq=False)
class Incidence:
    strata: Groups
    relative: RelativeHazards
    baselines: dict[int, Baseline]
    start: Array  # (times,) the outcome of someone with no event
    unit: float  # of the outcome: 1, or a restricted mean's horizon

    def __call__(self, rows: Rows, features: Array) -> tuple[Array, Array]:
        """The outcomes, and about how fast they change with the log of the hazard."""
        relative, moves = self.relative(rows), np.zeros((len(rows), len(self.start)))
        for stratum, members in by_group(self.strata(rows)):
            if baseline := self.baselines.get(stratum):
                hazards = relative[members, :CENSORED, None] * baseline.hazard
                total = hazards[:, EVENT] + hazards[:, COMPETING]
                anything = np.exp(total - total.cumsum(axis=1)) * -np.expm1(-total)
                chances = hazards * (anything / (total + 1e-300))[:, None]
                moves[members] = np.tensordot(chances, baseline.worth, 2)
        shares = np.abs(moves) / self.unit
        return self.start + moves, np.mean(shares * (1 - shares), axis=1)
