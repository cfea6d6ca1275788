"""Reading one partition: which rows stay, whose outcome is seen, and what is wrong with it.

A fault is counted here and raised later, once the partitions' counts are merged, so that its
message is about the whole table.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from kgraph.data.cells import Cells, Labels, Numbers, Objects, read_cells, read_objects
from kgraph.data.frames import Frame
from kgraph.data.request import Field, Reading
from kgraph.data.rows import Array
from kgraph.errors import DataError, quoted


@dataclass(frozen=True)
class Finding:
    """How many rows have a fault, and the first of them."""

    count: int
    row: int
    cell: object = None

    def after(self, rows: int) -> Self:
        return replace(self, row=self.row + rows)

    def __add__(self, later: Self) -> Self:
        return replace(self, count=self.count + later.count)

    def __str__(self) -> str:
        holding = "" if self.cell is None else f"'{self.cell}' "
        where = f"{holding}in row {self.row}, counting from 0"
        return f"1 row ({where})" if self.count == 1 else f"{self.count:,} rows (first {where})"


@dataclass(frozen=True)
class Fault:
    """A message in two halves, to stand either side of a finding. The lowest rank is raised."""

    rank: int
    fact: str
    remedy: str
    unless_binary: str | None = None  # no fault if this column turns out to hold only 0 and 1

    def error(self, finding: Finding) -> DataError:
        return DataError(f"{self.fact[0].upper()}{self.fact[1:]} in {finding}. {self.remedy}")


@dataclass(eq=False)
class Screened:
    """The rows of a partition that are kept. An outcome's cells are empty where it is unseen."""

    origin: Array  # each row's position in the partition as given
    seen: Array
    weight: Array
    cluster: Labels | None = None
    cells: dict[str, Cells | Objects] = field(default_factory=dict)
    faults: dict[Fault, Finding] = field(default_factory=dict)
    n_zero_weight: int = 0
    n_dropped: int = 0
    n_unseen: int = 0  # before any row is dropped for its covariates

    def __len__(self) -> int:
        return len(self.origin)

    def plain(self, name: str) -> Cells:
        """The cells of a column that has no custom kernel."""
        cells = self.cells[name]
        assert not isinstance(cells, Objects)
        return cells

    def fingerprint(self) -> int:
        """A checksum of a few rows, enough to notice that a partition came back different or reordered."""
        probes = np.linspace(0, len(self) - 1, min(len(self), 16), dtype=int)
        plain = [cells for cells in self.cells.values() if not isinstance(cells, Objects)]
        found = [cells.cell(row) for cells in plain for row in probes]
        rounded = [f"{cell:.6g}" if isinstance(cell, float) else cell for cell in found]
        return zlib.crc32(ascii([len(self), rounded]).encode())

    def flag(self, rows: Array, fault: Fault, cells: Cells | None = None) -> None:
        if count := int(np.count_nonzero(rows)):
            first = int(rows.argmax())
            cell = None if cells is None else cells.cell(first)
            self.faults[fault] = Finding(count, int(self.origin[first]), cell)

    def remove(self, rows: Array) -> int:
        if count := int(np.count_nonzero(rows)):
            keep = ~rows
            self.origin, self.seen, self.weight = self.origin[keep], self.seen[keep], self.weight[keep]
            self.cluster = None if self.cluster is None else self.cluster[keep]
            self.cells = {name: cells[keep] for name, cells in self.cells.items()}
        return count


def screen(frame: Frame, reading: Reading) -> Screened:
    n = len(next(iter(frame.values())))
    part = Screened(np.arange(n), np.zeros(n, dtype=bool), np.ones(n))
    part.cells = {each.name: _read(frame, each) for each in reading.fields}
    if reading.selection is not None:
        part.cells[reading.selection] = read_cells(frame[reading.selection], reading.selection)
    if reading.cluster is not None:
        part.cluster = read_cells(frame[reading.cluster], reading.cluster, as_labels=True).labelled()
    if reading.weights is not None:
        _weigh(part, read_cells(frame[reading.weights], reading.weights), reading.weights)
    if part.cluster is not None:
        fact = f"cluster column '{reading.cluster}' is missing"
        remedy = "Give every row a cluster, if need be one of its own."
        part.flag(part.cluster.missing(), Fault(1, fact, remedy))
    if reading.playing("outcome"):
        _select(part, reading)
    _check_inputs(part, reading)
    return part


def _read(frame: Frame, each: Field) -> Cells | Objects:
    if each.kind == "opaque":
        return read_objects(frame[each.name])
    return read_cells(frame[each.name], each.name, as_labels=each.kind == "discrete")


