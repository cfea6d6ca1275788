"""A whole analysis before anything is fitted: its tables, queries, steps and solver."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from kgraph._advice import argument, either
from kgraph.data import Request, load, load_target
from kgraph.data.sources.stacks import Copy, Stack
from kgraph.errors import SpecError, quoted
from kgraph.identification import Identification, names
from kgraph.identification.formula import Compliers, FrontDoor, Mediated
from kgraph.imputation import filled_at_random
from kgraph.kernels.custom import require_functions
from kgraph.planning.binding import as_periods
from kgraph.planning.budget import Costs, Solver
from kgraph.planning.grids import level_of
from kgraph.planning.lowering import Lowering, Query
from kgraph.planning.pinning import as_asked
from kgraph.planning.rules import looks_at_other_rows
from kgraph.planning.samples import Tables
from kgraph.planning.steps import Step, in_order
from kgraph.spec import Model, Policy, Settings
from kgraph.spec.design import StudyDesign
from kgraph.spec.estimands import reference_based_of
from kgraph.spec.timing import timing_of


@dataclass(frozen=True)
class Blueprint:
    """Queries by name, the distinct steps they need in running order, and how those will be solved."""

    queries: Mapping[str, Query]
    steps: tuple[Step, ...]
    tables: Tables
    settings: Settings
    seed: int
    solver: Solver
    stack: Stack | None = None  # of which the source is one copy
    target: Any = None  # as the user gave it

    @classmethod
    def of(cls, queries: Mapping[str, Query], tables: Tables, settings: Settings, seed: int) -> "Blueprint":
        steps = in_order(tuple(chain for query in queries.values() for chain in query.chains))
        solver = Costs(list(queries.values()), steps, tables, settings).solver()
        return cls(queries, steps, tables, settings, seed, solver)

    def asking(self, queries: Mapping[str, Query]) -> "Blueprint":
        """Other queries on the same tables."""
        found = Blueprint.of(queries, self.tables, self.settings, self.seed)
        return replace(found, stack=self.stack, target=self.target)

    def on(self, tables: Tables) -> "Blueprint":
        """The same on tables with other values. Only a rule that was shown all the rows has to see them."""
        periods = (period for query in self.queries.values() for period in query.means[-1].periods)
        if not any(looks_at_other_rows(rule) for period in periods for rule in period.rules):
            return replace(self, tables=tables)
        asked = {name: replace(q.identification, estimand=as_asked(q)) for name, q in self.queries.items()}
        queries = {name: Lowering(found, tables, self.settings).query() for name, found in asked.items()}
        return Blueprint.of(queries, tables, self.settings, self.seed)

    @property
    def imputes(self) -> bool:
        return any(table.holes for table in self.tables.values())

    @property
    def reference_arm(self) -> Any:
        """That of its reference-based estimands, if they have one in common. The others then share it."""
        estimands = (query.identification.estimand for query in self.queries.values())
        arms = {each.reference for each in map(reference_based_of, estimands) if each}
        column = next(iter(self.tables["source"].treatment), None)
        return level_of(arms.pop(), column, "reference") if column and len(arms) == 1 else None

    @property
    def costs(self) -> Costs:
        return Costs(list(self.queries.values()), self.steps, self.tables, self.settings, self.solver.room)


def draw_up(
    identifications: Mapping[str, Identification],
    data: Any,
    target: Any,
    design: StudyDesign,
    settings: Settings,
    seed: int,
    completers: bool = False,
) -> Blueprint:
    """Read the columns that the formulas use, of all or of `completers`, and lower the formulas onto them."""
    model = next(iter(identifications.values())).model
    formulas = [as_periods(identification) for identification in identifications.values()]
    read = [name for tree, _ in formulas for p in tree.periods for name in (p.treatment, *p.history) if name]
    used = _in_model_order(
        model, [*read, *(name for each in identifications.values() for name in each.auxiliary)]
    )
    require_functions(model[name] for name in used)
    shifted = [(tree, law) for tree, law in formulas if tree.population.kind == "target"]
    if shifted and target is None:
        raise SpecError(
            f"Shift estimates the mean in another population. Pass its covariates as {argument('target')}."
        )
    if target is not None and not shifted:
        raise SpecError(
            f"{argument('target')} is given, but only Shift reads it, and {quoted(identifications)} is none. "
            f"Use {either('Shift', '--estimand shift')}, or leave {argument('target')} out."
        )

    by = [name for found in identifications.values() for _, name in names.subgroups(model, found.mean)]
    instruments = (
        found.tree.treatment for found in identifications.values() if isinstance(found.tree, Compliers)
    )
    by += [name for node in instruments for name in model[node].columns]  # no hole in one may be filled
    request = Request.of(model, used, tuple(by), design, settings, seed)
    estimands = (identification.estimand for identification in identifications.values())
    based = list(filter(None, map(reference_based_of, estimands)))
    moved, reasons = any(each.moves for each in based), dict.fromkeys(e.reason for e in based if e.reason)
    trees = (found.tree for found in identifications.values())
    mediators = (name for tree in trees if isinstance(tree, Mediated | FrontDoor) for name in tree.through)
    numbered = bool(timing_of(model)) or any(
        isinstance(each.mean, Policy) for each in identifications.values()
    )
    request = replace(
        request, moved=moved, completers=completers, numbered=numbered, mediators=tuple(mediators)
    )
    if design.imputation and not isinstance(data, Copy):
        data = Copy(Stack(data, design.imputation))
    tables = Tables(
        {"source": filled_at_random(load(data, replace(request, reasons=tuple(reasons))), (seed, 0))}
    )
    if shifted:
        later = [name for _, law in shifted if law and law.sample == "target" for name in law.followup]
        needed = _in_model_order(
            model, [*(name for tree, _ in shifted for name in tree.population.baseline), *later]
        )
        loaded = load_target(target, tables["source"], needed, treatment=bool(later))
        tables["target"] = filled_at_random(loaded, (seed, 1))
    queries = {name: Lowering(found, tables, settings).query() for name, found in identifications.items()}
    stack = data.stack if isinstance(data, Copy) else None
    return replace(Blueprint.of(queries, tables, settings, seed), stack=stack, target=target)


def _in_model_order(model: Model, nodes: Iterable[str]) -> tuple[str, ...]:
    wanted = set(nodes)
    return tuple(n.name for n in model.nodes if n.name in wanted and n.role not in ("treatment", "outcome"))
