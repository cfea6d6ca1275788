"""Fitting each set of hazards once, and reading outcomes from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.data.rows import POSITION
from kgraph.data.summed.life_tables import CAUSES, Grouping, LifeTable, Window, by_group, life_tables
from kgraph.estimation.hazards.completion import Completion, Steps
from kgraph.estimation.hazards.incidence import Baseline, Incidence
from kgraph.estimation.hazards.regression import RelativeHazards, Slots, cox_coefficients, log_hazard_ratios
from kgraph.estimation.tuning.learned import PILOT_RANK, LearnedTuner
from kgraph.estimation.tuning.main_effects import MainEffects
from kgraph.planning.budget import Costs
from kgraph.planning.groups import Groups
from kgraph.planning.links import Link, searched_link
from kgraph.planning.readouts import Completed, Hazards, Martingales
from kgraph.ridge.basis import Design
from kgraph.ridge.moments import Targets

_ROWS = 8192  # on which the prior is estimated, and the coefficients are started


@dataclass(frozen=True, eq=False)
class FittedHazards:
    """A row's hazard of each cause is its stratum's baseline times its relative hazard."""

    strata: Groups
    model: RelativeHazards
    relative: Targets  # the same, in the rows that it was fitted on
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

    def incidence(self, readout: Completed) -> Incidence:
        found = self.fitted(readout.hazards)
        baselines = {
            at: Baseline.of(Steps.of(each, readout), readout) for at, each in found.baselines.items()
        }
        start = np.full(len(readout.times), 1.0 if readout.measure == "survival" else readout.base)
        return Incidence(found.strata, found.model, baselines, start, readout.horizon or 1.0)

    def _fit(self, hazards: Hazards) -> FittedHazards:
        table, strata, crude = self.tables[hazards.sample], Groups(hazards.strata, {}), self.crude(hazards)
        slots = [Slots.of(hazards.window, strata, cause, crude) for cause in CAUSES]
        link = searched_link(hazards)
        model = self._cox(link, slots) if self.costs.settings.fixed else self._learned(link, slots, crude)
        relative = self._remembered(model, table, len(CAUSES))
        return FittedHazards(strata, model, relative, life_tables(table, hazards.window, strata, relative))

    def _learned(self, link: Link, slots: Sequence[Slots], crude: Mapping[int, LifeTable]) -> RelativeHazards:
        basis, sample = self.tuner.choose(link, PILOT_RANK).basis, self.tuner.pools.of(link, _ROWS)
        events, table = (
            np.sum([each.exits.sum(axis=1) for each in crude.values()], axis=0),
            self.tables[link.sample],
        )
        coefficients = [log_hazard_ratios(basis, each, table, sample, events[each.cause]) for each in slots]
        return RelativeHazards(basis, np.transpose(coefficients))

    def _cox(self, link: Link, slots: Sequence[Slots]) -> RelativeHazards:
        """The arms have baselines of their own, so they need no coefficients."""
        design, table = MainEffects.of(link, self.tuner.adjuster), self.tables[link.sample]
        basis = design.basis
        free = design.determined & basis.columns(
            lambda term: not all(v.axis and v.column.levels for v in term.variables)
        )
        coefficients = [cox_coefficients(basis, free, each, table) for each in slots]
        return RelativeHazards(
            Design(basis.kernel, basis.centres, basis.terms, True), np.transpose(coefficients)
        )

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
