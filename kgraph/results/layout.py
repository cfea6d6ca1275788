"""The names a result is made of, and how users' names and labels fit in among them."""

import json
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

Floats = NDArray[np.float64]

DRAW, BOUND, PROBABILITY, PARTICLE, COLUMN = "draw", "ci_bound", "probability", "particle", "outcome_column"
DELTA_BY_ARM = "delta_by_arm"
SHARE_DRAWS = "complier_draws"  # relative deviations of the compliers' share, which divides their means
SUBGROUP_OF = "subgroup_of"
OUTSIDE = "outside_support"
FREEDOM = "degrees_of_freedom"
RISK_BOUNDS = "risk_bounds"  # the two values of a binary outcome, and infinite for any other
SCORE_P = "score_p_value"  # of a comparison of risks, which cannot be recovered once the risks are gone
# A pooled result has each imputation's estimate, and the degrees of freedom that complete data would have.
IMPUTED, COMPLETE_FREEDOM = "imputed_estimates", "complete_data_freedom"
MISSING_INFORMATION = "fraction_missing_information"
POOLED = (IMPUTED, COMPLETE_FREEDOM, MISSING_INFORMATION)
_PLAIN_TITLES = {"column": "outcome", "mediators_at": "mediators as under"}
RESERVED = frozenset(
    {"estimate", "std_error", "ci", "band", "draws", "effective_n"}
    | {"quantiles", "quantiles_ci", "quantiles_draws", "embedding", "samples"}
    | {DRAW, BOUND, PROBABILITY, PARTICLE, COLUMN, DELTA_BY_ARM, SHARE_DRAWS, OUTSIDE}
    | {FREEDOM, RISK_BOUNDS, SCORE_P, *POOLED}
)


@dataclass(frozen=True)
class Axis:
    """One dimension of a result: its name as the user knows it, its part in the estimand, its labels."""

    name: str
    role: Literal[
        "treatment",
        "mediators_at",
        "policy",
        "received",
        "by",
        "subgroup",
        "visit",
        "time",
        "column",
        "outcome",
        "label",
        "delta",
        "effect",
        "row",
    ]
    values: Sequence[Any] | NDArray[Any]
    discrete: bool
    label: str = ""  # the variable's label
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    dated: bool = False  # are its numbers days since 1970?
    columns: Sequence[str] = ()  # of subgroups, the column that each is a level of


def safe_name(name: str, taken: Collection[Hashable]) -> str:
    """The nearest name to `name` that netCDF can store and that is not `taken`."""
    safe = re.sub(r"[/\x00-\x1f]", "_", name)
    while safe in taken or not safe.strip("."):
        safe += "_"
    return safe


def safe_names(names: Sequence[str], taken: Collection[Hashable] = ()) -> list[str]:
    """Distinct safe names. One that can stay as it is does, so no altered name displaces it."""
    chosen: dict[int, str] = {}
    for i in sorted(range(len(names)), key=lambda i: safe_name(names[i], taken) != names[i]):
        chosen[i] = safe_name(names[i], {*taken, *chosen.values()})
    return [chosen[i] for i in range(len(names))]


def coordinates(axes: Sequence[Axis]) -> dict[str, xr.Variable]:
    """A coordinate for each axis, in order. Those that kgraph names keep their names in a clash."""
    by_right = sorted(
        range(len(axes)),
        key=lambda i: (
            axes[i].role not in ("received", "delta", "visit", "time", "policy", "mediators_at", "subgroup")
        ),
    )
    dims = dict(zip(by_right, safe_names([axes[i].name for i in by_right], RESERVED), strict=True))
    dims |= {i: COLUMN for i, axis in enumerate(axes) if axis.role == "column"}
    return {dims[i]: _coordinate(dims[i], axis) for i, axis in enumerate(axes)}


def subgroup_columns(axes: Sequence[Axis]) -> dict[str, xr.Variable]:
    """A further coordinate along any subgroups."""
    axis = next((axis for axis in axes if axis.columns), None)
    return {SUBGROUP_OF: xr.Variable(axis.name, np.array(axis.columns))} if axis else {}


