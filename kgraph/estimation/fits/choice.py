"""What a fit needs to have been chosen for it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from kgraph.data import Array, Rows
from kgraph.estimation.links.readouts import Readers
from kgraph.planning.links import Link
from kgraph.planning.steps import Balance
from kgraph.ridge.basis import Basis
from kgraph.ridge.fit import Prior
from kgraph.ridge.moments import Moments, Source, Targets

Summary = Callable[[Rows, Array], Array]  # from some rows and their target to (rows, a few)


@dataclass(frozen=True)
class Choice:
    """A target may have hundreds of columns, so its prior is judged on a `summary` of them."""

    basis: Basis
    summary: Summary
    prior: Callable[[Source, Targets, Moments], Prior]  # from the rows, the summary and the summary's sums
    scale: float  # the unit in which the kernel's penalty is reported
    removed: float = 0.0  # the variance that lines explain, if they were taken out of the summary


@dataclass(frozen=True)
class BalanceChoice:
    basis: Basis
    penalty: float | None  # for each row; with None it is cross-validated
    scale: float


class Tuner(Protocol):
    """It chooses bases with `rank` centres, or with None as many as the exact solution has."""

    readers: Readers

    def choose(self, step: Link, rank: int | None) -> Choice: ...

    def choose_balance(self, step: Balance, rank: int | None) -> BalanceChoice: ...
