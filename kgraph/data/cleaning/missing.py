"""The codes that the user declares missing."""

import datetime
import re
import shlex
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from kgraph._advice import either
from kgraph._dates import days_named
from kgraph.data.cleaning.cells import as_series, number
from kgraph.data.cleaning.spelling import fold, tidy
from kgraph.data.request import NaValues
from kgraph.errors import DataError, suggestion


@dataclass(frozen=True)
class MissingCodes:
    """Numbers and dates match however they are written, and other text letter for letter."""

    codes: tuple[Any, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.codes)

    def __contains__(self, cell: object) -> bool:
        if (
            self.days
            and isinstance(cell, datetime.date | str)
            and self.days.intersection(days_named(str(cell)))
        ):
            return True
        return (isinstance(cell, str) and tidy(cell) in self.texts) or number(cell) in self.numbers

    @cached_property
    def numbers(self) -> frozenset[float]:
        return frozenset(value for value in map(number, self.codes) if not np.isnan(value))

    @cached_property
    def texts(self) -> frozenset[str]:
        return frozenset(tidy(code) for code in self.codes if isinstance(code, str))

    @cached_property
    def days(self) -> frozenset[tuple[int, ...]]:
        return frozenset(day for text in self.texts for day in days_named(text))

    def with_labels(self, value_labels: Mapping[Any, str]) -> "MissingCodes":
        """These codes, where a value may also be named by its label, and a label by its value."""
        pairs = [(code, label) for code, label in value_labels.items() if code in self or label in self.texts]
        return MissingCodes((*self.codes, *(item for pair in pairs for item in pair if item != "")))

    def blank(self, column: Any) -> tuple[Any, int]:
        """A column with the codes' cells emptied, and their number."""
        if not self or column.ndim != 1:
            return column, 0
        series = as_series(column)
        if isinstance(series.dtype, pd.CategoricalDtype):
            kept = series.cat.set_categories([label for label in series.cat.categories if label not in self])
            return kept, int(series.count() - kept.count())
        if not (coded := self._found(series)).any():
            return column, 0
        exact = series.convert_dtypes() if series.dtype.kind in "biu" else series
        return _as_numbers(exact.mask(coded)), int(coded.sum())

    def _found(self, series: pd.Series) -> Any:
        if series.dtype.kind in "iuf":
            single = series.dtype.kind == "f" and getattr(series.dtype, "itemsize", None) == 4
            codes = np.array(list(self.numbers), dtype=np.float32 if single else float)
            return np.isin(series.to_numpy(dtype=float, na_value=np.nan), codes)
        if series.dtype.kind in "mM" and not self.days:
            return np.zeros(len(series), dtype=bool)
        with suppress(TypeError, NotImplementedError):  # lists, which are refused later
            places, cells = pd.factorize(series)
            return np.array([*(cell in self for cell in cells.tolist()), False])[places]
        return np.zeros(len(series), dtype=bool)


def _as_numbers(series: pd.Series) -> pd.Series:
    """Numbers that were text only because of a word among them. A code such as 007 stays text."""
    if pd.api.types.infer_dtype(series.dropna()) != "string":
        return series
    places, texts = pd.factorize(series)
    values = np.array([*map(number, texts), np.nan])
    padded = any(re.match(r"\s*0\d", text) for text in texts)
    return series if padded or np.isnan(values[:-1]).any() else pd.Series(values[places])


def by_column(
    na_values: NaValues, names: Sequence[str], spared: Collection[str] = ()
) -> dict[str, MissingCodes]:
    """The codes of each column that has some declared. One list serves all columns but the `spared`."""
    if not isinstance(na_values, Mapping):
        return {name: MissingCodes(na_values) for name in names if na_values and name not in spared}
    found: dict[str, MissingCodes] = {}
    for key, codes in na_values.items():
        for name in _named(key, names):
            found[name] = MissingCodes((*found.get(name, MissingCodes()).codes, *codes))
    return found


def check_columns(na_values: NaValues, names: Sequence[str]) -> None:
    for key in na_values if isinstance(na_values, Mapping) else ():
        if not _named(key, names):
            raise DataError(
                f"{either('na_values', '--na or na_values')} names the column '{key}', which the table "
                f"lacks. {suggestion(key, names)}"
            )


def _named(key: str, names: Sequence[str]) -> list[str]:
    return [key] if key in names else [name for name in names if fold(name) == fold(key)]


def declaring(name: str, codes: Sequence[Any]) -> str:
    """How to declare some values of a column missing, or else to vouch for them."""
    typed = shlex.quote(f"{name}={','.join(map(_typed, codes))}")
    declare = either(f"kg.Settings(na_values={ {name: list(codes)} })", f"--na {typed}")
    vouch = either(f"na_values={ {name: []} }", f"--na {shlex.quote(f'{name}=')}")
    return f"If that means missing, declare it with {declare}; if it is a true value, say so with {vouch}."


def _typed(code: object) -> str:
    return '"{}"'.format(str(code).replace('"', '""')) if re.search('[,"=]', str(code)) else str(code)


def tally(blanked: Mapping[str, int]) -> str:
    """A note of how many cells the declared codes emptied in each column."""
    counts = ", ".join(f"{count:,} in '{name}'" for name, count in blanked.items() if count)
    return f"Cells read as missing because they hold a declared code: {counts or 'none'}."
