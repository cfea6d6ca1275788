"""Dates and timestamps written as text."""

import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from kgraph._advice import either
from kgraph.data.rows import Array

_CLOCK = r"(?:(?:[T:]|,? +)(\d\d?:\d\d.*))?"
_IN_DIGITS = r"\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?i:{'|'.join(_MONTHS)})[A-Za-z]*\.?"
_OTHERWISE = rf"\d\d?[-/. ]*{_MONTH}[-/, ]*(?:\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}}|\d{{4}}\.\d\d\.\d\d"
_DIGITS = re.compile(rf"({_IN_DIGITS}){_CLOCK}")
_ANY = re.compile(rf"({_IN_DIGITS}|{_OTHERWISE}){_CLOCK}")
_UNREAD = re.compile(rf"({_IN_DIGITS}|{_OTHERWISE}|\d\d[-.]\d\d[-.]\d\d){_CLOCK}")
_OFFSET = r" ?(?:GMT|UTC)([-+])(\d\d?)(?::?(\d\d))?$"
_PLAIN_CLOCK = (
    r"[\d:.]+(?i: ?[ap]m)?(?: ?(?:Z|UTC|GMT|[-+][\d:]+))?"  # letters such as EST name several zones
)
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d.*)?"
_PARTS = re.compile(r"\d+|(?<![A-Za-z])[A-Za-z]{3}")
_SURE = ("%Y %m %d", "%d %b %Y", "%b %d %Y", "%d %b %y")
_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")


class UnclearDate(ValueError):
    """A `cell` among dates that has no one meaning. The message continues a sentence about it."""

    def __init__(self, cell: str, problem: str) -> None:
        super().__init__(problem)
        self.cell = cell


class Dates(NamedTuple):
    moments: Array  # datetime64, in UTC where a zone is given
    zoned: bool
    assumed: str = ""  # what was taken for granted, if anything

    def at(self, places: Array) -> pd.Series:
        """The moments at these places, of which -1 is none."""
        moments = pd.Series(np.append(self.moments, np.datetime64("NaT"))[places])
        return moments.dt.tz_localize("UTC") if self.zoned else moments


def read_dates(texts: Sequence[str], *, digits_only: bool = False) -> Dates | None:
    """The moments that some distinct texts name, or None if they are labels."""
    pattern = _DIGITS if digits_only else _ANY
    if not any(pattern.fullmatch(text.strip()) for text in texts[:100]):
        return None
    cells = pd.Series(texts, dtype="string[pyarrow]").str.strip()
    if cells.str.fullmatch(_ISO).all() and (moments := _moments(cells, "ISO8601")).notna().all():
        return Dates(moments.to_numpy(), bool(_zoned(cells).any()))
    day, clock = (part for _, part in cells.astype(object).str.extract(f"^{pattern.pattern}$").items())
    try:
        return _read(cells, day, clock)
    except UnclearDate:
        if 2 * sum(bool(_DIGITS.fullmatch(cell)) for cell in cells) > len(cells):
            raise
        return None


def looks_like_date(label: object) -> bool:
    return bool(_UNREAD.fullmatch(str(label)))


def days_named(text: str) -> set[tuple[int, ...]]:
    """The year, month and day of a date in any year; two of them where the order is unclear."""
    if not (match := _ANY.fullmatch(text.strip())):
        return set()
    parts = _PARTS.findall(match[1].lower())
    a, b, c = (_MONTHS.index(part) + 1 if part in _MONTHS else int(part) for part in parts)
    if len(parts[0]) == 4:
        return {(a, b, c)}
    return (
        {(c, a, b)} if parts[0].isalpha() else {(c, b, a)} if parts[1].isalpha() else {(c, a, b), (c, b, a)}
    )


def days_of(label: object) -> object:
    """A date written as YYYY-MM-DD in days since 1970, and anything else as it is."""
    moment = _moments(pd.Series([str(label)]), "ISO8601")[0] if re.fullmatch(_ISO, str(label)) else pd.NaT
    return label if pd.isna(moment) else (moment - pd.Timestamp(0)) / pd.Timedelta(days=1)


def day_text(days: float) -> str:
    """Days since 1970 as a date, with its time unless that is midnight."""
    return str(np.datetime64(round(days * 86_400), "s")).replace("T", " ").removesuffix(" 00:00:00")


def _read(cells: pd.Series, day: pd.Series, clock: pd.Series) -> Dates:
    parts = day.fillna("").map(lambda text: " ".join(_PARTS.findall(text)))
    day_first, month_first = (_moments(parts, *_SURE, *forms) for forms in (_DAY_FIRST, _MONTH_FIRST))
    clock = clock.fillna("00:00").str.replace(
        _OFFSET, lambda m: f"{m[1]}{m[2]:0>2}:{m[3] or '00'}", regex=True
    )
    if (lettered := ~clock.str.fullmatch(_PLAIN_CLOCK)).any():
        raise UnclearDate(
            cells[lettered.idxmax()], "has an unclear time or zone. Write it as 14:05:00+01:00."
        )
    since_midnight = _moments("1970-01-01 " + clock, "ISO8601", "mixed") - pd.Timestamp(0)
    if (unread := (day_first.isna() & month_first.isna()) | since_midnight.isna()).any():
        raise UnclearDate(
            cells[unread.idxmax()],
            "is no date, though others are. Mend it, or if it means missing, declare it with "
            f"{either('na_values', '--na')}.",
        )
    readings = [days for days in (day_first, month_first) if days.notna().all()]
    if not readings:
        raise UnclearDate(
            cells[month_first.isna().idxmax()],
            f"has its day first, but '{cells[day_first.isna().idxmax()]}' its month. "
            "Write the dates as YYYY-MM-DD.",
        )
    if (differ := readings[0] != readings[-1]).any():
        row = differ.idxmax()
        raise UnclearDate(
            cells[row],
            f"could be {day_first[row]:%Y-%m-%d} or {month_first[row]:%Y-%m-%d}, and no other date shows "
            "whether the day or the month comes first. Write the dates as YYYY-MM-DD.",
        )
    short = not parts.str.contains(r"\d{4}").all()
    moments, zoned = (readings[0] + since_midnight).to_numpy(), bool(_zoned(clock).any())
    return Dates(moments, zoned, ("years of two digits as 1969 to 2068" if short else ""))


def _zoned(texts: pd.Series) -> pd.Series:
    return texts.str.contains(r":\d\d(?:\.\d+)?(?i: ?[ap]m)? ?[-+ZUG]").astype(bool)


def _moments(texts: pd.Series, *forms: str) -> pd.Series:
    """Each text by the first of the forms that fits it."""
    found = pd.Series(pd.NaT, texts.index, dtype="datetime64[us]")
    zoned = _zoned(texts)
    for form, alike in product(forms, (zoned, ~zoned)):  # pandas 2 would lend one text's zone to the next
        read = pd.to_datetime(texts[alike & found.isna()], format=form, errors="coerce", utc=True)
        found.loc[read.index] = read.dt.tz_localize(None).dt.as_unit("us")
    return found
