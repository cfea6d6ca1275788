"""Any function of an estimate, with intervals from the same function of its draws."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from kgraph._warnings import ignoring, warn
from kgraph.errors import SpecError, quoted
from kgraph.results import intervals
from kgraph.results.attributes import encode, provenance
from kgraph.results.layout import (
    COLUMN,
    DELTA_BY_ARM,
    FREEDOM,
    PROBABILITY,
    RESERVED,
    Floats,
    long_name,
    role,
)
from kgraph.results.references import DEFAULT_REFERENCE
from kgraph.results.sampled import Sampled, WeightedSum
from kgraph.results.scales import null
from kgraph.results.views import as_ratios, estimate_and_draws, fewest_outcomes, freedom_of, sampled

_MOST_DIFFERENTIATED = 1000  # points, past which the fewest degrees of freedom among them serve
_STEP = 0.01  # of a standard error


def apply(result: xr.Dataset, fn: Callable[[xr.DataArray], Any]) -> xr.Dataset:
    """The result for `fn(estimate)`. `fn` sees one draw at a time, so no reduction in it can mix them."""
    if not callable(fn):
        raise SpecError(f"apply takes a function of the estimate, such as `lambda e: e.max()`, not '{fn}'.")
    point, draws = estimate_and_draws(as_ratios(result))
    template = result["estimate"].compute()

    def evaluate(values: Floats) -> xr.DataArray:
        return _numeric(fn(template.copy(deep=False, data=np.array(values))))

    with np.errstate(all="ignore"):  # reported once, below
        value = evaluate(point)
        drawn = np.array([_aligned(evaluate(draw), value) for draw in draws], dtype=float)
    if clash := RESERVED.intersection([*value.coords, *value.dims]) - {PROBABILITY, DELTA_BY_ARM, COLUMN}:
        raise SpecError(f"The function's value uses the name {quoted(clash)}, which results need. Rename it.")

    inference, kind = _inference(as_ratios(result), value, drawn, lambda at: _aligned(evaluate(at), value))
    renamed = value.name not in (None, "estimate", *template.dims)
    label = str(value.name) if renamed else f"f({long_name(result, 'estimate')})"
    out = inference.dataset(value.dims, label)
    for name, coord in value.coords.items():
        known = template[name].attrs if name in template.coords else {}
        labels = coord.values.astype(str) if coord.dtype.kind == "O" else coord.values  # bins, to be saved
        out.coords[name] = coord.dims, labels, known | coord.attrs
    out["effective_n"] = fewest_outcomes(result, value)

    attrs: dict[str, Any] = provenance(result) | {"readout": "function", "intervals": kind}
    if not _stays_an_effect(result, value, evaluate):
        attrs.pop("scale", None)
        if reference := attrs.pop("reference", None):
            attrs[DEFAULT_REFERENCE] = attrs.get(DEFAULT_REFERENCE, {}) | reference
    if message := _not_finite(inference.estimate, drawn):
        warn(message)
        attrs["warnings"] = [*(attrs.get("warnings") or ()), message]
    return out.assign_attrs(encode(attrs))


def _stays_an_effect(
    result: xr.Dataset, value: xr.DataArray, evaluate: Callable[[Floats], xr.DataArray]
) -> bool:
    """Whether the result compares treatments, and the function keeps no effect as none, as a mean does."""
    references, nothing = provenance(result).get("reference", {}), null(result)
    compared = {
        name: references[long_name(result, name)]
        for name in result.coords
        if role(result, name) in ("treatment", "policy") and long_name(result, name) in references
    }
    if not compared or nothing is None:
        return False
    at_reference = value
    for name in compared.keys() & set(value.dims):
        at_reference = at_reference.isel({name: value[name].values == compared[name]})
    try:
        with np.errstate(all="ignore"), ignoring():
            of_nothing = evaluate(np.full(result["estimate"].shape, nothing))
    except Exception:  # the function was never meant for such an estimate
        return False
    keeps_reference = compared.keys().isdisjoint(value.dims) or np.allclose(at_reference, nothing, atol=1e-12)
    return bool(keeps_reference and np.allclose(of_nothing, nothing, atol=1e-12))


def _inference(
    result: xr.Dataset, value: xr.DataArray, drawn: Floats, function: Callable[[Floats], Floats]
) -> tuple[intervals.Inference, str]:
    """The intervals and their kind. A linear function has an exact variance, and needs no percentiles."""
    level, estimate = result.attrs["level"], value.values.astype(float)
    if FREEDOM not in result:
        return intervals.percentile(estimate, drawn, level), "percentile"
    points, flat = sampled(result), drawn.reshape(len(drawn), -1)
    with np.errstate(all="ignore"):
        deviations = flat - estimate.ravel()
        if points.estimate.size <= _MOST_DIFFERENTIATED:
            total = WeightedSum.linear(
                estimate.ravel(), deviations, points.flattened(), _jacobian(function, points)
            )
        else:
            total = WeightedSum.of_each(
                Sampled.of(estimate.ravel(), deviations, freedom_of(result, value).ravel())
            )
        # The draws' errors average exactly 0, and only a linear function keeps that.
        rounding = 1e-8 * total.std_error + 1e-13 * np.abs(estimate.ravel())
        is_linear = result.attrs["intervals"] == "normal" and np.all(
            np.abs(deviations.mean(axis=0)) <= rounding
        )
        if is_linear:
            return intervals.of_sum(total, level).reshaped(estimate.shape), "normal"
        # A function that is flat at the estimate, such as a count, says nothing of which points matter.
        sloped = np.broadcast_to(np.any(total.coefficients, axis=0), total.estimate.shape)
        freedom = np.where(sloped, total.freedom, freedom_of(result, value).ravel()).reshape(estimate.shape)
    return intervals.percentile(estimate, drawn, level, freedom), "percentile"


def _jacobian(function: Callable[[Floats], Floats], points: Sampled) -> Floats:
    """(points, values), by a small step in each point."""
    at, std_error = np.array(points.estimate), points.marginals.std_error
    steps = _STEP * np.maximum(std_error, _STEP * (std_error.max(initial=0.0) or 1.0))
    centre, rows = function(at).astype(float), []
    for index in np.ndindex(at.shape):
        moved = at.copy()
        moved[index] += steps[index]
        rows.append(np.ravel(function(moved) - centre) / steps[index])
    return np.nan_to_num(np.array(rows), nan=0.0, posinf=0.0, neginf=0.0)


def _numeric(value: Any) -> xr.DataArray:
    if np.isscalar(value) or (isinstance(value, np.ndarray) and value.ndim == 0):
        value = xr.DataArray(value)
    if not isinstance(value, xr.DataArray):
        raise SpecError(
            f"The function must return a DataArray or one number, not a '{type(value).__name__}'."
        )
    if value.dtype.kind not in "biuf":
        raise SpecError(
            "The function must return numbers: labels have no interval. For how often each arm is best, "
            "apply `lambda e: e == e.max()` and take the mean of 'draws'."
        )
    return value


def _aligned(drawn: xr.DataArray, value: xr.DataArray) -> Floats:
    """The function's value on a draw, provided it is about the same points as its value on the estimate."""
    same = (drawn.dims, drawn.shape) == (value.dims, value.shape)
    if not (same and all(drawn.get_index(dim).equals(value.get_index(dim)) for dim in value.dims)):
        raise SpecError(
            "The function returns different points for different draws, so they cannot be compared. "
            "Keep the grid fixed: do not sort, or drop points, by the estimate's values."
        )
    return drawn.values


def _not_finite(estimate: Floats, draws: Floats) -> str:
    """What to tell the user about values that are not finite, if there are any."""
    defined = np.isfinite(estimate)
    lost = (~np.isfinite(draws) & defined).sum(axis=0)
    sentences = []
    if not defined.all():
        sentences.append(
            f"The function of the estimate is not finite at {np.sum(~defined)} of {defined.size} points, "
            "which get no interval."
        )
    if lost.any():
        sentences.append(
            f"The function is not finite for up to {lost.max()} of {len(draws)} draws, at "
            f"{np.count_nonzero(lost)} of {defined.size} points. There 'std_error' is undefined, and those "
            "draws count as beyond the bounds, which may be infinite."
        )
    return " ".join(sentences)
