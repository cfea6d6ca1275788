"""Saying why the formulas fail: the open path, and what would close it."""

from collections.abc import Iterator, Sequence, Set
from itertools import pairwise

from kgraph._advice import argument as spelt
from kgraph._advice import either
from kgraph.errors import NotIdentified, quoted
from kgraph.identification.criterion import POPULATION, Criterion, Violation
from kgraph.identification.dag import Dag, Path
from kgraph.spec import Event, Model

SCOPE = "This rules out kgraph's formulas, not every method."
_MOST_SHOWN = 16


def refuse(
    model: Model,
    criterion: Criterion,
    violation: Violation,
    adjust: Set[str] | None = None,
    followup: Set[str] | None = None,
) -> NotIdentified:
    """The error for an open path, under whichever sets were forced."""
    forced = [
        spelt(argument) + _as_typed(criterion.dag.ordered(nodes))
        for argument, nodes in (("adjust", adjust), ("followup", followup))
        if nodes is not None
    ]
    lines = [
        _headline(model, criterion, violation) + (f" with {' and '.join(forced)}." if forced else "."),
        f"Open path: {arrows(violation.dag, violation.path)}",
        *_blockers(model, criterion, violation, adjust, followup),
        *_colliders(criterion, violation, {*(adjust or ()), *(followup or ())}),
        "Or leave the sets out, and kgraph looks for valid ones." if forced else SCOPE,
    ]
    return NotIdentified("\n  ".join(lines), (node for node in violation.path if node != POPULATION))


def refuse_affected(criterion: Criterion, node: str, argument: str, remedy: str) -> NotIdentified:
    """The error for a node that must precede the treatment, and follows from it."""
    path = criterion.dag.directed_path(criterion.treatment, node)
    return NotIdentified(
        f"'{node}' cannot be in {spelt(argument)}, because '{criterion.treatment}' affects it.\n"
        f"  Open path: {arrows(criterion.dag, path)}\n  {remedy}",
        path,
    )


def refuse_mediator(criterion: Criterion, node: str) -> NotIdentified:
    """The error for a forced baseline node that breaks condition 1."""
    dag = criterion.dag
    on_path = node in criterion.mediators
    mediator = node if on_path else dag.ordered(dag.ancestors([node]) & criterion.mediators)[0]
    outcome = next(name for name in criterion.outcomes if name in dag.descendants([mediator]))
    path = dag.directed_path(criterion.treatment, mediator)
    path += dag.directed_path(mediator, outcome if on_path else node)[1:]
    where = "lies on" if on_path else f"descends from '{mediator}', which is on"
    return NotIdentified(
        f"'{node}' cannot be in {spelt('adjust')}: it {where} a causal path from '{criterion.treatment}' "
        f"to '{outcome}'.\n"
        f"  Open path: {arrows(dag, path)}\n"
        f"  Adjusting for it would distort the effect. Remove it, or move it to {spelt('followup')}.",
        path,
    )


def not_at_random(model: Model) -> str:
    """What an open path between the outcome and its selection means. It has a place for the outcome."""
    if isinstance(model.outcome, Event):
        return "the censoring of '{0}' is not ignorable"
    return "'{0}' is not missing at random"


def _as_typed(nodes: Sequence[str]) -> str:
    return either(f"[{quoted(nodes)}]", " " + (quoted(nodes) or "''"))


def _headline(model: Model, criterion: Criterion, violation: Violation) -> str:
    end = violation.path[-1]
    if violation.condition == "selected":
        return not_at_random(model).format(criterion.outcome)
    if violation.condition == "shifted":
        return f"what the source says about '{end}' does not carry over to the target"
    needed = "" if end == criterion.outcome else ", needed for the share of unseen outcomes,"
    return f"the effect of '{criterion.treatment}' on '{end}'{needed} is confounded"


def _blockers(
    model: Model,
    criterion: Criterion,
    violation: Violation,
    adjust: Set[str] | None,
    followup: Set[str] | None,
) -> Iterator[str]:
    """What could be conditioned on to close the path."""
    path, confounded = violation.path, violation.condition == "confounded"
    unusable = set(violation.dag.colliders(path))
    if confounded:
        unusable |= criterion.dag.descendants(criterion.mediators)
    inner = [node for node in path[1:-1] if node not in unusable]

    if measured := [node for node in inner if node in criterion.covariates]:
        node = next((node for node in measured if node not in (followup or ())), measured[0])
        early = node not in criterion.affected and (adjust is not None or followup is None)
        if node in (followup or ()):
            yield f"Move '{node}' from {spelt('followup')} to {spelt('adjust')} to block this path."
        elif adjust is None and followup is None:
            yield f"'{node}' would block this path, but opens another."
        else:
            yield (
                f"Add '{node}' to {spelt('adjust' if confounded or early else 'followup')} to block this "
                "path."
            )
    elif latent := [node for node in inner if model[node].role == "latent"]:
        verb, which = ("is", "it") if len(latent) == 1 else ("are", "one of them")
        yield f"{quoted(latent)} {verb} latent. Measure {which}, or a variable that blocks this path."
    elif violation.condition == "selected" and isinstance(model.outcome, Event):
        yield "Nothing in the graph can block this path. Measure, for everyone, a variable that does."
    elif violation.condition == "selected":
        yield (
            "Nothing in the graph can block this path. Measure, for everyone, a variable that does.\n  "
            f"Or remove the path and vary its strength with {either('Sensitivity', '--delta')}; "
            "or, for two arms, use Lee's bounds."
        )
    elif confounded:
        yield "Nothing in the graph can block this path. Check its arrows, or measure a variable that does."

    if violation.condition == "shifted":
        yield (
            f"If '{path[1]}' arises in the same way in both populations, give a {spelt('differs')} without "
            "it."
        )


def _colliders(criterion: Criterion, violation: Violation, forced: Set[str]) -> Iterator[str]:
    """What is conditioned on, and so holds the path open."""
    for collider in violation.dag.colliders(violation.path)[:3]:
        below = violation.dag.descendants([collider]).intersection(violation.given)
        openers = quoted(criterion.dag.ordered(below))
        if below <= {*forced} - {*criterion.held}:
            yield f"'{collider}' is a collider, opened by conditioning on {openers}. Leave that out."
        else:
            yield f"'{collider}' is a collider, opened because the formula conditions on {openers}."


def arrows(dag: Dag, path: Path) -> str:
    steps = [f"{'->' if left in dag.parents[right] else '<-'} {right}" for left, right in pairwise(path)]
    if len(steps) > _MOST_SHOWN:
        steps[_MOST_SHOWN // 2 : -_MOST_SHOWN // 2] = ["..."]
    return " ".join(["(population)" if path[0] == POPULATION else path[0], *steps])
