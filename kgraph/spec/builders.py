"""Nodes from lists of columns, lists of edges and networkx graphs."""

import json
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

import networkx as nx

from kgraph.errors import SpecError, quoted, suggestion
from kgraph.spec.base import brief
from kgraph.spec.nodes import EVENT_FIELDS, Event, Node, Treatment, in_role
from kgraph.spec.values import listed, to_name, to_names

# By role: the attribute under which a graph file keeps a node's own fields, and one that is always there.
_MARKS = {"outcome": ("time_to_event", "status"), "treatment": ("allocation", "randomised")}


def nodes_from_roles(
    treatment: Any, outcome: Any, baseline: Any, followup: Any, selection: Any
) -> list[Node]:
    """Every column causes all later ones, so the only missing edge joins outcome and selection."""
    given = {
        "treatment": treatment,
        "outcome": outcome,
        "baseline": baseline,
        "followup": followup,
        "selection": selection,
    }
    given = {role: () if value is None else listed(value, role) for role, value in given.items()}
    names = {role: to_names(value, role) for role, value in given.items()}
    taken, own = _roles_by_name(names), declared_by(given.values())
    timed = any("status" in own.get(name, ()) for name in names["outcome"])
    if timed and len(names["outcome"]) > 1:
        raise SpecError("an Event must be the only outcome. Declare a model for each.")

    def block(role: str, fallback: str, parents: tuple[str, ...]) -> Node:
        members: list[dict[str, Any]] = [{"columns": (name,)} | own.get(name, {}) for name in names[role]]
        if len(members) == 1:
            return in_role(role, names[role][0], parents, **members[0])
        if len(shared := {(each.get("kind"), each.get("kernel")) for each in members}) > 1:
            raise SpecError(
                f"{quoted(names[role])} become one {role} node, but differ in kind or kernel. "
                "Give one node, with these as its columns."
            )
        columns = [column for each in members for column in each["columns"]]
        kind, kernel = next(iter(shared), (None, None))
        return in_role(role, _unused(fallback, taken), parents, columns=columns, kind=kind, kernel=kernel)

    x, m = names["baseline"], names["followup"]
    treatments = [block("treatment", "treatment", x)] if names["treatment"] else []
    earlier = (*(node.name for node in treatments), *x)
    return [
        *(in_role("baseline", name, x[:i], **own.get(name, {})) for i, name in enumerate(x)),
        *treatments,
        *(in_role("followup", name, (*earlier, *m[:i]), **own.get(name, {})) for i, name in enumerate(m)),
        block("outcome", "outcome", (*earlier, *m)),
        block("selection", "uncensored" if timed else "observed", (*earlier, *m)),
    ]


def is_from_roles(nodes: Sequence[Node]) -> bool:
    """Whether these are the nodes that `nodes_from_roles` makes, in which nobody chose any arrow."""
    rank = ["baseline", "treatment", "followup", "outcome", "selection"]
    roles = [node.role for node in nodes]
    if not set(roles) <= set(rank) or roles != sorted(roles, key=rank.index) or roles[-1] != "selection":
        return False
    causes = [node.name for node in nodes[:-2]]
    return all(
        node.role == "treatment" or set(node.parents) == set(causes[:at]) for at, node in enumerate(nodes)
    )


def with_instrument(nodes: Sequence[Node], instrument: Any) -> list[Node]:
    """The graph of `nodes_from_roles`, with an instrument and the hidden cause that makes one needed."""
    name, taken = to_name(instrument, "instrument"), {n for node in nodes for n in (node.name, *node.columns)}
    if name in taken:
        raise SpecError(f"'{name}' is given as the instrument and in another role. Keep it in one.")
    if all(node.role != "treatment" for node in nodes):
        raise SpecError("'instrument' needs a treatment. Name its column.")
    baseline, hidden = (
        [node for node in nodes if node.role == "baseline"],
        _unused("unmeasured", {*taken, name}),
    )
    own = declared_by([[instrument]]).get(name, {})
    added = [in_role("covariate", name, baseline, **own), in_role("latent", hidden, ())]
    causes = {"treatment": (name, hidden), "followup": (hidden,), "outcome": (hidden,), "selection": (name,)}
    later = (node for node in nodes if node.role != "baseline")
    return [
        *baseline,
        *added,
        *(n.model_copy(update={"parents": (*n.parents, *causes[n.role])}) for n in later),
    ]


def declared_by(arguments: Iterable[Iterable[Any]]) -> dict[str, dict[str, Any]]:
    """What the nodes among the arguments say of themselves. Their role and parents are the builder's."""
    nodes = (item for items in arguments for item in items if isinstance(item, Node))
    return {
        node.name: {"kind": node.kind, "kernel": node.kernel, "attributes": node.attributes}
        | ({"columns": node.columns} if node.role != "latent" and node.columns != (node.name,) else {})
        | event_fields(node)
        for node in nodes
    }


