"""Rules that set a treatment in some rows, from what precedes it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from kgraph.data import Rows
from kgraph.planning.grids import bare_rows


class Rule(Protocol):
    def __call__(self, rows: Rows) -> Rows: ...


@dataclass(frozen=True)
class Fixed:
    """Some columns, each at one stored value. With none, the rows stay as they were observed."""

    values: tuple[tuple[str, Any], ...] = ()

    def __call__(self, rows: Rows) -> Rows:
        return replace(
            rows, columns={**rows.columns, **{name: np.full(len(rows), x) for name, x in self.values}}
        )


AS_OBSERVED = Fixed()


def as_points(rules: Sequence[Any]) -> Rows:
    """A row for each of some fixed rules."""
    values = [dict(rule.values) for rule in rules]
    return bare_rows({name: np.array([each[name] for each in values]) for name in values[0]}, len(rules))
