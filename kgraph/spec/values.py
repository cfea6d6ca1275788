"""Field types: whatever list-like the user has at hand becomes a checked, hashable tuple."""

import datetime
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from operator import length_hint
from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, PlainValidator, ValidationInfo

from kgraph.errors import LimitError, SpecError
from kgraph.spec.base import Spec, brief

K = TypeVar("K")
V = TypeVar("V")
Label: TypeAlias = bool | int | float | str
_MOST_POINTS = 2_000_000
_DAY = np.timedelta64(86_400_000_000, "us")


class FrozenMap(Mapping[K, V]):
    """A hashable, read-only dict."""

    def __init__(self, items: Mapping[K, V]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: K) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[K]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def listed(value: Any, field: str) -> tuple[Any, ...]:
    """The items of a one-dimensional collection; a scalar is a collection of one."""
    if isinstance(value, list | tuple):
        return tuple(value)
    if isinstance(value, Mapping) or len(getattr(value, "shape", ())) > 1:
        raise SpecError(f"'{field}' cannot be {brief(value)}. Give a flat list.")
    if isinstance(value, str | bytes | Spec) or not isinstance(value, Iterable):
        return (value,)
    if hasattr(value, "__array__"):
        array = np.atleast_1d(np.asarray(value))
        return tuple(array if array.dtype.kind in "mM" else array.tolist())  # tolist makes integers of dates
    if isinstance(value, set | frozenset):  # a set's own order changes from run to run
        return tuple(
            sorted(value, key=lambda item: (0, item) if isinstance(item, int | float) else (1, str(item)))
        )
    return tuple(value)


def distinct(items: tuple[V, ...], field: str) -> tuple[V, ...]:
    """Refuse a repeated item."""
    if len(set(items)) < len(items):
        ((repeated, _),) = Counter(items).most_common(1)
        raise SpecError(f"'{field}' lists '{repeated}' more than once. Keep one.")
    return items


def to_name(value: Any, field: str) -> str:
    """The name of a node or column, given the name or the node."""
    if isinstance(value, Spec) and hasattr(value, "role"):
        value = dict(value)["name"]
    if not isinstance(value, str) or not value.strip():
        raise SpecError(f"'{field}' cannot hold {brief(value)}. A name is text, and not blank.")
    return str(value)


def to_names(value: Any, field: str) -> tuple[str, ...]:
    """Distinct names, given names or nodes."""
    items = listed(value, field)
    if not (set(map(type, items)) <= {str} and all(map(str.strip, items))):  # spares dense graphs a loop
        items = tuple(to_name(item, field) for item in items)
    return distinct(items, field)


def to_label(value: Any, field: str) -> Label:
    """A grid point as a plain Python value of the same type. A date becomes its text, YYYY-MM-DD."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, datetime.date) and value == value:  # NaT is no date, and is unequal to itself
        return str(value).removesuffix(" 00:00:00")
    if not isinstance(value, Label):
        raise SpecError(f"'{field}' cannot hold {brief(value)}. Use numbers, text, dates or booleans.")
    if isinstance(value, float) and not math.isfinite(value):
        raise SpecError(f"'{field}' cannot hold {value}. Use finite numbers.")
    return value


def to_labels(value: Any, field: str) -> tuple[Label, ...]:
    """At least one label."""
    if (size := length_hint(value)) > _MOST_POINTS:
        raise LimitError(f"'{field}' has {size:,} values, past the limit of {_MOST_POINTS:,}. Use fewer.")
    if not (labels := listed(value, field)):
        raise SpecError(f"'{field}' is empty. Give at least one value.")
    types = set(map(type, labels))
    if types == {int} or (types == {float} and all(map(math.isfinite, labels))):  # spares long grids a loop
        return labels
    return tuple(to_label(item, field) for item in labels)


def to_numbers(value: Any, field: str) -> tuple[float, ...]:
    """At least one finite number."""
    labels = to_labels(value, field)
    for label in labels:
        if isinstance(label, bool | str):
            raise SpecError(f"'{field}' cannot hold {brief(label)}. Use numbers.")
    return tuple(map(float, labels))


def to_days(value: Any) -> Any:
    """A duration is read as days, as it is in a table."""
    return value / _DAY if isinstance(value, datetime.timedelta | np.timedelta64) else value


def to_times(value: Any, field: str) -> tuple[float, ...]:
    """At least one time since the start."""
    times = distinct(to_numbers(list(map(to_days, listed(value, field))), field), field)
    if min(times) < 0:
        raise SpecError(f"'{field}' cannot hold {min(times):g}. Times count from the start of follow-up.")
    return times


def _grid(value: Any, info: ValidationInfo) -> Hashable:
    field = str(info.field_name)
    if value is None:
        return None
    if not isinstance(value, Mapping):
        return distinct(to_labels(value, field), field)
    if not value:
        raise SpecError(f"'{field}' is empty. Give values for a column, or leave it out for the default.")
    axes = {to_name(column, field): (points, f"{field}[{column}]") for column, points in value.items()}
    return FrozenMap({column: distinct(to_labels(*axis), axis[1]) for column, axis in axes.items()})


def _codes(value: Any, info: ValidationInfo) -> Hashable:
    def codes(given: Any, field: str) -> tuple[Label, ...]:
        items = (item for item in listed(given, field) if not (isinstance(item, float) and math.isnan(item)))
        return tuple(dict.fromkeys(to_label(item, field) for item in items))

    field = str(info.field_name)
    if not isinstance(value, Mapping):
        return None if value is None else codes(value, field)
    return FrozenMap({to_name(name, field): codes(each, f"{field}[{name}]") for name, each in value.items()})


def _one_or_more(value: Any, info: ValidationInfo) -> str | tuple[str, ...]:
    if not (names := to_names(value, str(info.field_name))):
        raise SpecError(f"'{info.field_name}' is empty. Name a node or a column.")
    return names if len(names) > 1 else names[0]


def _number(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, bool | np.bool_ | str):
        raise SpecError(f"'{info.field_name}' cannot be {brief(value)}. Give a number.")
    return value.item() if isinstance(value, np.generic) else value


_Points: TypeAlias = tuple[Label, ...] | Mapping[str, tuple[Label, ...]] | None

Name = Annotated[str, BeforeValidator(lambda value, info: to_name(value, info.field_name))]
Names = Annotated[tuple[str, ...], BeforeValidator(lambda value, info: to_names(value, info.field_name))]
Labels = Annotated[tuple[Label, ...], BeforeValidator(lambda value, info: to_labels(value, info.field_name))]
Statuses = Annotated[
    tuple[Label, ...],
    BeforeValidator(
        lambda value, info: tuple(to_label(x, info.field_name) for x in listed(value, info.field_name))
    ),
]
OneOrMore = Annotated[str | tuple[str, ...], BeforeValidator(_one_or_more)]
Real = Annotated[float, BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_number)]
_AS_DICT = PlainSerializer(lambda points: dict(points) if isinstance(points, Mapping) else points)
Grid = Annotated[_Points, PlainValidator(_grid, json_schema_input_type=_Points | Label), _AS_DICT]
Codes = Annotated[_Points, PlainValidator(_codes, json_schema_input_type=_Points | Label), _AS_DICT]
GridLike: TypeAlias = Label | Iterable[Any] | None