def event_fields(node: Node) -> dict[str, Any]:
    """What an Event has that other nodes lack."""
    return node.model_dump(mode="json", include=set(EVENT_FIELDS)) if isinstance(node, Event) else {}


def nodes_from_edges(edges: Any, **given: Any) -> list[Node]:
    """In order of first mention."""
    if isinstance(edges, str) or not isinstance(edges, Iterable):
        raise SpecError(f"'edges' cannot be {brief(edges)}. Give a list of (cause, effect) pairs.")
    parents: dict[str, list[str]] = {}
    mentioned: list[Any] = []
    for edge in edges.to_numpy() if hasattr(edges, "to_numpy") else edges:
        if isinstance(edge, set | frozenset) or len(ends := listed(edge, "edges")) != 2:
            raise SpecError(f"{brief(edge)} is not an edge. Give each as a (cause, effect) pair.")
        cause, effect = to_name(ends[0], "edges"), to_name(ends[1], "edges")
        parents.setdefault(cause, [])
        parents.setdefault(effect, []).append(cause)
        mentioned += ends
    return nodes_from_parents(parents, {}, mentioned, **given)


def parents_from_networkx(graph: Any) -> dict[str, list[str]]:
    """Each node's parents."""
    if not isinstance(graph, nx.DiGraph):
        raise SpecError(
            f"a causal graph is a networkx DiGraph, not a {type(graph).__name__}. Direct its edges."
        )
    for name in graph:
        if not isinstance(name, str):
            raise SpecError(
                f"node {brief(name)} is not named by text. Use networkx.relabel_nodes(graph, str)."
            )
    return {name: list(parents) for name, parents in graph.pred.items()}


def nodes_from_parents(
    parents: Mapping[str, list[str]],
    data: Mapping[str, Mapping[Any, Any]],
    ends: Iterable[Any] = (),
    **given: Any,
) -> list[Node]:
    """Nodes in the `given` roles, and Covariates for the rest.

    `data` holds networkx node attributes, and `ends` the names or nodes that the edges were given as.
    """
    given = {role: () if value is None else listed(value, role) for role, value in given.items()}
    roles = _roles_by_name({role: to_names(value, role) for role, value in given.items()})
    own = declared_by([ends, *given.values()])
    for name, role in roles.items():
        if name not in parents:
            raise SpecError(f"the {role} '{name}' is not in the graph. {suggestion(name, parents)}")
    return [
        in_role(
            role,
            name,
            tuple(dict.fromkeys(causes)),
            **(_fields(name, role, data.get(name)) | own.get(name, {})),
        )
        for name, causes in parents.items()
        for role in [roles.get(name, "covariate")]
    ]


def _fields(name: str, role: str, data: Mapping[Any, Any] | None) -> dict[str, Any]:
    """Read back what `Model.graph` writes on a node, and keep any other attribute as text."""
    if not data:
        return {}
    if (marked := data.get("role")) in ("latent", "selection") and marked != role:
        raise SpecError(f"the graph marks '{name}' as {marked}. Name it in {marked}=, or remove the mark.")
    attributes = {str(key): str(value) for key, value in data.items() if key not in ("role", "columns")}
    own = take_marked_fields(attributes, role)
    return {"columns": None if role == "latent" else data.get("columns"), "attributes": attributes} | own


def as_mark(node: Node) -> dict[str, str]:
    """The fields of an Event or of a randomised treatment, as one attribute of a graph's node."""
    randomised = isinstance(node, Treatment) and node.randomised
    fields = {"randomised": randomised} if randomised else event_fields(node)
    return {_MARKS[node.role][0]: json.dumps(fields, ensure_ascii=False)} if fields else {}


def take_marked_fields(attributes: dict[str, str], role: str) -> dict[str, Any]:
    """Remove what `as_mark` wrote, and read it. Any other text under that name is the user's own."""
    try:
        mark, always = _MARKS[role]
        fields = json.loads(attributes[mark])
    except (KeyError, ValueError, RecursionError):
        return {}
    if not (isinstance(fields, dict) and always in fields):
        return {}
    del attributes[mark]
    return fields


def _roles_by_name(names: Mapping[str, tuple[str, ...]]) -> dict[str, str]:
    roles: dict[str, str] = {}
    for role, members in names.items():
        if not members and role == "outcome":
            raise SpecError(f"'{role}' is required. Name it with {role}=.")
        for name in members:
            if roles.setdefault(name, role) != role:
                raise SpecError(f"'{name}' is given as both {roles[name]} and {role}. Keep it in one role.")
    return roles


def _unused(name: str, taken: Container[str]) -> str:
    return _unused(name + "_", taken) if name in taken else name
