"""The layout of a spec file, whichever of TOML, YAML and JSON holds it."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from kgraph.errors import SpecError, suggestion
from kgraph.formats.entries import OF_ROLE, Entry, to_entry, to_model
from kgraph.formats.limits import limit
from kgraph.spec import ROLES, Estimand, Event, Model, Settings, parse_estimand
from kgraph.spec.base import brief
from kgraph.spec.design import COLUMNS, Where, to_where
from kgraph.spec.periods import Intervals, Long
from kgraph.spec.values import listed, to_name

VERSION = 1
BUILDERS: dict[str, Callable[..., Model]] = {
    "from_roles": Model.from_roles,
    "from_visits": Model.from_visits,
    "from_long": Model.from_long,
    "from_intervals": Model.from_intervals,
}

_KEYS = (
    "version",
    "nodes",
    "long",
    *BUILDERS,
    "estimands",
    "settings",
    "where",
    *COLUMNS,
    "level",
    "rng",
    "$schema",
)
_NODE_KEYS = (
    "role",
    "parents",
    "columns",
    "kind",
    "kernel",
    "attributes",
    *(key for keys in OF_ROLE.values() for key in keys),
)


@dataclass(frozen=True)
class Spec:
    """An analysis as a file declares it. After the settings come arguments of `estimate`, or None."""

    model: Model
    estimands: dict[str, Estimand] = field(default_factory=dict)
    settings: Settings = field(default_factory=Settings)
    weights: str | None = None
    cluster: str | None = None
    level: float | None = None
    rng: int | None = None
    where: Where | None = None
    counts: str | None = None
    strata: str | None = None
    imputation: str | None = None


def from_document(document: Any, given: dict[str, str]) -> Spec:
    """The analysis that a parsed file declares, with the `given` roles in place of its own."""
    if not isinstance(document, dict):
        raise SpecError(f"it holds {brief(document)}, not a spec. Give it the keys 'version' and 'nodes'.")
    _check_version(document.get("version", 1))
    for key in document:
        if key not in _KEYS:
            raise SpecError(f"'{key}' is not a key of a spec file. {suggestion(key, _KEYS)}")
    level, rng = document.get("level"), document.get("rng")
    if level is not None and not (isinstance(level, float) and 0 < level < 1):
        raise SpecError(f"'level' cannot be {brief(level)}. Give a number between 0 and 1, such as 0.95.")
    if rng is not None and not (type(rng) is int and rng >= 0):
        raise SpecError(f"'rng' cannot be {brief(rng)}. Give a whole number, 0 or more.")
    columns = {key: to_name(document[key], key) for key in COLUMNS if document.get(key) is not None}
    return Spec(
        _model(document, given),
        {name: _estimand(name, entry) for name, entry in _table(document, "estimands").items()},
        Settings.model_validate(_table(document, "settings")),
        level=level,
        rng=rng,
        where=to_where(document.get("where")) or None,
        **columns,
    )


def _model(document: dict[str, Any], given: dict[str, str]) -> Model:
    """From its nodes, or from the arguments of a builder."""
    if not (builders := [name for name in BUILDERS if name in document]):
        entries = {name: _entry(name, entry) for name, entry in _table(document, "nodes").items()}
        return to_model(entries, given, document.get("long"))
    name, others = builders[0], builders[1:] + [key for key in ("nodes", "long") if key in document]
    if others:
        raise SpecError(
            f"'{name}' declares the whole model, so it cannot stand beside '{others[0]}'. Keep one."
        )
    arguments, known = _table(document, name), inspect.signature(BUILDERS[name]).parameters
    for key in arguments.keys() - known.keys():
        raise SpecError(f"'{key}' is not a key of '{name}'. {suggestion(key, known)}")
    # Each covariate causes all the later ones. Counted now, since a graph past the limit takes long to build.
    covariates = sum(len(listed(arguments.get(key, ()), key)) for key in ("baseline", "followup"))
    limit("edges", covariates * (covariates - 1) // 2)
    if isinstance(event := arguments.get("outcome"), dict):
        arguments = arguments | {"outcome": Event.model_validate(event)}
    model = BUILDERS[name](**arguments)
    limit("edges", sum(len(node.parents) for node in model.nodes))
    entries = {node.name: to_entry(node) for node in model.nodes}
    return to_model(entries, given, model.long) if given else model


def to_document(
    model: Model, estimands: Mapping[str, Estimand] | None, settings: Settings | None
) -> dict[str, Any]:
    """The plain values of a spec file."""
    document = {"version": VERSION, "nodes": {node.name: to_entry(node) for node in model.nodes}}
    if model.long is not None:
        document["long"] = _layout(model.long)
    if estimands is not None and not isinstance(estimands, Mapping):
        raise SpecError(f"'estimands' cannot be {brief(estimands)}. Name each: {{'effect': ATE()}}.")
    if settings is not None and not isinstance(settings, Settings):
        raise SpecError(f"'settings' cannot be {brief(settings)}. Give a Settings(...).")
    if estimands:
        document["estimands"] = {
            to_name(name, "estimands"): parse_estimand(estimand).model_dump(mode="json", exclude_none=True)
            for name, estimand in estimands.items()
        }
    if settings is not None:
        document["settings"] = settings.model_dump(mode="json", exclude_defaults=True)
    return document


def _layout(long: Long | Intervals) -> dict[str, Any]:
    """TOML has no null, so the open end of a window is written as empty text."""
    layout = long.model_dump(mode="json", exclude_none=True)
    windows = [["" if end is None else end for end in window] for window in layout.pop("windows", ())]
    return layout | ({"windows": windows} if windows else {})


def _check_version(version: Any) -> None:
    if type(version) is not int or version < 1:
        raise SpecError(f"'version' cannot be {brief(version)}. Write the number {VERSION}.")
    if version > VERSION:
        raise SpecError(
            f"it is a version {version} spec, and this kgraph reads up to version {VERSION}. Upgrade kgraph."
        )


def _table(document: dict[str, Any], key: str) -> dict[str, Any]:
    if (table := document.get(key)) is None:
        return {}
    if not isinstance(table, dict):
        raise SpecError(f"'{key}' cannot be {brief(table)}. Make it a table, with a name for each entry.")
    return table


def _entry(name: str, entry: Any) -> Entry:
    if not isinstance(entry, dict):
        raise SpecError(f"the node '{name}' cannot be {brief(entry)}. Make it a table with a 'role'.")
    for key, value in entry.items():
        if key not in _NODE_KEYS:
            dotted = isinstance(value, dict) and "role" in value
            hint = (
                f'If the name has a dot, quote it: "{name}.{key}".' if dotted else suggestion(key, _NODE_KEYS)
            )
            raise SpecError(f"the node '{name}' has the unknown key '{key}'. {hint}")
    if "role" not in entry:
        raise SpecError(f"the node '{name}' has no 'role'. {suggestion('', ROLES)}")
    if not isinstance(role := entry["role"], str) or role not in ROLES:
        raise SpecError(f"the node '{name}' has the unknown role '{role}'. {suggestion(role, ROLES)}")
    return {key: value for key, value in entry.items() if value is not None}


def _estimand(name: str, entry: Any) -> Estimand:
    if not isinstance(entry, dict):
        raise SpecError(f"the estimand '{name}' cannot be {brief(entry)}. Make it a table with a 'type'.")
    to_name(name, "estimands")
    try:
        return parse_estimand(entry)
    except SpecError as error:
        raise type(error)(f"in the estimand '{name}': {error}") from None
