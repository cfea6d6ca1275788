"""Who is still in a study in each period, who missed a visit, and who has had the event.

Someone leaves in the first period whose measurements, and all later cells, are empty. A missed visit that is
followed by a return is a gap.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from kgraph._advice import setting
from kgraph.data.cleaning.cells import Labels, Numbers
from kgraph.data.cleaning.screened import Fault, Screened
from kgraph.data.request import Reading, Stage
from kgraph.data.rows import Array, entered, known, missed, stayed


def follow(part: Screened, reading: Reading) -> None:
    """Set the flags of each period, empty the cells that do not count, and say which cells are due."""
    stages, everyone = reading.stages, np.ones(len(part), dtype=bool)
    for stage in stages:
        _blank_unselected(part, stage)
    ended = _events(part, stages)
    attended = [_attended(part, stage) for stage in stages]
    returns, later = list[Array](), ~everyone  # is anything recorded after each period?
    for stage, present in zip(reversed(stages), reversed(attended), strict=True):
        returns.insert(0, later)
        later = later | present | _recorded(part, stage.treatment)

    at_risk, absent = everyone, ~everyone
    for at, stage in enumerate(stages):
        stays = at_risk & (attended[at] | returns[at] | (not stage.selected))
        unseen = [part.cells[name].missing() for name in stage.outcomes]
        whole = ~attended[at] & bool(stage.measured)
        gap = stays & returns[at] & np.any([whole, *unseen], axis=0) & ~ended[at]
        if reading.gaps == "error":
            remedy = f"Choose {setting('gaps', 'indicator')}, or {setting('gaps', 'truncate')}."
            part.flag(gap, Fault(3, f"{stage.name} is missed, and followed by a return,", remedy))
        if reading.gaps == "truncate":
            stays = stays & ~gap
        _blank(part, stage.treatment, ~at_risk)
        _blank(part, stage.measured, ~stays)
        if stage.event:  # someone who comes back had not had it
            _fill_events(part, stage, stays)
        part.flags |= {entered(at): at_risk, stayed(at): stays, missed(at): gap}
        part.flags |= {
            known(name): ~part.cells[name].missing() for name in (*stage.treatment, *stage.outcomes)
        }

        for name in stage.treatment if at else ():
            part.due[name], part.profiled[name] = stays & ~gap & ~absent, stays | part.flags[known(name)]
        for name in stage.measured:
            going_on = stays & (~ended[at] | (name in (stage.event, stage.competing)))
            opaque = name in reading.opaque
            part.due[name], part.profiled[name] = going_on & (~whole | opaque), going_on
        if not any(each.selected for each in stages[: at + 1]):
            remedy = "No selection node reveals it. Add one, with what causes leaving as its parents."
            for name in stage.outcomes:
                part.flag(~part.flags[known(name)], Fault(3, f"outcome column '{name}' is missing", remedy))
        at_risk, absent = stays & ~ended[at], gap
    part.flags[entered(len(stages))] = at_risk
    part.seen = stays | np.any([part.flags[stayed(at)] & end for at, end in enumerate(ended)], axis=0)
    part.n_unseen = int(np.count_nonzero(~part.seen))


def _recorded(part: Screened, names: tuple[str, ...]) -> Array:
    return reduce(np.logical_or, (~part.cells[name].missing() for name in names), np.zeros(len(part), bool))


def _attended(part: Screened, stage: Stage) -> Array:
    if stage.flags:
        return np.asarray(part.plain(stage.flags).flags() == 1)
    if stage.event and stage.competing:
        return np.asarray(_recorded(part, (stage.event,)) | (part.plain(stage.competing).flags() == 1))
    return _recorded(part, (stage.event,) if stage.event else stage.measured)


def _blank(part: Screened, names: tuple[str, ...], rows: Array) -> None:
    for name in names:
        if isinstance(cells := part.cells[name], Numbers):
            part.cells[name] = replace(cells, values=np.where(rows, np.nan, cells.values))
        elif isinstance(cells, Labels):
            part.cells[name] = replace(cells, codes=np.where(rows, -1, cells.codes))


def _blank_unselected(part: Screened, stage: Stage) -> None:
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
            (flags == 1) & part.cells[name].missing(), Fault(3, fact, "Fill it in, or set the flag to 0.")
        )
    _blank(part, stage.measured, flags != 1)


def _events(part: Screened, stages: tuple[Stage, ...]) -> list[Array]:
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
            part.flag(ruled_out & (event == 1), Fault(3, fact, "Mend one of the two."))
        over = had | ruled_out
        _blank(part, (*stage.treatment, *stage.measured, *filter(None, [stage.flags])), over)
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


def _fill_events(part: Screened, stage: Stage, stays: Array) -> None:
    for name in filter(None, (stage.event, stage.competing)):
        part.cells[name] = Numbers(np.where(stays, part.plain(name).flags() == 1, np.nan))
