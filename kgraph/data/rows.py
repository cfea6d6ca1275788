"""Typed columns and blocks of rows: all that the numerics ever see of a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Gate = tuple[
    tuple[str, bool | tuple[int, ...]], ...
]  # columns, and the flag or the codes that each must have

SEEN = "\0seen"  # in a gate, `Rows.seen`. No column of the user's has such a name
POSITION = "\0position"  # the column of the rows' places in the table, where something asks for it
COUNT = "\0count"  # of the people that each row stands for, if some stand for several
STRATUM = "\0stratum"  # of the codes of a survey's strata
CAUSE = "\0cause"  # the column of why follow-up ended: one of the next three
EVENT, COMPETING, CENSORED = range(3)

# What the arranging of a long table says of each person.
LEFT_OUT = "\0has no row that is kept"
GAVE_WAY = "\0rows that gave way to another in their window"
IN_NO_WINDOW = "\0rows in no window"
TALLIES = (GAVE_WAY, IN_NO_WINDOW)

# The flags of a start–stop table.
CUT_AT_GAP = "\0cut at a gap"
OUTLASTS_EVENT = "\0has rows after the event"
SWITCHES = "\0changes treatment within a period"
IRREGULAR = (CUT_AT_GAP, OUTLASTS_EVENT, SWITCHES)


# The flags of a study with periods, which count from 0.
def entered(period: int) -> str:
    """In the study and at risk, as the period starts."""
    return f"\0entered {period}"


def stayed(period: int) -> str:
    return f"\0stayed {period}"


def missed(period: int) -> str:
    """Missed the period's visit, and came back."""
    return f"\0missed {period}"


def informs(period: int) -> str:
    """Stayed, and did not both miss the visit and go unrecorded at the next treatment."""
    return f"\0informs {period}"


def partly(period: int) -> str:
    """Lacks the period's outcome, though something else of it was measured."""
    return f"\0partly {period}"


def hole(column: str) -> str:
    """Its cell was empty, and is imputed. Any study may have this flag."""
    return f"\0hole {column}"


def known(column: str) -> str:
    return f"\0known {column}"


@dataclass(frozen=True, eq=False)
class Column:
    """What is known of one column over the whole table. An outcome is described on its seen rows.

    A continuous column holds float64 in the user's units, a discrete one int64 codes into `levels`,
    and an opaque one (its node has a custom kernel) the user's values, untouched.
    """

    name: str
    kind: Literal["continuous", "discrete", "opaque"]
    levels: tuple[Any, ...] = ()  # the labels present, sorted, or in a categorical's own order
    counts: tuple[int, ...] = ()  # rows at each level
    nominal: bool = False  # text, a categorical or declared discrete, rather than numbers with few values
    mean: float = 0.0  # these four are unweighted, and set wherever values or levels are numbers
    sd: float = 0.0
    low: float = 0.0
    high: float = 0.0
    dated: bool = False  # whether its numbers are days since 1970
    zoned: bool = False  # whether they came with a time zone
    present: Gate = ()  # the rows in which it is known, if not all
    label: str = ""  # its variable label
    value_labels: Mapping[Any, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
        """What readers know it as."""
        return self.label or self.name

    @property
    def worded(self) -> bool:
        """Whether its levels are no numbers."""
        return any(isinstance(level, str) for level in self.levels)

    def shown(self, level: Any) -> Any:
        """A level's value label, or else the level."""
        return self.value_labels.get(level, level)

    def numbers(self, values: Array) -> Array:
        """The stored `values` as the user's numbers."""
        return np.asarray(self.levels, dtype=float)[values] if self.kind == "discrete" else values


@dataclass(frozen=True, eq=False)
class Rows:
    """A block of validated rows. No array holds NaN: an unseen outcome is stored as 0."""

    columns: Mapping[str, Array]
    seen: Array  # bool: is the outcome observed?
    weight: Array  # float64 sampling weights, positive, with mean 1 over the table
    unit: Array  # int64 >= 0, the independent unit: the row's position in the table, or its cluster's code
    fold: Array  # (rows, repeats) small integers

    def __len__(self) -> int:
        return len(self.seen)

    def __getitem__(self, index: Array | slice) -> Self:
        return replace(
            self,
            columns={name: values[index] for name, values in self.columns.items()},
            seen=self.seen[index],
            weight=self.weight[index],
            unit=self.unit[index],
            fold=self.fold[index],
        )

    def pass_(self, gate: Gate) -> Array:
        passed = np.ones(len(self), dtype=bool)
        for name, wanted in gate:
            values = self.seen if name == SEEN else self.columns[name]
            passed &= np.isin(values, wanted) if isinstance(wanted, tuple) else values == wanted
        return passed

    def chunks(self, size: int) -> Iterator[Self]:
        """Consecutive views of at most `size` rows."""
        return (self[start : start + size] for start in range(0, len(self), size))

    @classmethod
    def concat(cls, blocks: Sequence[Self]) -> Self:
        """The blocks, end to end."""
        return cls(
            {name: np.concatenate([b.columns[name] for b in blocks]) for name in blocks[0].columns},
            np.concatenate([b.seen for b in blocks]),
            np.concatenate([b.weight for b in blocks]),
            np.concatenate([b.unit for b in blocks]),
            np.concatenate([b.fold for b in blocks]),
        )
