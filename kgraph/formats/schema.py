"""The JSON Schema of spec files, derived from the classes that read them."""

import copy
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from kgraph.formats.specfile import BUILDERS, VERSION
from kgraph.spec import ROLES, Estimand, KernelSpec, Settings
from kgraph.spec.design import COLUMNS
from kgraph.spec.periods import Intervals, Long

_NAME = {"type": "string", "pattern": r"\S"}
_NAMES = {"anyOf": [_NAME, {"type": "array", "items": _NAME, "uniqueItems": True}, {"type": "null"}]}
_NUMBERS = {"anyOf": [{"type": "number"}, {"type": "array", "items": {"type": "number"}}, {"type": "null"}]}
# Where a list is expected, one value may stand alone.
_LABEL = {"type": ["number", "string", "boolean"]}
_CODES = {key: {"anyOf": [_LABEL, {"type": "array", "items": _LABEL}]} for key in ("event", "censored")}
_LISTS: dict[str, Any] = dict.fromkeys(["adjust", "followup", "differs", "through"], _NAMES)
_LISTS |= dict.fromkeys(["quantiles", "times", "cuts"], _NUMBERS) | _CODES
_RANDOMISED = {"anyOf": [{"type": "boolean"}, _NAMES]}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum"}


class _Plain(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def generate_inner(self, schema: Any) -> dict[str, Any]:
        """Pydantic leaves a bound that follows a validator under its own name, which no one else reads.

        Only its later versions spell out that a mapping takes any key, which is the default.
        """
        written = super().generate_inner(schema).items()
        return {_BOUNDS.get(key, key): v for key, v in written if (key, v) != ("additionalProperties", True)}


def spec_schema() -> dict[str, Any]:
    """The JSON Schema of a spec file, for editors and validators. It checks the layout, not the graph."""
    parts = TypeAdapter(tuple[Estimand, KernelSpec, Settings, Long | Intervals]).json_schema(
        schema_generator=_Plain
    )
    estimand, kernel, settings, long = parts["prefixItems"]
    for definition in parts["$defs"].values():
        definition.pop("description", None)  # docstrings speak of Python
        properties = definition["properties"]
        properties |= {key: schema for key, schema in _LISTS.items() if key in properties}
        if "type" in properties:
            definition["required"] = ["type", *definition.get("required", ())]
    node = _object(
        ["role"],
        role={"enum": list(ROLES)},
        parents=_NAMES,
        columns=_NAMES,
        kind={"enum": ["continuous", "discrete", None]},
        kernel=kernel,
        visit=_LABEL,
        status=_NAME,
        **_CODES,
        entry=_NAME,
        competing=_NAME,
        reveals=_NAMES,
        randomised=_RANDOMISED,
        attributes={"type": "object", "additionalProperties": {"type": "string"}},
    )
    shared: dict[str, Any] = {"baseline": _NAMES, "event": {"type": "boolean"}, "visits": {"type": "array"}}
    window = {"type": "array", "items": {"type": ["number", "string", "null"]}, "minItems": 2, "maxItems": 2}
    parts["$defs"]["Long"]["properties"]["windows"] = {"type": "array", "items": window}
    event = _object(["name", "status"], **dict.fromkeys(["name", "status", "entry"], _NAME), **_CODES)
    from_roles = _object(
        ["outcome"],
        **dict.fromkeys(["treatment", "baseline", "followup"], _NAMES),
        outcome={"anyOf": [_NAMES, event]},
        selection=_NAME,
        instrument=_NAME,
    )
    from_visits = _object(
        ["outcome"],
        **shared | dict.fromkeys(["treatment", "outcome", "competing"], _NAMES),
        followup={"type": "array", "items": {"type": "array", "items": _NAME}},
    )
    from_long = _object(
        ["id", "visit", "visits", "outcome"],
        **shared
        | dict.fromkeys(["id", "visit", "treatment", "outcome", "competing"], _NAME)
        | {"visits": {"type": ["array", "object"], "additionalProperties": window}},
        baseline_visit=_LABEL,
        final={"type": "boolean"},
        followup=_NAMES,
        before=_NAMES,
        varying={"type": "boolean"},
    )
    from_intervals = _object(
        ["id", "start", "stop", "status", "cuts"],
        **dict.fromkeys(["id", "start", "stop", "status", "treatment"], _NAME),
        **dict.fromkeys(["baseline", "followup"], _NAMES),
        cuts=_NUMBERS,
        **_CODES,
    )
    for builder in (from_roles, from_visits, from_long, from_intervals):
        builder["properties"]["randomised"] = _RANDOMISED
    spec = _object(
        [],
        version={"const": VERSION},
        nodes={"type": "object", "additionalProperties": node, "minProperties": 1},
        long=long,
        from_roles=from_roles,
        from_visits=from_visits,
        from_long=from_long,
        from_intervals=from_intervals,
        estimands={"type": "object", "additionalProperties": estimand},
        settings=settings,
        where={"type": "object", "additionalProperties": _CODES["event"]},
        **dict.fromkeys(COLUMNS, _NAME),
        level={"type": "number", "exclusiveMinimum": 0, "exclusiveMaximum": 1},
        rng={"type": "integer", "minimum": 0},
        **{"$schema": {"type": "string"}},
    )
    head = {"$schema": _Plain.schema_dialect, "title": f"kgraph spec file, version {VERSION}"}
    spec["oneOf"] = [{"required": [key]} for key in ("nodes", *BUILDERS)]
    return copy.deepcopy(head | spec | {"$defs": parts["$defs"]})


def _object(required: list[str], **properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "required": required, "additionalProperties": False}
