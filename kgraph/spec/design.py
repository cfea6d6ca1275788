"""Which of a table's rows are used, and how they were sampled."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, Self

from kgraph.errors import SpecError
from kgraph.spec.base import brief
from kgraph.spec.values import FrozenMap, Label, listed, to_label, to_name

Where = Mapping[str, tuple[Label, ...]]  # the values that a row may have in each column; "" is an empty cell
WhereLike = Mapping[str, Any] | None

COLUMNS = ("weights", "counts", "cluster", "strata", "imputation")


@dataclass(frozen=True)
class StudyDesign:
    """The arguments that every function which takes a table has in common."""

    weights: str | None = None
    cluster: str | None = None
    where: Where = field(default_factory=lambda: FrozenMap({}))
    counts: str | None = None
    strata: str | None = None
    imputation: str | None = None

    def __post_init__(self) -> None:
        for (one, name), (other, again) in combinations(self.columns.items(), 2):
            if name == again and {one, other} != {"weights", "cluster"}:
                raise SpecError(f"'{one}' and '{other}' both name the column '{name}'. Keep one of them.")

    @classmethod
    def of(cls, where: object, *columns: object) -> Self:
        """From a user's arguments. The `columns` are in the order of COLUMNS."""
        named = {name: _column(value, name) for name, value in zip(COLUMNS, columns, strict=True)}
        return cls(where=to_where(where), **named)

    @property
    def columns(self) -> dict[str, str]:
        """The column that each argument names, if it was given."""
        return {name: column for name in COLUMNS if (column := getattr(self, name)) is not None}

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that were given, as plain values."""
        where = {name: list(values) for name, values in self.where.items()}
        return {name: value for name, value in (vars(self) | {"where": where}).items() if value}


def _column(value: object, argument: str) -> str | None:
    if value is None or isinstance(value, str):
        return value
    raise SpecError(
        f"'{argument}' is the name of a column, not a '{type(value).__name__}'. Add it to the table."
    )


def to_where(value: object) -> Where:
    if not isinstance(value, Mapping | None):
        raise SpecError(
            f"'where' cannot be {brief(value)}. Map each column to its value or values, as in "
            "{'sex': 'F', 'site': [1, 2]}."
        )
    return FrozenMap({to_name(name, "where"): _values(name, each) for name, each in (value or {}).items()})


def _values(column: str, given: Any) -> tuple[Label, ...]:
    if not (items := listed(given, f"where[{column}]")):
        raise SpecError(f"'where' lists no value for '{column}'. Give one, or '' for an empty cell.")
    return tuple("" if _is_empty(item) else to_label(item, f"where[{column}]") for item in items)


def _is_empty(item: Any) -> bool:
    return item is None or (isinstance(item, float) and item != item)
