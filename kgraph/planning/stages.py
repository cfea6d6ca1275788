"""Each period as a link sees it: its inputs, the rows at risk, and the rules for its treatment."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest

from kgraph.data import Column
from kgraph.data.rows import SEEN, Gate, entered, informs, known, stayed
from kgraph.errors import DataError
from kgraph.kernels.choice import Inputs
from kgraph.planning import rules
from kgraph.planning.binding import Binding, varies
from kgraph.planning.grids import Grid
from kgraph.planning.links import Part, Read
from kgraph.planning.readouts import Completed
from kgraph.planning.rules import AS_OBSERVED, Course, Rule, moves
from kgraph.planning.samples import AtRisk, SampleName
from kgraph.spec import Mean
from kgraph.spec.periods import Period


@dataclass(frozen=True)
class Visit:
    """An outcome, and the flag of the rows in which it is seen."""

    index: int
    column: Column
    known: str = SEEN

    @property
    def part(self) -> Part:
        return Part("visit", self.index)

    @property
    def seen(self) -> Gate:
        return ((self.known, True),)


@dataclass(frozen=True)
class Stage:
    """A period, in the columns of a table. Its link is fitted on the seen rows of `sample`."""

    name: str
    inputs: tuple[Inputs, ...]
    sample: SampleName
    visits: tuple[Visit, ...] = ()
    treatment: Column | None = None
    rules: tuple[Rule, ...] = ()  # for each strand, if the period has a treatment of its own after the first
    courses: tuple[Course, ...] = ()  # for each strand, if the treatment varies
    recorded: Gate = ()  # the rows whose treatment is known, if not all
    stays: Gate = ()  # a flag, if people may leave
    onward: Gate = ()  # those who are still at risk afterwards, if not all who stay
    survival: Completed | None = None  # of the period, if some are lost part-way through it

    def can_read(self, read: Read) -> bool:
        """Whether a later link needs nothing but what this period's would be given."""
        if self.treatment is not None:
            return read.link.inputs == self.inputs
        is_set = not any(map(moves, read.rules))
        needed = (item for item in read.link.inputs if not (is_set and item.group == "treatment"))
        own = {name for item in self.inputs for name in item.names}
        return all(own.issuperset(item.names) for item in needed)

    @property
    def enters(self) -> Gate:
        return self.sample.rows if isinstance(self.sample, AtRisk) else ()

    @property
    def drops_out(self) -> Gate:
        return (*self.enters, (self.stays[0][0], False))


def stages(bound: Binding, grid: Grid) -> Iterator[Stage]:
    visit, given, courses = 0, 0, tuple[Course, ...]()
    for at, period in enumerate(bound.tree.periods):
        treatment = bound.columns(period.treatment)[0] if period.treatment else None
        visits = tuple(Visit(visit + i, bound.outcomes[visit + i][0]) for i in range(len(period.outcomes)))
        sample = bound.law.sample if bound.law and not at else "source"
        own = rules_of(bound, grid, given) if treatment and bound.varying else ()
        courses = tuple(
            c.then(treatment, rule) for c, rule in zip_longest(courses or [Course(())] * len(own), own)
        )
        stage = Stage(
            period.name,
            _inputs(bound, period, treatment),
            sample,
            visits,
            treatment,
            own if at else (),
            courses,
        )
        stage = replace(stage, stays=(((SEEN, True),) if visits else ()))
        if visits and bound.own_holes:
            seen = visits[0].column.present
            own_rows = AtRisk("", (), seen)
            stage = replace(
                stage, sample=own_rows, stays=seen, visits=(replace(visits[0], known=seen[0][0]),)
            )
        visit, given = visit + len(visits), given + bool(treatment)
        yield _at_risk(bound, stage, at) if bound.model.is_sequential else stage


def _inputs(bound: Binding, period: Period, treatment: Column | None) -> tuple[Inputs, ...]:
    """A treatment that is given once stays an axis of every link. Otherwise the earlier ones are history."""
    baseline = bound.tree.periods[0].history
    if not bound.varying:
        later = [name for name in period.history if name not in (*baseline, bound.tree.periods[0].treatment)]
        return bound.held + bound.inputs("baseline", baseline) + bound.inputs("followup", later)
    held = [item for item in bound.held if item.group == "by"]
    if period.treatment and treatment and varies(treatment):
        held.insert(0, bound.as_treatment(period.treatment, treatment))
    return (*held, *bound.inputs("baseline", period.history))


def _at_risk(bound: Binding, stage: Stage, at: int) -> Stage:
    """A later treatment that is not recorded can be neither fitted nor moved, nor the gap before it read."""
    rows = ((entered(at), True),)
    recorded = ((known(stage.treatment.name), True),) if stage.rules and stage.treatment else ()
    everyone, with_treatment = bound.table.count(rows, rows + recorded)
    recorded = recorded if everyone > with_treatment else ()
    treated: SampleName = AtRisk(stage.name, rows + recorded, ()) if stage.rules else "source"
    sample = AtRisk(stage.name, rows, ((informs(at), True), *recorded), treated, bool(recorded))
    if not bound.tables[sample].n_seen:
        raise DataError(
            f"Nobody is seen at {stage.name}, so nothing is known of it. Leave that visit out of the model."
        )
    visits = tuple(replace(visit, known=known(visit.column.name)) for visit in stage.visits)
    onward = ((entered(at + 1), True),) if bound.model.event else ()
    return replace(
        stage, sample=sample, visits=visits, recorded=recorded, stays=((stayed(at), True),), onward=onward
    )


def rules_of(bound: Binding, grid: Grid, given: int) -> tuple[Rule, ...]:
    """For each strand, how a period's treatment is set. So many treatments were `given` before."""
    if isinstance(bound.identification.mean, Mean):
        return (AS_OBSERVED,)
    if bound.policy is None:
        return tuple(rules.held_at(label, bound.treatments[given][0], "at") for label in grid.axes[0].labels)
    return bound.policy_rules[given]