def _coordinate(dim: str, axis: Axis) -> xr.Variable:
    labels = np.array(list(axis.values))
    if labels.dtype.kind not in "biufU":
        labels = np.array([str(value) for value in axis.values])
    kind = "discrete" if axis.discrete else "continuous"
    attrs = {"long_name": axis.name, "role": axis.role, "kind": kind}
    if axis.label:
        attrs["label"] = axis.label
    if axis.dated and not axis.discrete:
        attrs["holds"] = "days since 1970"  # not as `units`, which xarray would decode
    if axis.value_labels:
        attrs["value_labels"] = json.dumps(list(axis.value_labels.items()))
    return xr.Variable(dim, labels, attrs)


def long_name(result: xr.Dataset, name: Hashable) -> str:
    """What the user calls a dimension or variable."""
    return str(result[name].attrs.get("long_name", name))


def title(result: xr.Dataset, name: Hashable) -> str:
    """What readers know it as: its variable label, if it has one."""
    plain = _PLAIN_TITLES.get(str(role(result, name)), long_name(result, name))
    return str(result[name].attrs.get("label", plain))


def outcome_title(result: xr.Dataset) -> str:
    return str(result.attrs.get("outcome_label", result.attrs["outcome"]))


def value_labels(result: xr.Dataset, dim: Hashable) -> dict[Any, str]:
    return dict(json.loads(result[dim].attrs.get("value_labels", "[]")))


def shown(result: xr.Dataset, dim: Hashable, values: Any = None) -> list[Any]:
    """Some of a dimension's values, by default all, each by its label if it has one."""
    labels, listed = (
        value_labels(result, dim),
        np.atleast_1d(result[dim] if values is None else values).tolist(),
    )
    if "holds" in result[dim].attrs:
        unit = "D" if np.diff(np.unique(result[dim])).min(initial=1.0) >= 1 else "s"
        return [
            v if np.isnan(v) else str(np.datetime64(round(86_400 * v), "s").astype(f"M8[{unit}]"))
            for v in listed
        ]
    return [labels.get(v, v) for v in listed]


def equation(result: xr.Dataset, dim: Hashable, value: Any = None) -> str:
    """One value of a dimension for readers, by default the one that was selected."""
    return f"{title(result, dim)} = {label_text(*shown(result, dim, value))}"


def role(result: xr.Dataset, dim: Hashable) -> str | None:
    """The part a dimension plays; None for one that the user made."""
    return result[dim].attrs.get("role")


def is_discrete(result: xr.Dataset, dim: Hashable) -> bool:
    """Whether a dimension's labels are separate levels, with nothing between them."""
    return result[dim].attrs.get("kind") == "discrete" or result[dim].dtype.kind not in "iuf"


def dims_with_role(result: xr.Dataset, wanted: str) -> list[Hashable]:
    """The dimensions that play one part, leaving out those selected down to a scalar."""
    return [dim for dim in result.dims if role(result, dim) == wanted]


def compared_along(result: xr.Dataset) -> list[Hashable]:
    """The dimensions along which effects are taken: the treatment's, or a policy's."""
    return dims_with_role(result, "treatment") + dims_with_role(result, "policy")


def row_axis(result: xr.Dataset) -> int | None:
    """The axis of a prediction's rows, each of which has a band of its own."""
    return next((at for at, dim in enumerate(result["estimate"].dims) if role(result, dim) == "row"), None)


def spread(variable: xr.Variable, over: xr.DataArray) -> NDArray[Any]:
    """A copy of a variable's values, repeated to the shape of `over` and in the order of its dimensions."""
    return np.array(variable.set_dims(over.sizes))  # type: ignore[no-untyped-call]


def label_text(label: object) -> str:
    """A label as it is shown to people."""
    return f"{label:.6g}" if isinstance(label, float | np.floating) else str(label)
