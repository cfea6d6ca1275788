"""Differences from a reference point."""

import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from kgraph.errors import SpecError, quoted, suggestion
from kgraph.results import intervals
from kgraph.results.attributes import encode, provenance
from kgraph.results.layout import (
    BOUND,
    COLUMN,
    PARTICLE,
    dims_with_role,
    is_discrete,
    label_text,
    long_name,
    role,
    spread,
)
from kgraph.results.views import estimate_and_draws, require

_GRID_ARGUMENT = {"treatment": "at", "received": "received", "by": "values", "delta": "delta"}
_DIFFERENCED = ("estimate", "draws", "quantiles", "quantiles_draws", "embedding")


def contrast(result: xr.Dataset, reference: Any) -> xr.Dataset:
    """`result` less its value at `reference`, with intervals from the differences of the draws."""
    require(result, *(name for name in ("ci", "quantiles_ci") if name in result))
    where = locate(result, reference)
    labels = {long_name(result, dim): result[dim].values[i] for dim, i in where.items()}
    against = ", ".join(f"{name} = {label_text(label)}" for name, label in labels.items())

    out = result.drop_vars(["samples", PARTICLE, COLUMN], errors="ignore")
    for name in _DIFFERENCED:
        if name in out:
            variable = out[name].variable
            out[name] = variable - variable.isel(where)
            if "long_name" in variable.attrs:
                out[name].attrs = {"long_name": f"{variable.attrs['long_name']}, difference from {against}"}
    if "effective_n" in out:  # a difference is as well supported as the weaker of its two sides
        counts = out["effective_n"]
        out["effective_n"] = np.minimum(counts, spread(counts.variable.isel(where), counts))

    level = result.attrs["level"]
    if "estimate" in out or "embedding" not in out:
        point, draws = estimate_and_draws(out)
        if result.attrs["intervals"] == "normal":
            inference = intervals.normal(point, draws.std(axis=0, ddof=1), draws - point, level)
        else:
            inference = intervals.percentile(point, draws, level)
        out.update(inference.dataset(out["estimate"].dims, long_name(out, "estimate")))
    if "quantiles" in out:
        effects = intervals.percentile(*estimate_and_draws(out, "quantiles", "quantiles_draws"), level)
        out["quantiles_ci"] = (*out["quantiles"].dims, BOUND), effects.ci

    attrs = provenance(result)
    return out.assign_attrs(encode(attrs | {"reference": attrs.get("reference", {}) | labels}))


def locate(result: xr.Dataset, reference: Any) -> dict[Hashable, int]:
    """The position of a reference along each dimension it names; a bare label is the treatment's."""
    if not isinstance(reference, Mapping):
        treatments = dims_with_role(result, "treatment")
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


def _position(result: xr.Dataset, dim: Hashable, label: Any) -> int:
    name, grid = long_name(result, dim), result[dim].values
    if np.ndim(label):
        raise SpecError(f"The reference for '{name}' must be one label, not several.")
    label = np.asarray(label).item()

    nearest = grid
    if grid.dtype.kind in "biuf" and isinstance(label, numbers.Real):
        points = np.unique(grid.astype(float))
        distance = np.abs(grid.astype(float) - float(label))
        # Rounding is forgiven, single precision's included, but never a visible share of a grid step.
        step = np.diff(points).min(initial=np.inf)
        if distance.min() <= min(1e-6 * np.abs(points).max(), 1e-4 * step):
            return int(distance.argmin())
        if not is_discrete(result, dim):
            nearest = grid[np.sort(np.argsort(distance)[:2])]
    elif label in grid.tolist():
        return int(grid.tolist().index(label))

    as_text = " (given as text)" if isinstance(label, str) and grid.dtype.kind in "biuf" else ""
    raise SpecError(
        f"The reference '{label}'{as_text} is not on the grid of '{name}'. The nearest points are "
        f"{quoted(nearest.tolist())}. Use one of them, or estimate again with the reference in "
        f"`{_GRID_ARGUMENT[str(role(result, dim))]}=`."
    )
