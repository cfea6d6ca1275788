"""One column's cells in one of three plain forms, whatever type the frame gave them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Self

import numpy as np
import pandas as pd

from kgraph._advice import either
from kgraph.data.rows import Array
from kgraph.errors import DataError

Frame = Mapping[str, Any]  # named pandas Series or numpy arrays

DATE_UNIT = "days since 1970-01-01"
ZONED_UNIT = f"{DATE_UNIT}, in UTC"

_FLAGS = dict.fromkeys(("yes", "y", "true", "t"), 1.0) | dict.fromkeys(("no", "n", "false", "f"), 0.0)
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_DATES = {"datetime64", "datetime", "date", "period"}
_DURATIONS = {"timedelta64", "timedelta", "time"}


@dataclass(frozen=True, eq=False)
class Numbers:
    """Floats, with NaN for an empty cell. `unit` says what dates or durations became."""

    values: Array
    unit: str = ""
    single: bool = False  # were they stored in single precision?

    def __getitem__(self, index: Array | slice) -> Self:
        return replace(self, values=self.values[index])

    def missing(self) -> Array:
        return np.isnan(self.values)

    def infinite(self) -> Array:
        return np.isinf(self.values)

    def numbers(self) -> Array:
        return self.values

    def flags(self) -> Array:
        return self.values

    def cell(self, row: int) -> object:
        return plain_label(self.values[row])

    def labelled(self) -> "Labels":
        codes, uniques = pd.factorize(self.values)
        if self.single:  # a dose of 0.1 is the level 0.1, not 0.10000000149
            shortest = uniques.astype(np.float32).astype(str).astype(float)
            uniques = np.where(uniques == uniques.round(), uniques, shortest)
        return Labels(codes, [plain_label(value) for value in uniques.tolist()])


@dataclass(frozen=True, eq=False)
class Labels:
    """Codes into `labels` (text, booleans or numbers, not all of them used), with -1 for an empty cell."""

    codes: Array
    labels: Sequence[Any]
    categorical: bool = False
    ordered: bool = False

    def __getitem__(self, index: Array | slice) -> Self:
        return replace(self, codes=self.codes[index])

    def missing(self) -> Array:
        return self.codes < 0

    def infinite(self) -> Array:
        return self.spread([label in (math.inf, -math.inf) for label in self.labels], False)

    def numbers(self) -> Array:
        """The cells as numbers, with NaN for text that spells none."""
        return self.spread([number(label) for label in self.labels], math.nan)

    def flags(self) -> Array:
        """The same, but reading yes and no as 1 and 0."""
        return self.spread([number_or_flag(label) for label in self.labels], math.nan)

    def cell(self, row: int) -> object:
        return self.labels[self.codes[row]] if self.codes[row] >= 0 else math.nan

    def labelled(self) -> Self:
        return self

    def spread(self, per_label: Sequence[Any], empty: Any) -> Array:
        """One value a row, from one value a label."""
        spread: Array = np.array([*per_label, empty])[self.codes]
        return spread


@dataclass(frozen=True, eq=False)
class Objects:
    """The user's own values, for a custom kernel. The first axis runs over rows."""

    values: Array

    def __getitem__(self, index: Array | slice) -> Self:
        return replace(self, values=self.values[index])

    def missing(self) -> Array:
        return self._anywhere(pd.isna(self.values))

    def infinite(self) -> Array:
        if self.values.dtype.kind != "f":
            return np.zeros(len(self.values), dtype=bool)
        return self._anywhere(np.isinf(self.values))

    @staticmethod
    def _anywhere(mask: Array) -> Array:
        return np.asarray(mask.any(axis=tuple(range(1, mask.ndim))))


Cells = Numbers | Labels


def read_objects(column: Any) -> Objects:
    """A copy of the container, with the values in it untouched."""
    values = np.array(column)
    if values.dtype.kind in "UT":
        return Objects(values.astype(object))
    if values.dtype == object and values.ndim == 1 and pd.api.types.infer_dtype(values) in _NUMBERS:
        return Objects(
            np.array(as_series(values).infer_objects())
        )  # a list of numbers, as its array would be
    return Objects(values)


