"""Reading and writing a model in whichever format its file has."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from kgraph._io import StrPath, atomic_path, decode
from kgraph.errors import SpecError, quoted
from kgraph.formats import documents
from kgraph.formats.dagitty import read_dagitty, to_dagitty
from kgraph.formats.dot import read_dot, to_dot
from kgraph.formats.entries import given_roles, with_event
from kgraph.formats.gml import read_gml
from kgraph.formats.guards import as_path, checked
from kgraph.formats.limits import LIMITS, limit
from kgraph.formats.roles import from_diagram
from kgraph.formats.specfile import Spec, from_document, to_document
from kgraph.spec import Estimand, Event, Model, Policy, Settings
from kgraph.spec.builders import event_fields
from kgraph.spec.rules import Function, parts

_Kernels = Mapping[str, Callable[..., Any]]

_SUFFIXES = {
    ".toml": "toml",
    ".yaml": "yaml",
    ".yml": "yaml",
    ".json": "json",
    ".dagitty": "dagitty",
    ".dag": "dagitty",
    ".dot": "dot",
    ".gv": "dot",
    ".gml": "gml",
}
_LOADERS = {"toml": documents.load_toml, "yaml": documents.load_yaml, "json": documents.load_json}
_DUMPERS = {"toml": documents.dump_toml, "yaml": documents.dump_yaml, "json": documents.dump_json}
_READERS = {"dagitty": read_dagitty, "dot": read_dot, "gml": read_gml}
_WRITERS = {"dagitty": to_dagitty, "dot": to_dot}
_COMMENTS = re.compile(r"(?:\s|(?:#|//)[^\n]*|/\*.*?\*/)*+", re.DOTALL)
_OPENINGS = {
    "dagitty": r"dag\s*\{",
    "dot": r"(?i)(strict\s+)?(di)?graph\b[^[{]*+\{",
    "gml": r'(\w+\s+("[^"]*"|[\d.]+)\s+)*+graph\s*\[',
    "json": r'\{\s*("[^"]*"\s*:|\})',
    "toml": r"\[|(version|where|weights|counts|cluster|strata|imputation|level|rng)\s*=",
    "yaml": r"---|%YAML|\w+:\s",
}


def read_model(
    path: StrPath,
    *,
    treatment: str | None = None,
    outcome: str | Event | None = None,
    selection: str | None = None,
    latent: str | Iterable[str] = (),
    kernels: _Kernels | None = None,
) -> Model:
    """Read a model from a spec file (TOML, YAML, JSON) or a graph file (dagitty, DOT, GML).

    Args:
        path: The file. Its suffix names the format, or else its content does.
        treatment: The treatment node, in place of the one the file marks. So too `outcome` and `selection`.
            The outcome may be given as an `Event`.
        latent: Nodes that are never measured, besides those the file marks.
        kernels: The function of each `Custom` kernel, and of each rule that is one, by name.
    """
    roles: dict[str, Any] = {
        "treatment": treatment,
        "outcome": outcome,
        "selection": selection,
        "latent": latent,
    }
    return read_spec(path, **roles, kernels=kernels).model


def read_spec(
    path: StrPath,
    *,
    treatment: str | None = None,
    outcome: str | Event | None = None,
    selection: str | None = None,
    latent: str | Iterable[str] = (),
    kernels: _Kernels | None = None,
) -> Spec:
    """Read a model, as `read_model` does, with the estimands and settings that its file declares."""
    spec = _read(path, given_roles(treatment, outcome, selection, latent), kernels)
    if isinstance(outcome, Event):
        return replace(spec, model=with_event(spec.model, **event_fields(outcome)))
    return spec


def write_model(
    model: Model,
    path: StrPath,
    *,
    estimands: Mapping[str, Estimand] | None = None,
    settings: Settings | None = None,
) -> None:
    """Write a spec file (.toml, .yaml, .json) or a graph file (.dagitty, .dot), all at once."""
    kind = _SUFFIXES.get(as_path(path).suffix.lower())
    if kind in _DUMPERS:
        text = _DUMPERS[kind](to_document(checked(model), estimands, settings))
    elif kind not in _WRITERS:
        suffixes = quoted(suffix for suffix in _SUFFIXES if suffix != ".gml")
        raise SpecError(f"Cannot write a model to '{path}'. End the name with one of {suffixes}.")
    elif estimands or settings is not None:
        raise SpecError(f"'{path}' can hold the graph alone. To keep estimands and settings, write a .toml.")
    else:
        text = _WRITERS[kind](model)
    with atomic_path(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def _read(path: StrPath, given: dict[str, str], kernels: _Kernels | None) -> Spec:
    file = as_path(path)
    try:
        text = _text(file)
        kind = _format(file.suffix.lower(), text)
        if kind in _LOADERS:
            spec = from_document(_LOADERS[kind](text), given)
        else:
            spec = Spec(from_diagram(_READERS[kind](text), given))
    except SpecError as error:
        raise type(error)(f"Cannot read '{path}': {error}") from None
    return spec if kernels is None else _supplied(spec, kernels)


def _supplied(spec: Spec, functions: _Kernels) -> Spec:
    """Each function goes to the rule, or else the kernel, of its name."""
    estimands, used = dict(spec.estimands), set[str]()
    for name, estimand in spec.estimands.items() if isinstance(functions, Mapping) else ():
        if isinstance(policy := getattr(estimand, "estimand", estimand), Policy):
            used |= {p.name for rule in policy.rules.values() for p in parts(rule) if isinstance(p, Function)}
            bound = policy.with_functions(functions)
            estimands[name] = bound if policy is estimand else estimand.model_copy(update={"estimand": bound})
    rest = {name: fn for name, fn in functions.items() if name not in used} if used else functions
    return replace(spec, model=spec.model.with_kernels(rest), estimands=estimands)


def _text(file: Path) -> str:
    try:
        with file.expanduser().open("rb") as stream:
            raw = stream.read(LIMITS["bytes"] + 1)
    except (OSError, ValueError) as error:
        if re.search(r"->|\n", str(file)):
            raise SpecError("this is a graph's text, not a path. Save it in a file.") from None
        raise SpecError(f"{getattr(error, 'strerror', error)}. Check the path.") from None
    limit("bytes", len(raw))
    try:
        text = decode(raw).content
    except UnicodeError:
        raise SpecError("it is not text. Give a spec file, or a dagitty, DOT or GML file.") from None
    if not text.strip():
        raise SpecError("it is empty. Save the graph again.")
    return text


def _format(suffix: str, text: str) -> str:
    """The suffix decides, except that dagitty and DOT are often saved under each other's."""
    named = _SUFFIXES.get(suffix)
    if named not in (None, "dagitty", "dot"):
        return named
    opening = _COMMENTS.sub("", text, count=1)[:1000]
    seen = next((kind for kind, pattern in _OPENINGS.items() if re.match(pattern, opening)), None)
    if named:
        return seen if seen in _WRITERS else named
    if seen is None and not re.search(r"->|<-|--|[{[]", text):
        raise SpecError("it is no spec file, nor dagitty, DOT or GML. Check that it is the right file.")
    return seen or "dagitty"
