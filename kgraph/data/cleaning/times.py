"""Whether a column of text holds times, and in what format. All partitions and visits share the decision.

One partition's dates may all leave the day and the month in doubt, or may settle it the other way.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from kgraph._dates import ANY_DATE
from kgraph.data.cleaning.cells import Cells, Labels, read_cells
from kgraph.data.cleaning.dates import UnclearDate, dates_in_order, read_dates
from kgraph.data.cleaning.durations import is_duration, lacks_seconds, read_durations
from kgraph.data.request import Field, TimeFormat
from kgraph.errors import DataError

_GLANCE = 100


def specimens(cells: Labels) -> frozenset[str]:
    """Enough of a partition's labels to decide by: its days, the shapes of its durations, or a few words."""
    first = [str(label).strip() for label in cells.labels[:_GLANCE]]
    if not any(ANY_DATE.fullmatch(text) or is_duration(text) for text in first):
        return frozenset(first)
    texts = pd.Series(list(map(str, cells.labels)), dtype="string[pyarrow]").str.strip()
    if all(map(is_duration, first)) and all(map(is_duration, texts)):
        return frozenset(texts.str.replace(r"\d", "0", regex=True).unique())
    return frozenset(texts.str.replace(r"(\d)(?:[T:]|,? +)\d\d?:\d\d.*$", r"\1", regex=True).unique())


def time_formats(
    fields: Sequence[Field], found: Mapping[str, Collection[str]]
) -> dict[str, TimeFormat | None]:
    """The format of each stored column, from the specimens that were `found` in all the partitions."""
    stored = {each.stored: each for each in fields}
    return {name: _format(stored[name], sorted(texts)) for name, texts in found.items() if texts}


def _format(each: Field, texts: list[str]) -> TimeFormat | None:
    # Arms and subgroups are often named by a time of day or by a month.
    if each.part in ("covariate", "outcome", "time") and all(map(is_duration, texts)):
        return "durations"
    try:
        dates = read_dates(texts, digits_only=each.part != "covariate")
    except UnclearDate as error:
        raise _unclear(each, error) from None
    if dates is None:
        return None
    return "day first" if dates.day_first else "month first"


def as_times(cells: Labels, each: Field) -> tuple[Cells, str]:
    """The cells in the column's format; and what was taken for granted, if anything."""
    texts = list(map(str, cells.labels))
    if not texts:
        return read_cells(np.full(len(cells.codes), np.nan), each.name), ""
    if each.time_format == "durations":
        elapsed = np.append(read_durations(texts), np.timedelta64("NaT", "us"))[cells.codes]
        short = any(map(lacks_seconds, texts))
        return read_cells(
            elapsed, each.name
        ), "times such as 1:30 were read as hours and minutes" if short else ""
    try:
        dates = dates_in_order(texts, day_first=each.time_format == "day first")
    except UnclearDate as error:
        raise _unclear(each, error) from None
    assumed = f"the dates were read with {dates.assumed}" if dates.assumed else ""
    return read_cells(dates.at(cells.codes), each.name), assumed


def _unclear(each: Field, error: UnclearDate) -> DataError:
    return DataError(
        f"In the {each}, '{error.cell}' {error} If they are only labels, {each.declaring('discrete')}."
    )
