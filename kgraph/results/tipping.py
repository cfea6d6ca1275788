"""How far the unseen outcomes must depart from their prediction before an effect is in doubt.

Between two listed deltas a contrast is a + bt and its deviations are u + vt. Its interval reaches c standard
errors, so it holds zero from a root of a quadratic in t:

    (a + bt)² = c² · var(u + vt)

c itself moves a little with t, through the degrees of freedom and a risk's score limits, so the root is
iterated.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from kgraph.errors import SpecError
from kgraph.results.attributes import provenance
from kgraph.results.contrast import locate
from kgraph.results.deltas import column_of, is_grid
from kgraph.results.intervals import critical_value, limits
from kgraph.results.layout import DELTA_BY_ARM, Floats, dims_with_role
from kgraph.results.references import default_reference
from kgraph.results.sampled import Sampled, WeightedSum
from kgraph.results.tables import labels
from kgraph.results.views import sampled

_DIRECTIONS = {"negative": -1.0, "positive": 1.0}
_ITERATIONS = 20


def tipping_point(result: xr.Dataset, reference: Any = None) -> pd.DataFrame:
    """For each point but the reference, and each direction, the delta at which its contrast tips."""
    dim = _delta_dim(result)
    if reference is None:
        reference = provenance(result).get("reference") or default_reference(result)
    if dim in (where := locate(result, reference)):
        raise SpecError("The reference of a tipping point is a treatment level. Leave 'delta' out of it.")
    ordered = result.transpose(..., dim)
    means, points = sampled(ordered), ordered["estimate"].isel({dim: 0}, drop=True)
    points = points.drop_vars(DELTA_BY_ARM, errors="ignore")
    arms_along, by_arm = _deltas_by_arm(result, dim)
    measure = _measured_along(result[dim].values.astype(float), by_arm)
    if not by_arm and (measure is None or is_grid(result)):
        raise SpecError(
            "These deltas lie along no one path, so they cannot be put in order. Find the tipping points on "
            "the whole result, and select afterwards."
        )

    rows, places = list[dict[str, Any]](), list[int]()
    for place, index in enumerate(np.ndindex(points.shape)):
        against = tuple(where.get(name, at) for name, at in zip(points.dims, index, strict=True))
        if against == index:
            continue
        if measure is not None:
            lines = [_Scenarios(np.argsort(measure), measure, by_arm)]
        else:
            at = points.get_axis_num(arms_along)
            lines = _frontier(by_arm, *(list(by_arm)[each[at]] for each in (index, against)))
        for line in lines:
            found = list(line.tips(means[index], means[against], result.attrs["level"]))
            rows, places = rows + found, places + [place] * len(found)

    columns = ["direction", "delta", *by_arm, "note"]
    table = labels(points, taken=columns).iloc[places].reset_index(drop=True)
    return table.join(pd.DataFrame(rows, columns=columns))


@dataclass(frozen=True)
class _Scenarios:
    """Some of the listed scenarios, in the order of the deltas that a tipping point is measured in."""

    order: NDArray[np.intp]
    measure: Floats  # this and `by_arm` are of all the scenarios
    by_arm: Mapping[str, Floats]

    def tips(self, first: Sampled, second: Sampled, level: float) -> Iterator[dict[str, Any]]:
        deltas, by_arm = self.measure[self.order], {arm: d[self.order] for arm, d in self.by_arm.items()}
        path = _Path(deltas, first[(self.order,)], second[(self.order,)], level)
        straight = all(_is_linear(deltas, values) for values in by_arm.values())
        for direction, sign in _DIRECTIONS.items():
            delta, note = _tip(path, sign, straight=straight)
            arms = {arm: _along(deltas, values, delta) for arm, values in by_arm.items()}
            yield {"direction": direction, "delta": delta, **arms, "note": note}


def _frontier(by_arm: Mapping[str, Floats], arm: str, reference: str) -> list[_Scenarios]:
    """Through a grid: along the arm's deltas at each of the reference's, or the reverse if it has one."""
    moved, held = (arm, reference) if np.ptp(by_arm[arm]) else (reference, arm)
    lines = []
    for value in np.unique(by_arm[held]) if moved != held else [None]:
        scenarios = np.flatnonzero((by_arm[held] == value) | (moved == held))
        order = scenarios[np.unique(by_arm[moved][scenarios], return_index=True)[1]]
        if len(order) > 1:
            lines.append(_Scenarios(order, by_arm[moved], {each: by_arm[each] for each in (moved, held)}))
    return lines


def tips_in_one_arm(
    result: xr.Dataset, point: Mapping[Hashable, int], reference: Mapping[Hashable, int]
) -> tuple[float, float]:
    """The deltas at which an effect, and its interval, reach zero if the reference's side is not moved.

    `result` has the deltas 0 and 1.
    """
    dim, at = _delta_dim(result), {**point, **reference}
    moved, held = sampled(result.isel(point)), sampled(result.isel({**at, dim: [0, 0]}))
    path = _Path(np.array([0.0, 1.0]), moved, held, result.attrs["level"])
    tips = (_tip(path, sign, straight=True)[0] for sign in _DIRECTIONS.values())
    effect, unseen = moved.estimate[0] - held.estimate[0], moved.estimate[1] - moved.estimate[0]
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


def _deltas_by_arm(result: xr.Dataset, dim: Hashable) -> tuple[Hashable, dict[str, Floats]]:
    """The arms' dimension, and the deltas of each arm along it."""
    if DELTA_BY_ARM not in result.coords or result[DELTA_BY_ARM].ndim < 2:
        return None, {}
    table = result[DELTA_BY_ARM].transpose(..., dim)
    arms = table[table.dims[0]].values
    return table.dims[0], {column_of(arm): row for arm, row in zip(arms, table.values, strict=True)}


