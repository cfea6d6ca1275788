"""Links: what is regressed on what, and how it is read.

A link is a regression of a target on a history. The target is what is observed in a row, plus readings of
later links. A reading is a link's fitted value at the row's history, with the treatment set by a rule.
Links are values, so equal ones are shared between chains, and together they form a DAG.

A target has three axes:

    rule      what later treatments follow
    part      as a rule the visit whose outcome is wanted; see `Part`
    output    the columns of the readout, such as the thresholds of a distribution
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from kgraph.data import Column
from kgraph.data.rows import Gate
from kgraph.kernels.choice import Inputs
from kgraph.planning.knots import Knots
from kgraph.planning.readouts import (
    Completed,
    Constant,
    Hazards,
    LawOf,
    Martingales,
    MeanOf,
    Readout,
    SharesOf,
)
from kgraph.planning.rules import AS_OBSERVED, Course, Rule
from kgraph.planning.samples import SampleName

# The groups of columns that a link's design is a product over.
HELD = ("treatment", "by")
BASELINE = ("baseline",)
FOLLOWUP = ("followup",)
HISTORY = BASELINE + FOLLOWUP


class Part(NamedTuple):
    """One of the targets that a link is fitted to at once.

    visit         the outcome at a visit
    knot          at the front door, the outcome with the treatment at one of its knots
    arm           for compliers, the outcome in the rows that took an arm
    uptake        for compliers, having taken the second arm
    derivative    in the slope of an embedding, a term of the product rule
    """

    axis: Literal["visit", "knot", "arm", "uptake", "derivative"]
    at: int = 0


FIRST_VISIT = Part("visit", 0)
_ONE = Constant(1.0)


@dataclass(frozen=True)
class FeaturesOf:
    """Read out another link's features of some columns. Their regression is a conditional mean embedding."""

    link: "Link"
    groups: tuple[str, ...]  # FOLLOWUP or BASELINE
    part: Part = FIRST_VISIT  # of that link, which the embedding is tuned to serve


@dataclass(frozen=True)
class Observed:
    """What a part of the target gains in the rows that pass the `gate`."""

    part: Part
    readout: Readout | FeaturesOf
    gate: Gate = ()


@dataclass(frozen=True)
class PastOutcome:
    """An outcome, the flag of its being `known`, and where its mean given the baseline is read."""

    column: Column
    known: str
    link: "Link"
    part: Part


@dataclass(frozen=True)
class Read:
    """A later link's share of a target: its reading under each rule, in the rows that pass the `gate`."""

    link: "Link"
    rules: tuple[Rule, ...] = (AS_OBSERVED,)
    gate: Gate = ()
    parts: tuple[tuple[Part, Part], ...] | None = None  # (the target's, the link's); by default all, alike
    factor: Readout = _ONE  # by which each row's reading is multiplied
    knots: Knots | None = None  # if given, each rule sets the treatment to a knot and fills that knot's part
    jump: tuple[PastOutcome, ...] = ()  # those that are first moved to the mean of the rule's arm

    @property
    def pairs(self) -> dict[Part, Part]:
        if self.parts is not None:
            return dict(self.parts)
        parts = [Part("knot", at) for at in range(len(self.rules))] if self.knots else self.link.parts
        return {part: part for part in parts}


@dataclass(frozen=True)
class Link:
    """A regression on `inputs` of what is `observed` plus what it `reads`."""

    inputs: tuple[Inputs, ...]
    sample: SampleName
    observed: tuple[Observed, ...] = ()
    reads: tuple[Read, ...] = ()
    seen_only: bool = False  # whether it is fitted only on the sample's seen rows
    courses: tuple[Course, ...] = ()  # whose followers it tells apart from the rest
    fills: bool = False  # whether its target is the outcome itself, with readings in place of the unseen

    @classmethod
    def regressing(
        cls,
        readout: Readout | FeaturesOf,
        inputs: tuple[Inputs, ...],
        sample: SampleName,
        visit: int = 0,
        courses: tuple[Course, ...] = (),
    ) -> "Link":
        """A link that reads no other."""
        observed = (Observed(Part("visit", visit), readout),)
        of_outcome = isinstance(readout, MeanOf | SharesOf | LawOf | Completed)
        return cls(inputs, sample, observed, seen_only=of_outcome, courses=courses)

    def __hash__(self) -> int:
        """Later links are left out, or a long chain would be hashed over and over."""
        return hash((self.sample, len(self.inputs), len(self.reads), self.parts[0]))

    @property
    def readout(self) -> Readout | FeaturesOf | None:
        """What it regresses, if it reads no other link."""
        return None if self.reads else self.observed[0].readout

    @property
    def embedded(self) -> FeaturesOf | None:
        return self.readout if isinstance(self.readout, FeaturesOf) else None

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        read = (part for each in self.reads for part in each.pairs)
        return tuple(sorted({*read, *(each.part for each in self.observed)}))

    @cached_property
    def n_rules(self) -> int:
        return max((len(each.rules) for each in self.reads if not each.knots), default=1)

    @property
    def knots(self) -> Knots | None:
        return self.reads[0].knots if self.reads else None

    @property
    def needs(self) -> tuple["Link", ...]:
        if self.embedded:
            return (self.embedded.link,)
        return tuple(link for read in self.reads for link in (read.link, *(past.link for past in read.jump)))


def searched_link(hazards: Hazards) -> Link:
    """The regression whose terms the hazards take. To first order, its function is the log hazard ratio."""
    return Link.regressing(Martingales(hazards), hazards.inputs, hazards.sample)
