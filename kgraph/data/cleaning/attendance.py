"""Who is in a study in each period, who missed a visit, and who has had the event.

A visit is attended if its outcome is seen; a period with no outcome, if anything that it measures is.

- Someone has left at the first visit from which on no outcome is seen. Covariates do not bring them back,
  since tables often carry those forward.
- A period that is missed by someone who returns is a gap.
- In a study of events, someone whose first visits are missed has joined late. They could only join if free
  of the event, so they say nothing of its risk until then.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from kgraph._advice import setting
from kgraph.data.cleaning.carried import Repeats, repeats
from kgraph.data.cleaning.cells import Labels, Numbers
from kgraph.data.cleaning.screened import Fault, Screened
from kgraph.data.request import PeriodColumns, WantedColumns
from kgraph.data.rows import Array, entered, informs, known, missed, partly, stayed
from kgraph.data.sums import add


@dataclass(frozen=True)
class _Presence:
    """What each person's record shows of one period."""

    attends: Array
    returns: Array  # later
    waits: Array  # has yet to join
    ends: Array  # is at risk no more, as after the event or a competing one


def follow(part: Screened, reading: WantedColumns) -> None:
    """Set the flags of each period, empty the cells that do not count, and say which cells are due."""
    stages, nobody = reading.stages, np.zeros(len(part), dtype=bool)
    ongoing, absent, complete, selected = ~nobody, nobody, nobody, False
    for at, (stage, presence) in enumerate(zip(stages, _presences(part, reading), strict=True)):
        selected = selected or stage.selected
        for name in () if selected else stage.outcomes:
            remedy = "No selection node reveals it. Add one, with what causes leaving as its parents."
            part.flag(ongoing & ~presence.attends, Fault(3, f"outcome column '{name}' is missing", remedy))
        stays, gap = _staying(part, reading, stage, presence, ongoing)

        # Where it is due, a cell must be known. After a gap, the next treatment may go unrecorded too.
        due = dict.fromkeys(stage.treatment if at else (), ~gap & ~absent)
        due |= {name: (~gap | (name in reading.opaque)) & ~presence.ends for name in stage.covariates}
        if reading.missing == "drop":  # dropping the person would select on having stayed so long
            ending = (name for name in due if name in stage.treatment or not stage.event)
            stays = stays & ~reduce(np.logical_or, (due[n] & part.cells[n].missing() for n in ending), nobody)
        part.due |= {name: stays & rows for name, rows in due.items()}

        others = _recorded(part, (*stage.covariates, *stage.unused)) & bool(stage.outcomes)
        onward = stages[at + 1].treatment if at + 1 < len(stages) else ()
        flags = {
            entered(at): ongoing,
            stayed(at): stays,
            missed(at): gap,
            partly(at): ongoing & ~presence.attends & others,
            informs(at): stays & (~gap | _recorded(part, onward) | (not onward)),
        }
        blank(part, stage.treatment, ~ongoing)
        blank(part, stage.measured, ~stays)
        _fill_events(part, stage, stays, ~gap | presence.waits)
        flags |= {known(name): ~part.cells[name].missing() for name in stage.outcomes}
        part.flags |= {name: rows & ~presence.waits for name, rows in flags.items()}
        part.flags |= {known(name): ~part.cells[name].missing() for name in stage.treatment}

        ongoing, absent, complete = stays & ~presence.ends, gap, complete | (stays & presence.ends)
        if at:
            part.profiled |= {name: stays | part.flags[known(name)] for name in stage.treatment}
        part.profiled |= {name: ongoing if name in stage.covariates else stays for name in stage.measured}
    part.flags[entered(len(stages))] = ongoing
    part.seen = ongoing | complete
    part.n_unseen = part.people(~part.seen)


def _presences(part: Screened, reading: WantedColumns) -> list[_Presence]:
    stages, nobody = reading.stages, np.zeros(len(part), dtype=bool)
    for stage in stages:
        _blank_unselected(part, stage)
    ended = _events(part, stages)
    if reading.timing:  # whoever is lost part-way through a period counts in it, and is then at risk no more
        ended = [part.plain(reading.timing.exit).numbers() <= stage.until for stage in stages]
    _blank_carried(part, reading)
    attended = [_attended(part, stage) for stage in stages]
    for at in reversed(range(len(stages) - 1)) if reading.missing == "impute" else ():
        if not (stages[at].outcomes or stages[at].flags):  # whoever attends the visit has holes, and no gap
            attended[at] = attended[at] | attended[at + 1]
    outcome_seen = (rows if stage.outcomes else nobody for stage, rows in zip(stages, attended, strict=True))
    seen_so_far = np.logical_or.accumulate(list(outcome_seen))
    may_join = any(stage.event for stage in stages) and reading.gaps == "indicator"

    found, later_outcome, returns, waits = list[_Presence](), nobody, nobody, nobody
    for at in reversed(range(len(stages))):
        if stages[at].outcomes:
            returns, waits = later_outcome, later_outcome & ~seen_so_far[at] & may_join
            later_outcome = later_outcome | attended[at]
        found.insert(0, _Presence(attended[at], returns, waits, ended[at]))
        returns = returns | attended[at]
    return found


