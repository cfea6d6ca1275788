"""Between a diagram's attributes and a model's roles, columns and kernels."""

import difflib
import json
from collections import defaultdict
from functools import lru_cache
from typing import Any

from kgraph._advice import either
from kgraph._warnings import warn
from kgraph.errors import SpecError, quoted, suggestion
from kgraph.formats.diagram import Attributes, Diagram, common_cause
from kgraph.formats.entries import Entry, to_entry, to_model
from kgraph.formats.guards import checked
from kgraph.spec import ROLES, Model
from kgraph.spec.builders import as_mark, take_marked_fields
from kgraph.spec.periods import Long

_FLAGS = {
    "exposure": "treatment",
    "treatment": "treatment",
    "outcome": "outcome",
    "latent": "latent",
    "unobserved": "latent",
    "selected": "selection",
    "selection": "selection",
}
FIELDS = ("role", "columns", "kind", "kernel")
_OF_VISITS = ("visit", "event", "competing", "reveals", "long")
FLAG_WORDS = (*_FLAGS, "observed")
_KEYWORDS = (*FLAG_WORDS, *FIELDS, "adjusted")
_SHORT = ("e", "o", "l", "u", "a", "s", "source", "target")  # keywords in dagitty alone
_TRUTH = dict.fromkeys(("", "1", "true", "yes"), True) | dict.fromkeys(("0", "false", "no"), False)
_DRAWN = ("dir", "arrowhead", "arrowtail")  # these would change what an edge means in DOT


def from_diagram(diagram: Diagram, given: dict[str, str]) -> Model:
    """The model that a graph file describes, with the `given` roles in place of its marks."""
    entries = {name: _entry(name, marks, name in given) for name, marks in diagram.nodes.items()}
    long = _read_visits(entries)
    for (parent, child), attributes in diagram.edges.items():
        entries[child]["parents"].append(parent)
        entries[child]["attributes"] |= {f"{parent} -> [{key}]": text for key, text in attributes.items()}
    for children, attributes in diagram.confounded.items():
        if (name := common_cause(*children)) in entries:
            raise SpecError(f"'{name}' is both a node and an edge. Rename the node.")
        entries[name] = {"role": "latent", "attributes": attributes}
        for child in children:
            entries[child]["parents"].append(name)
    model = to_model(entries, given, long)
    for message in _caveats(diagram, model):
        warn(message)
    return model


def to_diagram(model: Model) -> Diagram:
    """The inverse of `from_diagram`."""
    diagram = Diagram()
    arcs = bidirected(checked(model))
    for node in model.nodes:
        attributes = dict(node.attributes)
        if node.name in arcs and all(_suits_an_edge(*pair) for pair in node.attributes):
            diagram.confounded[arcs[node.name]] = attributes
        else:
            diagram.nodes[node.name] = attributes
    for name, attributes in diagram.nodes.items():
        entry = to_entry(model[name])
        diagram.edges |= {(parent, name): {} for parent in model[name].parents if parent in diagram.nodes}
        entry |= (
            {"long": model.long.model_dump(mode="json", exclude_defaults=isinstance(model.long, Long))}
            if model.long and name == model.outcome.name
            else {}
        )
        written = (*FIELDS, *_OF_VISITS) if model.is_sequential else (*FIELDS, "reveals")
        marks = {key: _spell(entry[key]) for key in written if key in entry} | as_mark(model[name])
        if isinstance(entry.get("visit"), str) and _visit(entry["visit"]) != entry["visit"]:
            marks["visit"] = json.dumps(entry["visit"])
        for key, text in attributes.items():
            parent, _, rest = key.rpartition(" -> [")
            if (parent, name) in diagram.edges and rest.endswith("]") and _suits_an_edge(rest[:-1], text):
                diagram.edges[parent, name][rest[:-1]] = text
            elif model.is_sequential and key.lstrip("_") in _OF_VISITS:
                marks[f"_{key}"] = text
            else:
                marks[f"_{key}" if _is_reserved(key) and (key, text) != ("adjusted", "") else key] = text
        if marks["role"] == "covariate":
            del marks["role"]
        diagram.nodes[name] = marks
    return diagram


def bidirected(model: Model) -> dict[str, tuple[str, str]]:
    """The latent nodes that stand for a `<->`, each with its two ends."""
    roots = {node.name for node in model.nodes if node.role == "latent" and not node.parents}
    children = defaultdict(list)
    for node in model.nodes:
        for parent in roots.intersection(node.parents):
            children[parent].append(node.name)
    pairs = {name: sorted(ends) for name, ends in children.items() if len(ends) == 2}
    return {name: (left, right) for name, (left, right) in pairs.items() if name == common_cause(left, right)}


