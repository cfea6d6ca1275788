"""Where the arms have deltas of their own, a point of `delta` is a scenario: a delta for each arm."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from kgraph.results.attributes import provenance
from kgraph.results.layout import Axis, Floats, label_text, role


def path_labels(by_arm: Sequence[Sequence[float]]) -> list[float] | None:
    """The widest of the arms' deltas that tell the scenarios apart. In a grid, no arm's do."""
    varying = [list(deltas) for deltas in by_arm if len(set(deltas)) == len(deltas)]
    return max(varying, key=lambda deltas: max(map(abs, deltas)), default=None)


def delta_axis(by_arm: Mapping[Any, Sequence[float]]) -> Axis:
    """The scenarios of a grid are numbered, and labelled by their deltas."""
    if labels := path_labels(list(by_arm.values())):
        return Axis("delta", "delta", labels, False)
    texts = [scenario_text(by_arm, scenario) for scenario in zip(*by_arm.values(), strict=True)]
    return Axis("delta", "delta", list(range(len(texts))), True, value_labels=dict(enumerate(texts)))


def scenario_text(arms: Iterable[object], deltas: Iterable[float]) -> str:
    return ", ".join(f"{label_text(arm)}: {delta:g}" for arm, delta in zip(arms, deltas, strict=True))


def is_grid(result: xr.Dataset) -> bool:
    declared = _declared(result)
    return bool(declared) and path_labels(list(declared.values())) is None


def moved_arms(result: xr.Dataset) -> list[str]:
    """Those that were given deltas of their own, other than 0."""
    return [arm for arm, deltas in _declared(result).items() if any(deltas)]


def deltas_by_arm(result: xr.Dataset) -> tuple[Hashable, dict[str, Floats]]:
    """The coordinate of the scenarios, and each arm's delta in those that the result still has."""
    declared = _declared(result)
    name = next((name for name in result.coords if role(result, name) == "delta"), None)
    if not declared or name is None:
        return name, {}
    places = {label: at for at, label in enumerate(delta_axis(declared).values)}
    if not set(labels := np.ravel(result[name]).tolist()) <= places.keys():
        return name, {}
    kept = np.reshape([places[label] for label in labels], result[name].shape)
    return name, {arm: np.array(deltas)[kept] for arm, deltas in declared.items()}


def column_of(arm: object) -> str:
    """The heading of an arm's deltas in a table."""
    return f"delta[{label_text(arm)}]"


def _declared(result: xr.Dataset) -> Mapping[str, list[float]]:
    found = provenance(result).get("delta")
    return found if isinstance(found, Mapping) else {}