def read_cells(column: Any, name: str, *, as_labels: bool = False) -> Cells:
    """Read a pandas Series or an array into new memory. `as_labels` keeps long integer codes exact."""
    if column.ndim != 1:
        raise _not_scalars(name, f"an array of shape {column.shape}")
    series = as_series(column)
    if isinstance(series.dtype, pd.CategoricalDtype):
        cells = _labels(series.cat.codes.to_numpy(np.int64), series.cat.categories.tolist(), categorical=True)
        return replace(cells, ordered=bool(series.cat.ordered))
    held = _holds(series)
    if held in _DATES | _DURATIONS:
        return _days(series, name, held)
    single = series.dtype.kind == "f" and getattr(series.dtype, "itemsize", None) == 4
    if single or (held in _NUMBERS and not as_labels):
        return Numbers(series.to_numpy(dtype=np.float64, na_value=np.nan, copy=True), single=single)
    try:
        codes, uniques = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise _not_scalars(name, "lists or other containers") from None
    cells = _labels(codes, uniques.tolist(), categorical=False)
    for label in cells.labels:
        if not isinstance(label, str | int | float):
            raise _not_scalars(name, f"'{label}', of type {type(label).__name__}")
    return cells


def number(label: object) -> float:
    """The number that a label is or spells, else NaN."""
    if isinstance(label, int | float):
        return float(label)
    try:
        value = float(str(label))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) and "_" not in str(label) else math.nan


def number_or_flag(label: object) -> float:
    flag = _FLAGS.get(label.strip().casefold()) if isinstance(label, str) else None
    return number(label) if flag is None else flag


def as_series(array: Any) -> pd.Series:
    if isinstance(array, pd.Series):
        return array
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    return pd.Series(array, dtype=object if array.dtype == object else None, copy=False)


def _holds(series: pd.Series) -> str:
    """What pandas takes the filled cells for."""
    if series.dtype.kind in "iuf":
        return "integer" if series.dtype.kind in "iu" else "floating"
    if series.dtype == object or isinstance(series.dtype, pd.ArrowDtype):
        return str(pd.api.types.infer_dtype(series.dropna()))
    return str(pd.api.types.infer_dtype(series))


def _labels(codes: Array, found: list[Any], *, categorical: bool) -> Labels:
    """Plain labels, blank text counting as an empty cell."""
    labels = [plain_label(label) for label in found]
    if categorical:  # intervals and the like are known by how they print
        labels = [label if isinstance(label, int | float) else str(label) for label in labels]
    filled = np.array([not _blank(label) for label in labels], dtype=bool)
    if not filled.all():
        codes = np.append(np.where(filled, filled.cumsum() - 1, -1), -1)[codes]
        labels = [label for label, keep in zip(labels, filled, strict=True) if keep]
    return Labels(codes, labels, categorical)


def _blank(label: object) -> bool:
    return not label.strip() if isinstance(label, str) else isinstance(label, float) and math.isnan(label)


def plain_label(label: Any) -> Any:
    """A label as a built-in value, and 1.0 as 1, so that every frame type spells it alike."""
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, Decimal):
        return int(label) if label.is_finite() and label == int(label) else float(label)
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    return int(label) if isinstance(label, float) and label.is_integer() and abs(label) < 2**63 else label


def _days(series: pd.Series, name: str, held: str) -> Numbers:
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    elif isinstance(series.dtype, pd.ArrowDtype):
        series = series.astype(object)
    try:
        if held == "time":  # of day, which is the time since midnight
            series = series.map(lambda time: str(time.replace(tzinfo=None)), na_action="ignore")
        if held in _DURATIONS:
            elapsed, unit = pd.to_timedelta(series).to_numpy("timedelta64[us]"), "days"
        else:
            moments = pd.to_datetime(series, utc=True).dt.tz_localize(None).to_numpy("datetime64[us]")
            zoned = any(getattr(moment, "tzinfo", None) for moment in series.dropna().head(1))
            elapsed, unit = moments - np.datetime64(0, "us"), ZONED_UNIT if zoned else DATE_UNIT
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(
            f"The dates or durations in column '{name}' cannot be read ({error}). Convert them to numbers."
        ) from None
    return Numbers(elapsed / np.timedelta64(1, "D"), unit)


def _not_scalars(name: str, what: str) -> DataError:
    return DataError(
        f"Column '{name}' holds {what}, where one number or label a row is needed. "
        + either("Convert it, or give a covariate of this type kernel=kg.kernels.Custom(fn).", "Convert it.")
    )
