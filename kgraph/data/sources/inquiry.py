"""What is asked of a file, and what its reader has to tell the user."""

import importlib
import operator
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any, Self

import pandas as pd

from kgraph.data.cleaning.missing import MissingCodes, by_column
from kgraph.data.cleaning.spelling import fold, tidy
from kgraph.data.request import Expected, NaValues, WantedColumns
from kgraph.data.sources.codebook import Codebook
from kgraph.data.sums import map_reduce
from kgraph.errors import DataError, KGraphError, quoted


class ColumnError(DataError):
    """A fault that leaves the other columns readable."""


@dataclass
class Inquiry:
    """One reading of the file `name`. With `wanted=None` it is of every column, and any may hold times."""

    name: str
    wanted: Collection[str] | None = None
    timed: Collection[str] = ()  # the columns whose dates are times
    verbatim: Collection[str] = ()  # those whose text is only stripped of outer spaces
    sheet: str | int | None = None
    na_values: NaValues = None
    uncoded: Collection[str] = ()  # those that one list of `na_values` does not reach
    expected: Mapping[str, Expected] = field(default_factory=dict)
    levels: Mapping[str, Collection[str]] = field(default_factory=dict)  # of labels that are known already
    every_row: bool = False  # is a record with no value kept?
    may_be_empty: bool = False  # is it, if the file has none but the wanted columns?

    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)  # the notes that may change a number
    blanked: Counter[str] = field(default_factory=Counter)
    codebook: Codebook = field(default_factory=Codebook)

    @classmethod
    def of(cls, name: str, reading: WantedColumns, sheet: str | None, na_values: NaValues) -> Self:
        return cls(
            name,
            wanted=reading.sought,
            timed=reading.timed,
            verbatim=reading.opaque,
            sheet=sheet,
            na_values=na_values,
            uncoded=reading.uncoded,
            expected=reading.expected,
            levels=dict(reading.levels),
            every_row=reading.every_row,
            may_be_empty=reading.may_be_empty,
        )

    def note(self, fact: str, *, grave: bool = False) -> None:
        self.notes.append(fact)
        if grave:
            self.cautions.append(fact)

    def aside(self) -> Self:
        """The same inquiry with notes of its own, for one thread. `merge` then takes them in order."""
        return replace(self, notes=[], cautions=[], blanked=Counter())

    def merge(self, aside: Self) -> None:
        self.notes += aside.notes
        self.cautions += aside.cautions
        self.blanked.update(aside.blanked)

    def error(self, problem: str, kind: type[DataError] = DataError) -> DataError:
        return kind(f"Cannot read '{self.name}': {problem}")

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Let a library read. Damage surfaces in them as many kinds of error."""
        try:
            yield
        except (KGraphError, MemoryError):
            raise
        except Exception as error:
            raise self.error(
                f"it is not a sound {kind} file ({error}). Save it again, or export it as CSV."
            ) from error

    def require(self, module: str, kind: str) -> ModuleType:
        """Import a library of the extra `formats`."""
        try:
            return importlib.import_module(module)
        except ImportError as error:
            raise self.error(
                f"{kind} files need the extra 'formats'. In your clone of kgraph, run: "
                'pip install ".[formats]". Or save the table as CSV.'
            ) from error

    def is_timed(self, name: str) -> bool:
        return self.wanted is None or name in self.timed

    def keeps_empty_records(self, header: Sequence[str]) -> bool:
        """Spreadsheets leave many behind. Another column, such as an id, would show if they were people."""
        return self.every_row or (self.may_be_empty and self.hits(header) == len(header))

    def hits(self, cells: Sequence[str]) -> int:
        """How many wanted names stand among these cells."""
        return len({fold(name) for name in self.wanted or ()} & {fold(cell) for cell in cells})

    def locate(self, header: Sequence[str]) -> dict[str, int]:
        """The position of each wanted column that is present. An exact spelling beats a loose one."""
        if self.wanted is None:
            return self._every(header)
        alike: dict[str, list[int]] = defaultdict(list)
        for position, name in enumerate(header):
            alike[fold(name)].append(position)
        spelt = {tidy(name) for name in self.wanted}
        found: dict[str, int] = {}
        for name in dict.fromkeys(self.wanted):
            near = alike[fold(name)]
            exact = [i for i in near if tidy(header[i]) == tidy(name)]
            matches = exact or [i for i in near if tidy(header[i]) not in spelt]
            if len(matches) > 1:
                raise self.error(
                    f"{len(matches)} columns could be '{name}': {quoted(header[i] for i in matches)}. "
                    "Give them different names."
                )
            if rivals := [other for other, position in found.items() if [position] == matches]:
                raise self.error(
                    f"the column '{header[matches[0]]}' could be '{rivals[0]}' or '{name}'. "
                    "Spell it as the model does."
                )
            if matches:
                found[name] = matches[0]
        return found

    @staticmethod
    def _every(header: Sequence[str]) -> dict[str, int]:
        """Columns that share a name are numbered, so that none is taken for the other."""
        names = [tidy(name) for name in header]
        totals, met = Counter(names), Counter[str]()
        found = {}
        for position, name in enumerate(names):
            met[name] += 1
            found[name if totals[name] == 1 else f"{name} ({met[name]})"] = position
        return {name: position for name, position in found.items() if names[position]}

    def frame(
        self,
        header: Sequence[str],
        rows: int,
        read: Callable[[str, int, MissingCodes], Any],
        raw: Callable[[int], Any] | None = None,
        *,
        threaded: bool = False,
    ) -> pd.DataFrame:
        """The wanted columns, each as `read(name, position, codes)`, among empty stand-ins for the others.

        Where all are wanted, one that cannot be read is left `raw`, since it may never be used.
        """
        if not rows:
            raise self.error("it has no rows of data. Export the table again.")
        located = {position: name for name, position in self.locate(header).items()}
        names = [located.get(position, tidy(name)) for position, name in enumerate(header)]
        codes = by_column(self.na_values, names, self.uncoded)
        columns = dict.fromkeys(filter(None, names), pd.Series(index=range(rows), dtype="category"))

        def attempt(position: int) -> list[Any]:
            name = located[position]
            try:
                return [read(name, position, codes.get(name, MissingCodes()))]
            except ColumnError as error:
                return [error]

        if threaded and located:
            found = map_reduce(attempt, operator.add, located)
        else:
            found = [each for position in located for each in attempt(position)]
        for (position, name), column in zip(located.items(), found, strict=True):
            if not isinstance(column, ColumnError):
                columns[name] = column
            elif self.wanted is not None or raw is None:
                raise DataError(str(column))
            else:
                columns[name] = raw(position)
                fact = re.sub("^Cannot read", f"'{name}' is left as it is stored in", str(column))
                self.note(fact, grave=True)
        return pd.DataFrame(columns, copy=False)

    def blank(self, name: str, column: pd.Series, codes: MissingCodes) -> pd.Series:
        """The column without its codes for missing, which are counted."""
        column, count = codes.blank(column)
        self.blanked[name] += count
        return column
