"""The recipes: from a study's periods to the links of each estimand, built from the last period back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from kgraph.data.rows import SEEN, Gate
from kgraph.planning.rules import AS_OBSERVED, Fixed, moves
from kgraph.planning.samples import AtRisk, SampleName, Tables
from kgraph.planning.stages import Stage, Visit
from kgraph.planning.steps import Carry, MeanOf, Read, Readout, Regress, Unseen


@dataclass(frozen=True)
class Recipes:
    stages: Sequence[Stage]
    tables: Tables
    event: bool = False

    @cached_property
    def visits(self) -> list[Visit]:
        return [visit for stage in self.stages for visit in stage.visits]

    def outcomes(self, readouts: Sequence[Readout]) -> tuple[list[list[Read]], list[Regress]]:
        """Had nobody left: for each period the links that start there, and for each visit the last link.

        An event that has happened counts as 1 at every later visit.
        """
        starts: list[list[Read]] = []
        leaves: list[Regress] = []
        reads: list[Read] = []
        for stage in reversed(self.stages):
            own = [
                Regress(readouts[v.index], stage.inputs, self._seeing(stage, v), v.index)
                for v in stage.visits
            ]
            events = [readouts[visit.index] for visit in stage.visits if self.event]
            reads = self._period(stage, own, reads, events, bool(stage.stays))
            starts, leaves = [reads, *starts], own + leaves
        return starts, leaves

    def unseen(self) -> tuple[list[Read], list[Regress]]:
        """The share whose outcome is unseen at each visit. Leaving is then an event, and not prevented."""
        first = self.stages[0]
        if (
            isinstance(first.sample, AtRisk)
            and not self.event
            and not any(stage.rules for stage in self.stages)
        ):
            samples = {
                v.index: AtRisk(stage.name, (), ((v.known, True),))
                for stage in self.stages
                for v in stage.visits
            }
            leaves = [Regress(Unseen(), first.inputs, sample, visit) for visit, sample in samples.items()]
            return [Read(leaf) for leaf in leaves], leaves
        reads: list[Read] = []
        leaves = []
        for stage in reversed(self.stages):
            if isinstance(sample := stage.sample, AtRisk):
                stage = replace(stage, sample=replace(sample, rows=sample.rows + stage.recorded, blind=False))
            own = [Regress(Unseen(), stage.inputs, self._seeing(stage, v), v.index) for v in stage.visits]
            going_on = replace(stage, onward=stage.stays + stage.onward)
            reads = self._period(going_on, own, reads, [Unseen()] * bool(stage.stays), False)
            if stage.recorded:
                reads = self._where_recorded(stage, sample, reads, leaving=True)
            leaves = own + leaves
        return reads, leaves

    def _period(
        self,
        stage: Stage,
        own: Sequence[Regress],
        later: list[Read],
        events: Sequence[Readout],
        seen_only: bool,
    ) -> list[Read]:
        """What the period before reads. If nothing new is measured or given, the later links serve."""
        found = [Read(link, stage.rules or (AS_OBSERVED,)) for link in own]
        if not (events or stage.rules) and all(stage.can_read(read) for read in later):
            found += later
        elif later:
            visits = sorted({visit for read in later for visit in read.pairs})
            observed = tuple((visit, event, ()) for visit in visits for event in events)
            reads = tuple(replace(read, gate=stage.onward) for read in later)
            link = Carry(reads, stage.inputs, stage.sample, seen_only, observed)
            found.append(Read(link, stage.rules or (AS_OBSERVED,) * link.strands))
        if seen_only and stage.recorded and any(map(moves, stage.rules)):
            return self._where_recorded(stage, stage.sample, found, leaving=False)
        return found

    def _where_recorded(
        self, stage: Stage, sample: SampleName, reads: list[Read], leaving: bool
    ) -> list[Read]:
        """A link on the history alone, for those whose treatment is not recorded."""
        assert isinstance(sample, AtRisk)
        inputs = tuple(item for item in stage.inputs if item.group != "treatment")
        visits = sorted({visit for read in reads for visit in read.pairs}) * leaving
        link = Carry(
            tuple(replace(read, gate=stage.recorded * leaving) for read in reads),
            inputs,
            AtRisk(f"{stage.name}, ahead of its treatment", sample.rows, stage.recorded),
            not leaving,
            tuple((visit, Unseen(), ()) for visit in visits),
        )
        return [Read(link, (AS_OBSERVED,) * link.strands)]

    def _seeing(self, stage: Stage, visit: Visit) -> SampleName:
        """The rows of a period, with those seen whose outcome is: but for gaps, all who stay."""
        if not isinstance(stage.sample, AtRisk):
            return stage.sample
        narrower = replace(stage.sample, seen=(*stage.sample.seen, (visit.known, True)))
        counts = self.tables["source"].count(
            stage.sample.rows + stage.sample.seen, stage.sample.rows + narrower.seen
        )
        return stage.sample if counts[0] == counts[1] else narrower

    def reference_based(
        self, means: Sequence[MeanOf], reference: Fixed, method: str
    ) -> tuple[Carry, list[Regress]]:
        """One link on the baseline. Its target is the outcome where seen, and otherwise what is imputed.

        Those who leave are read from the reference arm's links: as they are, to copy the reference; with
        their past outcomes moved, to jump to it; and so too, plus their arm's lead, to copy its increments.
        """
        starts, leaves = self.outcomes(means)
        first = {visit: read.link for read in starts[0] for visit in read.pairs}
        reads: list[Read] = []
        past: list[Visit] = []
        for stage, later in zip(self.stages, starts, strict=True):
            if stage.stays:
                leaves_here = (*stage.enters, (stage.stays[0][0], False))
                jump = tuple(
                    (v.column, v.known, first[v.index], v.index) for v in past if method != "copy_reference"
                )
                reads += [Read(read.link, (reference,), leaves_here, jump=jump) for read in later]
                if past and method == "copy_increments":
                    reads += self._lead(first[past[-1].index], past[-1].index, reference, leaves_here)
            for visit in (visit for visit in stage.visits if visit.known != SEEN):
                reads.append(
                    Read(leaves[visit.index], gate=(*stage.enters, *stage.stays, (visit.known, False)))
                )
            past += stage.visits
        observed = tuple((v.index, means[v.index], ((v.known, True),)) for v in self.visits)
        return Carry(tuple(reads), self.stages[0].inputs, "source", False, observed), leaves

    def _lead(self, link: Regress | Carry, last: int, reference: Fixed, gate: Gate) -> Iterator[Read]:
        visits = tuple((visit.index, last) for visit in self.visits if visit.index > last)
        yield Read(link, gate=gate, visits=visits)
        yield Read(link, (reference,), gate, visits, sign=-1.0)
