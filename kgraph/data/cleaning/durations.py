"""Durations and times of day, written as text: 25:30:00, or 1 days 01:30:00."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from kgraph.data.cleaning.cells import DATE_UNIT, Numbers, read_cells
from kgraph.data.rows import Array
from kgraph.errors import DataError

_CLOCK = r"(?P<sign>[-+]?)(?P<h>\d+):(?P<min>[0-5]\d)(?::(?P<s>[0-5]\d(?:\.\d+)?))?"
_DURATION = re.compile(rf"(?=.)(?:(?P<days>-?\d+) days?,? ?)?(?:{_CLOCK})?")
_TWO_PARTS = re.compile(r"[-+]?\d+:\d\d")


def is_duration(text: str) -> bool:
    return bool(_DURATION.fullmatch(text.strip()))


def lacks_seconds(text: str) -> bool:
    """Whether it could be minutes and seconds just as well."""
    return bool(_TWO_PARTS.fullmatch(text.strip()))


def read_durations(texts: Sequence[str]) -> Array:
    """Each text as a timedelta64."""
    parts = pd.Series(texts, dtype=object).str.strip().str.extract(f"^{_DURATION.pattern}$")
    days, hours, minutes, seconds = (
        parts[name].astype(float).fillna(0.0) for name in ("days", "h", "min", "s")
    )
    clock = np.where(parts["sign"] == "-", -1, 1) * (3600 * hours + 60 * minutes + seconds)
    return np.asarray(np.round(1e6 * (86_400 * days + clock)).to_numpy().astype("timedelta64[us]"))


def days_of(column: pd.Series, name: str) -> Array:
    """Times since the start, from numbers or durations. Any other cell is NaN."""
    cells = read_cells(column, name)
    if not isinstance(cells, Numbers) and cells.labels and all(is_duration(str(x)) for x in cells.labels):
        days = read_durations(cells.labels) / np.timedelta64(1, "D")
        return cells.spread(days.tolist(), np.nan)
    if isinstance(cells, Numbers) and cells.unit.startswith(DATE_UNIT):
        raise DataError(
            f"'{name}' holds dates, and not times since the start. Subtract the date on which each "
            "person's follow-up starts."
        )
    return cells.numbers()
