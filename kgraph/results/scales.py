"""The scales on which two points are compared, and when a ratio has no meaning."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr
from scipy.special import logit

from kgraph._warnings import warn
from kgraph.errors import DataError, SpecError, suggestion
from kgraph.results.attributes import provenance
from kgraph.results.layout import dims_with_role, label_text, long_name, role
from kgraph.results.sampled import Sampled, Transform

Scale = Literal["difference", "ratio", "odds_ratio", "hazard_ratio"]
OF_RISKS = ("odds_ratio", "hazard_ratio")  # which need values below 1

_ROUNDING = 1e-9
_NOISE = 2.0  # standard errors
_LEAST = 0.25  # standard errors from the edge of its range, at which a mean is taken to lie at least


def scale_of(scale: object) -> Scale:
    for known in get_args(Scale):
        if isinstance(scale, str) and scale == known:
            return known  # type: ignore[no-any-return]
    raise SpecError(f"'scale' cannot be {scale!r}. {suggestion(scale, get_args(Scale))}")


def wording(scale: str) -> str:
    return scale.replace("_", " ")


def null(result: xr.Dataset) -> float | None:
    """The value that means no effect, if the result is one."""
    if "reference" in result.attrs:
        return 0.0 if result.attrs.get("scale", "difference") == "difference" else 1.0
    return 0.0 if result.attrs.get("readout") == "slope" else None


TRANSFORMS = {
    "ratio": Transform(np.log, np.reciprocal, endless=True),
    "odds_ratio": Transform(logit, lambda risk: 1 / (risk * (1 - risk)), endless=True),
    "hazard_ratio": Transform(
        lambda risk: np.log(-np.log1p(-risk)), lambda risk: 1 / ((risk - 1) * np.log1p(-risk)), endless=True
    ),
}


def inside_range(points: Sampled, scale: Scale) -> Sampled:
    """A rare event's risk can be estimated at 0. Kept a little inside its range, it gets a finite ratio."""
    margin = _LEAST * points.marginals.std_error + 1e-300
    if scale == "ratio":
        estimate = np.maximum(points.estimate, margin)
    else:
        margin = np.clip(margin, 1e-15, 0.5)
        estimate = np.clip(points.estimate, margin, 1 - margin)
    return replace(points, marginals=replace(points.marginals, estimate=estimate))


def at_the_edge(points: Sampled, scale: Scale) -> Any:
    """Risks that are 0 for want of any event so far, or 1 since all have had it. They have no ratio."""
    known = points.marginals
    top = known.estimate > 1 - _ROUNDING if scale in OF_RISKS else False
    return known.is_risk & (known.std_error == 0) & ((known.estimate < _ROUNDING) | top)


def check_range(outcome: str, bounds: Sequence[float], scale: Scale) -> None:
    low, high = bounds
    if scale != "difference" and low < 0:
        raise DataError(
            f"'{outcome}' takes negative values, down to {low:.4g}, so its means have no {wording(scale)}. "
            "Compare them by their difference."
        )
    if scale == "odds_ratio" and high > 1:
        raise DataError(
            f"'{outcome}' goes up to {high:.4g}, so its mean is no risk and has no odds. Compare by ratio or "
            "difference, or code the outcome as 0 and 1."
        )


def check_hazards(cumulative: bool) -> None:
    if not cumulative:
        raise SpecError(
            "A hazard ratio compares the cumulative risks of an event, and this is none. Estimate the Risk "
            "of an Event, or compare by difference or ratio."
        )


def check_ratio(result: xr.Dataset, scale: Scale) -> None:
    """A mean is judged by the outcomes behind it, and anything else by its own values."""
    attrs, estimate = provenance(result), result["estimate"]
    is_cumulative = "cumulative" in attrs and attrs["readout"] == "mean" and "reference" not in attrs
    if scale == "hazard_ratio":
        check_hazards(is_cumulative)
    top = 1.0 if scale in OF_RISKS else np.inf
    of_outcomes = "outcome_range" in attrs and "reference" not in attrs
    if of_outcomes and attrs["readout"] in ("mean", "distribution"):
        is_cdf = attrs["readout"] == "distribution"
        if not is_cdf or scale == "ratio":  # a CDF has odds whatever the outcome, but quantiles need more
            check_range(attrs["outcome"], attrs["outcome_range"], scale)
        if attrs.get("binary") and (low := attrs["outcome_range"][0]) > 0 and not is_cdf:
            warn(
                f"'{attrs['outcome']}' is {low:g} or {attrs['outcome_range'][1]:g}, so the ratio of its "
                "means is no risk ratio. For that, code it as 0 and 1."
            )
        for arm in attrs["constant_arms"]:
            if (arm["value"] == 0 or (scale in OF_RISKS and not is_cdf)) and _holds(result, arm["labels"]):
                raise DataError(_constant(attrs["outcome"], arm, scale))
        # Noise can put a mean a little outside its range. Extrapolation or a delta can put it anywhere.
        leeway = 0 if dims_with_role(result, "delta") else _NOISE * result["std_error"]
        if not ((estimate < -leeway) | (estimate > top + leeway)).any():
            return
    if is_cumulative and not dims_with_role(result, "delta"):  # early on, such a risk is rightly 0
        return
    if ((estimate <= 0) | (estimate >= top)).any():
        raise outside_range(result, scale)


def outside_range(result: xr.Dataset, scale: Scale) -> DataError:
    estimate, needs = result["estimate"], "between 0 and 1" if scale in OF_RISKS else "above 0"
    return DataError(
        f"'{long_name(result, 'estimate')}' runs from {float(estimate.min()):.4g} to "
        f"{float(estimate.max()):.4g}, but the {wording(scale)} needs values {needs}. "
        "Compare by difference, or select the points that have such values."
    )


def _holds(result: xr.Dataset, labels: Mapping[str, Any]) -> bool:
    treatments = {
        long_name(result, name): result[name] for name in result.coords if role(result, name) == "treatment"
    }
    return all(
        name in treatments and label in treatments[name].values.ravel().tolist()
        for name, label in labels.items()
    )


def _constant(outcome: str, arm: Mapping[str, Any], scale: Scale) -> str:
    where = " and ".join(f"'{name}' is {label_text(label)}" for name, label in arm["labels"].items())
    among, or_else = (f" where {where}", ", or if there are more arms, select those") if where else ("", "")
    return (
        f"Every seen value of '{outcome}' is {arm['value']}{among}, so the {wording(scale)} would be 0 or "
        f"infinite. Compare by difference{or_else}."
    )
