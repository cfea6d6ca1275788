"""Differences and ratios against a reference point."""

import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from kgraph._advice import argument
from kgraph._warnings import warn
from kgraph.errors import SpecError, quoted, suggestion
from kgraph.results import intervals
from kgraph.results.attributes import encode, provenance
from kgraph.results.hypotheses import Hypothesis
from kgraph.results.layout import (
    BOUND,
    COLUMN,
    PARTICLE,
    POOLED,
    PROBABILITY,
    RISK_BOUNDS,
    SCORE_P,
    SHARE_DRAWS,
    Floats,
    compared_along,
    equation,
    is_discrete,
    long_name,
    role,
    row_axis,
    spread,
    value_labels,
)
from kgraph.results.sampled import Sampled, Transform, WeightedSum
from kgraph.results.scales import (
    OF_RISKS,
    TRANSFORMS,
    Scale,
    at_the_edge,
    check_ratio,
    inside_range,
    outside_range,
    scale_of,
    wording,
)
from kgraph.results.views import as_ratios, estimate_and_draws, freedom_of, require, sampled, share_draws

_GRID_ARGUMENT = {
    "treatment": "at",
    "mediators_at": "at",
    "effect": "reference",
    "received": "received",
    "by": "values",
    "subgroup": "by",
    "delta": "delta",
    "policy": "rules",
    "visit": "visits",
    "time": "times",
    "column": "columns",
    "label": "outcome",
    "row": "new",
}
_NO_EFFECT = Hypothesis()


def contrast(
    result: xr.Dataset, reference: Any, scale: object = "difference", test: Hypothesis = _NO_EFFECT
) -> xr.Dataset:
    """`result` against its value at `reference`, with intervals from the same comparison of the draws."""
    if "estimate" in result and "draws" not in result and row_axis(result) is not None:
        raise SpecError(
            "So many predictions keep no draws, so they cannot be compared afterwards. Ask for their effects "
            "when you predict, with predict(new, reference=...)."
        )
    require(result, *(name for name in ("ci", "quantiles_ci") if name in result))
    where, scale = locate(result, reference), scale_of(scale)
    labels = {long_name(result, dim): result[dim].values[i] for dim, i in where.items()}
    against = ", ".join(equation(result, dim, result[dim].values[i]) for dim, i in where.items())

    of_samples = ["samples", PARTICLE, COLUMN] if "embedding" in result else ["samples", PARTICLE]
    out = result.drop_vars(of_samples, errors="ignore")
    if scale != "difference" or (SHARE_DRAWS in out and not where.keys().isdisjoint(out[SHARE_DRAWS].dims)):
        out = as_ratios(out)  # Fieller's interval is for differences of ratios with one denominator
    null = test.on(scale)
    out, kind = _differences(out, where, null) if scale == "difference" else _ratios(out, where, scale, null)
    for name in ("estimate", "quantiles", "embedding"):
        if name in out and "long_name" in result[name].attrs:
            relation = f"{wording(scale)} {'from' if scale == 'difference' else 'to'} {against}"
            out[name].attrs = {"long_name": f"{long_name(result, name)}, {relation}"}
    if "effective_n" in out:  # a comparison is as well supported as the weaker of its two sides
        counts = out["effective_n"]
        out["effective_n"] = np.minimum(counts, spread(counts.variable.isel(where), counts))
    if "quantiles" in out:
        point, draws = estimate_and_draws(out, "quantiles", "quantiles_draws")
        effects = intervals.percentile(point, draws, out.attrs["level"], freedom_of(out, out["quantiles"]))
        out["quantiles_ci"] = (*out["quantiles"].dims, BOUND), effects.ci

    attrs = provenance(result)
    changed = {"reference": attrs.get("reference", {}) | labels, "scale": scale, "intervals": kind}
    return out.assign_attrs(encode(attrs | changed | test.attrs))


