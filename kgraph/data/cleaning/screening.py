"""Reading one partition: which rows stay, whose outcome is seen, and what is wrong with it.

A fault is counted here and raised later, once the partitions' counts are merged, so that its
message is about the whole table.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kgraph._advice import either, setting
from kgraph.data.cleaning.attendance import blank, follow
from kgraph.data.cleaning.cells import (
    Cells,
    Frame,
    Labels,
    Numbers,
    Objects,
    as_series,
    read_cells,
    read_objects,
)
from kgraph.data.cleaning.follow_up import check_follow_up
from kgraph.data.cleaning.kinds import MANY
from kgraph.data.cleaning.labelled import NO_ANSWER, scoring
from kgraph.data.cleaning.missing import MissingCodes, declaring
from kgraph.data.cleaning.sampling import check_sampling, read_sampling
from kgraph.data.cleaning.screened import Fault, Screened
from kgraph.data.cleaning.times import as_times, specimens
from kgraph.data.cleaning.where import kept, only
from kgraph.data.request import Field, WantedColumns
from kgraph.data.rows import IRREGULAR, Array, known
from kgraph.errors import quoted
from kgraph.spec.settings import Missing


def screen(
    frame: Frame, reading: WantedColumns, codes: Mapping[str, MissingCodes], completers: bool = False
) -> Screened:
    part, frame = _chosen(frame, reading)
    part.tallies = {name: int(frame[name].sum()) for name in reading.tallies}
    for name in codes.keys() & frame.keys():
        frame[name], part.blanked[name] = codes[name].blank(frame[name])
    part.cells = {each.name: _read(part, frame, each) for each in reading.fields}
    part.cells |= {name: read_cells(frame[name], name) for name in reading.flags}
    part.cells |= {name: read_cells(frame[name], name) for name in reading.unused}
    if reading.timing and reading.timing.cuts:
        part.flags |= {name: np.asarray(frame[name], dtype=bool) for name in IRREGULAR}
    if reading.person is not None:
        part.person = read_cells(frame[reading.person], reading.person, as_labels=True).labelled()
    weights = None if reading.weights is None else read_cells(frame[reading.weights], reading.weights)
    if (weights := _skip_empty_rows(part, reading, weights)) is not None:
        _weigh(part, weights, str(reading.weights))
    check_sampling(part, reading)
    _blank_unrevealed(part, reading)
    if reading.timing:
        check_follow_up(part, reading, reading.timing)
    if reading.stages:
        follow(part, reading)
        for each in reading.playing("outcome"):
            cells = part.plain(each.name)
            part.cells[each.name] = _outcome(part, each, cells, ~cells.missing())
    elif reading.playing("outcome"):
        _select(part, reading)
    _check_inputs(part, reading)
    if completers:
        columns = (part.flags[known(each.name)] for each in reading.playing("outcome") if not each.alone)
        part.remove(~np.all([part.seen, *columns], axis=0))
    return part


def _chosen(frame: Frame, reading: WantedColumns) -> tuple[Screened, dict[str, Any]]:
    """The rows that `where` keeps, and that stand for anyone."""
    rows = kept(frame, reading.where)
    n = len(rows)
    part = Screened(np.arange(n), np.zeros(n, dtype=bool), np.ones(n), given=n)
    read_sampling(part, frame, reading, rows)
    part.n_left_out = part.remove(~rows)
    if part.counts is not None:
        rows[part.origin[part.counts == 0]] = False
        part.remove(part.counts == 0)
    return part, dict(frame) if rows.all() else only(frame, rows)


def _read(part: Screened, frame: Frame, each: Field) -> Cells | Objects:
    if each.kind == "opaque":
        return read_objects(frame[each.name])
    column = frame[each.name]
    if each.synonyms:
        column = as_series(column).astype(object).map(lambda cell: each.synonyms.get(cell, cell))
    cells = read_cells(column, each.name, as_labels=each.kind == "discrete")
    if not isinstance(cells, Labels) or cells.categorical or not each.may_hold_times:
        return cells
    if each.time_format is None:
        part.specimens[each.stored] = part.specimens.get(each.stored, frozenset()) | specimens(cells)
        return cells
    cells, assumed = as_times(cells, each)
    if assumed:
        part.assumed.add(f"In '{each.stored}', {assumed}.")
    return cells


def _skip_empty_rows(part: Screened, reading: WantedColumns, weights: Cells | None) -> Cells | None:
    """Where everyone has a treatment, a row with no value is nobody's. Returns the others' `weights`."""
    if not reading.playing("treatment"):
        return weights
    columns = (part.cluster, part.stratum, part.person, weights, *part.cells.values())
    empty = np.ones(len(part), dtype=bool)
    for cells in (cells for cells in columns if cells is not None):
        if not (empty := empty & cells.missing()).any():
            return weights
    part.n_empty = int(empty.sum())
    part.remove(empty)
    return None if weights is None else weights[~empty]


def _weigh(part: Screened, cells: Cells, name: str) -> None:
    """Rows of zero weight are outside the study, so nothing else in them is checked."""
    part.weight, subject = cells.numbers(), f"weights column '{name}'"
    remedy = "Give every row a weight of 0 or more; 0 leaves the row out."
    unreadable = ~np.isfinite(part.weight) & ~cells.missing()
    part.flag(cells.missing(), Fault(0, f"{subject} is missing", remedy))
    part.flag(unreadable, Fault(0, f"{subject} is not a finite number", remedy), cells)
    part.flag(part.weight < 0, Fault(0, f"{subject} is negative", remedy), cells)
    part.n_zero_weight = part.remove(part.weight == 0)


def _select(part: Screened, reading: WantedColumns) -> None:
    """Decide whose outcome is seen, check it there, and blank it elsewhere."""
    outcomes = {each.name: part.plain(each.name) for each in reading.playing("outcome")}
    empty = {name: cells.missing() for name, cells in outcomes.items()}
    if reading.selection is None:
        part.seen = ~np.all(list(empty.values()), axis=0)
    else:
        part.seen = _flags(part, reading.selection)
    part.n_unseen = part.people(np.any([~part.seen, *empty.values()], axis=0))
    _check_empty(part, reading, empty)
    for each in reading.playing("outcome"):
        seen = part.seen & ~empty[each.name]
        part.cells[each.name] = _outcome(part, each, outcomes[each.name], seen)
        part.flags |= {} if each.alone else {known(each.name): seen}


def _outcome(part: Screened, each: Field, cells: Cells, seen: Array) -> Cells:
    values = np.where(seen, cells.flags(), np.nan)
    part.flag(np.isinf(values), Fault(4, f"{each} is infinite", "Correct those values."))
    if isinstance(cells, Numbers):
        return replace(cells, values=values)
    text = seen & ~cells.missing() & np.isnan(cells.numbers())
    scores = scoring(cells, each.value_labels) if (text & np.isnan(values)).any() else None
    worded = (each.worded or (text & np.isnan(values)).any()) and (text == seen).all()
    if scores is None and worded and _may_be_labels(each, len(np.unique(cells.codes[seen]))):
        scores = {}
    if seen.any():
        part.scorings[each.name] = scores
    if scores is not None:
        unanswered = [label for label in cells.labels if NO_ANSWER.search(str(label)) and not each.vouched]
        fault = Fault(4, f"{each} holds no answer", declaring(each.stored, unanswered))
        part.flag(seen & cells.spread([label in unanswered for label in cells.labels], False), fault, cells)
        if not scores:
            return replace(cells, codes=np.where(seen, cells.codes, -1))
        return Numbers(np.where(seen, cells.spread([scores[x] for x in cells.labels], np.nan), np.nan))
    remedy = (
        f"An outcome is all numbers, all booleans or yes/no, or up to {MANY} labels. Recode it, leaving "
        "unseen outcomes empty, or declare words that mean missing with "
        f"{either('kg.Settings(na_values=...)', '--na')}."
    )
    part.flag(text & np.isnan(values), Fault(4, f"{each} is not a number", remedy), cells)
    part.flag(
        text & ~np.isnan(values), Fault(4, f"{each} mixes words with numbers", remedy, each.name), cells
    )
    return Numbers(values)


def _may_be_labels(each: Field, count: int) -> bool:
    return each.kind == "discrete" or (each.kind is None and count <= MANY)


def _flags(part: Screened, name: str) -> Array:
    cells, subject = part.plain(name), f"selection column '{name}'"
    flags = cells.flags()
    remedy = "Use 1, true or yes where the outcome is seen, and 0, false or no elsewhere."
    part.flag(cells.missing(), Fault(2, f"{subject} is missing", remedy))
    other = (flags != 0) & (flags != 1) & ~cells.missing()
    part.flag(other, Fault(2, f"{subject} is neither 0 nor 1", remedy), cells)
    return np.asarray(flags == 1)


def _check_empty(part: Screened, reading: WantedColumns, empty: Mapping[str, Array]) -> None:
    if not reading.selected:
        remedy = f"The model has no selection node. {_adding_selection(reading)}"
        for name, rows in empty.items():
            part.flag(rows, Fault(3, f"outcome '{name}' is missing", remedy))
    fact = f"outcome column {quoted(empty)} is missing although '{reading.selection}' marks it as seen"
    remedy = f"If the outcome was not seen, set '{reading.selection}' to 0 there. If it was, enter its value."
    part.flag(np.all(list(empty.values()), axis=0) & part.seen, Fault(3, fact, remedy))


def _adding_selection(reading: WantedColumns) -> str:
    nodes = dict.fromkeys(each.node for each in reading.playing("treatment", "by", "covariate"))
    causes = " ".join(node if re.fullmatch(r"[\w.]+", node) else json.dumps(node) for node in nodes)
    return either(
        "Add a kg.Selection, with what causes it as parents.",
        "If the graph has a node for being seen, name it with --selection NODE. Otherwise add one, with an "
        f'arrow from each of its causes; in dagitty: observed [role="selection"] {{{causes}}} -> observed',
    )


def _check_inputs(part: Screened, reading: WantedColumns) -> None:
    incomplete = np.zeros(len(part), dtype=bool)
    for each in reading.playing("treatment", "by", "covariate"):
        cells = part.cells[each.name]
        part.flag(cells.infinite(), Fault(5, f"{each} is infinite", "Correct or remove those rows."))
        missing = cells.missing() & part.due.get(each.name, each.period is None)
        if each.optional and each.name not in reading.measured:
            continue
        if reading.missing == "drop" and each.period is None:
            incomplete |= missing
            continue
        if reading.missing == "impute" and each.kind != "opaque":
            part.holes[each.name] = missing
            if known(each.name) in part.flags:
                part.flags[known(each.name)] = part.flags[known(each.name)] | missing
        elif remedy := _for_holes(each, reading.missing):
            part.flag(missing, Fault(6, f"{each} is missing", remedy))
    part.n_dropped = part.remove(incomplete)


def _for_holes(each: Field, missing: Missing) -> str | None:
    """The remedy for a column's holes, or None if a flag stands in for them."""
    impute, flag, drop = (setting("missing", rule) for rule in ("impute", "indicator", "drop"))
    if each.kind == "opaque":
        return f"A Custom kernel's values cannot be imputed. Fill it in, or leave those rows out with {drop}."
    if missing == "drop":
        return (
            f"Impute it with {impute}. Only people who have not had the event can lack it, so dropping them "
            "would overstate the risk."
        )
    if each.mediates:
        return (
            f"Impute it with {impute}. It is a mediator, so a missingness indicator cannot stand in for it: "
            f"the effect that passes through the unknown values would be lost. {drop} is valid if whether it "
            "is missing has nothing to do with its value or the outcome."
        )
    if each.part != "covariate":
        return f"Impute it with {impute}, or leave those rows out with {drop}."
    return f"Impute it with {impute}. Other choices are {flag} and {drop}." if missing == "error" else None


def _blank_unrevealed(part: Screened, reading: WantedColumns) -> None:
    """A flag of 0 says that a value is not known, whatever its cell holds."""
    for flag, columns in reading.revealing:
        blank(part, tuple(name for name in columns if name in part.cells), part.plain(flag).flags() == 0)
