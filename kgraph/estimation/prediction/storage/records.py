"""Writing and reading the records of a predictor. docs/files.md describes them."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from kgraph.data import Array
from kgraph.errors import SpecError
from kgraph.estimation.prediction.predictor import Predictor
from kgraph.estimation.prediction.storage.version1 import migrated
from kgraph.estimation.prediction.storage.vocabulary import KINDS
from kgraph.spec.periods import Intervals, Long, parse_layout

_WORDS = {kind.built: word for word, kind in KINDS.items()}
_COLLECTIONS: dict[str, type[Any]] = {each.__name__: each for each in (tuple, list, set, frozenset)}

Functions = Mapping[str, Callable[..., Any]]


def to_dataset(predictor: Predictor) -> xr.Dataset:
    """`records` is a JSON list in UTF-8, each of which refers only to earlier ones and to `numbers`."""
    writer = _Writer()
    writer(predictor)
    text = np.frombuffer(json.dumps(writer.records).encode(), np.uint8)
    return xr.Dataset({"records": ("byte", text), "numbers": ("number", np.concatenate(writer.numbers))})


def from_dataset(stored: xr.Dataset, version: int, functions: Functions) -> Predictor:
    reader = _Reader(stored["numbers"].values, functions)
    for record in json.loads(stored["records"].values.tobytes()):
        kind, entries = migrated(*record) if version == 1 else record
        reader.built.append(reader.build(kind, entries))
    if not isinstance(predictor := reader.built[-1], Predictor):
        raise ValueError("it holds no predictor")
    return predictor


@dataclass
class _Writer:
    records: list[tuple[str, dict[str, Any]]] = field(default_factory=list)
    numbers: list[Array] = field(default_factory=list)
    places: dict[int, int] = field(default_factory=dict)  # of the objects that have a record
    size: int = 0

    def __call__(self, value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, Mapping):
            return {"mapping": [[self(key), self(item)] for key, item in value.items()]}
        if isinstance(value, Long | Intervals):
            return {"long": value.model_dump(mode="json")}
        if type(value) in _COLLECTIONS.values():
            return {type(value).__name__: list(map(self, value))}
        if id(value) not in self.places:
            self.records.append(self._record(value))
            self.places[id(value)] = len(self.records) - 1
        return {"record": self.places[id(value)]}

    def _record(self, value: Any) -> tuple[str, dict[str, Any]]:
        word = next((_WORDS[base] for base in type(value).__mro__ if base in _WORDS), None)
        if word is None:
            raise SpecError(
                f"A fit file cannot hold a '{type(value).__name__}'. Give a Custom kernel text, numbers, or "
                "arrays, lists or sets of those."
            )
        return word, {entry: self(getattr(value, name)) for entry, name in KINDS[word].attributes.items()}

    def _array(self, value: Array) -> Any:
        if value.dtype.kind in "biuf" and np.array_equal(
            flat := value.astype(float).ravel(), value.ravel(), True
        ):
            self.numbers.append(flat)
            self.size += len(flat)
            return {"array": [value.dtype.name, value.shape, self.size - len(flat)]}
        return {"objects": [value.shape, list(map(self, value.ravel()))]}


@dataclass
class _Reader:
    numbers: Array
    functions: Functions
    built: list[Any] = field(default_factory=list)

    def build(self, word: str, entries: dict[str, Any]) -> Any:
        kind = KINDS[word]
        values = {kind.attributes[entry]: self(value) for entry, value in entries.items()}
        if word == "custom kernel":
            if (label := entries["name"]) not in self.functions:
                raise SpecError(
                    f"The custom kernel '{label}' was saved by name only. Supply it again with "
                    f"kg.load_fit(path, kernels={{'{label}': fn}})."
                )
            values["fn"] = self.functions[label]
        return kind.built(**values)

    def __call__(self, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        match next(iter(value.items())):
            case "record", place:
                return self.built[place]
            case "array", [kind, shape, start] if np.dtype(kind).kind in "biuf":
                return self.numbers[start : start + prod(shape)].reshape(shape).astype(kind)
            case "objects", [shape, items]:
                return np.fromiter(map(self, items), object).reshape(shape)
            case "mapping", pairs:
                return {self(key): self(item) for key, item in pairs}
            case "long", layout:
                return parse_layout(layout)
            case kind, items:
                return _COLLECTIONS[kind](map(self, items))
