"""Past the back door: effects through mediators, the front door, and an instrument's compliers.

Each holds given a baseline X, which is taken to be the measured ancestors that the treatment does not cause.
Every condition is a d-separation, in the graph with the arrows out of some nodes cut.
"""

from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass
from functools import cached_property

from kgraph._advice import argument
from kgraph.errors import NotIdentified, SpecError, quoted
from kgraph.identification import names
from kgraph.identification.dag import Dag
from kgraph.identification.dropout import for_dropout, require
from kgraph.identification.formula import Compliers, FrontDoor, InstrumentedSlope, Mediated, Population
from kgraph.identification.refusal import arrows
from kgraph.spec import LATE, Mediation, Model, PerUnit

_MOST_INSTRUMENTS = 64  # that are tried for a refusal to name


@dataclass(frozen=True)
class Detours:
    model: Model

    @cached_property
    def dag(self) -> Dag:
        return Dag.of(self.model)

    @cached_property
    def _ends(self) -> tuple[str, str, str | None]:
        model = self.model
        return model.treatment.name, model.outcome.name, model.selection.name if model.selection else None

    def mediated(self, estimand: Mediation) -> Mediated:
        """Nothing confounds D and M, and nothing but D confounds either with Y (Pearl 2001)."""
        (d, y, s), dag = self._ends, self.dag
        m = names.forced_set(self.model, estimand.through, "through") or set()
        for name in dag.ordered(m - dag.descendants([d])):
            raise NotIdentified(
                f"'{d}' does not cause '{name}', so that is no mediator. Check its arrows.", [name]
            )
        for name in dag.ordered(m & dag.descendants([y])):
            raise NotIdentified(f"'{y}' causes '{name}', so that is no mediator. Check its arrows.", [name])
        x = self._baseline(d, m, estimand.adjust)
        require(self.model, self._cut([d]).open_path([d], m, x), "the effect of '{0}' on '{1}' is confounded")
        if path := self._cut([d, *m]).open_path([d, *dag.ordered(m)], [y], x):
            later = [node for node in path[1:-1] if node in dag.descendants([d])]
            if later and path[0] != d:
                raise NotIdentified(
                    f"'{path[0]}' and '{y}' are confounded by {quoted(later)}, which '{d}' causes.\n  Open "
                    f"path: {arrows(dag, path)}\n  No adjustment can separate the effect through the "
                    "mediator from the effect through that confounder. If the confounder is measured, list "
                    f"it in {argument('through')} too, to get the effect through both together.",
                    path,
                )
            require(self.model, path, "the effect of '{0}' on '{1}' is confounded")
        z = self._for_dropout({d, *x, *m})
        return Mediated(d, y, s, dag.ordered(x), dag.ordered(m), z, Population("all", dag.ordered(x)))

    def front_door(self, held: Set[str]) -> tuple[tuple[str, ...], ...] | None:
        """X, which has the `held`; M; and the follow-up that dropout needs. None if no M will do."""
        (d, y, _), dag = self._ends, self.dag
        between = (dag.descendants([d]) & dag.ancestors([y])).intersection(names.covariates(self.model))
        for x in ({*self._baseline(d, held, None), *held}, set(held)) if between else ():
            m = between - self._cut([d]).reached([d], x)
            while confounded := m & self._cut(m).reached([y], {d, *x}):
                m -= confounded
            if m and y not in self._cut(m).descendants([d]):
                try:
                    return dag.ordered(x), dag.ordered(m), self._for_dropout({d, *x, *m})
                except NotIdentified:
                    continue
        return None

    def as_front_door(self, sets: tuple[tuple[str, ...], ...], population: Population) -> FrontDoor:
        x, m, z = sets
        return FrontDoor(*self._ends, x, m, z, population)

    def compliers(self, estimand: LATE | PerUnit) -> Compliers:
        """Given X, the instrument is unconfounded with D, and reaches Y only through D."""
        (d, y, s), dag = self._ends, self.dag
        names.forced_set(self.model, [z := str(estimand.instrument)], "instrument")
        if len(self.model[z].columns) > 1 or len(self.model.treatment.columns) > 1:
            name = type(estimand).__name__
            raise SpecError(
                f"{name} needs an instrument and a treatment of one column each. Combine the columns of each "
                "node into one, or choose one of them."
            )
        if z not in dag.ancestors([d]):
            raise NotIdentified(f"'{z}' does not cause '{d}', so it is no instrument. Check its arrows.", [z])
        subgroups = names.subgroups(self.model, estimand)
        x = self._baseline(z, (), estimand.adjust) | self._unaffected(z, {n.name for n, _ in subgroups}, "by")
        require(
            self.model, self._cut([z]).open_path([z], [d], x), "the effect of '{0}' on '{1}' is confounded"
        )
        fact = "'{0}' is no instrument, since it has a path to '{1}' that does not run through the treatment"
        require(self.model, self._cut([d]).open_path([z], [y], x), fact)
        later = self._for_dropout({z, d, *x})
        by = tuple(column for _, column in subgroups)
        population = Population("by", dag.ordered(x), by) if by else Population("all", dag.ordered(x))
        formula = Compliers if isinstance(estimand, LATE) else InstrumentedSlope
        return formula(z, y, s, dag.ordered(x), (d,), later, population)

    def instruments(self) -> Iterator[str]:
        """The nodes for which the compliers' means are identified."""
        causes = self.dag.ancestors([self._ends[0]]).intersection(names.covariates(self.model))
        reaching = self._cut([self._ends[0]]).ancestors([self._ends[1]])
        for name in self.dag.ordered(causes - reaching)[:_MOST_INSTRUMENTS]:
            try:
                self.compliers(LATE(name))
            except (NotIdentified, SpecError):
                continue
            yield name

    def _cut(self, nodes: Iterable[str]) -> Dag:
        cut = set(nodes)
        return Dag.from_parents({n: [p for p in ps if p not in cut] for n, ps in self.dag.parents.items()})

    def _baseline(self, start: str, others: Iterable[str], adjust: Iterable[str] | None) -> set[str]:
        affected = self.dag.descendants([start])
        if (forced := names.forced_set(self.model, adjust, "adjust")) is None:
            causes = self.dag.ancestors([*filter(None, self._ends), *others])
            return causes.intersection(names.covariates(self.model)) - affected
        return self._unaffected(start, forced, "adjust")

    def _unaffected(self, start: str, nodes: set[str], asked: str) -> set[str]:
        for name in self.dag.ordered(nodes & self.dag.descendants([start])):
            raise NotIdentified(
                f"'{name}' cannot be in {argument(asked)}: it follows from '{start}'. Choose a covariate "
                f"that '{start}' cannot change.",
                [name],
            )
        return nodes

    def _for_dropout(self, given: Set[str]) -> tuple[str, ...]:
        """What else the outcome must be regressed on, to be missing at random."""
        return for_dropout(self.model, self.dag, given, names.covariates(self.model))
