"""A column of text to numbers, flags or labels.

An empty outcome means "not selected", so no cell is taken for missing unless it is a known marker.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Self

import numpy as np
import pandas as pd

from kgraph.data.files.numbers import MARKS, Cells, is_ambiguous, is_number, marks_proved, parse, parse_plain
from kgraph.data.files.request import Request, fold, tidy
from kgraph.errors import DataError, quoted

UNCALCULATED = "#UNCALCULATED!"  # stands for a formula that was saved without its value

_ALWAYS_MISSING = {"", ".", "#n/a", "#nv", "#null!", "<na>", "\\n"}
_USUALLY_MISSING = {"na", "n/a", "n.a.", "nan", "null"}  # among labels, unless they are codes
_NO_NUMBER = {"none", "missing", "-nan", "..", "-", "--", "–", "—", "?"}  # missing among numbers only
_MARKERS = _ALWAYS_MISSING | _USUALLY_MISSING | _NO_NUMBER | {f".{chr(letter)}" for letter in range(97, 123)}
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|[A-Z]+[!?]|#{2,})|Err:\d{3}")
_WORDS = dict.fromkeys(("1", "1.0", "yes", "true", "ja", "wahr", "oui", "vrai", "sí", "verdadero"), 1.0)
_WORDS |= dict.fromkeys(("0", "0.0", "no", "false", "nein", "falsch", "non", "faux", "falso"), 0.0)
_FLAGS = (_WORDS | {"y": 1.0, "n": 0.0}, _WORDS | {"t": 1.0, "f": 0.0})
_UNITS = "$€£¥%"
_MEASURE = re.compile(r"[-+]?[\d.,]+ [^\W\d][\w/]*")
_GARBLED = re.compile(r"[^\0-\x7f]{3}|^[^\0-\x7f]{2}$")
_FEW_LABELS = 50
_SENTINELS = (-9, -99, -999, -9999, 999, 9999, 99999)


def is_marker(cell: str) -> bool:
    """Whether the cell, among numbers, stands for a missing one."""
    return fold(cell) in _MARKERS


def numeric(values: Cells) -> pd.Series:
    """Integers if all are whole, so that 12 and 12.0 give the same result."""
    whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    return pd.Series(values.astype(np.int64) if whole else values)


@dataclass(frozen=True)
class Habits:
    """What the rest of the file says of how it was written."""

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
        return cls(proved.pop() if len(proved) == 1 else None, markers, guessed_encoding)


class Column:
    """The cells of one wanted column, and the places in the file that they came from."""

    def __init__(self, name: str, cells: Cells, places: Sequence[int], unit: str, request: Request) -> None:
        self.name, self.places, self.unit, self.request = name, places, unit, request
        self.cells = np.strings.strip(cells)

    def typed(self, habits: Habits) -> pd.Series:
        """Numbers, flags as 0 and 1, or labels."""
        values = self._plain_numbers(habits)
        if values is None and self.name in self.request.verbatim:
            return pd.Series([cell or np.nan for cell in self.cells.tolist()])
        if values is None:
            counts = Counter(self.cells.tolist())
            self._refuse_spreadsheet_errors(counts)
            present = {cell: count for cell, count in counts.items() if not is_marker(cell)}
            if flags := _flags(present):
                self.note(f"flags became numbers: {', '.join(f'{c!r} = {v:g}' for c, v in flags.items())}.")
            meaning = flags or self._numbers(present, habits)
            if meaning is None:
                return self.labels(habits)
            self._note_missing({cell: count for cell, count in counts.items() if cell not in meaning})
            values = np.array([meaning.get(cell, np.nan) for cell in self.cells.tolist()])
        long = self.cells[np.abs(values) >= 2**53]
        if long.size and np.strings.isdigit(long).all() and len(set(long)) > len(set(long.astype(float))):
            return self.labels(habits)  # identifiers that floats cannot tell apart
        self._note_sentinels(values)
        return numeric(values)

    def labels(self, habits: Habits) -> pd.Series:
        """Text, in which spellings that differ by case, spaces or a full stop become their commonest."""
        cells = self.cells.tolist()
        counts = Counter(cells)
        if habits.guessed_encoding and (garbled := next(filter(_GARBLED.search, counts), None)):
            raise self._error(garbled, "is in an unknown encoding. Save the file as UTF-8.")
        spellings: dict[str, list[str]] = {}
        for cell, _ in counts.most_common():
            spellings.setdefault(_label_key(cell), []).append(cell)
        missing = _missing_labels(spellings, habits)
        self._note_missing({cell: counts[cell] for key in missing for cell in spellings[key]})
        spellings = {key: group for key, group in spellings.items() if key not in missing}
        if kept := [group[0] for key, group in spellings.items() if key in _MARKERS]:
            self.note(f"{quoted(kept)} was kept as a label. Empty those cells if they are missing.")
        if merged := [group for group in spellings.values() if len(set(map(tidy, group))) > 1]:
            self.note(f"spellings were merged: {'; '.join(quoted(group) for group in merged[:5])}.")
        self._note_lookalikes({group[0]: sum(counts[cell] for cell in group) for group in spellings.values()})
        if any(re.fullmatch(r"\d+([-/.])\d+\1\d+([ t].*)?", key) for key in spellings):
            self.note("dates were read as labels. To use them as times, convert them to numbers.")
        meaning = {cell: tidy(group[0]) for group in spellings.values() for cell in group}
        return pd.Series([meaning.get(cell, np.nan) for cell in cells])

    def note(self, fact: str) -> None:
        self.request.notes.append(f"In '{self.name}', {fact}")

    def _plain_numbers(self, habits: Habits) -> Cells | None:
        """The quick way, for a column with one decimal mark and the commonest markers."""
        markers = {marker: self.cells == marker for marker in ("", "NA", ".")}
        seen = ~np.logical_or.reduce(list(markers.values()))
        cells = self.cells[seen]
        proved = marks_proved(cells[:200].tolist())
        mark = proved.pop() if proved else habits.mark
        if (parsed := parse_plain(cells, mark)) is None:
            return None
        self._note_missing({marker: int(where.sum()) for marker, where in markers.items()})
        values = np.full(len(seen), np.nan)
        values[seen] = parsed
        return values

    def _numbers(self, counts: dict[str, int], habits: Habits) -> dict[str, float] | None:
        """Each cell's value, or None for a column of labels. What is neither is an error."""
        if not counts:
            return None if any(fold(cell) == "none" for cell in self.cells.tolist()) else {}
        unit = next((unit for unit in _UNITS if all(unit in cell for cell in counts)), "")
        readings = {mark: {cell: parse(cell.replace(unit, ""), mark) for cell in counts} for mark in MARKS}
        unread = {mark: [cell for cell in counts if readings[mark][cell] is None] for mark in MARKS}
        if words := [cell for cell in unread["."] if readings[","][cell] is None]:
            self._refuse_strays(words, counts)
            return None
        if unread["."] and unread[","]:
            rare, usual = sorted(unread.values(), key=len)
            raise self._error(rare[0], f"has another decimal mark than '{usual[0]}'. Use one throughout.")
        mark = "," if unread["."] else "." if unread[","] else habits.mark
        values = {cell: value for cell, value in readings[mark or "."].items() if value is not None}
        self._settle_doubts(values, mark, unit)
        if unit:
            self.note(f"the sign '{unit}' was dropped from the numbers.")
        return values

    def _settle_doubts(self, values: dict[str, float], mark: str | None, unit: str) -> None:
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
        self.note(f"'{cell}' was read as {values[cell]:g}, and others likewise.")

    def _refuse_strays(self, words: list[str], counts: dict[str, int]) -> None:
        """Words must not turn a column of measurements into labels."""
        strays, cells = sum(counts[word] for word in words), sum(counts.values())
        if 2 * strays <= cells or 2 * len(words) < len(counts):
            units = " If that is a row of units, delete it." if self.cells[0] == words[0] else ""
            raise self._error(
                words[0],
                f"is not a number, though {cells - strays} of the column's {cells} values are. Replace it "
                f"with a number, or empty the cell if the value is missing.{units} "
                "If the column holds categories, put a letter in each.",
            )
        if len(words) > 20 and all(map(_MEASURE.fullmatch, words)):
            raise self._error(words[0], "is a number with a unit. Leave only the numbers in the column.")

    def _refuse_spreadsheet_errors(self, counts: Counter[str]) -> None:
        if UNCALCULATED in counts:
            raise self._error(
                UNCALCULATED, "is a formula with no value. Open the workbook and save it again."
            )
        for cell in filter(_SPREADSHEET_ERROR.fullmatch, counts):
            if not is_marker(cell):
                raise self._error(
                    cell, "is a spreadsheet error. Mend it, or empty the cell if it is missing."
                )

    def _note_missing(self, counts: dict[str, int]) -> None:
        if markers := {cell: count for cell, count in counts.items() if cell and count}:
            self.note(f"{quoted(markers)} was read as missing ({sum(markers.values())} of the cells).")

    def _note_lookalikes(self, counts: dict[str, int]) -> None:
        """A label seen once that holds a common one, as '**Bern**' does, may be a slip or a real label."""
        if len(counts) > _FEW_LABELS:
            return
        common = [label for label, count in counts.items() if count > 2 and len(label) > 2]
        for rare in (label for label, count in counts.items() if count == 1):
            within = (
                c for c in common if re.search(rf"(?<![^\W_]){re.escape(fold(c))}(?![^\W_])", fold(rare))
            )
            if label := next(within, None):
                self.note(f"'{tidy(rare)}' occurs once, and was kept apart from '{label}'. Mend any slip.")

    def _note_sentinels(self, values: Cells) -> None:
        for code in _SENTINELS:
            if (coded := values == code).sum() > 1:
                rest = values[~coded & np.isfinite(values)]
                if rest.size and (rest.min() >= 0 if code < 0 else rest.max() < code / 2):
                    self.note(f"{code} was read as a number. Empty those cells if it stands for missing.")

    def _error(self, cell: str, problem: str) -> DataError:
        place = self.places[int(np.argmax(self.cells == cell))]
        return self.request.error(f"{self.unit} {place}, column '{self.name}': '{cell[:60]}' {problem}")


