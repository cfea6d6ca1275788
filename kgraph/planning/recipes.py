"""The recipes: from a study's periods to the links of each estimand, built from the last period back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from kgraph.data import Column
from kgraph.data.rows import SEEN, Gate
from kgraph.planning.binding import varies
from kgraph.planning.knots import Knots
from kgraph.planning.links import FIRST_VISIT, Link, Observed, Part, PastOutcome, Read
from kgraph.planning.readouts import Constant, MeanOf, Readout, Unseen
from kgraph.planning.rules import AS_OBSERVED, Course, Fixed, moves
from kgraph.planning.samples import AtRisk, SampleName, Tables
from kgraph.planning.stages import Stage, Visit
from kgraph.planning.strategies import AT_RANDOM, Strategies

Starts = list[list[Read]]  # for each period, the links that someone who enters it is read from


@dataclass(frozen=True)
class Recipes:
    stages: Sequence[Stage]
    tables: Tables
    event: bool = False

    @cached_property
    def visits(self) -> list[Visit]:
        return [visit for stage in self.stages for visit in stage.visits]

    def outcomes(self, readouts: Sequence[Readout]) -> tuple[Starts, list[Link]]:
        """Had nobody left: the links of each period, and each visit's last. An event counts from then on."""
        starts, leaves, reads = Starts(), list[Link](), list[Read]()
        for stage in reversed(self.stages):
            own = self._leaves(stage, readouts)
            events = [(readouts[visit.index], visit.seen) for visit in stage.visits if self.event]
            reads = self._period(stage, own, reads, events, seen_only=bool(stage.stays))
            if stage.recorded and any(map(moves, stage.rules)):
                reads = self._ahead_of_treatment(stage, reads, (), seen_only=True)
            starts, leaves = [reads, *starts], own + leaves
        return starts, leaves

    def filled(self, readouts: Sequence[Readout]) -> tuple[list[Read], list[Link]]:
        """The same for a treatment given once, with the outcomes themselves as the first link's target.

        Only those that are unseen are read from later links. A curve is then smoothed once, and as a whole:
        each period's part of it may be too faint to survive a smoothing of its own.
        """
        starts, leaves = self.outcomes(readouts)
        *own, last = starts[0]
        if not (link := last.link).reads:
            return starts[0], leaves
        after = 1 + [stage.sample for stage in self.stages].index(link.sample)
        reads = []
        for stage, later in zip(self.stages[after:], starts[after:], strict=True):
            reads += [*(replace(read, gate=stage.drops_out) for read in later), *self._gaps(stage, leaves)]
        observed = self._seen([part.at for part in link.parts], readouts)
        return [*own, Read(replace(link, reads=tuple(reads), observed=observed, fills=True))], leaves

    def imputed(
        self, means: Sequence[Readout], strategies: Strategies, reference: Fixed = AS_OBSERVED
    ) -> tuple[list[Read], list[Link]]:
        """One link on the baseline. Its target is the outcome where seen, and otherwise what is imputed.

        Those who leave at random are read from their own arm's links, and the others from the reference's:
        as they are, to copy it; with their past outcomes moved, to jump to it; and so too, plus their arm's
        lead, to copy its increments.
        """
        starts, leaves = self.outcomes(means)
        first = {part: read.link for read in starts[0] for part in read.pairs}
        reads, past = list[Read](), list[Visit]()
        for stage, later in zip(self.stages, starts, strict=True):
            jump = tuple(
                PastOutcome(v.column, v.known, first[v.part], v.part) for v in past if varies(v.column)
            )
            for method, reason in strategies.items() if stage.stays else ():
                gate, rule = stage.drops_out + reason, AS_OBSERVED if method == "at_random" else reference
                moved = () if method in ("at_random", "copy_reference") else jump
                reads += [Read(read.link, (rule,), gate, jump=moved) for read in later]
                if past and method == "copy_increments":
                    reads += self._lead(first[past[-1].part], past[-1], reference, gate)
            reads += self._gaps(stage, leaves)
            past += stage.visits
        observed = self._seen(range(len(self.visits)), means)
        return [Read(Link(self.stages[0].inputs, "source", observed, tuple(reads), fills=True))], leaves

    def per_unit(self, means: Sequence[Readout]) -> tuple[list[Read], list[Link]]:
        """A link that has only a line in the treatment. With later links, they first complete the outcome."""
        if len(self.stages) == 1 and len(self.visits) == 1:
            leaves = [with_a_line(leaf) for leaf in self.outcomes(means)[1]]
            return [Read(leaf) for leaf in leaves], leaves
        (read,), leaves = self.imputed(means, AT_RANDOM)
        return [Read(with_a_line(read.link))], leaves

    def first_stage(self, treatment: Column) -> Link:
        """The treatment on a line in the instrument. Of two labels, the second counts as 1."""
        observed = Observed(FIRST_VISIT, MeanOf(treatment))
        if treatment.worded:
            observed = Observed(FIRST_VISIT, Constant(1.0), ((treatment.name, True),))
        return with_a_line(Link(self.stages[0].inputs, "source", (observed,)))

    def left(self) -> tuple[list[Read], list[Link]]:
        """The share who have left by each visit: the unseen, if nobody had gaps."""

        def without_gaps(stage: Stage) -> Stage:
            stays = stage.stays[0][0]
            return replace(stage, visits=tuple(replace(visit, known=stays) for visit in stage.visits))

        return replace(self, stages=list(map(without_gaps, self.stages))).unseen()

    def crossed(
        self, readouts: Sequence[Readout], rules: tuple[Fixed, ...], knots: Knots | None = None
    ) -> tuple[list[Read], list[Link]]:
        """The outcome is read under each rule, then averaged over the mediators under the grid's value.

        That is mediation. At the front door the rules are `knots`, among which each row finds its own value.
        """
        (_, later, *_), leaves = self.outcomes(readouts)
        reads = tuple(Read(read.link, rules, knots=knots) for read in later)
        link = Link(self.stages[0].inputs, "source", reads=reads)
        return [Read(link, parts=((FIRST_VISIT, FIRST_VISIT),) if knots else None)], leaves

    def compliers(self, mean: MeanOf, treatment: Column) -> tuple[list[Read], Link]:
        """Links on the instrument: for the centred outcome within each arm, and for the first stage."""
        (_, (later,), *_), (leaf,) = self.outcomes([mean])
        gates: dict[Part, Gate] = {Part("arm", at): ((treatment.name, bool(at)),) for at in range(2)}
        reads = tuple(
            Read(later.link, gate=gate, parts=((part, FIRST_VISIT),)) for part, gate in gates.items()
        )
        centring = tuple(Observed(part, Constant(-mean.outcome.mean), gate) for part, gate in gates.items())
        uptake = Observed(Part("uptake"), Constant(1.0), gates[Part("arm", 1)])
        inputs = self.stages[0].inputs
        return [
            Read(Link(inputs, "source", centring, reads, fills=True)),
            Read(Link(inputs, "source", (uptake,))),
        ], leaf

    def unseen(self) -> tuple[list[Read], list[Link]]:
        """The share whose outcome is unseen at each visit. Leaving is then an event, and not prevented."""
        first = self.stages[0]
        if first.enters and not self.event and not any(stage.rules for stage in self.stages):
            samples = {v.index: AtRisk(stage.name, (), v.seen) for stage in self.stages for v in stage.visits}
            leaves = [
                Link.regressing(Unseen(), first.inputs, sample, visit) for visit, sample in samples.items()
            ]
            return [Read(leaf) for leaf in leaves], leaves
        reads, leaves = list[Read](), []
        for stage in reversed(self.stages):
            treated, later = replace(stage, onward=stage.stays + stage.onward), reads
            if isinstance(sample := stage.sample, AtRisk):
                treated = replace(
                    treated, sample=replace(sample, rows=sample.rows + stage.recorded, blind=False)
                )
            own = self._leaves(treated, [Unseen()] * len(self.visits))
            reads = self._period(
                treated, own, later, [(Unseen(), stage.drops_out)] if stage.stays else [], seen_only=False
            )
            if stage.recorded:
                reads = self._unrecorded(stage, reads, later)
            leaves = own + leaves
        return reads, leaves

    def _period(
        self,
        stage: Stage,
        own: Sequence[Link],
        later: list[Read],
        events: Sequence[tuple[Readout, Gate]],
        *,
        seen_only: bool,
    ) -> list[Read]:
        """What the period before reads. If nothing new is measured or given, the later links serve."""
        found = [Read(link, stage.rules or (AS_OBSERVED,)) for link in own]
        if not later or (not (events or stage.rules) and all(map(stage.can_read, later))):
            return found + later
        observed = tuple(Observed(part, *event) for part in _parts(later) for event in events)
        reads = tuple(replace(read, gate=stage.onward) for read in later)
        if stage.survival:
            reads = (self._past_losses(stage, later),)
        link = Link(stage.inputs, stage.sample, observed, reads, seen_only=seen_only, courses=stage.courses)
        return [*found, Read(link, stage.rules or (AS_OBSERVED,) * link.n_rules)]

    def _past_losses(self, stage: Stage, later: Sequence[Read]) -> Read:
        """The chance of outliving the period, times what follows for those who were seen to."""
        assert isinstance(stage.sample, AtRisk)
        assert stage.survival is not None
        seen = stage.sample.seen + stage.onward
        sample = replace(stage.sample, period=f"the end of {stage.name}", seen=seen)
        link = Link(stage.inputs, sample, reads=tuple(later), seen_only=True, courses=stage.courses)
        return Read(link, (AS_OBSERVED,) * link.n_rules, factor=stage.survival)

    def _leaves(self, stage: Stage, readouts: Sequence[Readout]) -> list[Link]:
        return [
            Link.regressing(readouts[v.index], stage.inputs, self._seeing(stage, v), v.index, stage.courses)
            for v in stage.visits
        ]

    def _seeing(self, stage: Stage, visit: Visit) -> SampleName:
        """The rows of a period, with those seen whose outcome is: but for gaps, all who stay."""
        if not isinstance(sample := stage.sample, AtRisk):
            return sample
        stay, seen = self.tables["source"].count(
            sample.rows + sample.seen, sample.rows + sample.seen + visit.seen
        )
        return sample if stay == seen else replace(sample, seen=sample.seen + visit.seen)

    def _seen(self, visits: Sequence[int], readouts: Sequence[Readout]) -> tuple[Observed, ...]:
        """At each visit its own outcome, and any earlier event."""
        return tuple(
            Observed(Part("visit", index), readouts[visit.index], visit.seen)
            for index in visits
            for visit in self.visits[0 if self.event else index : index + 1]
        )

    def _gaps(self, stage: Stage, leaves: Sequence[Link]) -> Iterator[Read]:
        for visit in (visit for visit in stage.visits if visit.known != SEEN):
            yield Read(leaves[visit.index], gate=(*stage.enters, *stage.stays, (visit.known, False)))

    def _lead(self, link: Link, last: Visit, reference: Fixed, gate: Gate) -> Iterator[Read]:
        parts = tuple((visit.part, last.part) for visit in self.visits if visit.index > last.index)
        yield Read(link, gate=gate, parts=parts)
        yield Read(link, (reference,), gate, parts, factor=Constant(-1.0))

    def _unrecorded(self, stage: Stage, reads: list[Read], later: list[Read]) -> list[Read]:
        """Of those whose treatment is not recorded, some leave, and the others go on from their history."""
        ((recorded, _),), (stays, *_) = stage.recorded, stage.stays
        reads = [replace(read, gate=stage.recorded) for read in reads]
        reads += [replace(read, gate=((recorded, False), stays, *stage.onward)) for read in later]
        observed = [Observed(visit.part, Unseen(), ((visit.known, False),)) for visit in stage.visits]
        observed += [Observed(part, Unseen(), stage.drops_out) for part in _parts(later)]
        return self._ahead_of_treatment(stage, reads, tuple(observed), seen_only=False)

    def _ahead_of_treatment(
        self, stage: Stage, reads: list[Read], observed: tuple[Observed, ...], *, seen_only: bool
    ) -> list[Read]:
        """A link on the history alone, in which those whose treatment is recorded count as seen."""
        inputs = tuple(item for item in stage.inputs if item.group != "treatment")
        sample = AtRisk(f"{stage.name}, ahead of its treatment", stage.enters, stage.recorded)
        courses = tuple(Course(course.earlier) for course in stage.courses)
        link = Link(inputs, sample, observed, tuple(reads), seen_only=seen_only, courses=courses)
        return [Read(link, (AS_OBSERVED,) * link.n_rules)]


def with_a_line(link: Link) -> Link:
    return replace(link, inputs=tuple(replace(i, linear=i.group == "treatment") for i in link.inputs))


def _parts(reads: Sequence[Read]) -> list[Part]:
    return sorted({part for read in reads for part in read.pairs})
