"""How far the unseen outcomes must depart from their prediction before an effect is in doubt.

Between two listed deltas a contrast is a + bt and its deviations are u + vt, so its interval reaches zero
at the roots of a quadratic in t:

    (a + bt)² = z² · var(u + vt)
"""

from collections.abc import Hashable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kgraph.errors import SpecError
from kgraph.results.contrast import contrast, locate
from kgraph.results.intervals import critical_value
from kgraph.results.layout import DELTA_BY_ARM, Floats, dims_with_role, label_text
from kgraph.results.tables import labels
from kgraph.results.views import estimate_and_draws

_DIRECTIONS = {"negative": -1.0, "positive": 1.0}


def tipping_point(result: xr.Dataset, reference: Any) -> pd.DataFrame:
    """For each point but the reference, and each direction, the delta at which its contrast tips."""
    dim = _delta_dim(result)
    where = locate(result, reference)
    if dim in where:
        raise SpecError("The reference of a tipping point is a treatment level. Leave 'delta' out of it.")
    by_arm = _deltas_by_arm(result, dim)
    deltas = _path(result[dim].values.astype(float), by_arm)
    order = np.argsort(deltas)
    deltas, by_arm = deltas[order], {name: values[order] for name, values in by_arm.items()}
    straight = all(_is_linear(deltas, values) for values in by_arm.values())

    effect = contrast(result, reference).isel({dim: order}).transpose(..., dim)
    estimates, draws = estimate_and_draws(effect)
    points = effect["estimate"].isel({dim: 0}, drop=True).drop_vars(DELTA_BY_ARM, errors="ignore")
    z = critical_value(result.attrs["level"])

    rows = {}
    for row, index in enumerate(np.ndindex(points.shape)):
        if all(index[points.dims.index(name)] == i for name, i in where.items()):
            continue
        path = np.vstack([estimates[index], draws[:, *index]])  # (1 + draws, deltas)
        for direction, sign in _DIRECTIONS.items():
            delta, note = _tip(deltas, path, z, sign, straight=straight)
            arms = {name: _along(deltas, values, delta) for name, values in by_arm.items()}
            rows[row, direction] = {"direction": direction, "delta": delta, **arms, "note": note}

    columns = ["direction", "delta", *by_arm, "note"]
    table = labels(points, taken=columns).iloc[[row for row, _ in rows]].reset_index(drop=True)
    return table.join(pd.DataFrame(list(rows.values()), columns=columns))


def tips_in_one_arm(
    result: xr.Dataset, point: Mapping[Hashable, int], reference: Mapping[Hashable, int]
) -> tuple[float, float]:
    """The deltas at which an effect, and its interval, reach zero if the reference's side is not moved.

    `result` has the deltas 0 and 1.
    """
    dim, z = _delta_dim(result), critical_value(result.attrs["level"])
    moved, held = (estimate_and_draws(result.isel(at)) for at in (point, {**point, **reference, dim: [0]}))
    path = np.vstack(moved) - np.vstack(held)
    tips = (_tip(np.array([0.0, 1.0]), path, z, sign, straight=True)[0] for sign in _DIRECTIONS.values())
    effect, unseen = path[0, 0], path[0, 1] - path[0, 0]
    return float(-effect / unseen if unseen > 1e-12 else np.inf), float(min(tips, key=abs))


def _delta_dim(result: xr.Dataset) -> Hashable:
    dims = dims_with_role(result, "delta")
    if not dims or len(np.unique(result[dims[0]])) < 2:
        raise SpecError("A tipping point needs the result of kg.Sensitivity, with at least two deltas.")
    if result.attrs["intervals"] != "normal":
        raise SpecError(
            "A tipping point needs a result that is linear in delta. Find it before any apply or ratio."
        )
    return dims[0]


def _deltas_by_arm(result: xr.Dataset, dim: Hashable) -> dict[str, Floats]:
    if DELTA_BY_ARM not in result.coords or result[DELTA_BY_ARM].ndim < 2:
        return {}
    table = result[DELTA_BY_ARM].transpose(..., dim)
    arms = table[table.dims[0]].values
    return {f"delta[{label_text(arm)}]": row for arm, row in zip(arms, table.values, strict=True)}


def _path(axis: Floats, by_arm: dict[str, Floats]) -> Floats:
    """The deltas to measure along: the axis, or where it only numbers the scenarios, the widest arm's."""
    arms = sorted(by_arm.values(), key=lambda values: -np.ptp(values))
    candidates = [axis] if not arms or any(np.array_equal(axis, arm) for arm in arms) else arms
    for deltas in candidates:
        if len(np.unique(deltas)) == len(deltas):
            return deltas
    raise SpecError(
        "These deltas do not lie along one path, since every arm repeats a value. Select scenarios with "
        ".isel(delta=[...]), or estimate again with distinct deltas for at least one arm."
    )


def _tip(deltas: Floats, path: Floats, z: float, sign: float, *, straight: bool) -> tuple[float, str]:
    """The tipping point on one side of zero, and what it means."""
    if straight:
        pieces = [(0, len(deltas) - 1, -np.inf, np.inf)]
    elif deltas[0] <= 0 <= deltas[-1]:
        pieces = [(i, j, deltas[i], deltas[j]) for i, j in pairwise(range(len(deltas)))]
    else:
        return np.nan, "unknown: the arms' deltas are not on a straight line, and do not span zero"

    slack = 1e-9 * np.ptp(deltas)
    found = []
    for i, j, start, stop in pieces:
        slope = (path[:, j] - path[:, i]) / (deltas[j] - deltas[i])
        origin = path[:, i] - deltas[i] * slope
        if np.abs(slope).max() * np.ptp(deltas) <= 1e-12 * np.abs(origin).max():
            slope = np.zeros_like(slope)  # rounding, where no outcome is unseen
        (uu, uv), (_, vv) = z**2 * np.cov(origin[1:], slope[1:])
        a, b = origin[0], slope[0]
        if start <= 0 <= stop and a * a <= uu:
            return 0.0, "the interval already holds zero at delta = 0"
        roots = np.roots([b * b - vv, 2 * (a * b - uv), a * a - uu])
        roots = roots.real[np.abs(roots.imag) <= 1e-6 * np.abs(roots)]  # a double root may round to a pair
        found += [t for t in roots if sign * t > 0 and start - slack <= t <= stop + slack]

    if found:
        tip = min(found, key=abs)
        listed = deltas[0] - slack <= tip <= deltas[-1] + slack
        return tip, "the interval reaches zero" + ("" if listed else ", beyond the listed deltas")
    if straight:
        return sign * np.inf, "the interval never reaches zero"
    return np.nan, "the interval does not reach zero within the listed deltas"


def _along(deltas: Floats, values: Floats, delta: float) -> float:
    """An arm's own delta at a point of the path."""
    if deltas[0] <= delta <= deltas[-1] or (values[0] == values[-1] and not np.isnan(delta)):
        return float(np.interp(delta, deltas, values))
    return float(values[0] + (delta - deltas[0]) * (values[-1] - values[0]) / np.ptp(deltas))


def _is_linear(deltas: Floats, values: Floats) -> bool:
    chord = np.interp(deltas, deltas[[0, -1]], values[[0, -1]])
    return bool(np.abs(values - chord).max() <= 1e-9 * np.abs(values).max())
