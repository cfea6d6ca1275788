"""Checking each row's time and status, and recording why its follow-up ended."""

import numpy as np

from kgraph._advice import either
from kgraph.data.cleaning.cells import DATE_UNIT, Numbers
from kgraph.data.cleaning.screened import Fault, Screened
from kgraph.data.cleaning.statuses import causes
from kgraph.data.request import WantedColumns
from kgraph.data.rows import CAUSE, CENSORED
from kgraph.spec.timing import Timing


def check_follow_up(part: Screened, reading: WantedColumns, timing: Timing) -> None:
    """Every row counts as seen, since a censored one is seen for a while."""
    (status,) = reading.playing("status")
    part.seen = np.ones(len(part), dtype=bool)
    part.flags[CAUSE] = causes(part.plain(status.name).labelled(), timing, status.value_labels)
    for each in reading.playing("time", "status"):
        remedy = "Fill it in. Someone who was never followed is censored at time 0."
        if each.name == timing.entry:
            remedy = "Fill it in, with 0 for those who were followed from the start."
        part.flag(part.cells[each.name].missing(), Fault(3, f"{each} is missing", remedy))
    for each in reading.playing("time"):
        cells = part.plain(each.name)
        if isinstance(cells, Numbers) and cells.unit.startswith(DATE_UNIT):
            remedy = "Subtract the date on which each person's follow-up starts."
            part.flag(
                ~cells.missing(), Fault(2, f"{each} holds dates, and not times since the start,", remedy)
            )
        remedy = "Times count from the start of follow-up. Correct those rows."
        part.flag(cells.numbers() < 0, Fault(4, f"{each} is negative", remedy), cells)
        part.flag(
            cells.infinite(),
            Fault(
                4,
                f"{each} is infinite",
                "Give the time at which the person was last seen, and mark them as censored.",
            ),
        )
    if timing.entry:
        leaves, enters = part.plain(timing.exit), part.plain(timing.entry)
        fact = f"the exit, '{timing.exit}', comes before the entry, '{timing.entry}',"
        remedy = "Both must count from the same start. Correct those rows."
        part.flag(leaves.numbers() < enters.numbers(), Fault(5, fact, remedy), leaves)
    if not reading.selected:
        adding = either("Add a kg.Selection", "Add a node for being uncensored, named by --selection")
        remedy = f"The model has no selection node. {adding}, with what censoring depends on as its parents."
        part.flag(part.flags[CAUSE] == CENSORED, Fault(7, f"{status} marks censoring", remedy))