def _measured_along(axis: Floats, by_arm: dict[str, Floats]) -> Floats | None:
    """The axis; or where it only numbers the scenarios, the widest arm's deltas. None for a grid."""
    arms = sorted(by_arm.values(), key=lambda values: -np.ptp(values))
    candidates = [axis] if not arms or any(np.array_equal(axis, arm) for arm in arms) else arms
    return next((deltas for deltas in candidates if len(np.unique(deltas)) == len(deltas)), None)


@dataclass(frozen=True)
class _Path:
    """The two sides of an effect at each listed delta."""

    deltas: Floats
    first: Sampled
    second: Sampled
    level: float

    def at(self, i: int, j: int, delta: float) -> WeightedSum:
        """The effect on the line through the listed deltas i and j."""
        share = (delta - self.deltas[i]) / (self.deltas[j] - self.deltas[i])

        def along(values: Floats) -> Floats:
            return np.asarray(values[..., i] + share * (values[..., j] - values[..., i]))

        def between(side: Sampled) -> Sampled:
            known, estimate, deviations = side.marginals, along(side.estimate), along(side.deviations)
            bounds = known.low[i], known.high[i]
            found = Sampled.of(estimate, deviations, known.freedom[i], known.trials[i], bounds, side.units)
            return found if side.imputed is None else replace(found, imputed=along(side.imputed))

        return WeightedSum.difference(between(self.first), between(self.second))

    def reach(self, i: int, j: int, delta: float) -> float:
        """From the effect to its limit on the side of zero."""
        effect = self.at(i, j, delta)
        lower, upper = limits(effect, critical_value(self.level, effect.design_freedom))
        return float(effect.estimate - lower if effect.estimate > 0 else upper - effect.estimate)

    def root(self, i: int, j: int, sign: float, within: tuple[float, float]) -> float | None:
        """The delta nearest to zero, of that `sign`, at which the interval on this line reaches zero."""
        origin, unit = self.at(i, j, 0.0), self.at(i, j, span := float(np.ptp(self.deltas)))
        a, b = float(origin.estimate), float(unit.estimate - origin.estimate) / span
        slope = (unit.deviations - origin.deviations) / span
        if abs(b) * span + slope.std() * span <= 1e-12 * (abs(a) + origin.std_error):
            return None  # no outcome is unseen, and only rounding moves the effect
        delta = float(np.clip(0.0, *within))
        for _ in range(_ITERATIONS):
            critical = self.reach(i, j, delta) / max(float(self.at(i, j, delta).std_error), 1e-300)
            (uu, uv), (_, vv) = min(critical, 1e100) ** 2 * np.cov(origin.deviations, slope)
            roots = np.roots([b * b - vv, 2 * (a * b - uv), a * a - uu])
            roots = roots.real[
                np.abs(roots.imag) <= 1e-6 * np.abs(roots)
            ]  # a double root may round to a pair
            if not (ahead := [float(t) for t in roots if sign * t > 0]):
                return None
            before, delta = delta, min(ahead, key=lambda t: (not within[0] <= t <= within[1], abs(t)))
            if abs(delta - before) <= 1e-10 * abs(delta):
                break
        return delta if within[0] <= delta <= within[1] else None


def _tip(path: _Path, sign: float, *, straight: bool) -> tuple[float, str]:
    """The tipping point on one side of zero, and what it means."""
    deltas = path.deltas
    if straight:
        pieces = [(0, len(deltas) - 1, -np.inf, np.inf)]
    elif deltas[0] <= 0 <= deltas[-1]:
        pieces = [(i, j, deltas[i], deltas[j]) for i, j in pairwise(range(len(deltas)))]
    else:
        return np.nan, "unknown: the arms' deltas are not on a straight line, and do not span zero"

    rounding = 1e-9 * np.ptp(deltas)
    found = []
    for i, j, start, stop in pieces:
        if start <= 0 <= stop and abs(path.at(i, j, 0.0).estimate) <= path.reach(i, j, 0.0):
            return 0.0, "the interval already holds zero at delta = 0"
        if (root := path.root(i, j, sign, (start - rounding, stop + rounding))) is not None:
            found.append(root)

    if found:
        tip = min(found, key=abs)
        listed = deltas[0] - rounding <= tip <= deltas[-1] + rounding
        return tip, "the interval reaches zero" + ("" if listed else ", beyond the listed deltas")
    if straight:
        return sign * np.inf, "the interval never reaches zero"
    return np.nan, "the interval does not reach zero within the listed deltas"


def _along(deltas: Floats, values: Floats, delta: float) -> float:
    """An arm's own delta at a point of the path."""
    if not np.ptp(values):
        return float(values[0])
    if deltas[0] <= delta <= deltas[-1] or (values[0] == values[-1] and not np.isnan(delta)):
        return float(np.interp(delta, deltas, values))
    return float(values[0] + (delta - deltas[0]) * (values[-1] - values[0]) / np.ptp(deltas))


def _is_linear(deltas: Floats, values: Floats) -> bool:
    chord = np.interp(deltas, deltas[[0, -1]], values[[0, -1]])
    return bool(np.abs(values - chord).max() <= 1e-9 * np.abs(values).max())
