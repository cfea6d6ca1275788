"""The rows of one partition that are kept, and the faults found in them."""

import zlib
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from kgraph.data.cleaning.cells import (
    Cells,
    Labels,
    Objects,
)
from kgraph.data.cleaning.labelled import Scoring
from kgraph.data.cleaning.sampling_units import Units
from kgraph.data.rows import Array
from kgraph.errors import DataError


@dataclass(frozen=True)
class Finding:
    """How many rows have a fault, and the first of them."""

    count: int
    row: int
    cell: object = None
    person: object = None

    def after(self, rows: int) -> Self:
        return replace(self, row=self.row + rows)

    def __add__(self, later: Self) -> Self:
        return replace(self, count=self.count + later.count)

    def __str__(self) -> str:
        holding = "" if self.cell is None else f"'{self.cell}' "
        if self.person is not None:
            who = f"{holding}for person '{self.person}'"
            return (
                f"1 person's rows ({who})"
                if self.count == 1
                else f"{self.count:,} people's rows (first {who})"
            )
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
    given: int = 0  # the rows that it had
    counts: Array | None = None  # the people that each row stands for
    cluster: Labels | None = None
    stratum: Labels | None = None
    drawn: Units = field(default_factory=Units)  # a survey's, before any row was removed
    person: Labels | None = None
    flags: dict[str, Array] = field(default_factory=dict)  # of each period
    due: dict[str, Array] = field(default_factory=dict)  # where a later column must be known
    profiled: dict[str, Array] = field(default_factory=dict)  # where it counts, gaps included
    holes: dict[str, Array] = field(default_factory=dict)  # where a column is to be imputed
    cells: dict[str, Cells | Objects] = field(default_factory=dict)
    faults: dict[Fault, Finding] = field(default_factory=dict)
    blanked: dict[str, int] = field(default_factory=dict)  # cells that held a code for missing
    scorings: dict[str, Scoring | None] = field(default_factory=dict)  # of the outcomes that are seen here
    assumed: set[str] = field(default_factory=set)  # guesses that the user must hear of
    specimens: dict[str, frozenset[str]] = field(default_factory=dict)  # of text that may be times
    repeats: tuple[int, ...] = (0, 0, 0, 0)  # the counts of `carried.Repeats`
    tallies: dict[str, int] = field(default_factory=dict)
    n_empty: int = 0  # rows; the rest count people
    n_left_out: int = 0  # by `where`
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
            self.faults[fault] = Finding(
                count, int(self.origin[first]), cell, self.person and self.person.cell(first)
            )

    def people(self, rows: Array) -> int:
        return int(np.count_nonzero(rows) if self.counts is None else self.counts[rows].sum())

    def remove(self, rows: Array) -> int:
        """Returns the people that they stood for."""
        people = self.people(rows)
        if rows.any():
            vars(self).update(vars(self[~rows]))
        return people

    def __getitem__(self, index: Array) -> Self:
        arrays = "origin", "seen", "weight", "counts", "cluster", "stratum", "person"
        taken = {name: each[index] for name in arrays if (each := getattr(self, name)) is not None}
        for name in ("cells", "flags", "due", "profiled", "holes"):
            taken[name] = {key: each[index] for key, each in getattr(self, name).items()}
        return replace(self, **taken)
