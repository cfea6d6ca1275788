"""The formula tree: what the user reads, and what the planner lowers."""

from dataclasses import dataclass
from typing import Literal

from kgraph.spec.periods import Period


@dataclass(frozen=True)
class Regression:
    """γ = E[readout | S = 1, treatment, by, baseline, followup]. All names are node names but `by`.

    The readout "unseen" is 1 − S, regressed over all rows. `by` is the column a CATE holds fixed;
    its node stays in `baseline`.
    """

    readout: Literal["mean", "distribution", "unseen"]
    outcome: str
    selection: str | None
    treatment: str
    baseline: tuple[str, ...]
    followup: tuple[str, ...]
    by: str | None = None


@dataclass(frozen=True)
class FollowUpLaw:
    """P(followup | treatment, baseline), in the source or in the target."""

    followup: tuple[str, ...]
    treatment: str
    baseline: tuple[str, ...]
    sample: Literal["source", "target"] = "source"


@dataclass(frozen=True)
class Population:
    """The law Q of the baseline: P(x), P(x | received), P(x | by), or the target's P(x)."""

    kind: Literal["all", "received", "by", "target"]
    baseline: tuple[str, ...]
    given: str | None = None  # the treatment node for "received", the column for "by"


@dataclass(frozen=True)
class Integral:
    """∫ body d(law)."""

    body: "Regression | Integral"
    law: FollowUpLaw | Population


@dataclass(frozen=True)
class Derivative:
    """∂/∂d of the body."""

    body: Integral
    treatment: str


@dataclass(frozen=True)
class Tilt:
    """mean + δ · unseen."""

    mean: Integral
    unseen: Integral


@dataclass(frozen=True)
class Recursion:
    """The population's mean of V₁, where each period's V is the regression of the next on its history."""

    periods: tuple[Period, ...]
    population: Population
    by: str | None = None


Expression = Integral | Derivative | Tilt
