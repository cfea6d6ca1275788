"""What a set of nodes must satisfy to be a model. Every check is linear in the graph."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from kgraph.errors import SpecError, quoted, suggestion
from kgraph.spec import holes
from kgraph.spec.kernels import Custom
from kgraph.spec.nodes import Event, Node, Selection, Treatment
from kgraph.spec.values import distinct


def validate(nodes: Sequence[Node]) -> None:
    """Raise a `SpecError` for the first thing wrong."""
    distinct(tuple(node.name for node in nodes), "nodes")
    named = {node.name: node for node in nodes}
    _check_counts(nodes)
    _check_columns(nodes)
    order = _causal_order(named)
    holes.check(nodes)
    of_holes = holes.selections_of_holes(nodes)
    _check_event([node for node in nodes if node not in of_holes])
    _check_custom_names(nodes)
    _check_roles(named, order)
    _check_randomised(named)


def _check_counts(nodes: Sequence[Node]) -> None:
    if not any(node.role == "outcome" for node in nodes):
        raise SpecError("there is no outcome. Declare one with Outcome(name).")


def _check_columns(nodes: Sequence[Node]) -> None:
    owners: dict[str, str] = {}
    for node in nodes:
        for column in node.columns:
            if (owner := owners.setdefault(column, node.name)) != node.name:
                raise SpecError(f"column '{column}' is in both '{owner}' and '{node.name}'. Keep it in one.")


def _check_event(nodes: Sequence[Node]) -> None:
    for event in (node for node in nodes if isinstance(node, Event)):
        roles = [node.role for node in nodes if node.role in ("treatment", "outcome", "selection")]
        if len(set(roles)) < len(roles):
            raise SpecError(
                f"the Event '{event.name}' must be the only outcome, with one treatment and one selection at "
                "most. If the treatment changes over time, use Model.from_intervals."
            )
        for node in nodes:
            if isinstance(node, Selection):
                named = set(node.columns) - {node.name, event.status}
                if named or set(node.reveals) - {event.name}:
                    raise SpecError(
                        f"censoring is read from '{event.status}', so the selection node '{node.name}' takes "
                        "no 'columns' and no 'reveals'. Leave them out."
                    )
            elif clash := {event.status, event.entry}.intersection(node.columns):
                raise SpecError(
                    f"column '{clash.pop()}' is in both '{event.name}' and '{node.name}'. Keep it in one, or "
                    "give the other a copy of the column."
                )


def _check_randomised(named: Mapping[str, Node]) -> None:
    for node in (node for node in named.values() if isinstance(node, Treatment) and node.randomised):
        names = {parent: {parent, *named[parent].columns} for parent in node.parents}
        if causes := [parent for parent in node.parents if names[parent].isdisjoint(node.strata)]:
            raise SpecError(
                f"'{node.name}' is randomised, so only chance and its strata can cause it, but it has an "
                f"arrow from {quoted(causes)}. Remove that, or list the strata in 'randomised'."
            )
        for stratum in node.strata:
            owner = next((named[parent] for parent in node.parents if stratum in names[parent]), None)
            if (
                owner is None
                or owner.role not in ("baseline", "covariate")
                or isinstance(owner.kernel, Custom)
            ):
                raise SpecError(
                    f"'{node.name}' is stratified by '{stratum}', which must be a measured baseline column "
                    "with no Custom kernel, and a parent of it. Declare it so."
                )


def _check_custom_names(nodes: Sequence[Node]) -> None:
    functions: dict[str | None, object] = {}
    for node in nodes:
        kernel = node.kernel
        if isinstance(kernel, Custom) and functions.setdefault(kernel.name, kernel.fn) != kernel.fn:
            raise SpecError(
                f"two different Custom kernels are named '{kernel.name}', and a kernel is saved by name. "
                f"Give the one on '{node.name}' another: Custom(fn, name=...)."
            )


def _causal_order(named: Mapping[str, Node]) -> list[str]:
    """The names, parents first."""
    earlier: set[str] = set()
    for name, node in named.items():
        if not earlier.issuperset(node.parents):
            break
        earlier.add(name)
    else:
        return list(named)

    for name, node in named.items():
        for parent in node.parents:
            if parent not in named:
                hint = suggestion(parent, (other for other in named if other != name))
                raise SpecError(f"'{parent}', a parent of '{name}', is not a node of this model. {hint}")
    try:
        return list(TopologicalSorter({name: node.parents for name, node in named.items()}).static_order())
    except CycleError as error:
        cycle = " -> ".join(error.args[1])
        raise SpecError(
            f"the graph has a cycle: {cycle}. Remove one of its edges, or give each time point a node."
        ) from None


def _check_roles(named: Mapping[str, Node], order: Sequence[str]) -> None:
    treatments = [name for name in order if named[name].role == "treatment"]

    came_from = {name: name for name in treatments}
    for name in order:
        if name not in came_from and not came_from.keys().isdisjoint(parents := named[name].parents):
            came_from[name] = next(parent for parent in parents if parent in came_from)
            if named[name].role == "baseline":
                raise SpecError(
                    f"'{name}' is declared Baseline, but the treatment causes it: "
                    f"{' -> '.join(reversed(_trace(came_from, name)))}. "
                    "Declare it FollowUp or Covariate, or remove an edge."
                )

    leads_to = {name: name for name in treatments[:1]}
    for name in reversed(order):
        if name in leads_to:
            if named[name].role == "followup":
                raise SpecError(
                    f"'{name}' is declared FollowUp, but it causes the treatment: "
                    f"{' -> '.join(_trace(leads_to, name))}. "
                    "Declare it Baseline or Covariate, or remove an edge."
                )
            leads_to.update(dict.fromkeys(named[name].parents, name))


def _trace(step: Mapping[str, str], start: str) -> list[str]:
    path = [start]
    while step[path[-1]] != path[-1]:
        path.append(step[path[-1]])
    return path
