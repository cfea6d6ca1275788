"""Nodes as plain mappings, as in a spec file; and the keywords that override their roles."""

from collections.abc import Iterable
from typing import Any

from kgraph._advice import argument
from kgraph.errors import SpecError, suggestion
from kgraph.formats.limits import limit
from kgraph.spec import Model, Node, parse_node
from kgraph.spec.nodes import EVENT_FIELDS
from kgraph.spec.periods import Intervals
from kgraph.spec.trials import randomising
from kgraph.spec.values import to_name, to_names

Entry = dict[str, Any]

_SINGLE = ("treatment", "outcome", "selection")
OF_ROLE = {
    "outcome": ("visit", "competing", *EVENT_FIELDS),
    "selection": ("reveals",),
    "treatment": ("randomised",),
}


def to_entry(node: Node) -> Entry:
    """The node's fields, less its name and whatever has its default."""
    entry: Entry = {"role": node.role}
    if node.parents:
        entry["parents"] = list(node.parents)
    if node.role != "latent" and node.columns != (node.name,):
        entry["columns"] = list(node.columns)
    if node.kind:
        entry["kind"] = node.kind
    if node.kernel is not None:
        entry["kernel"] = node.kernel.model_dump(mode="json", exclude_none=True)
    entry |= node.model_dump(mode="json", include=set(OF_ROLE.get(node.role, ())), exclude_defaults=True)
    if node.attributes:
        entry["attributes"] = dict(node.attributes)
    return entry


def given_roles(
    treatment: str | None,
    outcome: str | Node | None,
    selection: str | None,
    latent: str | Iterable[str] | None,
) -> dict[str, str]:
    """The role that the keywords give each name."""
    single = zip((treatment, outcome, selection), _SINGLE, strict=True)
    pairs = [(to_name(name, role), role) for name, role in single if name is not None]
    pairs += [(name, "latent") for name in to_names(() if latent is None else latent, "latent")]
    roles: dict[str, str] = {}
    for name, role in pairs:
        if roles.setdefault(name, role) != role:
            raise SpecError(f"'{name}' is given as both {roles[name]} and {role}. Keep it in one role.")
    return roles


def to_model(entries: dict[str, Entry], given: dict[str, str], long: Any = None) -> Model:
    """The model, with the `given` roles in place of the file's. A node that loses its role is a Covariate."""
    parents = (entry.get("parents") for entry in entries.values())
    limit("nodes", len(entries))
    limit("edges", sum(len(names) for names in parents if isinstance(names, list)))
    if not entries:
        raise SpecError("it has no nodes. Declare at least a treatment and an outcome.")
    for name, role in given.items():
        if name not in entries:
            remedy = " Or add it to the graph, with an arrow from each cause of being seen."
            raise SpecError(
                f"the {role} '{name}' is not in the graph. {suggestion(name, entries)}"
                + (remedy if role == "selection" else "")
            )
    taken = [role for role in _SINGLE if role in given.values()]
    nodes = [
        parse_node({"name": name} | _recast(entry, given.get(name, "covariate")))
        if name in given or entry.get("role") in taken
        else parse_node({"name": name} | entry)
        for name, entry in entries.items()
    ]
    roles = {node.role for node in nodes}
    if "outcome" not in roles:
        unmarked = [role for role in ("treatment", "outcome") if role not in roles]
        raise SpecError(
            f"no node is marked as the {' or the '.join(unmarked)}. Name {'them' if unmarked[1:] else 'it'} "
            f"with {' and '.join(map(argument, unmarked))}. {suggestion('', entries)}"
        )
    return Model(nodes, long=long)


def with_event(model: Model, **fields: Any) -> Model:
    """The model, with its outcome as an Event that has these fields in place of any of its own."""
    if isinstance(model.long, Intervals):
        if others := fields.keys() - {"event", "censored"}:
            raise SpecError(f"a start–stop table names its own columns. Leave {argument(min(others))} out.")
        return Model(model.nodes, long=model.long.model_copy(update=fields))
    outcome = {"name": model.outcome.name} | to_entry(model.outcome) | fields
    if "status" not in outcome:
        raise SpecError(f"a time to an event needs a status. Name its column with {argument('status')}.")
    nodes = (parse_node(outcome) if node is model.outcome else node for node in model.nodes)
    return Model(nodes, long=model.long)


def as_trial(model: Model, randomised: bool | tuple[str, ...]) -> Model:
    """The model, with no arrows into its first treatment but those from its strata."""
    _ = model.treatment  # raises if there is none
    first = [model.treatment, *(node for node in model.nodes if node is not model.treatment)]
    changed = {node.name: node for node in randomising(first, randomised)}
    return Model((changed[node.name] for node in model.nodes), long=model.long)


def _recast(entry: Entry, role: str) -> Entry:
    """The entry in another role, without what that role cannot have."""
    if role == entry.get("role"):
        return entry
    dropped: tuple[str, ...] = (
        ("columns", "kind", "kernel") if role == "latent" else () if entry.get("columns") else ("columns",)
    )
    dropped += OF_ROLE.get(str(entry.get("role")), ())
    return {key: value for key, value in entry.items() if key not in dropped} | {"role": role}
