"""The steps of a plan. They are values: two estimands that need an equal step share one fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kgraph.data import Array, Column
from kgraph.data.rows import Gate
from kgraph.kernels.choice import Inputs
from kgraph.planning.grids import Grid
from kgraph.planning.knots import Knots
from kgraph.planning.rules import AS_OBSERVED, Course, Rule
from kgraph.planning.samples import AtRisk, SampleName

# The groups of columns that a regression's kernel is a product over.
HELD = ("treatment", "by")
BASELINE = ("baseline",)
FOLLOWUP = ("followup",)
HISTORY = BASELINE + FOLLOWUP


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
Observed = tuple[int, Readout, Gate]  # a visit, and what its target gains in the rows that pass a gate


@dataclass(frozen=True)
class Regress:
    """The last link of a chain: a ridge regression of what is observed."""

    readout: Readout
    inputs: tuple[Inputs, ...]
    sample: SampleName = "source"
    visit: int = 0
    courses: tuple[Course, ...] = ()  # whose followers it tells apart from the rest

    @property
    def visits(self) -> tuple[int, ...]:
        return (self.visit,)

    @property
    def seen_only(self) -> bool:
        return isinstance(self.readout, MeanOf | SharesOf | LawOf)

    @property
    def needs(self) -> tuple["Step", ...]:
        return ()


@dataclass(frozen=True)
class Read:
    """A later link's part in a target: its reading under each rule, on the rows that pass the `gate`."""

    link: "Regress | Carry"
    rules: tuple[Rule, ...] = (AS_OBSERVED,)
    gate: Gate = ()
    visits: tuple[tuple[int, int], ...] | None = None  # (the target's, the link's); by default all, alike
    sign: float = 1.0
    knots: Knots | None = None  # if given, its rules set the treatment to these, and stand for visits
    # Past outcomes to move to the rule's arm: each with the flag of being seen, its first link and visit.
    jump: tuple[tuple[Column, str, "Regress | Carry", int], ...] = ()

    @property
    def pairs(self) -> dict[int, int]:
        return (
            {visit: visit for visit in (range(len(self.rules)) if self.knots else self.link.visits)}
            if self.visits is None
            else dict(self.visits)
        )


@dataclass(frozen=True)
class Carry:
    """A link that carries later ones back: a ridge regression of their readings, plus what is `observed`."""

    reads: tuple[Read, ...]
    inputs: tuple[Inputs, ...]
    sample: SampleName
    seen_only: bool = False
    observed: tuple[Observed, ...] = ()
    courses: tuple[Course, ...] = ()

    def __hash__(self) -> int:
        return hash((self.inputs, self.sample, len(self.reads)))

    @cached_property
    def visits(self) -> tuple[int, ...]:
        read = (visit for each in self.reads for visit in each.pairs)
        return tuple(sorted({*read, *(visit for visit, _, _ in self.observed)}))

    @property
    def knots(self) -> Knots | None:
        return self.reads[0].knots

    @cached_property
    def strands(self) -> int:
        return max(1 if each.knots else len(each.rules) for each in self.reads)

    @property
    def needs(self) -> tuple["Step", ...]:
        return tuple(link for each in self.reads for link in (each.link, *(move[2] for move in each.jump)))


@dataclass(frozen=True)
class EmbedFollowUp:
    """The paper's link: the follow-up's embedding given treatment and baseline, in γ's features."""

    regression: Regress
    inputs: tuple[Inputs, ...]
    sample: SampleName
    seen_only = False

    @property
    def needs(self) -> tuple["Step", ...]:
        return (self.regression,)


Link = Regress | Carry | EmbedFollowUp


@dataclass(frozen=True)
class EmbedBaseline:
    """The conditional embedding of the baseline given a column, tuned on what the chain makes of it."""

    first: Link
    inputs: tuple[Inputs, ...]
    visit: int = 0
    sample: SampleName = "source"
    seen_only = False

    @property
    def needs(self) -> tuple["Step", ...]:
        return (self.first,)


@dataclass(frozen=True)
class Average:
    """The plain mean over a sample, within each level of the discrete columns in `inputs`."""

    inputs: tuple[Inputs, ...]
    sample: SampleName
    seen_only = False

    @property
    def needs(self) -> tuple["Step", ...]:
        return ()


Tunable = Link | EmbedBaseline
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

    @classmethod
    def of(cls, inputs: tuple[Inputs, ...], sample: SampleName, missing: bool) -> "Propensities":
        """Those that decide whose rows inform a link at each treatment, if some are `missing` its target."""
        treatment = tuple(column for item in inputs if item.group == "treatment" for column in item.columns)
        earlier = tuple(item for item in inputs if item.group in ("by", "baseline"))
        period = isinstance(sample, AtRisk) and sample
        seen_by = tuple(item for item in inputs if item.group != "treatment" or not (period and period.blind))
        return cls(
            Regress(TreatmentOf(treatment), earlier, period.treated if period else sample),
            Regress(Unseen(), seen_by, sample) if missing else None,
        )

    @property
    def needs(self) -> tuple["Step", ...]:
        return (self.treatment, self.selection) if self.selection else (self.treatment,)


@dataclass(frozen=True)
class Watched:
    """A period's propensities, and each strand's rule for its treatment, if it has one to be set."""

    name: str
    sample: SampleName
    propensities: Propensities
    treatment: Column | None
    rules: tuple[Rule, ...]
    courses: tuple[Course, ...]


@dataclass(frozen=True)
class Chain:
    """A population's mean of the `first` link at each point of a grid, differentiated in `slope`.

    The links lead on to the `regression` of one visit's outcome. The chain is debiased by cross-fitting if
    there are `weights`, and with no folds if it is `augmented`.
    """

    grid: Grid
    first: Link
    regression: Regress
    population: Average | EmbedBaseline
    propensities: Propensities  # screened for overlap on a sample, whatever the weights
    weights: Balance | Propensities | None = None
    slope: str | None = None
    augmented: bool = False
    rules: tuple[Rule, ...] = ()  # for each held point, where its values do not say what is given
    periods: tuple[Watched, ...] = ()  # of a sequential study, whose support is judged one by one
    part: int | None = None  # which of the first link's targets it reads, if not the regression's visit
    filled: bool = False  # whether the first link is fitted to the outcomes, with the unseen filled in

    @property
    def visit(self) -> int:
        return self.regression.visit if self.part is None else self.part

    @property
    def followup(self) -> Link | None:
        """The first link, unless it is the only one."""
        return None if self.first == self.regression else self.first

    @property
    def strands(self) -> Array:
        """For each point, which of the treatment's values or rules it stands for."""
        return np.asarray(self.grid.points("treatment", "policy").index)

    @property
    def method(self) -> str:
        return "dml" if self.weights or self.augmented else "plugin"

    @property
    def needs(self) -> tuple["Step", ...]:
        return (self.first, self.population, *([self.weights] if self.weights else []))

    @property
    def outputs(self) -> int:
        """The number of readouts that get an interval."""
        readout = self.regression.readout
        if isinstance(readout, SharesOf):
            return len(readout.outcome.levels)
        if isinstance(readout, ExcessOf):
            return 2 + len(readout.thresholds)
        return len(readout.thresholds) if isinstance(readout, LawOf) else 1


Step = Fit | Balance | Propensities | Chain


def in_order(steps: tuple[Step, ...]) -> tuple[Step, ...]:
    """Each distinct step once, after all that it needs."""

    found: dict[Step, None] = {}

    def walk(step: Step) -> None:
        if step not in found:
            for need in step.needs:
                walk(need)
            found[step] = None

    for step in steps:
        walk(step)
    return tuple(found)