def _label_key(cell: str) -> str:
    """What spellings of a label have in common. A full stop after a word is no part of it."""
    key = fold(cell)
    is_sentence = key.endswith(".") and key[-2:-1].isalpha() and not {key, key[:-1]} & _MARKERS
    return key[:-1] if is_sentence else key


def _flags(cells: dict[str, int]) -> dict[str, float] | None:
    for flags in _FLAGS:
        if all(_label_key(cell) in flags for cell in cells):
            return {cell: flags[_label_key(cell)] for cell in cells}
    return None


def _missing_labels(spellings: dict[str, list[str]], habits: Habits) -> list[str]:
    """The markers that are no label here. 'NA' among codes is Namibia, or North America."""
    others = [group[0] for key, group in spellings.items() if key not in _MARKERS]
    codes = bool(others) and all(re.fullmatch(r"[A-Z]{2,4}|[A-Za-z]{2}", label) for label in others)

    def is_missing(key: str) -> bool:
        if key == "na" and codes:
            return False
        if key in _USUALLY_MISSING:  # a column that has empty cells needs no second marker
            written = spellings[key][0]
            return key in habits.markers or ("" not in spellings and written != key.capitalize())
        return key in _ALWAYS_MISSING or (key in habits.markers and key != "none")

    return [key for key in spellings if is_missing(key)]
