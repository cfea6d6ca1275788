"""Covariates that a long table carries forward into the visits that someone missed.

What is measured ahead of a visit counts even where its outcome is missing, since it may be why. But a value
that only repeats the last visit's may never have been measured. No row can tell, so the whole table decides.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from kgraph.data.cleaning.cells import Numbers
from kgraph.data.cleaning.screened import Screened
from kgraph.data.request import PeriodColumns, WantedColumns
from kgraph.data.rows import Array
from kgraph.errors import quoted

_BY_CHANCE = 1e-3


class Repeats(NamedTuple):
    """Visits that follow an attended one and have covariates, by whether they have an outcome too."""

    attended: int = 0
    attended_repeat: int = 0
    missed: int = 0
    missed_repeat: int = 0

    @classmethod
    def of(cls, recorded: Array, repeats: Array, attended: Array) -> "Repeats":
        groups = (rows & kind for rows in (attended, ~attended) for kind in (recorded, recorded & repeats))
        return cls(*(int(np.count_nonzero(rows)) for rows in groups))

    @property
    def beyond_chance(self) -> bool:
        """Whether the missed visits repeat far more often than the attended ones."""
        usual = (self.attended_repeat + 1) / (self.attended + 2)
        return bool(bdtrc(self.missed_repeat - 1, self.missed, usual) < _BY_CHANCE)

    @property
    def all_carried(self) -> bool:
        return self.missed_repeat == self.missed and self.beyond_chance


def repeats(part: Screened, stage: PeriodColumns) -> Array:
    """The rows in which each of the period's covariates is empty, or as it was at the visit before."""
    found = np.ones(len(part), dtype=bool)
    for name, earlier in stage.earlier:
        found &= part.cells[name].missing() | (_values(part, name) == _values(part, earlier))
    return found


def _values(part: Screened, name: str) -> Array:
    if isinstance(cells := part.plain(name), Numbers):
        return cells.values
    return np.array([*cells.labels, None], dtype=object)[cells.codes]


def doubts(reading: WantedColumns, found: Repeats) -> Iterator[str]:
    if not found.beyond_chance:
        return
    stored = {each.name: each.stored for each in reading.fields}
    names = quoted(dict.fromkeys(stored[name] for stage in reading.stages for name, _ in stage.earlier))
    fact = (
        f"At {found.missed_repeat:,} of {found.missed:,} missed visits, {names} only repeats the last visit."
    )
    if found.all_carried:
        yield f"{fact} Those values were taken to be carried forward, and are not used."
    else:
        yield (
            f"{fact} Those values are used as if they were measured. If they were carried forward, empty "
            "those cells."
        )
