"""Results from plain arrays: a curve, a distribution, and a bundle of either."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from kgraph.errors import DataError
from kgraph.results import intervals
from kgraph.results.attributes import encode
from kgraph.results.cdf import inverse, rearranged
from kgraph.results.gaussian import JointNormal, matched_deviations
from kgraph.results.layout import (
    BOUND,
    COLUMN,
    DELTA_BY_ARM,
    DRAW,
    PARTICLE,
    PROBABILITY,
    RISK_BOUNDS,
    SHARE_DRAWS,
    Axis,
    Floats,
    compared_along,
    coordinates,
    dims_with_role,
    safe_names,
    subgroup_columns,
)
from kgraph.results.sampled import Sampled, WeightedSum

PROBABILITIES = (0.1, 0.25, 0.5, 0.75, 0.9)


def curve(
    axes: Sequence[Axis],
    gaussian: JointNormal,
    *,
    outcome: str,
    readout: Literal["mean", "slope"],
    level: float,
    draws: int,
    rng: np.random.Generator,
    attrs: Mapping[str, Any],
    bounds: Floats | None = None,
) -> xr.Dataset:
    """The result for a mean or its slope, over `axes`. `bounds` are a binary outcome's values."""
    coords = coordinates(axes)
    dims = tuple(coords)
    points = _sample(gaussian, outcome, draws, rng, bounds)
    subject = attrs.get("outcome_label", outcome)
    mean = f"risk of {subject} = {attrs['event']}" if "event" in attrs else f"mean {subject}"
    mean = f"cumulative risk of {subject}" if attrs.get("cumulative") else mean
    if "horizon" in attrs:
        mean = f"restricted mean {subject} up to {attrs['horizon']:g}"
    if axes and axes[-1].role == "label":
        mean = f"probability of each {subject}"
    label = f"Slope of {mean}" if readout == "slope" else mean[0].upper() + mean[1:]
    if "per_unit" in attrs:
        label = f"Effect of {attrs['per_unit']} on {mean}"
    result = _with_counts(intervals.of_means(points, level).dataset(dims, label), points)
    return _finished(result.assign_coords(coords | subgroup_columns(axes)), attrs, outcome, readout, level)


def by_instrument(
    axes: Sequence[Axis],
    gaussian: JointNormal,
    *,
    outcome: str,
    level: float,
    draws: int,
    rng: np.random.Generator,
    attrs: Mapping[str, Any],
    bounds: Floats,
) -> xr.Dataset:
    """The compliers' means along the arms and any subgroups; or with no `axes`, a slope.

    The `gaussian` is (ratios, subgroups), and its last row is the relative deviation of their denominator.
    """
    coords, points = coordinates(axes), _sample(gaussian, outcome, draws, rng)
    dims, shape = tuple(coords), tuple(len(axis.values) for axis in axes)
    ratios = points[:-1,].reshaped(shape)
    relative = points.deviations[:, -1].reshape(draws, *shape[1:])
    found = intervals.fieller(WeightedSum.of_each(ratios), relative[:, None] if axes else relative, level)
    if (found.estimate.clip(*bounds) == found.estimate).all():
        found = found.clipped(*bounds)
    subject = attrs.get("outcome_label", outcome)
    label = f"Mean {subject} among compliers" if axes else f"Effect of {attrs['per_unit']} on mean {subject}"
    result = _with_counts(found.dataset(dims, label), ratios).assign(
        {SHARE_DRAWS: ((DRAW, *dims[1:]), relative)}
    )
    readout = "mean" if axes else "slope"
    return _finished(result.assign_coords(coords), attrs, outcome, readout, level).assign_attrs(
        intervals="fieller"
    )


