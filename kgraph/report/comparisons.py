"""A result as effects, and the few of them that a summary names. None is chosen for its size."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product
from typing import Any

import numpy as np
import xarray as xr

from kgraph.errors import KGraphError
from kgraph.report.blocks import Absent
from kgraph.report.evidence import Analysis
from kgraph.results import numbers
from kgraph.results.contrast import locate
from kgraph.results.effects import compared, p_values
from kgraph.results.hypotheses import Hypothesis
from kgraph.results.layout import DELTA_BY_ARM, compared_along, is_discrete, long_name, role, title
from kgraph.results.references import default_reference
from kgraph.results.scales import OF_RISKS, Scale, null
from kgraph.results.views import quantile_view

Point = Mapping[Hashable, int]

_MOST_POINTS = 8
_ENOUGH = 15  # effective outcomes in each arm, at a visit that leads
_ROUNDING = 1e-9
_FEW = 4  # points of a curve, which are then all named


@dataclass(frozen=True)
class Value:
    estimate: float
    lower: float
    upper: float
    std_error: float
    p_value: float


@dataclass(frozen=True)
class Comparisons:
    """`asked` is the user's reference, if any."""

    analysis: Analysis
    asked: Any
    scale: Scale
    test: Hypothesis  # of the effects on that scale
    main: "Comparisons | None" = None  # the analysis that it stands beside

    @property
    def result(self) -> xr.Dataset:
        return self.analysis.result

    @cached_property
    def reference(self) -> Any:
        """By default the first level. A slope needs none, and a single point can have none."""
        if default_reference(self.result) is None or (self.asked is None and null(self.result) is not None):
            return None
        return default_reference(self.result) if self.asked is None else self.asked

    def of(self, result: xr.Dataset, scale: Scale) -> xr.Dataset:
        """This result's effects, or a simpler analysis's. Quantiles say more than a CDF does."""
        test = self.test if scale == self.scale else None
        if self.reference is None:
            return viewed(result if null(result) is None else compared(result, test=test))
        return viewed(compared(result, self.reference, scale, test))

    @cached_property
    def effects(self) -> dict[Scale, xr.Dataset | Absent]:
        """On the scale that was asked for; for risks, as differences and ratios too."""
        lacks_scale = self.reference is None or ("horizon" in self.result.attrs and self.scale in OF_RISKS)
        wanted: list[Scale] = ["difference" if lacks_scale else self.scale]
        if self.analysis.is_risk and self.reference is not None and not self._mediated:
            wanted += ["difference", "ratio"]
        found: dict[Scale, xr.Dataset | Absent] = {wanted[0]: self.of(self.result, wanted[0])}
        for scale in wanted[1:]:
            try:
                found[scale] = found[scale] if scale in found else self.of(self.result, scale)
            except KGraphError as error:
                found[scale] = Absent(str(error))
        return found

    @property
    def shown(self) -> dict[Scale, xr.Dataset]:
        return {scale: each for scale, each in self.effects.items() if not isinstance(each, Absent)}

    @property
    def effect(self) -> xr.Dataset:
        return next(iter(self.shown.values()))

    @property
    def _mediated(self) -> bool:
        return any(role(self.result, dim) == "mediators_at" for dim in self.result.dims)

    @cached_property
    def where(self) -> Point:
        return {} if self.reference is None else locate(self.effect, self.reference)

    @cached_property
    def _candidates(self) -> list[Point]:
        """Every arm and subgroup, the ends of a curve, a late visit or time, and the median."""
        dims = self.effect["estimate"].dims
        combinations = (dict(zip(dims, at, strict=True)) for at in product(*map(self._positions, dims)))
        others = (p for p in combinations if not self.where or any(p[d] != i for d, i in self.where.items()))
        return [self._among_its_own(point) for point in islice(others, _MOST_POINTS + 1)]

    @property
    def points(self) -> list[Point]:
        return self._candidates[:_MOST_POINTS]

    def is_cut(self, most: int = _MOST_POINTS) -> bool:
        """Whether so many points leave some of those out."""
        return len(self._candidates) > max(most, 1)

    @property
    def notes(self) -> list[str]:
        """For a table with a row for each point."""
        return [f"Only the first {_MOST_POINTS} comparisons are shown."] if self.is_cut() else []

    def _positions(self, dim: Hashable) -> Sequence[int]:
        values, part = self.effect[dim].values, role(self.effect, dim)
        if part in ("visit", "time"):
            return [self.main.latest(dim) if self.main and self._shares(dim) else self.latest(dim)]
        if part == "received":
            return [len(values) - 1]
        if part == "mediators_at":
            return [next(iter(self.where.values()), 0)]
        if part == "effect":
            return np.flatnonzero(values != "share").tolist()
        if part in ("probability", "outcome"):
            return [int(np.abs(values - 0.5).argmin()) if part == "probability" else len(values) // 2]
        if part == "delta":
            return self._deltas(dim)
        if is_discrete(self.effect, dim) or len(values) <= _FEW:
            return range(len(values))
        first, middle, last = map(int, np.argsort(values)[[0, len(values) // 2, -1]])
        return [first, middle if self.where.get(dim, first) in (first, last) else self.where[dim], last]

    def latest(self, dim: Hashable) -> int:
        """The last visit or time that enough people reach, of those at which the treatments can differ."""
        estimate, counts = self.result["estimate"], self.result["effective_n"]
        fewest = counts.min([each for each in counts.dims if each != dim]).values
        # Two policies give one and the same mean until they part ways.
        arms = compared_along(self.result)
        differ = estimate.max(arms) - estimate.min(arms) > _ROUNDING * abs(estimate).max()
        differ = differ.any([each for each in differ.dims if each != dim])
        if differ.any():
            fewest = np.where(differ, fewest, -1)
        return int(np.flatnonzero(fewest >= min(_ENOUGH, fewest.max() / 2))[-1])

    def _shares(self, dim: Hashable) -> bool:
        return bool(
            self.main and dim in self.main.result.dims and self.main.result[dim].equals(self.result[dim])
        )

    def _deltas(self, dim: Hashable) -> list[int]:
        """That nearest to missing at random, and then those that move the first estimate furthest."""
        deltas = self.result.coords.get(DELTA_BY_ARM, self.result[dim])
        sizes = abs(deltas).sum([each for each in deltas.dims if each != dim]).values
        along = self.effect["estimate"].transpose(..., dim).values.reshape(-1, len(sizes))
        moved = along[np.ptp(np.nan_to_num(along), axis=1).argmax()]
        return list(dict.fromkeys(map(int, (sizes.argmin(), moved.argmin(), moved.argmax()))))

    def _among_its_own(self, point: Point) -> Point:
        """An effect on the treated is among those who received the treatment in question."""
        effect, moved = self.effect, dict(point)
        received = [dim for dim in point if role(effect, dim) == "received"]
        for dim, given in zip(received, compared_along(effect), strict=False):
            values, value = effect[dim].values, effect[given].values[point[given]]
            apart = values != value if is_discrete(effect, dim) else np.abs(values - value)
            moved[dim] = int(apart.argmin())
        return moved

    def values(self, effect: xr.Dataset) -> Iterator[Value]:
        """At the points, of what `of` returns."""
        for point in self.points:
            at = effect.isel(point, missing_dims="ignore")
            p = np.nan if null(at) is None else float(p_values(at))
            lower, upper = at["ci"].values.tolist()
            yield Value(float(at["estimate"]), lower, upper, float(at["std_error"]), p)

    def label(self, dim: Hashable, position: int) -> str:
        return numbers.along(self.effect, dim)[position]

    def given(self, point: Point) -> str:
        """The treatment at which a point lies."""
        dims = [dim for dim in point if dim in self.where or dim in compared_along(self.effect)]
        return ", ".join(f"{title(self.effect, dim)} = {self.label(dim, point[dim])}" for dim in dims)

    def treatments(self, point: Point) -> str:
        """That treatment, and any that it is compared with."""
        against = ", ".join(self.label(dim, self.where[dim]) for dim in point if dim in self.where)
        return self.given(point) + (f" against {against}" if against else "")

    def name(self, point: Point, without: Sequence[str] = ()) -> str:
        """A point in a few words, for a table or a plot, `without` the dimensions that have these roles."""
        rest = [dim for dim in point if dim not in self.where and dim not in compared_along(self.effect)]
        rest = [dim for dim in rest if role(self.effect, dim) not in without]
        return ", ".join(filter(None, [self.treatments(point), *(self.equation(d, point[d]) for d in rest)]))

    def equation(self, dim: Hashable, position: int) -> str:
        label = self.label(dim, position)
        if role(self.effect, dim) == "delta" and DELTA_BY_ARM in self.result.coords:
            return f"delta = {self.deltas_by_arm(dim, position)}"
        return label if role(self.effect, dim) == "subgroup" else f"{title(self.effect, dim)} = {label}"

    def deltas_by_arm(self, dim: Hashable, position: int) -> str:
        by_arm = self.result[DELTA_BY_ARM].isel({dim: position})
        pairs = zip(by_arm.values, numbers.along(self.result, by_arm.dims[0]), strict=True)
        return " and ".join(f"{numbers.brief(delta)} under {arm}" for delta, arm in pairs if delta) or "0"

    @property
    def quantity(self) -> str:
        """What is estimated, as in "mean weight" or "risk of death"."""
        name = long_name(viewed(self.result), "estimate")
        if self.analysis.is_risk and name.startswith("Mean "):
            return "risk of " + name.removeprefix("Mean ")
        return name if name.startswith("CDF") else name[0].lower() + name[1:]

    def measure(self, scale: Scale) -> str:
        """The name of an effect on a scale."""
        if self.reference is None:
            return "Estimate"
        risk = self.analysis.is_risk and scale not in OF_RISKS
        return (("risk " if risk else "") + scale.replace("_", " ")).capitalize()


def viewed(result: xr.Dataset) -> xr.Dataset:
    return quantile_view(result) if "quantiles" in result else result
