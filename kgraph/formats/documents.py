"""TOML, JSON and YAML to plain values and back. Nothing in a document is ever executed."""

import json
import re
import tomllib
from collections import Counter
from typing import Any

import tomli_w
import yaml

from kgraph.errors import SpecError, TooLarge
from kgraph.formats.limits import LIMITS, limit, too_many
from kgraph.formats.syntax import place
from kgraph.spec.design import COLUMNS

_DEPTH = "levels of nesting"
_DOTTED_KEY = re.compile(rf"^[ \t[]*+(?:[\w\"' -]++\.){{{LIMITS[_DEPTH]}}}", re.MULTILINE)
_TOML_PLACE = re.compile(r"(.*) \(at (?:line (\d+), column (\d+)|end of document)\)", re.DOTALL)

# YAML 1.2's scalars. In YAML 1.1, which PyYAML follows, `no` and `on` are booleans and `1e-3` is text.
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\Z", re.ASCII)
_CONSTANTS = {"true": True, "false": False, "null": None, "~": None, "": None}
_NAMING = {"parents", "columns", "attributes", "by", "adjust", "followup", "differs", "reason", "instrument"}
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def load_toml(text: str) -> Any:
    if _DOTTED_KEY.search(text):
        raise too_many(_DEPTH)
    try:
        return _checked(tomllib.loads(text))
    except RecursionError:
        raise too_many(_DEPTH) from None
    except ValueError as error:
        if not (match := _TOML_PLACE.fullmatch(str(error))):
            raise SpecError("it holds a number that is far too long. Shorten it.") from None
        lines = text.rstrip().split("\n")
        line, column = (int(match[2]), int(match[3])) if match[2] else (len(lines), len(lines[-1]) + 1)
        source = "".join(lines[line - 1 : line]).strip()[:60]
        raise place(line, column, f"{match[1]}. Mend the TOML at: {source}") from None


def load_json(text: str) -> Any:
    try:
        return _checked(json.loads(text, object_pairs_hook=_unique))
    except RecursionError:
        raise too_many(_DEPTH) from None
    except json.JSONDecodeError as error:
        raise place(error.lineno, error.colno, f"{error.msg}. Mend the JSON.") from None
    except ValueError:
        raise SpecError("it holds a number that is far too long. Shorten it.") from None


def load_yaml(text: str) -> Any:
    try:
        _screen(text)
        root = yaml.compose(text, _LOADER)
    except yaml.MarkedYAMLError as error:
        if "nesting depth" in str(error.problem):  # libyaml looks ahead, and meets its own limit first
            raise too_many(_DEPTH) from None
        raise _marked(error.problem_mark, f"{error.problem}. Mend the YAML.") from None
    except yaml.YAMLError as error:
        raise SpecError(f"it is not YAML: {str(error).splitlines()[0]}. Delete that character.") from None
    # Without aliases, each value takes at least one character.
    return None if root is None else _checked(_Yaml(budget=len(text) + 100_000).value(root, ()))


def dump_toml(document: dict[str, Any]) -> str:
    return tomli_w.dumps(document)


def dump_json(document: dict[str, Any]) -> str:
    return json.dumps(document, indent=2, ensure_ascii=False) + "\n"


def dump_yaml(document: dict[str, Any]) -> str:
    return yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None)


class _Dumper(yaml.SafeDumper):
    def represent_text(self, text: str) -> yaml.ScalarNode:
        """Quote what either version of YAML would take for something else."""
        plain = text.isprintable() and not _NUMBER.match(text) and text.lower() not in _CONSTANTS
        return self.represent_scalar("tag:yaml.org,2002:str", text, style=None if plain else '"')


_Dumper.add_representer(str, _Dumper.represent_text)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(mapping := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise SpecError(f"the key '{key}' is given twice. Keep one.")
    return mapping


def _checked(value: Any, depth: int = 0) -> Any:
    limit(_DEPTH, depth)
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _checked(item, depth + 1)
    elif isinstance(value, int) and value.bit_length() > 128:
        raise SpecError("it holds a number that is far too long. Shorten it.")
    return value


def _marked(mark: Any, problem: str) -> SpecError:
    return place(mark.line + 1, mark.column + 1, problem)


def _screen(text: str) -> None:
    """Refuse tags and what is past a limit from the stream of events, before anything is built."""
    depth = entries = 0
    for event in yaml.parse(text, _LOADER):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        entries = 0 if depth < 2 else entries + (depth == 3 and isinstance(event, yaml.MappingStartEvent))
        limit(_DEPTH, depth)
        limit("nodes", entries)
        if tag := getattr(event, "tag", None):
            raise _marked(event.start_mark, f"a spec file takes no tags, such as '{tag}'. Delete it.")


class _Yaml:
    """Builds plain values from YAML's nodes, at most `budget` of them. Keys and names stay text."""

    def __init__(self, budget: int) -> None:
        self.budget = budget

    def value(self, node: Any, path: tuple[str, ...]) -> Any:
        limit(_DEPTH, len(path))
        self.budget -= 1
        if self.budget < 0:
            raise TooLarge("its aliases expand to more than 100,000 values, the limit. Write them out.")
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, (*path, "-")) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        text = node.value
        if node.style:
            return text
        if _holds_names(path) and (path[-1] == "-" or text not in ("", "~", "null")):
            return text
        if _NUMBER.match(text):
            return int(text) if text.lstrip("+-").isdigit() and len(text) < 100 else float(text)
        return _CONSTANTS.get(text.lower(), text)

    def _mapping(self, node: Any, path: tuple[str, ...]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _marked(key.start_mark, "a key must be a name. Put it in quotes.")
            if key.value in mapping:
                raise _marked(key.start_mark, f"the key '{key.value}' is given twice. Keep one.")
            if key.value == "<<" and not key.style:
                if not isinstance(value, yaml.MappingNode) or any(k.value == "<<" for k, _ in value.value):
                    raise _marked(key.start_mark, "'<<' can merge one plain mapping. Write the rest out.")
                merged |= self.value(value, path)
            elif path[:1] == ("estimands",) and path[2:] == ("delta",):
                arm = self.value(key, path)  # an arm is a value of the treatment, and may be a number
                if arm in mapping:
                    raise _marked(key.start_mark, f"the arm '{key.value}' is given twice. Keep one.")
                mapping[arm] = self.value(value, (*path, key.value))
            else:
                mapping[key.value] = self.value(value, (*path, key.value))
        return merged | mapping


def _holds_names(path: tuple[str, ...]) -> bool:
    """Whether the values here are names, so that 7, 1e3 and true are text."""
    field = next((key for key in path[2:] if key != "estimand"), None)
    return field in _NAMING or (len(path) == 1 and path[0] in COLUMNS)
