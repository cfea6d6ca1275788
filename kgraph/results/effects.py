"""Effects as a paper reports them: a row for each comparison, with its interval and its p-value."""

from collections.abc import Hashable
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from kgraph.errors import SpecError
from kgraph.results import intervals, tables
from kgraph.results.attributes import provenance
from kgraph.results.contrast import contrast, locate
from kgraph.results.decomposition import decompose
from kgraph.results.hypotheses import Hypothesis
from kgraph.results.layout import (
    BOUND,
    DRAW,
    FREEDOM,
    OUTSIDE,
    SCORE_P,
    SUBGROUP_OF,
    Floats,
    compared_along,
    dims_with_role,
    label_text,
    long_name,
    role,
    shown,
    spread,
)
from kgraph.results.numbers import Rounding
from kgraph.results.printing import PrintedTable, heading
from kgraph.results.references import default_reference
from kgraph.results.scales import null, scale_of, wording
from kgraph.results.views import estimate_and_draws, freedom_of, require, share_draws

COLUMNS = ("estimate", "ci_lower", "ci_upper", "std_error", "p_value")
INTERACTION = "p_interaction"
HEADERS = (*COLUMNS, "reference", OUTSIDE, INTERACTION)  # which no column of labels may take


def has_effects(result: xr.Dataset) -> bool:
    return "estimate" in result and (default_reference(result) is not None or null(result) is not None)


def compared(
    result: xr.Dataset, reference: Any = None, scale: object = "difference", test: Hypothesis | None = None
) -> xr.Dataset:
    """A result as effects. Without a `reference`, a contrast or a slope is one already."""
    test = test or Hypothesis()
    require(result, "estimate")
    scale = scale_of(scale)
    if reference is None and null(result) is not None:
        if scale not in ("difference", result.attrs.get("scale")):
            raise SpecError(
                f"This result is an effect already, so it has no {wording(scale)}. Start from the means, or "
                "give a reference to compare these effects with."
            )
        return _tested(result, test)
    if reference is None and (reference := default_reference(result)) is None:
        raise SpecError(
            "This result has no two values of a treatment to compare. Read it with summary(), or name "
            "another dimension to compare along: reference={dimension: label}."
        )
    mediated = dims_with_role(result, "mediators_at") and result.attrs["readout"] == "mean"
    whole = null(result) is None and list(locate(result, reference)) == compared_along(result)
    if mediated and whole and scale == "difference":
        return _tested(decompose(result, reference), test)
    return contrast(result, reference, scale, test)


def _tested(effect: xr.Dataset, test: Hypothesis) -> xr.Dataset:
    """An effect that was made without knowing of the `test`."""
    test.on(effect.attrs.get("scale", "difference"))
    if SCORE_P in effect and test.value(effect) != Hypothesis.of(effect).value(effect):
        raise SpecError(
            "A margin for risks is tested from the risks themselves, and this result has only their effects. "
            "Call effects on the result as it was estimated, or compare its interval with the margin."
        )
    return effect.assign_attrs(test.attrs)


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
    if dims_with_role(effect, "subgroup") and SUBGROUP_OF in effect.coords:
        table[INTERACTION] = p_interaction(effect).ravel()
    if OUTSIDE in effect:
        table[OUTSIDE] = spread(effect[OUTSIDE].variable, estimate).ravel()
    kept = table[~_is_reference(effect, references).ravel()].reset_index(drop=True)
    return PrintedTable.of(kept, caption(effect), reference=references, scale=effect.attrs.get("scale"))


def caption(effect: xr.Dataset) -> str:
    """The heading, then any margin, and what stands behind an instrument's effect."""
    remarks = [Hypothesis.of(effect).words(effect), stages(effect)]
    return ". ".join(filter(None, [heading(effect), " ".join(filter(None, remarks))]))


def stages(effect: xr.Dataset) -> str:
    """The first stage and the reduced form, if the result has one of each."""
    record = provenance(effect)
    if "first_stage" not in record or isinstance(strength := record["instrument_strength"], list):
        return ""

    def shown(name: str) -> str:
        rounded = Rounding.to([record[name]["std_error"]])
        return f"{rounded(record[name]['estimate'])} (standard error {rounded(record[name]['std_error'])})"

    first, reduced = shown("first_stage"), shown("reduced_form")
    return f"The first stage is {first}, with F = {strength:,.1f}; the reduced form is {reduced}."


def p_interaction(effect: xr.Dataset) -> Floats:
    """At each point, of the same effect in all the subgroups of its column. Ratios are compared as logs."""
    (dim,), estimate = dims_with_role(effect, "subgroup"), effect["estimate"]
    along = effect.transpose(..., dim)
    point, draws = estimate_and_draws(along)
    if null(effect) == 1:
        with np.errstate(divide="ignore", invalid="ignore"):
            point, draws = np.log(point), np.log(draws)
    freedom, columns = freedom_of(along, along["estimate"]), effect[SUBGROUP_OF].values
    found = np.empty(point.shape)
    for at, column in product(np.ndindex(point.shape[:-1]), set(columns)):
        own = columns == column
        found[at][own] = intervals.equality_p(point[at][own], draws[:, *at][:, own], freedom[at][own])
    return spread(xr.Variable(along["estimate"].dims, found), estimate)


def p_values(effect: xr.Dataset) -> Floats:
    """Of no effect and two-sided, unless the `effect` has a hypothesis of its own."""
    test = Hypothesis.of(effect)
    distance = effect["estimate"].values - test.value(effect)
    return intervals.one_sided(_two_sided(effect, test), distance, test.alternative)


def _two_sided(effect: xr.Dataset, test: Hypothesis) -> Floats:
    """Each is from the test that its interval inverts."""
    kind, estimate = effect.attrs["intervals"], effect["estimate"]
    point, error = estimate.values, spread(effect["std_error"].variable, estimate)
    freedom = (
        spread(effect[FREEDOM].variable, estimate) if FREEDOM in effect else np.full(point.shape, np.inf)
    )
    if kind == "fieller":
        draws, relative = estimate_and_draws(effect)[1], share_draws(effect)
        return intervals.fieller_p(
            point - test.value(effect), draws, relative, freedom if FREEDOM in effect else None
        )
    if SCORE_P in effect:
        smooth = spread(effect[SCORE_P].variable, estimate)
    else:
        with np.errstate(divide="ignore", invalid="ignore"):
            distance, error = (np.log(point), error / point) if kind == "log-normal" else (point, error)
        smooth = intervals.student_p(
            distance - test.on("ratio" if kind == "log-normal" else "difference"), error, freedom
        )
    if kind != "percentile":
        return smooth
    counted = intervals.percentile_p(point, estimate_and_draws(effect)[1], test.value(effect), freedom)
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