def distribution(
    axes: Sequence[Axis],
    cdf: JointNormal | None,
    *,
    outcome_axes: tuple[Axis, ...],
    thresholds: Floats,
    support: tuple[float, float],
    probabilities: Sequence[float] | None,
    embedding: Floats | None,
    samples: Floats | None,
    effective_n: ArrayLike,
    outcome: str,
    level: float,
    draws: int,
    rng: np.random.Generator,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """The result for the law of the outcome at each point of `axes`.

    `cdf` is raw, with shape (*shape, thresholds), and the thresholds include every value of the outcome's
    axis. It is None for an outcome of several columns, which has only an embedding and samples.
    A time to an event has no embedding, and an endless `support`: a quantile past the thresholds is NaN.
    """
    coords = coordinates([*axes, *outcome_axes])
    dims = tuple(coords)
    given = dims[: len(axes)]
    counts = xr.Variable(given, _filled(effective_n, tuple(len(axis.values) for axis in axes)))

    result, subject = xr.Dataset(), attrs.get("outcome_label", outcome)
    if cdf is not None:
        (axis,) = outcome_axes
        points = _sample(replace(cdf, estimate=rearranged(cdf.estimate)), outcome, draws, rng, (0.0, 1.0))
        result = _at_outcomes(axis, thresholds, points, level, dims, f"CDF of {subject}")
        fine, deviations, counts = points.estimate, points.deviations, result["effective_n"].variable

        p = np.array(PROBABILITIES if probabilities is None else probabilities, dtype=float)
        point, drawn = (
            inverse(heights, thresholds, support, p, discrete=axis.discrete)
            for heights in (fine, rearranged(fine + deviations))
        )
        point = np.where(np.isinf(point), np.nan, point)
        result.coords[PROBABILITY] = PROBABILITY, p, {"role": "probability", "kind": "continuous"}
        result["quantiles"] = (*given, PROBABILITY), point, {"long_name": f"Quantile of {subject}"}
        quantiles = intervals.percentile(point, drawn, level, points.marginals.freedom[..., :1])
        result["quantiles_ci"] = (*given, PROBABILITY, BOUND), quantiles.ci
        result["quantiles_draws"] = (DRAW, *given, PROBABILITY), drawn

    result["effective_n"] = counts
    if embedding is not None:
        result["embedding"] = dims, embedding, {"long_name": f"Smoothed density of {subject}, unscaled"}
    if samples is not None and len(outcome_axes) == 1:
        result["samples"] = (*given, PARTICLE), samples[..., 0]
    elif samples is not None:
        result["samples"] = (*given, PARTICLE, COLUMN), samples
        result.coords[COLUMN] = [axis.name for axis in outcome_axes]
    return _finished(
        result.assign_coords(coords | subgroup_columns(axes)), attrs, outcome, "distribution", level
    )


def bundle(results: Mapping[str, xr.Dataset]) -> xr.DataTree:
    """A tree with a child for each named result; the child's `long_name` keeps the name as given."""
    children = {
        key: xr.DataTree(result.assign_attrs(long_name=name))
        for key, (name, result) in zip(safe_names(list(results)), results.items(), strict=True)
    }
    return xr.DataTree(xr.Dataset(attrs=encode({})), children=children)


def _sample(
    gaussian: JointNormal, outcome: str, draws: int, rng: np.random.Generator, bounds: ArrayLike | None = None
) -> Sampled:
    estimate = np.array(gaussian.estimate, dtype=float)
    if broken := np.count_nonzero(~np.isfinite(estimate + gaussian.factor.sum(axis=0))):
        raise DataError(
            f"The estimate for '{outcome}' or its variance is not finite at {broken} of {estimate.size} "
            "points. Look for extreme values in the data, and for points of the grid that no row is near."
        )
    _, deviations = matched_deviations(gaussian.factor, draws, rng)
    bounds = (-np.inf, np.inf) if bounds is None else bounds
    return Sampled.of(estimate, deviations, gaussian.freedom, gaussian.effective_n, bounds)


def _with_counts(result: xr.Dataset, points: Sampled) -> xr.Dataset:
    """With what later comparisons will need."""
    dims, known = result["estimate"].dims, points.marginals
    result["effective_n"] = dims, np.array(known.trials, dtype=float)
    if np.isfinite(known.low).any():
        result[RISK_BOUNDS] = (*dims, BOUND), np.stack([known.low, known.high], axis=-1).astype(float)
    return result


def _at_outcomes(
    axis: Axis, thresholds: Floats, cdf: Sampled, level: float, dims: tuple[str, ...], label: str
) -> xr.Dataset:
    """The CDF at the values of the outcome's axis, in their order, with monotone bounds."""
    nearest = np.abs(np.asarray(axis.values, dtype=float)[:, None] - thresholds).argmin(axis=1)
    rising, order = np.unique(nearest, return_inverse=True)
    points = cdf[..., rising]
    found = intervals.of_means(points, level)
    found = replace(found, ci=rearranged(found.ci, axis=-2), band=rearranged(found.band, axis=-2))
    return _with_counts(found.dataset(dims, label), points).isel({dims[-1]: order})


def _filled(values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    return np.broadcast_to(values, shape).astype(float)


def _finished(
    result: xr.Dataset, attrs: Mapping[str, Any], outcome: str, readout: str, level: float
) -> xr.Dataset:
    """Add the provenance, and the deltas of a sensitivity analysis in which they differ by arm."""
    deltas, treatments = attrs.get("delta"), compared_along(result)
    if isinstance(deltas, Mapping) and len(treatments) == 1:
        for dim in dims_with_role(result, "delta"):
            arms = result[treatments[0]].values.tolist()
            rows = [_filled(_delta_of(arm, deltas), result[dim].shape) for arm in arms]
            result.coords[DELTA_BY_ARM] = (treatments[0], dim), np.array(rows)
            if not any(np.array_equal(row, result[dim]) for row in rows):  # the axis only numbers them
                result[dim].attrs["long_name"] = "delta scenario"
    own = {"outcome": outcome, "readout": readout, "level": level, "intervals": "normal"}
    return result.assign_attrs(encode({**attrs, **own}))


def _delta_of(arm: object, deltas: Mapping[Any, ArrayLike]) -> ArrayLike:
    """An arm's deltas, whose key may have been through JSON; zero for an arm that has none."""
    if arm in deltas:
        return deltas[arm]
    spellings = {str(arm)}
    if isinstance(arm, int | float):
        spellings |= {str(arm).lower(), str(float(arm)), str(float(arm)).removesuffix(".0")}
    return next((values for key, values in deltas.items() if str(key) in spellings), 0.0)