def _entry(name: str, marks: Attributes, overridden: bool) -> Entry:
    entry: Entry = {"parents": [], "attributes": {}}
    roles: set[str] = set()
    for written, text in marks.items():
        key = written.lower()
        if key in FLAG_WORDS:
            if _is_set(name, written, text) != (key == "observed"):
                roles.add(_FLAGS.get(key, "latent"))
        elif key == "adjusted":
            entry["attributes"] |= {key: ""} if _is_set(name, written, text) else {}
        elif key == "role":
            if (role := _FLAGS.get(text.lower(), text.lower())) not in ROLES:
                raise SpecError(f"'{name}' has the unknown role '{text}'. {suggestion(text, ROLES)}")
            roles.add(role)
        elif key in FIELDS:
            entry[key] = _field(name, key, text)
        elif not key.startswith("_") and (meant := _slip(key)):
            raise SpecError(f"'{name}' has the unknown keyword '{written}'. Did you mean '{meant}'?")
        else:
            entry["attributes"][written.removeprefix("_") if _is_reserved(written) else written] = text
    if len(roles) > 1 and not overridden:
        raise SpecError(f"'{name}' is marked with the roles {quoted(sorted(roles))}. Keep one.")
    entry["role"] = min(roles, default="covariate")
    if entry["role"] == "latent" and entry.get("columns") == []:
        del entry["columns"]
    return entry | take_marked_fields(entry["attributes"], entry["role"])


def _read_visits(entries: dict[str, Entry]) -> Any:
    """Move the marks of a study with visits from attributes to fields, and return its long layout, if any.

    In a graph with one outcome and no `reveals`, such attributes are the user's own.
    """
    several = sum(entry["role"] == "outcome" for entry in entries.values()) > 1
    if not several and not any("reveals" in entry["attributes"] for entry in entries.values()):
        return None
    long = None
    for name, entry in entries.items():
        marks = entry["attributes"]
        if "reveals" in marks:
            entry["reveals"] = _field(name, "reveals", marks.pop("reveals"))
        if entry["role"] == "outcome":
            entry |= {"visit": _visit(marks.pop("visit"))} if "visit" in marks else {}
            entry |= {"event": _is_set(name, "event", marks.pop("event"))} if "event" in marks else {}
            entry |= {"competing": marks.pop("competing")} if "competing" in marks else {}
            long = _field(name, "long", marks.pop("long")) if "long" in marks else long
        entry["attributes"] = {
            k.removeprefix("_") if k.lstrip("_") in _OF_VISITS else k: v for k, v in marks.items()
        }
    return long


def _visit(text: str) -> Any:
    """A number if it is one, and otherwise the text."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _is_set(name: str, flag: str, text: str) -> bool:
    if text.strip().lower() not in _TRUTH:
        raise SpecError(f"'{name}' has {flag}='{text}', which is neither true nor false. Write one of these.")
    return _TRUTH[text.strip().lower()]


@lru_cache(maxsize=1024)
def _slip(key: str) -> str | None:
    """The keyword that an unknown attribute is too near to be anything else."""
    return next(iter(difflib.get_close_matches(key, _KEYWORDS, n=1, cutoff=0.8)), None)


def _is_reserved(key: str) -> bool:
    """Whether an attribute of this name would be read as a mark. It is written with a leading underscore."""
    bare = key.lstrip("_")
    return bare in _SHORT or _slip(bare.lower()) is not None


def _suits_an_edge(key: str, text: str) -> bool:
    return key not in _DRAWN and not (key == "style" and "invis" in text)


def _field(name: str, key: str, text: str) -> Any:
    """A field is JSON, or in short: columns="age,sex", kernel="linear"."""
    if key == "kind":
        return text
    if text.lstrip().startswith(("[", "{")):
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            raise SpecError(f"the '{key}' of '{name}' is not valid JSON: {text[:60]}. Mend it.") from None
    return {"type": text} if key == "kernel" else [column.strip() for column in text.split(",")]


def _spell(value: Any) -> str:
    if isinstance(value, list) and value and all(column.isidentifier() for column in value):
        return ",".join(value)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _caveats(diagram: Diagram, model: Model) -> list[str]:
    """Where dagitty's marks mean more than a model does."""
    caveats = []
    for name, marks in diagram.nodes.items():
        flags = {key.lower(): text.strip().lower() for key, text in marks.items()}
        if _TRUTH[flags.get("selected", "no")] and "role" not in flags:
            reading = (
                "It was read as the selection node, which also assumes that the treatment and covariates are "
                "known for unselected rows. A table of selected rows alone cannot be corrected."
                if model[name].role == "selection"
                else "It is not the selection node here, so that conditioning is not taken into account."
            )
            caveats.append(f"'{name}' is marked 'selected': the whole sample is conditioned on it. {reading}")
    if adjusted := [node.name for node in model.nodes if ("adjusted", "") in node.attributes]:
        caveats.append(
            f"The graph marks {quoted(adjusted)} as 'adjusted', but kgraph finds its own adjustment set. "
            "To use yours, give the estimand "
            f"{either(f'adjust={adjusted}', '--adjust ' + ','.join(adjusted))}."
        )
    return caveats
