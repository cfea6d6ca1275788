"""Columns that only say who a row belongs to: a person's id, or a cluster."""

from typing import Any

import pandas as pd

from kgraph.data.cleaning.cells import as_series, plain_label
from kgraph.data.cleaning.spelling import tidy


def as_identifiers(column: Any) -> Any:
    """The column, with 7, '7' and '7 ' as one id and blank text as none. '07' stays another."""
    if column.ndim != 1 or (series := as_series(column)).dtype.kind != "O":
        return column
    try:
        codes, found = pd.factorize(series)
    except TypeError:  # lists, which are refused by name later
        return column
    given = found.tolist()
    if not any(isinstance(each, str) for each in given):
        return column
    texts = [tidy(str(plain_label(each))) or None for each in given]
    if texts == given:
        return column
    return pd.Series([*texts, None], dtype=object).take(codes).reset_index(drop=True)
