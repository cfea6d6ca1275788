"""One result from those of several imputations."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from kgraph.errors import DataError, quoted
from kgraph.results import intervals
from kgraph.results.attributes import encode, provenance
from kgraph.results.cdf import rearranged
from kgraph.results.gaussian import frame, matched_deviations
from kgraph.results.layout import (
    BOUND,
    DRAW,
    FREEDOM,
    IMPUTED,
    OUTSIDE,
    PARTICLE,
    SCORE_P,
    SHARE_DRAWS,
    Floats,
    dims_with_role,
    long_name,
    row_axis,
)
from kgraph.results.rubin import Imputations, between_factor
from kgraph.results.sampled import Sampled, WeightedSum
from kgraph.results.views import estimate_and_draws, freedom_of, sampled

_SAME = "outcome", "readout", "intervals", "level", "scale", "reference", "horizon"
_ROWS = "n_rows", "n_left_out", "n_dropped", "n_zero_weight"
_STAGES = "first_stage", "reduced_form"


def pooled(results: Sequence[xr.Dataset]) -> xr.Dataset:
    """The results must have one layout."""
    first = results[0]
    rng, out = np.random.default_rng([first.attrs.get("seed", 0), 5]), first.copy()
    for name in ("effective_n", "embedding"):
        if name in out:
            out[name] = first[name].copy(data=_stacked(results, name).mean(axis=0))
    if OUTSIDE in out:
        out[OUTSIDE] = first[OUTSIDE].copy(data=_stacked(results, OUTSIDE).any(axis=0))
    if "samples" in out:
        turn = xr.Variable(PARTICLE, np.arange(first.sizes[PARTICLE]) % len(results))
        for at, each in enumerate(results):
            out["samples"] = out["samples"].where(turn != at, each["samples"].variable)
    if "estimate" in out:
        out = out.drop_vars(SCORE_P, errors="ignore").assign(_means(results, rng))
    if "quantiles" in out:
        point, draws = _mixture([estimate_and_draws(r, "quantiles", "quantiles_draws") for r in results], rng)
        found = intervals.percentile(point, draws, out.attrs["level"], freedom_of(out, out["quantiles"]))
        dims = first["quantiles"].dims
        out["quantiles"] = first["quantiles"].copy(data=point)
        out["quantiles_draws"], out["quantiles_ci"] = ((DRAW, *dims), draws), ((*dims, BOUND), found.ci)
    return out.assign_attrs(encode(_record([provenance(each) for each in results])))


def _stacked(results: Sequence[xr.Dataset], name: str) -> Floats:
    return np.array([each[name].values for each in results])


def _means(results: Sequence[xr.Dataset], rng: np.random.Generator) -> dict[Any, xr.Variable]:
    """The variables of the estimate. Ratios are pooled as their logarithms."""
    first, copies = results[0], [sampled(each) for each in results]
    kind, level, dims = first.attrs["intervals"], first.attrs["level"], first["estimate"].dims
    with np.errstate(divide="ignore", invalid="ignore"):
        scales = [each.estimate if kind == "log-normal" else 1.0 for each in copies]
        estimates = np.array([np.log(e.estimate) if kind == "log-normal" else e.estimate for e in copies])
        errors = [each.deviations / scale for each, scale in zip(copies, scales, strict=True)]
    further, estimate = {}, estimates.mean(axis=0)
    if kind == "percentile":
        deviations = _mixture([estimate_and_draws(each) for each in results], rng)[1] - estimate
    elif kind == "fieller":
        deviations, relative = _joint([(estimates, errors), _first_stages(results)], rng)
        further[SHARE_DRAWS] = first[SHARE_DRAWS].variable.transpose(DRAW, ...).copy(data=relative)
    else:
        (deviations,) = _joint([(estimates, errors)], rng)

    known = [each.marginals for each in copies]
    freedom, trials = (np.mean([getattr(e, name) for e in known], axis=0) for name in ("freedom", "trials"))
    bounds = np.stack([known[0].low, known[0].high], axis=-1)
    points = Sampled.of(estimate, deviations, freedom, trials, bounds, copies[0].units)
    total = WeightedSum.of_each(replace(points, imputed=estimates - estimate))
    if kind == "percentile":
        found = intervals.percentile(estimate, estimate + deviations, level, total.freedom)
        found = replace(found, pooled=intervals.Pooled.of(total))
    elif kind == "fieller":
        relative = further[SHARE_DRAWS].set_dims({DRAW: len(deviations)} | dict(first["estimate"].sizes))  # type: ignore[no-untyped-call]
        found = intervals.fieller(total, relative.values, level)
    else:
        found = intervals.of_sum(total, level, row_axis(first))
        found = found.exponentiated() if kind == "log-normal" else _monotone(found, first)
    variables = found.dataset(dims, long_name(first, "estimate")).data_vars
    return {name: each.variable for name, each in variables.items()} | further


def _joint(parts: Sequence[tuple[Floats, Sequence[Floats]]], rng: np.random.Generator) -> list[Floats]:
    """Deviations whose covariance is Rubin's total, from each part's estimates and their deviations."""
    m, draws = len(parts[0][0]), len(parts[0][1][0])
    factors = [
        np.concatenate([*(each / np.sqrt(m * (draws - 1)) for each in errors), between_factor(estimates)])
        for estimates, errors in parts
    ]
    flat = np.hstack([each.reshape(len(each), -1) for each in factors])
    undefined = ~np.isfinite(flat).all(axis=0)
    flat[:, undefined] = 0.0
    deviations = np.where(undefined, np.nan, matched_deviations(flat, draws, rng)[1])
    pieces = np.split(deviations, np.cumsum([each[0].size for each in factors])[:-1], axis=1)
    return [piece.reshape(draws, *each.shape[1:]) for piece, each in zip(pieces, factors, strict=True)]


def _mixture(copies: Sequence[tuple[Floats, Floats]], rng: np.random.Generator) -> tuple[Floats, Floats]:
    """For draws that are not normal: each imputation's in turn, plus normal ones of the variance between."""
    estimates, m, draws = np.array([point for point, _ in copies]), len(copies), np.empty_like(copies[0][1])
    with np.errstate(invalid="ignore"):
        for at, (point, own) in enumerate(copies):
            draws[at::m] = own[at::m] - point
        between = np.tensordot(frame(len(draws), m, rng), between_factor(estimates), 1)
        return estimates.mean(axis=0), estimates.mean(axis=0) + draws + between


