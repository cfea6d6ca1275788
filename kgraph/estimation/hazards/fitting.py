"""Fitting each set of hazards once, and reading outcomes from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.data.rows import POSITION
from kgraph.data.summed.life_tables import CAUSES, Grouping, LifeTable, Window, by_group, life_tables
from kgraph.estimation.hazards.completion import Completion
from kgraph.estimation.hazards.regression import RelativeHazards, Slots, log_hazard_ratios
from kgraph.estimation.tuning.learned import PILOT_RANK, LearnedTuner
from kgraph.planning.budget import Costs
from kgraph.planning.groups import Groups
from kgraph.planning.links import searched_link
from kgraph.planning.readouts import Completed, Hazards, Martingales
from kgraph.ridge.moments import Targets

_ROWS = 8192  # on which the prior is estimated, and the coefficients are started


@dataclass(frozen=True, eq=False)
class FittedHazards:
    """A row's hazard of each cause is its stratum's baseline times its relative hazard."""

    strata: Groups
    relative: Targets
    baselines: Mapping[int, LifeTable]


class HazardFits:
    def __init__(self, costs: Costs, tuner: LearnedTuner) -> None:
        self.costs, self.tables, self.tuner = costs, tuner.tables, tuner
        self.crude, self.fitted = cache(self._crude), cache(self._fit)

    def reader(self, readout: Martingales | Completed) -> Targets:
        hazards, table = readout.hazards, self.tables[readout.hazards.sample]
        if isinstance(readout, Martingales):
            return partial(_martingales, hazards.window, Groups(hazards.strata, {}), self.crude(hazards))
        found = self.fitted(hazards)
        completion = Completion.of(readout, found.strata, found.relative, found.baselines, table)
        return self._remembered(completion, table, len(readout.times))

    def _crude(self, hazards: Hazards) -> dict[int, LifeTable]:
        return life_tables(self.tables[hazards.sample], hazards.window, Groups(hazards.strata, {}))

    def _fit(self, hazards: Hazards) -> FittedHazards:
        table, strata, crude = self.tables[hazards.sample], Groups(hazards.strata, {}), self.crude(hazards)
        link = searched_link(hazards)
        basis, sample = self.tuner.choose(link, PILOT_RANK).basis, self.tuner.pools.of(link, _ROWS)
        coefficients = []
        for cause in CAUSES:
            events = float(sum(each.exits[cause].sum() for each in crude.values()))
            slots = Slots.of(hazards.window, strata, cause, crude)
            coefficients.append(log_hazard_ratios(basis, slots, table, sample, events))
        relative = self._remembered(RelativeHazards(basis, np.transpose(coefficients)), table, len(CAUSES))
        return FittedHazards(strata, relative, life_tables(table, hazards.window, strata, relative))

    def _remembered(self, values: Targets, table: Table, width: int) -> Targets:
        """Computed once for all the rows, if there is room to keep them."""
        if not self.costs.remembered(width):
            return values
        kept = np.zeros((self.tables["source"].n, width))

        def keep(rows: Rows) -> None:
            kept[rows.columns[POSITION]] = values(rows)

        table.total(keep)
        return lambda rows: kept[rows.columns[POSITION]]


def _martingales(window: Window, strata: Grouping, crude: Mapping[int, LifeTable], rows: Rows) -> Array:
    """(rows, causes), each scaled to a variance of about 1 so that a rare cause counts as much."""
    spells = window(rows)
    residuals = (spells.cause[:, None] == CAUSES).astype(float)
    for stratum, members in by_group(strata(rows)):
        table = crude[stratum]
        hazard = table.nelson_aalen
        exposure = (
            hazard[:, table.through(spells.exit[members])] - hazard[:, table.through(spells.entry[members])]
        )
        residuals[members] -= exposure.T
    events = np.sum([table.exits.sum(axis=1) for table in crude.values()], axis=0)
    return np.asarray(residuals * np.sqrt(events.sum() / np.where(events > 0, events, np.inf)))
