"""Support in time: can everyone be followed for as long as is asked?"""

from collections.abc import Iterator

import numpy as np

from kgraph.data import Array
from kgraph.data.rows import CENSORED
from kgraph.data.summed.life_tables import by_group
from kgraph.estimation.nuisances import Nuisances
from kgraph.estimation.overlap.weakness import RARE, ROWS, TOLERATED, Weakness, who
from kgraph.planning.links import searched_link
from kgraph.planning.lowering import Query
from kgraph.planning.readouts import Completed, Hazards

_FEW_AT_RISK = 5


def follow_up_weaknesses(query: Query, nuisances: Nuisances) -> Iterator[Weakness]:
    """A distribution is read at other times too, only to find its quantiles."""
    everywhere = np.ones(query.grid.size, dtype=bool)
    for chain in query.means:
        if isinstance(readout := chain.readout, Completed):
            times = np.sort(query.outcome_axes[0].labels if query.outcome_axes else readout.times)
            yield from _few_at_risk(query, readout.hazards, times, nuisances)
            yield from (
                Weakness(reason, everywhere) for reason in _never_followed(readout.hazards, times, nuisances)
            )


def _few_at_risk(query: Query, hazards: Hazards, times: Array, nuisances: Nuisances) -> Iterator[Weakness]:
    """Few are no weakness where the others have had their events, or in an arm that was always small."""
    strata, name = nuisances.hazards.fitted(hazards).strata, hazards.window.exit.name
    of_point = strata.of_points(query.grid)
    for stratum, table in nuisances.hazards.crude(hazards).items():
        people, survivors = table.people_at(times), table.people.max() * table.survival[table.before(times)]
        if (
            few := (people < _FEW_AT_RISK) & (people + _FEW_AT_RISK <= survivors)
            | (people == 0) & (survivors >= 1)
        ).any():
            at = int(few.argmax())
            count = f"only {people[at]} of the people are" if people[at] else "nobody is"
            where = f" where {strata.name(stratum)}" if strata.columns else ""
            points = np.ones(query.grid.size, dtype=bool) if of_point is None else of_point == stratum
            if points.any():
                yield Weakness(f"{count} at risk{where} when '{name}' is {times[at]:g}", points)


def _never_followed(hazards: Hazards, times: Array, nuisances: Nuisances) -> Iterator[str]:
    """Those with next to no chance of being seen at some time count as far as they are free of events."""
    found, rows = nuisances.hazards.fitted(hazards), nuisances.tables[hazards.sample].sample[:ROWS]
    relative, entry = found.relative(rows), hazards.window(rows).entry
    uncensored, surviving = np.empty((2, len(rows), len(times)))
    for stratum, members in by_group(found.strata(rows)):
        table = found.baselines[stratum]
        hazard, censoring = table.hazard[:, table.before(times)], table.hazard[CENSORED]
        since_entry = np.maximum(hazard[CENSORED] - censoring[table.through(entry[members]), None], 0.0)
        uncensored[members] = np.exp(-relative[members, CENSORED, None] * since_entry)
        surviving[members] = np.exp(-relative[members, :CENSORED] @ hazard[:CENSORED])
    hidden = uncensored < RARE * uncensored.mean(axis=0)
    if (grave := np.mean(hidden * surviving, axis=0) > TOLERATED["propensity"]).any():
        at = int(grave.argmax())
        those = f"{hidden[:, at].mean():.0%}{who(hidden[:, at], rows, searched_link(hazards), nuisances)}"
        until = f"until '{hazards.window.exit.name}' is {times[at]:g}"
        yield f"part of the population is almost never followed {until} ({those})"
