"""What a link may observe in a row."""

from dataclasses import dataclass
from typing import Literal

from kgraph.data import Column
from kgraph.data.summed.life_tables import Window
from kgraph.kernels.choice import Inputs
from kgraph.planning.samples import SampleName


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


@dataclass(frozen=True)
class Hazards:
    """The hazards of the event, of competing events and of censoring, given some inputs."""

    window: Window
    inputs: tuple[Inputs, ...]
    sample: SampleName

    @property
    def strata(self) -> tuple[Column, ...]:
        """Each arm, and each subgroup that is asked about, has baseline hazards of its own."""
        return tuple(column for item in self.inputs if item.is_arms for column in item.columns)


@dataclass(frozen=True)
class Martingales:
    """Read out, for each cause, whether it ended the row's follow-up, less the crude hazard until then."""

    hazards: Hazards


@dataclass(frozen=True)
class Completed:
    """Read out an event's outcome at some `times`, completed for censoring by the `hazards`.

    risk        having had the event
    survival    having had no event of either kind
    area        `base` less the time lost to the event before the `horizon`
    """

    hazards: Hazards
    measure: Literal["risk", "survival", "area"]
    times: tuple[float, ...]
    horizon: float = 0.0
    base: float = 0.0


Readout = Constant | MeanOf | SharesOf | LawOf | Unseen | TreatmentOf | ExcessOf | Martingales | Completed
