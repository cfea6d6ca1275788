"""A blueprint in words."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from kgraph.errors import quoted
from kgraph.kernels.choice import Inputs
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.links import FOLLOWUP, FeaturesOf, Link, searched_link
from kgraph.planning.readouts import (
    Completed,
    Constant,
    ExcessOf,
    LawOf,
    Martingales,
    MeanOf,
    SharesOf,
    TreatmentOf,
    Unseen,
)
from kgraph.planning.samples import AtRisk, when
from kgraph.planning.steps import Average, Balance, Chain, Propensities, Step, in_order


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
    text = _action(step)
    if isinstance(step, Link | Balance):
        earlier = in_order(step.serves[:1] if isinstance(step, Balance) else step.needs)
        if any(isinstance(each, Link) and each.readout == Unseen() for each in earlier):
            text += " for being unseen"
    if isinstance(step, Chain) and isinstance(visit := step.regression.sample, AtRisk) and visit.period:
        text += f", {visit.period}"
    return text


def _action(step: Step) -> str:
    match step:
        case Link():
            return _regression(step)
        case Average(subgroups=(_, *_)):
            return "average within each subgroup"
        case Average(inputs, sample):
            return f"average over the {sample}" + (f" within {quoted(_names(inputs))}" if inputs else "")
        case Balance(seen_only=True):
            return "balance seen outcomes"
        case Balance(inputs=inputs):
            later = any(item.group == "followup" for item in inputs)
            return "balance follow-ups" if later else "balance the arms"
        case Propensities():
            return "invert the propensities"
        case Chain(grid=grid, method="dml"):
            return f"{'cross-fit' if step.cross_fitted else 'debias'} at {_points(grid.shape)}"
        case Chain(grid=grid, slope=slope):
            return f"{'differentiate' if slope else 'evaluate'} at {_points(grid.shape)}"


def _regression(link: Link) -> str:
    if link.reads and any(item.linear for item in link.inputs):
        return "regress the completed outcome on a line"
    match link.readout:
        case MeanOf(column) | SharesOf(column):
            return f"regress '{column.name}'"
        case Completed(hazards, measure):
            what = "restricted mean" if measure == "area" else measure
            return f"regress the {what} of '{hazards.window.exit.name}'" + when(link.sample)
        case Martingales(hazards):
            return f"regress the hazards of '{hazards.window.exit.name}'" + when(link.sample)
        case LawOf(outcome):
            return f"embed the law of {quoted(outcome.names)}"
        case ExcessOf(column):
            return f"regress the tails of '{column.name}'"
        case Constant():
            return "regress the treatment on the instrument"
        case Unseen():
            return "regress being unseen" + when(link.sample)
        case TreatmentOf(columns):
            return f"regress {quoted(column.name for column in columns)}"
        case FeaturesOf(groups=groups) if groups != FOLLOWUP:
            return f"embed the baseline given {quoted(_names(link.inputs))}"
    if link.reads and isinstance(link.sample, AtRisk):
        return f"carry back through {link.sample.period}"
    if link.reads and link.observed:
        of_uptake = isinstance(link.observed[0].readout, Constant)
        return "regress on the instrument" if of_uptake else "impute from the reference"
    return "embed the follow-up in the target" if link.sample == "target" else "embed the follow-up"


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


def _with_hazards(steps: Iterable[Step]) -> Iterator[Step]:
    """Hazards are fitted ahead of the first link whose outcome they complete."""
    for step in steps:
        for each in step.observed if isinstance(step, Link) else ():
            if isinstance(each.readout, Completed):
                yield searched_link(each.readout.hazards)
        yield step


def planned_steps(blueprint: Blueprint) -> tuple[PlannedStep, ...]:
    costs, rank = blueprint.costs, blueprint.solver.ranks[-1]
    needs = {name: set(_with_hazards(in_order(query.chains))) for name, query in blueprint.queries.items()}
    lines = []
    for step in dict.fromkeys(_with_hazards(blueprint.steps)):
        users = tuple(name for name, steps in needs.items() if step in steps)
        kernel, rows, centres = "", blueprint.tables["source"].n, 0
        if not isinstance(step, Chain | Propensities):
            rows = costs.rows(step)
        if not isinstance(step, Chain | Propensities | Average):
            factors = [_kernel(item, blueprint.settings.tuning == "learned") for item in step.inputs]
            kernel, centres = " × ".join(factors) or "constant", costs.centres(step, rank)
            if blueprint.settings.fixed:
                kernel, centres = "none: main effects", 0
        lines.append(PlannedStep(title(step), kernel, rows, centres, costs.working(step, rank), users))
    return tuple(lines)


def notes(blueprint: Blueprint) -> list[str]:
    """What the user should know of how their input was taken."""
    found = [note for table in blueprint.tables.values() for note in table.notes]
    outcome = blueprint.tables["source"].request.model.outcome
    if outcome.kernel and not any(query.outcome_axes for query in blueprint.queries.values()):
        found.append(f"The kernel of '{outcome.name}' shapes only a Distribution, not a mean.")
    return list(dict.fromkeys(found))
