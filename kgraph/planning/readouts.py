"""What a link may observe in a row."""

from dataclasses import dataclass

from kgraph.data import Column
from kgraph.kernels.choice import Inputs


@dataclass(frozen=True)
class MeanOf:
    """Read out the outcome itself."""

    outcome: Column


@dataclass(frozen=True)
class SharesOf:
    """Read out an indicator for each of the outcome's labels."""

    outcome: Column


@dataclass(frozen=True)
class LawOf:
    """Read out 1{Y ≤ y} at `thresholds`, then k(Y, y) at `points` and at herding's `candidates`."""

    outcome: Inputs
    thresholds: tuple[float, ...]
    points: tuple[tuple[float, ...], ...]
    candidates: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Unseen:
    """Read out 1 − S."""


@dataclass(frozen=True)
class TreatmentOf:
    """Read out the treatment: an indicator for each arm, and each dose."""

    columns: tuple[Column, ...]


@dataclass(frozen=True)
class ExcessOf:
    """Read out S, S·Z and S·(Z − q)₊ at `thresholds`, Z being the standardised outcome."""

    outcome: Column
    thresholds: tuple[float, ...]


@dataclass(frozen=True)
class Constant:
    value: float


Readout = Constant | MeanOf | SharesOf | LawOf | Unseen | TreatmentOf | ExcessOf