def _differences(out: xr.Dataset, where: Mapping[Hashable, int], null: float) -> tuple[xr.Dataset, str]:
    """The result, and the kind of its intervals."""
    kind, level = out.attrs["intervals"].replace("log-normal", "percentile"), out.attrs["level"]
    for name in ("quantiles", "quantiles_draws", "embedding"):
        if name in out:
            out[name] = out[name].variable - out[name].variable.isel(where)
    if "estimate" not in out and "embedding" in out:
        return out, kind
    total, score_p = _against(out, sampled(out), where), None
    if kind == "normal":
        inference, score_p = intervals.of_sum(total, level, row_axis(out)), intervals.score_p(total, null)
    elif kind == "fieller":
        inference = intervals.fieller(total, share_draws(out), level)
    else:
        draws = estimate_and_draws(out)[1]
        inference = intervals.percentile(
            total.estimate, draws - draws[:, *_at(out, where)], level, total.freedom
        )
    if not (np.abs(total.estimate) > (reach := _greatest_difference(out))).any():
        inference = inference.clipped(-reach, reach)
    return _with_inference(out, inference, score_p), kind


def _at(result: xr.Dataset, where: Mapping[Hashable, int]) -> tuple[slice, ...]:
    """The reference's index, which keeps every axis."""
    return tuple(
        slice(where[d], where[d] + 1) if d in where else slice(None) for d in result["estimate"].dims
    )


def _against(
    result: xr.Dataset, points: Sampled, where: Mapping[Hashable, int], transform: Transform | None = None
) -> WeightedSum:
    is_reference = np.zeros(points.estimate.shape, dtype=bool)
    is_reference[_at(result, where)] = True
    return WeightedSum.difference(points, points[_at(result, where)], transform, same=is_reference)


def _with_inference(out: xr.Dataset, inference: intervals.Inference, score_p: Floats | None) -> xr.Dataset:
    compared = inference.dataset(out["estimate"].dims, long_name(out, "estimate"), score_p)
    return out.drop_vars([RISK_BOUNDS, SCORE_P, *POOLED], errors="ignore").assign(compared.data_vars)


def _greatest_difference(result: xr.Dataset) -> float:
    """Two risks differ by at most 1."""
    attrs, shifted = provenance(result), any(role(result, name) == "delta" for name in result.coords)
    of_risks = attrs.get("binary") and attrs["readout"] == "mean" and not (shifted or "reference" in attrs)
    return float(np.ptp(attrs["outcome_range"])) if of_risks else np.inf


def _ratios(
    out: xr.Dataset, where: Mapping[Hashable, int], scale: Scale, null: float
) -> tuple[xr.Dataset, str]:
    """An embedding has no ratio, and quantiles have no odds."""
    point, draws = estimate_and_draws(out)
    check_ratio(out, scale)
    level, kind, at, score_p = out.attrs["level"], out.attrs["intervals"], _at(out, where), None
    with np.errstate(divide="ignore", invalid="ignore"):  # an undefined draw widens a percentile interval
        if kind == "percentile":
            top = 1.0 if scale in OF_RISKS else np.inf
            if out.attrs["readout"] == "mean":  # the compliers', which nothing else keeps in range
                if ((point <= 0) | (point >= top)).any():
                    raise outside_range(out, scale)
                draws = draws.clip(0.0, top)
            point, draws = (
                np.exp(TRANSFORMS[scale].value(x)) if scale in OF_RISKS else x for x in (point, draws)
            )
            freedom = _against(out, sampled(out), where).freedom
            inference = intervals.percentile(point / point[at], draws / draws[:, *at], level, freedom)
        else:
            points = sampled(out)
            logs = _against(out, inside_range(points, scale), where, TRANSFORMS[scale])
            inference = intervals.of_sum(logs, level, row_axis(out)).exponentiated()
            score_p, edge = intervals.score_p(logs, null), at_the_edge(points, scale)
            if score_p is not None and (lacking := (edge | edge[at]) & logs.holds_risks).any():
                inference, score_p = inference.undefined(lacking), np.where(lacking, np.nan, score_p)
        for name in ("quantiles", "quantiles_draws") if "quantiles" in out else ():
            out[name] = out[name].variable / out[name].variable.isel(where)
    if scale == "ratio" and "quantiles" in out and not np.isfinite(out["quantiles"]).all():
        message = (
            "Some of the reference's quantiles are 0, so their ratios are undefined. Compare by difference."
        )
        warn(message)
    out = _with_inference(out, inference, score_p)
    gone = ["embedding"]
    if scale == "odds_ratio" and "quantiles" in out:
        gone += ["quantiles", "quantiles_ci", "quantiles_draws", PROBABILITY]
    return out.drop_vars(gone, errors="ignore"), kind if kind == "percentile" else "log-normal"


