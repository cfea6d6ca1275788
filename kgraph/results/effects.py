"""Effects as a paper reports them: a row for each comparison, with its interval and its p-value."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from kgraph.errors import SpecError
from kgraph.results import intervals, tables
from kgraph.results.attributes import provenance
from kgraph.results.contrast import contrast, locate
from kgraph.results.decomposition import decompose
from kgraph.results.layout import (
    BOUND,
    DRAW,
    FREEDOM,
    OUTSIDE,
    SCORE_P,
    SHARE_DRAWS,
    Floats,
    compared_along,
    dims_with_role,
    label_text,
    long_name,
    role,
    shown,
    spread,
)
from kgraph.results.printing import PrintedTable, heading
from kgraph.results.references import default_reference
from kgraph.results.scales import null, scale_of, wording
from kgraph.results.views import estimate_and_draws, require

COLUMNS = ("estimate", "ci_lower", "ci_upper", "std_error", "p_value")
HEADERS = (*COLUMNS, "reference", OUTSIDE)  # which no column of labels may take


def has_effects(result: xr.Dataset) -> bool:
    return "estimate" in result and (default_reference(result) is not None or null(result) is not None)


def compared(result: xr.Dataset, reference: Any = None, scale: object = "difference") -> xr.Dataset:
    """A result as effects. Without a `reference`, a contrast or a slope is one already."""
    require(result, "estimate")
    scale = scale_of(scale)
    if reference is None and null(result) is not None:
        if scale not in ("difference", result.attrs.get("scale")):
            raise SpecError(
                f"This result is an effect already, so it has no {wording(scale)}. Start from the means, or "
                "give a reference to compare these effects with."
            )
        return result
    if reference is None and (reference := default_reference(result)) is None:
        raise SpecError(
            "This result has no two values of a treatment to compare. Read it with summary(), or name "
            "another dimension to compare along: reference={dimension: label}."
        )
    mediated = dims_with_role(result, "mediators_at") and result.attrs["readout"] == "mean"
    whole = null(result) is None and list(locate(result, reference)) == compared_along(result)
    if mediated and whole and scale == "difference":
        return decompose(result, reference)
    return contrast(result, reference, scale)


def tabulated(effect: xr.Dataset) -> PrintedTable:
    """The points of what `compared` returns, less those that compare the reference with itself."""
    require(effect, "estimate", "std_error", "ci")
    estimate, references = effect["estimate"], provenance(effect).get("reference", {})
    table = tables.with_deltas(tables.labels(estimate, taken=HEADERS), effect)
    table = tables.labels_by_codes(tables.with_value_labels(table, effect)).copy()
    if references:
        table["reference"] = _named(effect, references)
    bounds = (effect["ci"].sel({BOUND: side}).variable for side in ("lower", "upper"))
    for name, values in zip(
        COLUMNS, (estimate.variable, *bounds, effect["std_error"].variable), strict=False
    ):
        table[name] = spread(values, estimate).ravel()
    table["p_value"] = p_values(effect).ravel()
    if OUTSIDE in effect:
        table[OUTSIDE] = spread(effect[OUTSIDE].variable, estimate).ravel()
    kept = table[~_is_reference(effect, references).ravel()].reset_index(drop=True)
    return PrintedTable.of(kept, heading(effect), reference=references, scale=effect.attrs.get("scale"))


def p_values(effect: xr.Dataset) -> Floats:
    """Two-sided, of no effect, and each from the test that its interval inverts."""
    kind, estimate = effect.attrs["intervals"], effect["estimate"]
    point, error = estimate.values, spread(effect["std_error"].variable, estimate)
    freedom = (
        spread(effect[FREEDOM].variable, estimate) if FREEDOM in effect else np.full(point.shape, np.inf)
    )
    if kind == "fieller":
        require(effect, SHARE_DRAWS)
        draws, relative = estimate_and_draws(effect)[1], effect[SHARE_DRAWS].values
        return intervals.fieller_p(point, draws, relative, freedom if FREEDOM in effect else None)
    if SCORE_P in effect:
        smooth = spread(effect[SCORE_P].variable, estimate)
    else:
        with np.errstate(divide="ignore", invalid="ignore"):
            distance, error = (np.log(point), error / point) if kind == "log-normal" else (point, error)
        smooth = intervals.student_p(distance, error, freedom)
    if kind != "percentile":
        return smooth
    counted = intervals.percentile_p(point, estimate_and_draws(effect)[1], null(effect) or 0.0, freedom)
    parts = [effect[name] for name in effect.coords if role(effect, name) == "effect"]
    if parts and len(provenance(effect)["reference"]) == 1:  # of a decomposition, only the share is counted
        return np.where(spread((parts[0] == "share").variable, estimate), counted, smooth)
    return counted


def least_p_value(effect: xr.Dataset) -> float:
    """A p-value that is counted from draws has a floor, and the true one may be anything below it."""
    if effect.attrs["intervals"] != "percentile":
        return 0.0
    freedom = float(effect[FREEDOM].min()) if FREEDOM in effect else np.inf
    return float(intervals.counted_p(0, effect.sizes[DRAW], freedom))


def _dims(effect: xr.Dataset, references: dict[str, Any]) -> dict[Hashable, Any]:
    """The reference's label along each coordinate that the result still has."""
    names = {name: long_name(effect, name) for name in effect["estimate"].coords}
    return {name: references[known] for name, known in names.items() if known in references}


def _named(effect: xr.Dataset, references: dict[str, Any]) -> Any:
    labels = references | {
        long_name(effect, d): shown(effect, d, at)[0] for d, at in _dims(effect, references).items()
    }
    if len(labels) == 1:
        return next(iter(labels.values()))
    return ", ".join(map(label_text, labels.values()))


def _is_reference(effect: xr.Dataset, references: dict[str, Any]) -> Any:
    """Contrasts taken one after another leave nothing wherever either is at its reference."""
    estimate = effect["estimate"]
    at = [spread((effect[d] == label).variable, estimate) for d, label in _dims(effect, references).items()]
    if not at:
        return np.zeros(estimate.shape, dtype=bool)
    nothing = (estimate.values == null(effect)) & (spread(effect["std_error"].variable, estimate) == 0)
    return np.all(at, axis=0) | (np.any(at, axis=0) & nothing)
