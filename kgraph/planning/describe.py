"""A blueprint in words."""

from dataclasses import dataclass

from kgraph.errors import quoted
from kgraph.kernels.choice import Inputs
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.samples import AtRisk, when
from kgraph.planning.steps import (
    Average,
    Balance,
    Carry,
    Chain,
    Constant,
    EmbedBaseline,
    EmbedFollowUp,
    ExcessOf,
    LawOf,
    MeanOf,
    Propensities,
    Regress,
    SharesOf,
    Step,
    TreatmentOf,
    Unseen,
    in_order,
)


@dataclass(frozen=True)
class PlannedStep:
    """One line of a plan.

    Attributes:
        name: What the step does.
        kernel: The kernel it uses, if any.
        rows: The number of rows it reads.
        centres: The most centres it may use, which is the side of the matrix it factorises.
        memory: An upper estimate of the bytes it works in.
        used_by: The names of the estimands that need it.
    """

    name: str
    kernel: str
    rows: int
    centres: int
    memory: int
    used_by: tuple[str, ...]


def title(step: Step) -> str:
    """A sensitivity analysis runs its chain twice, and the steps of the second run say so."""
    earlier = (
        step.guides[:1]
        if isinstance(step, Balance)
        else ()
        if isinstance(step, Chain | Propensities)
        else step.needs
    )
    unseen = any(isinstance(each, Regress) and each.readout == Unseen() for each in in_order(earlier))
    visit = step.regression.sample if isinstance(step, Chain) else None
    return (
        _action(step)
        + " for being unseen" * unseen
        + (f", {visit.period}" if isinstance(visit, AtRisk) and visit.period else "")
    )


def _action(step: Step) -> str:
    match step:
        case Regress(MeanOf(column) | SharesOf(column)):
            return f"regress '{column.name}'"
        case Regress(LawOf(outcome)):
            return f"embed the law of {quoted(outcome.names)}"
        case Regress(ExcessOf(column)):
            return f"regress the tails of '{column.name}'"
        case Regress(Unseen(), sample=sample):
            return "regress being unseen" + when(sample)
        case Carry(sample=AtRisk(period)):
            return f"carry back through {period}"
        case Carry(observed=((_, Constant(), _), *_)):
            return "regress on the instrument"
        case Carry(observed=(_, *_)):
            return "impute from the reference"
        case Regress(TreatmentOf(columns)):
            return f"regress {quoted(column.name for column in columns)}"
        case EmbedFollowUp(sample=sample) | Carry(sample=sample):
            return "embed the follow-up" + " in the target" * (sample == "target")
        case EmbedBaseline(inputs=inputs):
            return f"embed the baseline given {quoted(_names(inputs))}"
        case Average(inputs, sample):
            return f"average over the {sample}" + (f" within {quoted(_names(inputs))}" if inputs else "")
        case Balance(seen_only=seen_only):
            later = any(item.group == "followup" for item in step.inputs)
            return (
                "balance seen outcomes"
                if seen_only
                else "balance follow-ups"
                if later
                else "balance the arms"
            )
        case Propensities():
            return "invert the propensities"
        case Chain(grid=grid, method="dml", weights=weights):
            return f"{'cross-fit' if weights else 'debias'} at {_points(grid.shape)}"
        case Chain(grid=grid, slope=slope):
            verb = "differentiate" if slope else "evaluate"
            return f"{verb} at {_points(grid.shape)}"
    raise AssertionError(step)


def _points(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape)) + " points" if shape else "one point"


def _names(inputs: tuple[Inputs, ...]) -> list[str]:
    return [name for item in inputs for name in item.names]


def _kernel(item: Inputs, learned: bool) -> str:
    columns = item.names[0] if len(item.names) == 1 else f"{len(item.names)} {item.group} columns"
    if item.spec is not None:
        return f"{item.spec.type}({columns})"
    labels = [column.nominal or item.is_arms for column in item.columns]
    if item.is_arms or (all(labels) and not learned):
        return f"indicator({columns})"
    return (
        f"{'linear+gaussian' if learned else 'gaussian·indicator' if any(labels) else 'gaussian'}({columns})"
    )


def planned_steps(blueprint: Blueprint) -> tuple[PlannedStep, ...]:
    costs, rank = blueprint.costs, blueprint.solver.ranks[-1]
    needs = {name: set(in_order(query.chains)) for name, query in blueprint.queries.items()}
    lines = []
    for step in blueprint.steps:
        users = tuple(name for name, steps in needs.items() if step in steps)
        kernel, rows, centres = "", blueprint.tables["source"].n, 0
        if not isinstance(step, Chain | Propensities):
            rows = costs.rows(step)
        if not isinstance(step, Chain | Propensities | Average):
            factors = [_kernel(item, blueprint.settings.tuning == "learned") for item in step.inputs]
            kernel, centres = " × ".join(factors) or "constant", costs.centres(step, rank)
        lines.append(PlannedStep(title(step), kernel, rows, centres, costs.working(step, rank), users))
    return tuple(lines)


def notes(blueprint: Blueprint) -> list[str]:
    """What the user should know of how their input was taken."""
    found = [note for table in blueprint.tables.values() for note in table.notes]
    outcome = blueprint.tables["source"].request.model.outcome
    if outcome.kernel and not any(query.outcome_axes for query in blueprint.queries.values()):
        found.append(f"The kernel of '{outcome.name}' shapes only a Distribution, not a mean.")
    return list(dict.fromkeys(found))
