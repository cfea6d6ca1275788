"""The steps of a plan. They are values: two estimands that need an equal step share one fit."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from kgraph.data import Array, Column
from kgraph.data.partition import Partition
from kgraph.kernels.choice import Inputs
from kgraph.planning.grids import Grid
from kgraph.planning.links import Link, Part
from kgraph.planning.readouts import Completed, ExcessOf, LawOf, Readout, SharesOf, TreatmentOf, Unseen
from kgraph.planning.rules import Course, Rule
from kgraph.planning.samples import AtRisk, SampleName


@dataclass(frozen=True)
class Average:
    """The plain mean over a sample, within each level of the discrete `inputs`, or each of `subgroups`."""

    inputs: tuple[Inputs, ...]
    sample: SampleName
    subgroups: tuple[Partition, ...] = ()
    seen_only = False

    @property
    def needs(self) -> tuple["Step", ...]:
        return ()


@dataclass(frozen=True)
class Balance:
    """Riesz weights on the cell of each held point, standing in for a population or for earlier weights.

    Its kernel sees whatever the kernels of the links that it `serves` see.
    """

    grid: Grid
    inputs: tuple[Inputs, ...]
    sample: SampleName
    seen_only: bool
    toward: "Average | Balance"
    serves: tuple[Link, ...]

    @property
    def needs(self) -> tuple["Step", ...]:
        return (self.toward,)


@dataclass(frozen=True)
class Propensities:
    """Weights from ridge estimates of P(D = d | x) and, where outcomes are missing, P(S = 0 | d, x, m)."""

    treatment: Link
    selection: Link | None

    @classmethod
    def of(cls, inputs: tuple[Inputs, ...], sample: SampleName, missing: bool) -> "Propensities":
        """Those that decide whose rows inform a link at each treatment, if some are `missing` its target."""
        treatment = tuple(column for item in inputs if item.group == "treatment" for column in item.columns)
        earlier = tuple(item for item in inputs if item.group in ("by", "baseline"))
        period = isinstance(sample, AtRisk) and sample
        seen_by = tuple(item for item in inputs if item.group != "treatment" or not (period and period.blind))
        return cls(
            Link.regressing(TreatmentOf(treatment), earlier, period.treated if period else sample),
            Link.regressing(Unseen(), seen_by, sample) if missing else None,
        )

    @property
    def needs(self) -> tuple["Step", ...]:
        return (self.treatment, self.selection) if self.selection else (self.treatment,)


@dataclass(frozen=True)
class Watched:
    """A period's propensities, and the rules for its treatment, if it has one to be set."""

    name: str
    sample: SampleName
    propensities: Propensities
    treatment: Column | None
    rules: tuple[Rule, ...]
    courses: tuple[Course, ...]


@dataclass(frozen=True)
class Chain:
    """A population's mean of one `part` of the `first` link, at each point of a grid.

    The links lead on to the `regression` of one visit's outcome. The `weights` correct the mean: they are
    each link's own Riesz representer, or are fitted apart and cross-fitted. With None it is a plug-in.
    """

    grid: Grid
    first: Link
    part: Part
    regression: Link
    population: Average | Link  # a link, if the population is smoothed over what defines it
    weights: Literal["representers"] | Balance | Propensities | None
    propensities: Propensities  # screened for overlap on a sample, whatever the weights
    periods: tuple[Watched, ...] = ()  # of a sequential study, whose overlap is judged one by one
    rules: tuple[Rule, ...] = ()  # for each held point, where its values do not say what is given
    slope: str | None = None  # the column in which the mean is differentiated
    unbiased: bool = False  # whether any imbalance is chance, which the residuals already show

    @property
    def readout(self) -> Readout:
        readout = self.regression.readout
        assert isinstance(readout, Readout)
        return readout

    @property
    def followup(self) -> Link | None:
        """The first link, unless it is the only one."""
        return None if self.first == self.regression else self.first

    @property
    def per_unit(self) -> bool:
        """Whether it reads the coefficient of a line in the treatment, which is then its `slope`."""
        return any(item.linear for item in self.first.inputs)

    @property
    def rule_of_point(self) -> Array:
        """For each point, which of the treatment's values or rules it stands for."""
        return np.asarray(self.grid.points("treatment", "policy").index)

    @property
    def cross_fitted(self) -> bool:
        return isinstance(self.weights, Balance | Propensities)

    @property
    def method(self) -> str:
        """Results call any corrected estimate "dml", whether or not it is `cross_fitted`."""
        return "dml" if self.weights else "plugin"

    @property
    def needs(self) -> tuple["Step", ...]:
        if isinstance(self.weights, Balance | Propensities):
            return self.first, self.population, self.weights
        return self.first, self.population

    @property
    def outputs(self) -> int:
        """The number of readouts that get an interval."""
        match self.readout:
            case SharesOf(outcome):
                return len(outcome.levels)
            case ExcessOf(thresholds=thresholds):
                return 2 + len(thresholds)
            case LawOf(thresholds=thresholds) | Completed(times=thresholds):
                return len(thresholds)
        return 1


Step = Link | Average | Balance | Propensities | Chain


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
