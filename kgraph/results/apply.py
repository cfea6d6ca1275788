"""Any function of an estimate, with intervals from the same function of each draw."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from kgraph._warnings import warn
from kgraph.errors import SpecError, quoted
from kgraph.results import intervals
from kgraph.results.attributes import encode, provenance
from kgraph.results.layout import COLUMN, DELTA_BY_ARM, PROBABILITY, RESERVED, Floats, long_name
from kgraph.results.views import as_ratios, estimate_and_draws, fewest_outcomes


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

    inference = intervals.percentile(value.values.astype(float), drawn, result.attrs["level"])
    renamed = value.name not in (None, "estimate", *template.dims)
    label = str(value.name) if renamed else f"f({long_name(result, 'estimate')})"
    out = inference.dataset(value.dims, label)
    for name, coord in value.coords.items():
        known = template[name].attrs if name in template.coords else {}
        labels = coord.values.astype(str) if coord.dtype.kind == "O" else coord.values  # bins, to be saved
        out.coords[name] = coord.dims, labels, known | coord.attrs
    out["effective_n"] = fewest_outcomes(result, value)

    attrs = provenance(result) | {"readout": "function", "intervals": "percentile"}
    attrs = {name: value for name, value in attrs.items() if name not in ("reference", "scale")}
    if message := _not_finite(inference.estimate, drawn):
        warn(message)
        attrs["warnings"] = [*(attrs.get("warnings") or ()), message]
    return out.assign_attrs(encode(attrs))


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
