"""Reading a result, whatever was selected from it and wherever it was stored."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from kgraph.errors import DataError, KGraphError, SpecError, quoted
from kgraph.results import intervals
from kgraph.results.attributes import check_format
from kgraph.results.layout import (
    BOUND,
    COMPLETE_FREEDOM,
    DRAW,
    FREEDOM,
    IMPUTED,
    RISK_BOUNDS,
    SHARE_DRAWS,
    Floats,
    long_name,
    role,
    spread,
)
from kgraph.results.sampled import Sampled

T = TypeVar("T")


def opened(result: xr.Dataset) -> xr.Dataset:
    """A checked result, with all its coordinates: netCDF demotes a scalar one whose name has a space."""
    check_format(result)
    return result.set_coords([name for name in result.data_vars if role(result, name)])


def children(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    """The results in a tree, by the names their estimands were given."""
    nodes = [node for node in tree.subtree if node.data_vars]
    if not nodes:
        raise DataError("This tree holds no kgraph result. Use the tree that kg.estimate returned.")
    names = [str(node.attrs.get("long_name", node.name)) for node in nodes]
    if len(set(names)) < len(names):
        names = [node.relative_to(tree) for node in nodes]
    return {name: node.to_dataset() for name, node in zip(names, nodes, strict=True)}


def each(results: Mapping[str, xr.Dataset], fn: Callable[[xr.Dataset], T]) -> dict[str, T]:
    """`fn` of each result; an error says which estimand it is about."""
    values = {}
    for name, result in results.items():
        try:
            values[name] = fn(opened(result))
        except KGraphError as error:
            raise type(error)(f"Estimand '{name}': {error}") from None
    return values


def require(result: xr.Dataset, *names: str) -> None:
    """Refuse a result that lacks these variables, or was cut down to one draw or one bound."""
    absent = [name for name in names if name not in result]
    if absent and sum(role(result, name) == "outcome" for name in result.coords) > 1:
        raise SpecError(
            "An outcome of several columns has no CDF, draws or intervals, only 'embedding' and 'samples'. "
            "Compute with those directly, or estimate the distribution of one column at a time."
        )
    if absent:
        raise DataError(f"This result no longer has {quoted(absent)}. Use the result as it was estimated.")
    for name in names:
        dim, fewest = (DRAW, 3) if name.endswith("draws") else (BOUND, 2)
        if name.endswith(("draws", "ci", "band")) and result[name].sizes.get(dim, 0) < fewest:
            raise DataError(f"Too little is left of the dimension '{dim}'. Select along it after using .kg.")


def estimate_and_draws(
    result: xr.Dataset, estimate: str = "estimate", draws: str = "draws"
) -> tuple[Floats, Floats]:
    """A variable's values, and its draws with `draw` first and the other dimensions in the same order."""
    require(result, estimate, draws)
    return result[estimate].values, result[draws].transpose(DRAW, *result[estimate].dims).values


def sampled(result: xr.Dataset) -> Sampled:
    """A result's points. One that was saved with no degrees of freedom has normal intervals, risks or not."""
    point, draws = estimate_and_draws(result)

    def errors(values: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (
                point * np.log(values / point)
                if result.attrs["intervals"] == "log-normal"
                else values - point
            )

    if FREEDOM not in result:
        return Sampled.of(point, errors(draws))
    require(result, "effective_n")
    dims, imputed = result["estimate"].dims, None
    if IMPUTED in result:
        require(result, COMPLETE_FREEDOM)
        imputed = errors(result[IMPUTED].transpose(..., *dims).values)
        if imputed.ndim == len(dims) or len(imputed) < result.attrs["n_imputations"]:
            raise DataError(
                "This result has lost some of its imputations. Select among them after using .kg."
            )
    names = FREEDOM if imputed is None else COMPLETE_FREEDOM, "effective_n"
    freedom, trials = (spread(result[name].variable, result["estimate"]) for name in names)
    bounds: ArrayLike = (-np.inf, np.inf)
    if RISK_BOUNDS in result:
        sides = (result[RISK_BOUNDS].variable.isel({BOUND: side}) for side in range(2))
        bounds = np.stack([spread(side, result["estimate"]) for side in sides], axis=-1)
    units = result.attrs.get("n_clusters", result.attrs.get("n_rows", np.inf))
    units = result.attrs["design_freedom"] + 1 if "design_freedom" in result.attrs else units
    return replace(Sampled.of(point, errors(draws), freedom, trials, bounds, units), imputed=imputed)


def freedom_of(result: xr.Dataset, derived: xr.DataArray) -> Floats:
    """The degrees of freedom of something derived from a result, where no better rule is known."""
    return least(result[FREEDOM], derived).values if FREEDOM in result else np.full(derived.shape, np.inf)


def share_draws(result: xr.Dataset) -> Floats:
    """The relative deviations of each ratio's denominator, laid out as `estimate_and_draws` does."""
    require(result, SHARE_DRAWS)
    return spread(result[SHARE_DRAWS].variable, result["draws"].transpose(DRAW, *result["estimate"].dims))


def as_ratios(result: xr.Dataset) -> xr.Dataset:
    """Compliers' means with the draws of the ratios themselves, which any function may be taken of."""
    if result.attrs["intervals"] != "fieller":
        return result
    require(result, "estimate", "draws", SHARE_DRAWS)
    draws = result["estimate"] + (result["draws"] - result["estimate"]) / (1 + result[SHARE_DRAWS])
    return (
        result.assign(draws=draws.transpose(DRAW, ...))
        .drop_vars(SHARE_DRAWS)
        .assign_attrs(intervals="percentile")
    )


def quantile_view(result: xr.Dataset) -> xr.Dataset:
    """The quantiles of a distribution, laid out as a result of their own."""
    if "quantiles" not in result and "embedding" not in result:
        raise SpecError("This result has no quantiles. Estimate a kg.Distribution to get them.")
    point, draws = estimate_and_draws(result, "quantiles", "quantiles_draws")
    inference = intervals.percentile(
        point, draws, result.attrs["level"], freedom_of(result, result["quantiles"])
    )
    view = inference.dataset(result["quantiles"].dims, long_name(result, "quantiles"))
    for name, coord in result["quantiles"].coords.items():
        if role(result, name) != "outcome":
            view.coords[name] = coord.variable
    view["effective_n"] = fewest_outcomes(result, view["estimate"])
    return view.assign_attrs(result.attrs, readout="quantiles", intervals="percentile")


def embedding_view(result: xr.Dataset) -> xr.Dataset:
    """What there is to show: for an outcome of several columns, the embedding in place of the estimate."""
    if "estimate" in result or "embedding" not in result:
        require(result, "estimate", "std_error", "ci", "band", "effective_n")
        return result
    return result.rename_vars(embedding="estimate")


def fewest_outcomes(result: xr.Dataset, derived: xr.DataArray) -> xr.Variable:
    require(result, "effective_n")
    return least(result["effective_n"], derived)


def least(counts: xr.DataArray, derived: xr.DataArray) -> xr.Variable:
    """For something derived from a result, the least count along each dimension that it did away with."""
    kept = [
        dim
        for dim in counts.dims
        if dim in derived.indexes
        and counts.get_index(dim).is_unique
        and np.isin(derived[dim], counts[dim]).all()
    ]
    smallest = counts.min([dim for dim in counts.dims if dim not in kept])
    smallest = smallest.sel({dim: derived[dim].values for dim in kept})
    return xr.Variable(derived.dims, spread(smallest.variable, derived))
