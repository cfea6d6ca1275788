"""Dates and timestamps written as text."""

import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from kgraph._advice import either
from kgraph._dates import ANY_DATE, IN_DIGITS, PARTS
from kgraph.data.rows import Array

_OFFSET = r" ?(?:GMT|UTC)([-+])(\d\d?)(?::?(\d\d))?$"
_PLAIN_CLOCK = (
    r"[\d:.]+(?i: ?[ap]m)?(?: ?(?:Z|UTC|GMT|[-+][\d:]+))?"  # letters such as EST name several zones
)
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d.*)?"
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
    day_first: bool = True  # if either order would do, too

    def at(self, places: Array) -> pd.Series:
        """The moments at these places, of which -1 is none."""
        moments = pd.Series(np.append(self.moments, np.datetime64("NaT"))[places])
        return moments.dt.tz_localize("UTC") if self.zoned else moments


def read_dates(texts: Sequence[str], *, digits_only: bool = False) -> Dates | None:
    """The moments that some distinct texts name, or None if they are labels."""
    pattern = IN_DIGITS if digits_only else ANY_DATE
    if not any(pattern.fullmatch(text.strip()) for text in texts[:100]):
        return None
    try:
        return _dates(texts, pattern, None)
    except UnclearDate:
        if 2 * sum(bool(IN_DIGITS.fullmatch(text.strip())) for text in texts) > len(texts):
            raise
        return None


def dates_in_order(texts: Sequence[str], *, day_first: bool) -> Dates:
    """The moments of texts that are known to be dates, in a known order of the day and the month."""
    return _dates(texts, ANY_DATE, day_first)


def _dates(texts: Sequence[str], pattern: re.Pattern[str], day_first: bool | None) -> Dates:
    cells = pd.Series(texts, dtype="string[pyarrow]").str.strip()
    if cells.str.fullmatch(_ISO).all() and (moments := _moments(cells, "ISO8601")).notna().all():
        return Dates(moments.to_numpy(), bool(_zoned(cells).any()))
    day, clock = (part for _, part in cells.astype(object).str.extract(f"^{pattern.pattern}$").items())
    return _read(cells, day, clock, day_first)


def days_of(label: object) -> object:
    """A date written as YYYY-MM-DD in days since 1970, and anything else as it is."""
    moment = _moments(pd.Series([str(label)]), "ISO8601")[0] if re.fullmatch(_ISO, str(label)) else pd.NaT
    return label if pd.isna(moment) else (moment - pd.Timestamp(0)) / pd.Timedelta(days=1)


def day_text(days: float) -> str:
    """Days since 1970 as a date, with its time unless that is midnight."""
    return str(np.datetime64(round(days * 86_400), "s")).replace("T", " ").removesuffix(" 00:00:00")


def _read(cells: pd.Series, day: pd.Series, clock: pd.Series, order: bool | None) -> Dates:
    """`order` says whether the day comes first, if that is known."""
    parts = day.fillna("").map(lambda text: " ".join(PARTS.findall(text)))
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
    possible = {True: [day_first], False: [month_first], None: [day_first, month_first]}[order]
    readings = [days for days in possible if days.notna().all()]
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
    assumed = "years of two digits as 1969 to 2068" if short else ""
    return Dates(moments, zoned, assumed, day_first=readings[0] is day_first)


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
