"""The recipes: from a study's periods to the links of each estimand, built from the last period back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from kgraph.data import Column
from kgraph.data.rows import SEEN, Gate
from kgraph.planning.knots import Knots
from kgraph.planning.rules import AS_OBSERVED, Course, Fixed, moves
from kgraph.planning.samples import AtRisk, SampleName, Tables
from kgraph.planning.stages import Stage, Visit
from kgraph.planning.steps import Carry, Constant, MeanOf, Observed, Read, Readout, Regress, Unseen

Starts = list[list[Read]]  # for each period, the links that someone who enters it is read from


@dataclass(frozen=True)
class Recipes:
    stages: Sequence[Stage]
    tables: Tables
    event: bool = False

    @cached_property
    def visits(self) -> list[Visit]:
        return [visit for stage in self.stages for visit in stage.visits]

    def outcomes(self, readouts: Sequence[Readout]) -> tuple[Starts, list[Regress]]:
        """Had nobody left: the links of each period, and each visit's last. An event counts from then on."""
        starts, leaves, reads = Starts(), list[Regress](), list[Read]()
        for stage in reversed(self.stages):
            own = self._leaves(stage, readouts)
            events = [(readouts[visit.index], visit.seen) for visit in stage.visits if self.event]
            reads = self._period(stage, own, reads, events, bool(stage.stays))
            if stage.recorded and any(map(moves, stage.rules)):
                reads = self._ahead_of_treatment(stage, reads, True, ())
            starts, leaves = [reads, *starts], own + leaves
        return starts, leaves

    def filled(self, readouts: Sequence[Readout]) -> tuple[list[Read], list[Regress]]:
        """The same for a treatment given once, with the outcomes themselves as the first link's target.

        Only those that are unseen are read from later links. A curve is then smoothed once, and as a whole:
        each period's part of it may be too faint to survive a smoothing of its own.
        """
        starts, leaves = self.outcomes(readouts)
        *own, last = starts[0]
        if not isinstance(link := last.link, Carry):
            return starts[0], leaves
        after = 1 + [stage.sample for stage in self.stages].index(link.sample)
        reads = []
        for stage, later in zip(self.stages[after:], starts[after:], strict=True):
            reads += [*(replace(read, gate=stage.leaves) for read in later), *self._gaps(stage, leaves)]
        return [
            *own,
            Read(replace(link, reads=tuple(reads), observed=self._seen(link.visits, readouts))),
        ], leaves

    def reference_based(
        self, means: Sequence[Readout], reference: Fixed, method: str
    ) -> tuple[list[Read], list[Regress]]:
        """One link on the baseline. Its target is the outcome where seen, and otherwise what is imputed.

        Those who leave are read from the reference arm's links: as they are, to copy the reference; with
        their past outcomes moved, to jump to it; and so too, plus their arm's lead, to copy its increments.
        """
        starts, leaves = self.outcomes(means)
        first = {visit: read.link for read in starts[0] for visit in read.pairs}
        reads, past = list[Read](), list[Visit]()
        for stage, later in zip(self.stages, starts, strict=True):
            if stage.stays:
                moved = past * (method != "copy_reference")
                jump = tuple((v.column, v.known, first[v.index], v.index) for v in moved)
                reads += [Read(read.link, (reference,), stage.leaves, jump=jump) for read in later]
                if past and method == "copy_increments":
                    reads += self._lead(first[past[-1].index], past[-1].index, reference, stage.leaves)
            reads += self._gaps(stage, leaves)
            past += stage.visits
        observed = self._seen(range(len(self.visits)), means)
        return [Read(Carry(tuple(reads), self.stages[0].inputs, "source", False, observed))], leaves

    def crossed(
        self, readouts: Sequence[Readout], rules: tuple[Fixed, ...], knots: Knots | None = None
    ) -> tuple[list[Read], list[Regress]]:
        """The outcome is read under each rule, then averaged over the mediators under the grid's value.

        That is mediation. At the front door the rules are `knots`, among which each row finds its own value.
        """
        (_, later, *_), leaves = self.outcomes(readouts)
        reads = tuple(Read(read.link, rules, knots=knots) for read in later)
        return [Read(Carry(reads, self.stages[0].inputs, "source"))], leaves

    def compliers(self, mean: MeanOf, treatment: Column) -> tuple[Carry, Regress]:
        """One link on the instrument: for the centred outcome within each arm, and the arm in like units."""
        (_, (later,), *_), (leaf,) = self.outcomes([mean])
        arms: list[Gate] = [((treatment.name, taken),) for taken in (False, True)]
        reads = tuple(Read(later.link, gate=gate, visits=((part, 0),)) for part, gate in enumerate(arms))
        centre, unit = Constant(-mean.outcome.mean), Constant(mean.outcome.sd or 1.0)
        observed = ((0, centre, arms[0]), (1, centre, arms[1]), (2, unit, arms[1]))
        return Carry(reads, self.stages[0].inputs, "source", False, observed), leaf

    def unseen(self) -> tuple[list[Read], list[Regress]]:
        """The share whose outcome is unseen at each visit. Leaving is then an event, and not prevented."""
        first = self.stages[0]
        if first.enters and not self.event and not any(stage.rules for stage in self.stages):
            samples = {v.index: AtRisk(stage.name, (), v.seen) for stage in self.stages for v in stage.visits}
            leaves = [Regress(Unseen(), first.inputs, sample, visit) for visit, sample in samples.items()]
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
                treated, own, later, [(Unseen(), stage.leaves)] if stage.stays else [], False
            )
            if stage.recorded:
                reads = self._unrecorded(stage, reads, later)
            leaves = own + leaves
        return reads, leaves

    def _period(
        self,
        stage: Stage,
        own: Sequence[Regress],
        later: list[Read],
        events: Sequence[tuple[Readout, Gate]],
        seen_only: bool,
    ) -> list[Read]:
        """What the period before reads. If nothing new is measured or given, the later links serve."""
        found = [Read(link, stage.rules or (AS_OBSERVED,)) for link in own]
        if not later or (not (events or stage.rules) and all(map(stage.can_read, later))):
            return found + later
        observed = tuple((visit, *event) for visit in _visits(later) for event in events)
        reads = tuple(replace(read, gate=stage.onward) for read in later)
        link = Carry(reads, stage.inputs, stage.sample, seen_only, observed, stage.courses)
        return [*found, Read(link, stage.rules or (AS_OBSERVED,) * link.strands)]

    def _leaves(self, stage: Stage, readouts: Sequence[Readout]) -> list[Regress]:
        return [
            Regress(readouts[v.index], stage.inputs, self._seeing(stage, v), v.index, stage.courses)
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
            (index, readouts[visit.index], visit.seen)
            for index in visits
            for visit in self.visits[0 if self.event else index : index + 1]
        )

    def _gaps(self, stage: Stage, leaves: Sequence[Regress]) -> Iterator[Read]:
        for visit in (visit for visit in stage.visits if visit.known != SEEN):
            yield Read(leaves[visit.index], gate=(*stage.enters, *stage.stays, (visit.known, False)))

    def _lead(self, link: Regress | Carry, last: int, reference: Fixed, gate: Gate) -> Iterator[Read]:
        visits = tuple((visit.index, last) for visit in self.visits if visit.index > last)
        yield Read(link, gate=gate, visits=visits)
        yield Read(link, (reference,), gate, visits, sign=-1.0)

    def _unrecorded(self, stage: Stage, reads: list[Read], later: list[Read]) -> list[Read]:
        """Of those whose treatment is not recorded, some leave, and the others go on from their history."""
        ((recorded, _),), (stays, *_) = stage.recorded, stage.stays
        reads = [replace(read, gate=stage.recorded) for read in reads]
        reads += [replace(read, gate=((recorded, False), stays, *stage.onward)) for read in later]
        observed: list[Observed] = [
            (visit.index, Unseen(), ((visit.known, False),)) for visit in stage.visits
        ]
        observed += [(visit, Unseen(), stage.leaves) for visit in _visits(later)]
        return self._ahead_of_treatment(stage, reads, False, tuple(observed))

    def _ahead_of_treatment(
        self, stage: Stage, reads: list[Read], seen_only: bool, observed: tuple[Observed, ...]
    ) -> list[Read]:
        """A link on the history alone, in which those whose treatment is recorded count as seen."""
        inputs = tuple(item for item in stage.inputs if item.group != "treatment")
        sample = AtRisk(f"{stage.name}, ahead of its treatment", stage.enters, stage.recorded)
        link = Carry(
            tuple(reads), inputs, sample, seen_only, observed, tuple(Course(c.earlier) for c in stage.courses)
        )
        return [Read(link, (AS_OBSERVED,) * link.strands)]


def _visits(reads: Sequence[Read]) -> list[int]:
    return sorted({visit for read in reads for visit in read.pairs})
