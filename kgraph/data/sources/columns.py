"""A column of text to numbers, flags, times or labels.

An empty outcome means "not selected", so no cell is taken for missing unless it is a known marker.
Plain numbers are read at array speed; only a column that holds something else is looked at cell by cell.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from itertools import zip_longest
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from kgraph._advice import either, kind
from kgraph.data.cleaning.dates import UnclearDate, read_dates
from kgraph.data.cleaning.durations import is_duration
from kgraph.data.cleaning.missing import MissingCodes
from kgraph.data.cleaning.spelling import fold, tidy
from kgraph.data.request import Expected
from kgraph.data.rows import Array
from kgraph.data.sources import lookalikes, words
from kgraph.data.sources.inquiry import ColumnError, Inquiry
from kgraph.data.sources.numbers import (
    MARKS,
    is_ambiguous,
    is_number,
    marks_proved,
    numeric,
    parse,
    parse_plain,
    unplain,
)
from kgraph.data.sources.words import is_marker
from kgraph.errors import DataError, quoted

UNCALCULATED = "#UNCALCULATED!"  # stands for a formula that was saved without its value

_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|[A-Z]+[!?]|#{2,})|Err:\d{3}")
_UNITS = "$€£¥%"
_MEASURE = re.compile(r"[-+]?[\d.,]+ [^\W\d][\w/]*")
_GARBLED = re.compile(r"[^\0-\x7f]{3}|^[^\0-\x7f]{2}$")
_DECIMAL = re.compile(r"[0-9]+(\.[0-9]+)?")
_GLANCE = 200


@dataclass(frozen=True)
class Habits:
    """What the rest of the file says of how it was written."""

    unit: str = "row"  # the word for a place in it
    mark: str | None = "."
    markers: frozenset[str] = frozenset()  # those that its numeric columns use
    guessed_encoding: bool = False

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]], separator: str | None, guessed_encoding: bool) -> Self:
        columns = [set(column) for column in zip_longest(*rows, fillvalue="")]
        cells = [
            cell for column in columns if all(is_marker(c) or is_number(c) for c in column) for cell in column
        ]
        proved = marks_proved(cells)
        if separator == "," and (proved or not any("," in cell for cell in cells)):
            proved.add(".")
        markers = frozenset(fold(cell) for cell in cells if is_marker(cell))
        mark = proved.pop() if len(proved) == 1 else None
        return cls("line" if separator else "row", mark, markers, guessed_encoding)


@dataclass
class TextColumn:
    """The cells of one wanted column, and the places in the file that they came from."""

    name: str
    cells: Any  # a chunked Arrow array of strings
    places: Sequence[int] | Array
    inquiry: Inquiry
    habits: Habits = field(default_factory=Habits)
    codes: MissingCodes = field(default_factory=MissingCodes)

    def __post_init__(self) -> None:
        self.cells = pc.utf8_trim_whitespace(self.cells)

    def typed(self) -> pd.Series:
        """Numbers, flags as 0 and 1, times or labels."""
        if (levels := self.inquiry.levels.get(self.name)) and (known := self._as_levels(levels)) is not None:
            return known
        if self._expected == "identifiers":
            return self._identifiers()
        glanced = self.cells[:_GLANCE].unique().to_pylist()
        values = self._plain_numbers({"", "NA", ".", *filter(self._is_missing, glanced)}, glanced)
        if values is None and self.name in self.inquiry.verbatim:
            return self._spread({cell: cell for cell in self._uncoded() if cell})
        if values is None:
            odd = unplain(self._encoded.dictionary)
            self._refuse_spreadsheet_errors(odd)
            missing = set(filter(self._is_missing, odd))
            values = self._plain_numbers(missing, glanced) if len(missing) == len(odd) else None
            if values is None:
                return self._closely([cell for cell in odd if cell not in missing], missing)
        return self._checked(values)

    def labels(self) -> pd.Series:
        """Text, in which the spellings of one label become their commonest."""
        counts = self._uncoded()
        if self.habits.guessed_encoding and (garbled := next(filter(_GARBLED.search, counts), None)):
            raise self._error(garbled, "is in an unknown encoding. Save the file as UTF-8.")
        return self._spread(words.labels(counts, self.habits.markers, self._note))

    @property
    def _expected(self) -> Expected | None:
        return self.inquiry.expected.get(self.name)

    def _identifiers(self) -> pd.Series:
        """Ids keep their text. They become numbers only if that loses nothing."""
        with suppress(pa.ArrowInvalid):
            whole = self.cells.cast(pa.int64())
            if not self.codes and whole.cast(self.cells.type).equals(self.cells):
                return pd.Series(whole.to_numpy())
        counts = self._uncoded()
        numbered = all(cell.isdigit() or is_marker(cell) or is_number(cell) for cell in counts)
        missing = filter(is_marker, counts) if numbered else words.missing_labels(counts, self.habits.markers)
        self._note_missing({cell: counts.pop(cell) for cell in list(missing)})
        if (numbers := lookalikes.as_printed(counts)) is not None:
            return self._spread(
                numbers, "Int64" if all(isinstance(n, int) for n in numbers.values()) else None
            )
        texts = {cell: tidy(cell) for cell in counts}
        alike = (
            (text, Decimal(text) if _DECIMAL.fullmatch(text) else fold(text)) for text in {*texts.values()}
        )
        if found := sorted(lookalikes.twins_among(alike)):
            self._note(
                f"ids such as {quoted(found[0])} were kept apart. If they are one, spell them alike.", True
            )
        if rounded := lookalikes.shortened(counts):
            self._note(f"ids such as '{rounded}' have lost digits, so some may have become one.", grave=True)
        return self._spread(texts)

    def _as_levels(self, levels: Collection[str]) -> pd.Series | None:
        """Labels that another table has settled. A few rows alone could pass for flags, numbers or holes."""
        if not (found := words.as_levels(self._counts, levels, self._note)):
            return None
        missing = {
            cell for cell in self._counts if cell in self.codes or (is_marker(cell) and cell not in found)
        }
        self._note_missing({cell: self._counts[cell] for cell in missing})
        return self._spread({cell: found.get(cell, cell) for cell in self._counts if cell not in missing})

    def _is_missing(self, cell: str) -> bool:
        return is_marker(cell) or cell in self.codes

    def _plain_numbers(self, missing: Collection[str], glanced: Sequence[str]) -> Array | None:
        """The quick way, for a column with one decimal mark, and nothing else but the `missing` cells."""
        proved = marks_proved(glanced)
        empty = pc.is_in(self.cells, pa.array(missing, self.cells.type))
        values = parse_plain(self.cells, empty, proved.pop() if proved else self.habits.mark)
        if values is None:
            return None
        counts = _counts(self.cells.filter(empty))
        if np.isnan(values).all() and any(fold(cell) == "none" for cell in counts):
            return None
        self._note_missing(counts)
        return values

    def _closely(self, odd: Sequence[str], missing: Collection[str]) -> pd.Series:
        """A column with some `odd` cells, which are neither plain numbers nor missing."""
        missing = {*missing, *(cell for cell in self._counts if self.codes and cell in self.codes)}
        present = {cell: count for cell, count in self._counts.items() if cell not in missing}
        if self.inquiry.is_timed(self.name) and (times := self._times(list(present))) is not None:
            self._note_missing({cell: self._counts[cell] for cell in missing})
            return times
        if flags := words.flags(present):
            self._note(f"flags became numbers: {', '.join(f'{c!r} = {v:g}' for c, v in flags.items())}.")
        meaning = flags or self._numbers(present, odd)
        if meaning is None:
            return self.labels()
        self._note_missing({cell: count for cell, count in self._counts.items() if cell not in meaning})
        values = self._spread(meaning).to_numpy(float)
        return numeric(values) if flags else self._checked(values)

    def _checked(self, values: Array) -> pd.Series:
        if (huge := np.abs(values) >= 2**53).any():
            long = self.cells.filter(huge).unique().to_pylist()
            if all(map(str.isdigit, long)) and len(long) > len(set(map(float, long))):
                return self.labels()  # identifiers that floats cannot tell apart
        if self._expected != "numbers" and (found := lookalikes.twins(self.cells, values)):
            fact = f"texts that are equal as numbers, such as {quoted(found[0])}, were"
            if self._expected == "labels":
                self._note(f"{fact} kept apart.", grave=True)
                return self._codes(values)
            if lookalikes.are_codes(found, len(self._counts), len(values)):
                remedy = f"If they are measurements, give the column {kind('continuous')}."
                self._note(f"{fact} kept apart, as labels. {remedy}", grave=True)
                return self._codes(values)
            self._note(f"{fact} read as one. If they are codes, give the column {kind('discrete')}.", True)
        return numeric(self.inquiry.blank(self.name, pd.Series(values), self.codes).to_numpy())

    def _codes(self, values: Array) -> pd.Series:
        """Each cell that has one of the `values`, as it was typed."""
        known = self.inquiry.blank(self.name, pd.Series(values), self.codes).notna().to_numpy()
        return self.cells.to_pandas().astype(object).where(known)

    def _times(self, cells: list[str]) -> pd.Series | None:
        try:
            dates = read_dates(cells)
        except UnclearDate as error:
            raise self._error(error.cell, str(error)) from None
        if dates is None:
            return None
        if dates.assumed:
            self._note(f"the dates were read with {dates.assumed}.", grave=True)
        places = pc.index_in(self.cells, pa.array(cells, self.cells.type)).fill_null(-1)
        return self.inquiry.blank(self.name, dates.at(np.asarray(places)), self.codes)

    def _numbers(self, counts: dict[str, int], odd: Sequence[str]) -> dict[str, float] | None:
        """Each cell's value, or None for a column of labels. What is neither is an error."""
        if not counts:
            return None
        unit = next((unit for unit in _UNITS if all(unit in cell for cell in counts)), "")
        if strays := [cell for cell in odd if not is_number(cell.replace(unit, ""))]:
            self._refuse_strays(strays, counts)
            return None
        readings = {mark: {cell: parse(cell.replace(unit, ""), mark) for cell in counts} for mark in MARKS}
        unread = {mark: [cell for cell in counts if readings[mark][cell] is None] for mark in MARKS}
        if unread["."] and unread[","]:
            rare, usual = sorted(unread.values(), key=len)
            raise self._error(rare[0], f"has another decimal mark than '{usual[0]}'. Use one throughout.")
        mark = "," if unread["."] else "." if unread[","] else self.habits.mark
        values = {cell: value for cell, value in readings[mark or "."].items() if value is not None}
        self._settle_doubts(values, mark, unit, proved=any(unread.values()))
        if unit:
            self._note(f"the sign '{unit}' was dropped from the numbers.", grave=unit == "%")
        return values

    def _settle_doubts(self, values: dict[str, float], mark: str | None, unit: str, *, proved: bool) -> None:
        """1.234 needs a known decimal mark; and 1,234 among 2.5 and 3.75 may be a slip of the finger."""
        doubtful = [cell for cell in values if is_ambiguous(cell.replace(unit, ""))]
        if not doubtful:
            return
        cell = max(doubtful, key=lambda cell: abs(values[cell]))
        rest = [abs(values[other]) for other in values.keys() - doubtful]
        outlying = abs(values[cell]) >= 1000 and any(value % 1 for value in rest) and max(rest) < 100
        if mark is None or outlying:
            low, high = sorted((parse(cell.replace(unit, ""), each) or 0.0 for each in MARKS), key=abs)
            raise self._error(
                cell,
                f"could be {low:g} or {high:g}, and the rest of the file does not say. Save the numbers "
                "without thousands separators or, if that is a decimal mark, with a fourth decimal.",
            )
        self._note(f"'{cell}' was read as {values[cell]:g}, and others likewise.", grave=not proved)

    def _refuse_strays(self, strays: list[str], counts: dict[str, int]) -> None:
        """Words must not turn a column of measurements into labels."""
        wrong, cells = sum(counts[word] for word in strays), sum(counts.values())
        if 2 * wrong <= cells or 2 * len(strays) < len(counts):
            units = " If that is a row of units, delete it." if self.cells[0].as_py() == strays[0] else ""
            raise self._error(
                strays[0],
                f"is not a number, though {cells - wrong} of the column's {cells} values are. Replace it "
                f"with a number, or if it means missing, declare it with {either('na_values', '--na')}."
                f"{units} If the column holds categories, put a letter in each.",
            )
        if len(strays) > 20 and all(map(_MEASURE.fullmatch, strays)) and not all(map(is_duration, strays)):
            raise self._error(strays[0], "is a number with a unit. Leave only the numbers in the column.")

    def _refuse_spreadsheet_errors(self, cells: Sequence[str]) -> None:
        if UNCALCULATED in cells:
            raise self._error(
                UNCALCULATED,
                "is a formula with no value: it was never calculated. Open the workbook in a spreadsheet "
                "program, let it calculate, and save it again.",
            )
        for cell in filter(_SPREADSHEET_ERROR.fullmatch, cells):
            if not self._is_missing(cell):
                raise self._error(
                    cell, "is a spreadsheet error. Mend it, or empty the cell if it is missing."
                )

    @cached_property
    def _encoded(self) -> Any:
        return pc.dictionary_encode(self.cells.combine_chunks())

    @cached_property
    def _counts(self) -> dict[str, int]:
        counts = np.bincount(self._encoded.indices.to_numpy())
        return dict(zip(self._encoded.dictionary.to_pylist(), counts.tolist(), strict=True))

    def _uncoded(self) -> Counter[str]:
        """The counts of the cells that are no code for missing."""
        coded = {cell for cell in self._counts if cell and cell in self.codes} if self.codes else set()
        self._note_missing({cell: self._counts[cell] for cell in coded})
        return Counter({cell: count for cell, count in self._counts.items() if cell not in coded})

    def _spread(self, meaning: Mapping[str, Any], dtype: str | None = None) -> pd.Series:
        """One value a row, and NaN for the cells that have no meaning."""
        values = pd.Series([meaning.get(cell, np.nan) for cell in self._counts], dtype=dtype)
        return values.take(self._encoded.indices.to_numpy()).reset_index(drop=True)

    def _note_missing(self, counts: Mapping[str, int]) -> None:
        self.inquiry.blanked[self.name] += sum(n for cell, n in counts.items() if cell in self.codes)
        if markers := {cell: n for cell, n in counts.items() if cell and cell not in self.codes}:
            fact = f"{quoted(markers)} was read as missing ({sum(markers.values())} of the cells)."
            self._note(fact, grave=any(map(words.may_mean_zero, markers)))

    def _note(self, fact: str, grave: bool = False) -> None:
        self.inquiry.note(f"In '{self.name}', {fact}", grave=grave)

    def _error(self, cell: str, problem: str) -> DataError:
        place = f"{self.habits.unit} {self.places[pc.index(self.cells, cell).as_py()]}, column '{self.name}'"
        error = DataError if cell == UNCALCULATED else ColumnError  # nothing is stored, to be left as it is
        return self.inquiry.error(f"{place}: '{cell[:60]}' {problem}", error)


def text_array(cells: Sequence[str]) -> Any:
    return pa.chunked_array([pa.array(cells, pa.large_string())])


def _counts(cells: Any) -> dict[str, int]:
    return {pair["values"]: pair["counts"] for pair in cells.value_counts().to_pylist()}
