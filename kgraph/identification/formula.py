"""The formula tree: what the user reads, and what the planner lowers."""

from dataclasses import dataclass
from typing import Literal

from kgraph.spec.periods import Period

Given = str | tuple[str, ...] | None
Readout = Literal["mean", "distribution", "unseen", "risk", "restricted"]


def each_of(given: Given) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else given or ()


@dataclass(frozen=True)
class Regression:
    """γ = E[readout | S = 1, treatment, by, baseline, followup]. All names are node names but `by`.

    The readout "unseen" is 1 − S, regressed over all rows. `by` is what a CATE holds fixed;
    its nodes stay in `baseline`. Of an event's time, "risk" is 1{T ≤ t} and "restricted" is min(T, τ).
    """

    readout: Readout
    outcome: str
    selection: str | None
    treatment: str
    baseline: tuple[str, ...]
    followup: tuple[str, ...]
    by: Given = None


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
    given: Given = None  # the treatment node for "received", the column or columns for "by"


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

    @property
    def by(self) -> tuple[str, ...]:
        return each_of(self.population.given) * (self.population.kind == "by")


@dataclass(frozen=True)
class Detour:
    """A formula in which the `treatment` reaches the outcome `through` other nodes.

    The `followup` is what else the outcome must be regressed on, to be missing at random.
    """

    treatment: str
    outcome: str
    selection: str | None
    baseline: tuple[str, ...]
    through: tuple[str, ...]
    followup: tuple[str, ...]
    population: Population


class Mediated(Detour):
    """∫ γ(d, x, m) dP(m | d′, x) dP(x)."""


class FrontDoor(Detour):
    """∫ γ(d′, x, m) dP(m | d, x) dP(d′, x)."""


class Compliers(Detour):
    """Δ[γ · 1{D = d}] / Δ[1{D = d}]. The instrument stands as the `treatment`, which goes `through` D."""


class InstrumentedSlope(Compliers):
    """Cov(Z, Y | X) / Cov(Z, D | X), each averaged over X."""


Expression = Integral | Derivative | Tilt