def _weigh(part: Screened, cells: Cells, name: str) -> None:
    """Rows of zero weight are outside the study, so nothing else in them is checked."""
    part.weight, subject = cells.numbers(), f"weights column '{name}'"
    remedy = "Give every row a weight of 0 or more; 0 leaves the row out."
    unreadable = ~np.isfinite(part.weight) & ~cells.missing()
    part.flag(cells.missing(), Fault(0, f"{subject} is missing", remedy))
    part.flag(unreadable, Fault(0, f"{subject} is not a finite number", remedy), cells)
    part.flag(part.weight < 0, Fault(0, f"{subject} is negative", remedy), cells)
    part.n_zero_weight = part.remove(part.weight == 0)


def _select(part: Screened, reading: Reading) -> None:
    """Decide whose outcome is seen, check it there, and blank it elsewhere."""
    outcomes = {each.name: part.plain(each.name) for each in reading.playing("outcome")}
    empty = {name: cells.missing() for name, cells in outcomes.items()}
    if reading.selection is None:
        part.seen = ~np.all(list(empty.values()), axis=0)
    else:
        part.seen = _flags(part, reading.selection)
    part.n_unseen = int(np.count_nonzero(~part.seen))
    _check_empty(part, reading, empty)
    for name, cells in outcomes.items():
        part.cells[name] = _outcome(part, name, cells)


def _outcome(part: Screened, name: str, cells: Cells) -> Numbers:
    values, subject = np.where(part.seen, cells.flags(), np.nan), f"outcome column '{name}'"
    part.flag(np.isinf(values), Fault(4, f"{subject} is infinite", "Correct those values."))
    if isinstance(cells, Numbers):
        return replace(cells, values=values)
    text = part.seen & ~cells.missing() & np.isnan(cells.numbers())
    remedy = "An outcome is all numbers, or all booleans or yes/no. Recode it, leaving unseen outcomes empty."
    part.flag(text & np.isnan(values), Fault(4, f"{subject} is not a number", remedy), cells)
    part.flag(text & ~np.isnan(values), Fault(4, f"{subject} mixes words with numbers", remedy, name), cells)
    return Numbers(values)


def _flags(part: Screened, name: str) -> Array:
    cells, subject = part.plain(name), f"selection column '{name}'"
    flags = cells.flags()
    remedy = "Use 1, true or yes where the outcome is seen, and 0, false or no elsewhere."
    part.flag(cells.missing(), Fault(2, f"{subject} is missing", remedy))
    other = (flags != 0) & (flags != 1) & ~cells.missing()
    part.flag(other, Fault(2, f"{subject} is neither 0 nor 1", remedy), cells)
    return np.asarray(flags == 1)


def _check_empty(part: Screened, reading: Reading, empty: Mapping[str, Array]) -> None:
    if not reading.selected:
        remedy = "The model has no selection node. Add a kg.Selection, with what causes it as parents."
        part.flag(~part.seen, Fault(3, f"outcome {quoted(empty)} is missing", remedy))
    for name, rows in empty.items():
        if reading.selection is None:
            fact = f"the outcome is only partly seen: column '{name}' is missing"
            remedy = f"Its columns {quoted(empty)} must be seen together. Empty them all in those rows."
        else:
            fact = f"outcome column '{name}' is missing although '{reading.selection}' marks it as seen"
            remedy = f"Fill in the outcome, or set '{reading.selection}' to 0 there."
        part.flag(rows & part.seen, Fault(3, fact, remedy))


def _check_inputs(part: Screened, reading: Reading) -> None:
    incomplete = np.zeros(len(part), dtype=bool)
    for each in reading.playing("treatment", "by", "covariate"):
        cells = part.cells[each.name]
        part.flag(cells.infinite(), Fault(5, f"{each} is infinite", "Correct or remove those rows."))
        if each.part == "treatment":
            remedy = "The treatment must be known for everyone: fill it in, or leave those rows out."
        elif reading.missing == "drop":
            incomplete |= cells.missing()
            continue
        elif each.part == "by" or each.kind == "opaque":
            remedy = "Fill it in, or leave those rows out with kg.Settings(missing='drop')."
        elif reading.missing == "error":
            remedy = "Fill it in, or choose kg.Settings(missing='indicator') or kg.Settings(missing='drop')."
        else:
            continue
        part.flag(cells.missing(), Fault(6, f"{each} is missing", remedy))
    part.n_dropped = part.remove(incomplete)