def _blank_carried(part: Screened, reading: WantedColumns) -> None:
    """Count the covariates that only repeat the visit before, and empty them if they are carried forward."""
    stages = reading.stages
    found = {at: repeats(part, stage) for at, stage in enumerate(stages[:-1]) if stage.earlier}
    for at, repeated in found.items():
        came_before, attends = (_attended(part, stages[at + step]) for step in (-1, 1))
        recorded = came_before & _recorded(part, stages[at].measured)
        part.repeats = add(part.repeats, Repeats.of(recorded, repeated, attends))
        if reading.carried:
            blank(part, stages[at].measured, repeated & ~attends)


def _staying(
    part: Screened, reading: WantedColumns, stage: PeriodColumns, presence: _Presence, ongoing: Array
) -> tuple[Array, Array]:
    """Whose record goes on through the period, and who has a gap in it."""
    may_leave = stage.selected or bool(stage.outcomes)
    stays = ongoing & (presence.attends | presence.returns) if may_leave else ongoing
    gap = stays & presence.returns & ~presence.attends & bool(stage.measured)
    if reading.gaps == "error":
        remedy = (
            f"To use the later visits, choose {setting('gaps', 'indicator')}. To end each person's follow-up "
            f"at their first missed visit, choose {setting('gaps', 'truncate')}."
        )
        part.flag(gap, Fault(3, f"{stage.name} is missed, and followed by a return,", remedy))
    return (stays & ~gap if reading.gaps == "truncate" else stays), gap


def _recorded(part: Screened, names: tuple[str, ...]) -> Array:
    return reduce(np.logical_or, (~part.cells[name].missing() for name in names), np.zeros(len(part), bool))


def _attended(part: Screened, stage: PeriodColumns) -> Array:
    if stage.flags:
        return np.asarray(part.plain(stage.flags).flags() == 1)
    present = _recorded(part, stage.outcomes or stage.measured)
    return np.asarray(present | (part.plain(stage.competing).flags() == 1)) if stage.competing else present


def blank(part: Screened, names: tuple[str, ...], rows: Array) -> None:
    for name in names:
        if isinstance(cells := part.cells[name], Numbers):
            part.cells[name] = replace(cells, values=np.where(rows, np.nan, cells.values))
        elif isinstance(cells, Labels):
            part.cells[name] = replace(cells, codes=np.where(rows, -1, cells.codes))


def _blank_unselected(part: Screened, stage: PeriodColumns) -> None:
    """A column of flags decides what is seen. It may be empty once someone has left."""
    if stage.flags is None:
        return
    cells, subject = part.plain(stage.flags), f"selection column '{stage.flags}'"
    flags, remedy = cells.flags(), "Use 1, true or yes where the visit is seen, and 0, false or no elsewhere."
    part.flag(
        (flags != 0) & (flags != 1) & ~cells.missing(),
        Fault(2, f"{subject} is neither 0 nor 1", remedy),
        cells,
    )
    part.flag(cells.missing() & _recorded(part, stage.outcomes), Fault(2, f"{subject} is missing", remedy))
    for name in stage.outcomes if not stage.competing else ():
        fact = f"outcome column '{name}' is missing although '{stage.flags}' marks it as seen"
        part.flag(
            (flags == 1) & part.cells[name].missing(),
            Fault(
                3,
                fact,
                f"If the outcome was not seen, set '{stage.flags}' to 0 there. If it was, enter its value.",
            ),
        )
    blank(part, stage.measured, flags != 1)


def _events(part: Screened, stages: tuple[PeriodColumns, ...]) -> list[Array]:
    """For each period, who has the event or a competing one in it. Their later cells are emptied."""
    had = ruled_out = np.zeros(len(part), dtype=bool)
    ended = []
    for stage in stages:
        event, rival = (_marks(part, name) for name in (stage.event, stage.competing))
        if stage.event:
            remedy = "After an event, leave the later cells 1 or empty."
            part.flag(
                had & (event == 0),
                Fault(3, f"the event un-happens at {stage.name}: '{stage.event}' is 0 after a 1", remedy),
            )
            fact = f"the event '{stage.event}' happens at {stage.name}, after a competing event ruled it out,"
            part.flag(ruled_out & (event == 1), Fault(3, fact, "Correct the event or the competing one."))
        over = had | ruled_out
        blank(part, (*stage.treatment, *stage.measured, *filter(None, [stage.flags])), over)
        ended.append(~over & ((event == 1) | (rival == 1)))
        had, ruled_out = had | (ended[-1] & (event == 1)), ruled_out | (ended[-1] & (event != 1))
    return ended


def _marks(part: Screened, name: str | None) -> Array:
    if name is None:
        return np.full(len(part), np.nan)
    cells = part.plain(name)
    marks, remedy = cells.flags(), "Use 1 in the period of the event, and 0 before it."
    part.flag(
        (marks != 0) & (marks != 1) & ~cells.missing(),
        Fault(2, f"event column '{name}' is neither 0 nor 1", remedy),
        cells,
    )
    return marks


def _fill_events(part: Screened, stage: PeriodColumns, stays: Array, attends: Array) -> None:
    """At a visit that is attended, an empty cell beside the other event's is 0."""
    for name, rows in ((stage.event, stays & attends), (stage.competing, stays)):
        if name:
            part.cells[name] = Numbers(np.where(rows, part.plain(name).flags() == 1, np.nan))