def locate(result: xr.Dataset, reference: Any) -> dict[Hashable, int]:
    """The position of a reference along each dimension it names; a bare label is the treatment's."""
    if not isinstance(reference, Mapping):
        treatments = compared_along(result)
        if not treatments and provenance(result).get("estimand", {}).get("type") == "mean":
            raise SpecError("Mean sets no treatment, so name what to compare along: {dimension: label}.")
        if not treatments:
            raise SpecError(
                "This result has no treatment dimension left to compare along. Take the contrast first and "
                "select afterwards, or name another dimension: reference={dimension: label}."
            )
        if len(treatments) > 1:
            example = ", ".join(f"'{long_name(result, dim)}': ..." for dim in treatments)
            raise SpecError(f"The treatment has several columns, so give a mapping: reference={{{example}}}.")
        reference = {treatments[0]: reference}
    if not reference:
        raise SpecError(
            "The reference is empty. Give a treatment level, or a mapping from dimension to label."
        )

    dims = [dim for dim in result.dims if role(result, dim) in _GRID_ARGUMENT]
    known: dict[Hashable, Hashable] = {long_name(result, dim): dim for dim in dims} | {
        dim: dim for dim in dims
    }
    where = {}
    for name, label in reference.items():
        if name not in known:
            raise SpecError(
                f"'{name}' is not a dimension to compare along. {suggestion(name, known)}".strip()
            )
        if known[name] in where:
            raise SpecError(f"The reference names '{long_name(result, known[name])}' twice. Keep one.")
        where[known[name]] = _position(result, known[name], label)
    return where


def nearly(grid: Floats, value: numbers.Real) -> int | None:
    """Its place on a grid. Rounding is forgiven, single precision's too, but no visible share of a step."""
    distance, step = np.abs(grid - float(value)), np.diff(np.unique(grid)).min(initial=np.inf)
    return int(distance.argmin()) if distance.min() <= min(1e-6 * np.abs(grid).max(), 1e-4 * step) else None


def _position(result: xr.Dataset, dim: Hashable, label: Any) -> int:
    name, grid = long_name(result, dim), result[dim].values
    if np.ndim(label):
        raise SpecError(
            f"The reference for '{name}' must be one label, not several. Take a contrast for each."
        )
    label = np.asarray(label).item()
    named = [code for code, text in value_labels(result, dim).items() if text == label]
    label = named[0] if len(named) == 1 and label not in grid.tolist() else label
    if str(label) in grid.tolist():  # labels such as "0" and "1" print like numbers
        label = str(label)

    nearest = grid
    if grid.dtype.kind in "biuf" and isinstance(label, numbers.Real):
        if (position := nearly(grid.astype(float), label)) is not None:
            return position
        if not is_discrete(result, dim):
            nearest = grid[np.sort(np.argsort(np.abs(grid - float(label)))[:2])]
    elif label in grid.tolist():
        return int(grid.tolist().index(label))

    as_text = " (given as text)" if isinstance(label, str) and grid.dtype.kind in "biuf" else ""
    raise SpecError(
        f"The reference '{label}'{as_text} is not on the grid of '{name}'. The nearest points are "
        f"{quoted(nearest.tolist())}. Use one of them, or estimate again with the reference in "
        f"`{argument(_GRID_ARGUMENT[str(role(result, dim))])}`."
    )