def _first_stages(results: Sequence[xr.Dataset]) -> tuple[Floats, list[Floats]]:
    """The denominators of an instrument's ratios and their deviations, relative to their mean."""
    errors = [each[SHARE_DRAWS].transpose(DRAW, ...).values for each in results]
    stages = np.array([provenance(each)["first_stage"]["estimate"] for each in results])
    if stages[0].size != errors[0][0].size:
        raise DataError(
            "These results were cut down to some of their subgroups. Pool the whole results first, and "
            "select afterwards."
        )
    return (stages / stages.mean(axis=0)).reshape(len(results), *errors[0].shape[1:]), errors


def _monotone(found: intervals.Inference, result: xr.Dataset) -> intervals.Inference:
    """The limits of a CDF rise with the outcome."""
    dims = dims_with_role(result, "outcome")
    if result.attrs["readout"] != "distribution" or "reference" in result.attrs or not dims:
        return found
    axis, order = result["estimate"].get_axis_num(dims[0]), np.argsort(result[dims[0]].values)
    ci, band = (
        rearranged(x.take(order, axis), axis).take(order.argsort(), axis) for x in (found.ci, found.band)
    )
    return replace(found, ci=ci, band=band)


def _record(records: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The first imputation's, with what the others add to it."""
    record: dict[str, Any] = records[0] | {"n_imputations": len(records)}
    if "warnings" in record:
        record["warnings"] = list(distinct([text for each in records for text in each["warnings"]]))
    for name in filter(record.__contains__, _STAGES):
        estimates, errors = (np.array([each[name][key] for each in records]) for key in record[name])
        variance = np.mean(errors**2, axis=0) + np.sum(between_factor(estimates) ** 2, axis=0)
        record[name] = {"estimate": estimates.mean(axis=0), "std_error": np.sqrt(variance)}
    if stage := record.get("first_stage"):
        record["instrument_strength"] = stage["estimate"] ** 2 / np.maximum(stage["std_error"] ** 2, 1e-300)
        record |= {"complier_share": np.abs(stage["estimate"])} if "complier_share" in record else {}
    return record


def distinct(messages: Sequence[Any]) -> Iterator[Any]:
    """The first of the messages that open alike. Imputations differ in their details."""
    seen: dict[str, Any] = {}
    for message in messages:
        seen.setdefault(re.sub(r"(?<!\w)[\d.,]+(?![\w'])", "", str(message).partition("\n")[0]), message)
    return iter(seen.values())


def rubins_rules(estimates: Floats, std_errors: Floats, freedom: Floats) -> tuple[Floats, Floats, Floats]:
    """For separate numbers, with the imputations along the first axis."""
    estimate, between = estimates.mean(axis=0), np.sum(between_factor(estimates) ** 2, axis=0)
    std_error = np.sqrt(np.mean(std_errors**2, axis=0) + between)
    return estimate, std_error, Imputations(estimates - estimate, std_error).freedom(freedom.mean(axis=0))


def check_alike(results: Sequence[xr.Dataset]) -> None:
    """Refuse results that are not one analysis of one table's imputations."""
    first = results[0]
    if "draws" not in first and "embedding" not in first:
        raise DataError(
            "These results have no draws, so their covariance is unknown. Pool those of kg.estimate, or "
            "give the function that made them the whole stack, with imputation=."
        )
    for at, result in enumerate(results):
        if IMPUTED in result or "n_imputations" in result.attrs:
            raise DataError(f"Result {at} is pooled already. Give one result for each imputation.")
        if difference := next(_differences(first, result), None):
            raise DataError(f"Results 0 and {at} cannot be pooled: {difference}")


def _differences(first: xr.Dataset, other: xr.Dataset) -> Iterator[str]:
    same = "Run the same analysis on each imputation."
    ours, theirs = provenance(first), provenance(other)
    for name in _SAME:
        if ours.get(name) != theirs.get(name):
            yield f"their '{name}' is {ours.get(name)!r} and {theirs.get(name)!r}. {same}"
    if (kinds := [_kinds(each.get("estimand")) for each in (ours, theirs)])[0] != kinds[1]:
        yield f"their estimands are {quoted(kinds[0])} and {quoted(kinds[1])}. {same}"
    if (rows := [sum(each.get(name, 0) for name in _ROWS) for each in (ours, theirs)])[0] != rows[1]:
        yield f"their tables have {rows[0]:,} and {rows[1]:,} rows. Every imputation must hold the same rows."
    if names := (set(first.variables) ^ set(other.variables)) - {FREEDOM}:
        yield f"only one of them has {quoted(sorted(map(str, names)))}. {same}"
    for name in map(str, first.coords):
        if not np.array_equal(first[name].values, other[name].values):
            values = (quoted(np.ravel(each[name].values).tolist(), 4) for each in (first, other))
            yield (
                f"their '{name}' holds {', and '.join(values)}. A default grid follows the data, so give "
                "its points, as in at=; or estimate from the whole stack, with imputation=."
            )
    for name in map(str, first.data_vars):
        if name in other and tuple(first[name].sizes.items()) != tuple(other[name].sizes.items()):
            sizes = (str(dict(each[name].sizes)) for each in (first, other))
            yield f"their '{name}' has the sizes {' and '.join(sizes)}. {same}"


def _kinds(estimand: Any) -> list[str]:
    return [estimand["type"], *_kinds(estimand.get("estimand"))] if estimand else []
