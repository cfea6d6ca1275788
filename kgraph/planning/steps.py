"""The steps of a plan. They are values: two estimands that need an equal step share one fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from kgraph.data import Column
from kgraph.kernels.choice import Inputs
from kgraph.planning.grids import Grid

SampleName = Literal["source", "target"]

# The groups of columns that a regression's kernel is a product over.
HELD = ("treatment", "by")
BASELINE = ("baseline",)
FOLLOWUP = ("followup",)


@dataclass(frozen=True)
class MeanOf:
    """Read out the outcome itself."""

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


Readout = MeanOf | LawOf | Unseen | TreatmentOf | ExcessOf


@dataclass(frozen=True)
class Regress:
    """A ridge regression in the source."""

    readout: Readout
    inputs: tuple[Inputs, ...]
    sample: SampleName = "source"

    @property
    def seen_only(self) -> bool:
        return isinstance(self.readout, MeanOf | LawOf)

    @property
    def needs(self) -> tuple["Step", ...]:
        return ()


@dataclass(frozen=True)
class EmbedFollowUp:
    """The conditional embedding of the follow-up given treatment and baseline, in `regression`'s features."""

    regression: Regress
    inputs: tuple[Inputs, ...]
    sample: SampleName
    seen_only = False

    @property
    def needs(self) -> tuple["Step", ...]:
        return (self.regression,)


@dataclass(frozen=True)
class EmbedBaseline:
    """The conditional embedding of the baseline given a column, tuned on what the chain makes of it."""

    regression: Regress
    followup: EmbedFollowUp | None
    inputs: tuple[Inputs, ...]
    sample: SampleName = "source"
    seen_only = False

    @property
    def needs(self) -> tuple["Step", ...]:
        return (self.followup or self.regression,)


@dataclass(frozen=True)
class Average:
    """The plain mean over a sample, within each level of the discrete columns in `inputs`."""

    inputs: tuple[Inputs, ...]
    sample: SampleName
    seen_only = False

    @property
    def needs(self) -> tuple["Step", ...]:
        return ()


Tunable = Regress | EmbedFollowUp | EmbedBaseline
Fit = Tunable | Average


@dataclass(frozen=True)
class Balance:
    """Riesz weights on the cell of each held point, standing in for a population or for earlier weights.

    Its kernel sees whatever the kernels of the `guides` see.
    """

    grid: Grid
    inputs: tuple[Inputs, ...]
    sample: SampleName
    seen_only: bool
    toward: "Average | Balance"
    guides: tuple[Regress | EmbedFollowUp, ...]

    @property
    def needs(self) -> tuple["Step", ...]:
        return (self.toward,)


@dataclass(frozen=True)
class Propensities:
    """Weights from ridge estimates of P(D = d | x) and, where outcomes are missing, P(S = 0 | d, x, m)."""

    treatment: Regress
    selection: Regress | None

    @property
    def needs(self) -> tuple["Step", ...]:
        return (self.treatment, self.selection) if self.selection else (self.treatment,)


@dataclass(frozen=True)
class Chain:
    """∫∫ γ dP(m | d, x) dQ(x) over a grid, differentiated in `slope`.

    It is debiased by cross-fitting if there are `weights`, and with no folds if it is `augmented`.
    """

    grid: Grid
    regression: Regress
    followup: EmbedFollowUp | None
    population: Average | EmbedBaseline
    weights: Balance | Propensities | None
    slope: str | None
    propensities: Propensities  # screened for overlap on a sample, whatever the weights
    augmented: bool = False

    @property
    def method(self) -> str:
        return "dml" if self.weights or self.augmented else "plugin"

    @property
    def needs(self) -> tuple["Step", ...]:
        steps = self.regression, self.followup, self.population, self.weights
        return tuple(step for step in steps if step is not None)

    @property
    def outputs(self) -> int:
        """The number of readouts that get an interval."""
        readout = self.regression.readout
        if isinstance(readout, ExcessOf):
            return 2 + len(readout.thresholds)
        return len(readout.thresholds) if isinstance(readout, LawOf) else 1


Step = Fit | Balance | Propensities | Chain


def in_order(steps: tuple[Step, ...]) -> tuple[Step, ...]:
    """Each distinct step once, after all that it needs."""

    def walk(step: Step) -> Iterator[Step]:
        for need in step.needs:
            yield from walk(need)
        yield step

    return tuple(dict.fromkeys(found for step in steps for found in walk(step)))
