"""Results from plain arrays: a curve, a distribution, and a bundle of either."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from kgraph.errors import DataError
from kgraph.results import intervals
from kgraph.results.attributes import encode
from kgraph.results.cdf import inverse, rearranged
from kgraph.results.gaussian import Gaussian, matched_deviations
from kgraph.results.layout import (
    BOUND,
    COLUMN,
    DELTA_BY_ARM,
    DRAW,
    PARTICLE,
    PROBABILITY,
    SHARE_DRAWS,
    Axis,
    Floats,
    compared_along,
    coordinates,
    dims_with_role,
    safe_names,
    spread,
)

_PROBABILITIES = (0.1, 0.25, 0.5, 0.75, 0.9)


def curve(
    axes: Sequence[Axis],
    gaussian: Gaussian,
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
    estimate, std_error, deviations = _sample(gaussian, outcome, draws, rng)
    subject = attrs.get("outcome_label", outcome)
    mean = f"risk of {subject} = {attrs['event']}" if "event" in attrs else f"mean {subject}"
    mean = f"cumulative risk of {subject}" if attrs.get("cumulative") else mean
    if axes and axes[-1].role == "label":
        mean = f"probability of each {subject}"
    label = f"Slope of {mean}" if readout == "slope" else mean[0].upper() + mean[1:]
    counts = _filled(gaussian.effective_n, estimate.shape)
    inference = intervals.normal(estimate, std_error, deviations, level)
    result = (inference if bounds is None else intervals.bounded(inference, bounds, counts)).dataset(
        dims, label
    )
    result["effective_n"] = dims, counts
    return _finished(result.assign_coords(coords), attrs, outcome, readout, level)


def compliers(
    axis: Axis,
    gaussian: Gaussian,
    *,
    outcome: str,
    level: float,
    draws: int,
    rng: np.random.Generator,
    attrs: Mapping[str, Any],
    bounds: Floats,
) -> xr.Dataset:
    """The compliers' mean in each arm. The `gaussian`'s last point is their share's relative deviation."""
    coords, (estimate, _, deviations) = coordinates([axis]), _sample(gaussian, outcome, draws, rng)
    found = intervals.fieller(estimate[:-1], deviations[:, :-1], deviations[:, -1], level)
    if (found.estimate.clip(*bounds) == found.estimate).all():
        found = found._replace(ci=found.ci.clip(*bounds), band=found.band.clip(*bounds))
    result = found.dataset(tuple(coords), f"Mean {attrs.get('outcome_label', outcome)} among compliers")
    result["effective_n"] = tuple(coords), _filled(gaussian.effective_n, found.estimate.shape)
    result[SHARE_DRAWS] = DRAW, deviations[:, -1]
    return _finished(result.assign_coords(coords), attrs, outcome, "mean", level).assign_attrs(
        intervals="fieller"
    )


def distribution(
    axes: Sequence[Axis],
    cdf: Gaussian | None,
    *,
    outcome_axes: tuple[Axis, ...],
    thresholds: Floats,
    support: tuple[float, float],
    probabilities: Sequence[float] | None,
    embedding: Floats,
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
    """
    coords = coordinates([*axes, *outcome_axes])
    dims = tuple(coords)
    given = dims[: len(axes)]
    counts = xr.Variable(given, _filled(effective_n, tuple(len(axis.values) for axis in axes)))

    result, subject = xr.Dataset(), attrs.get("outcome_label", outcome)
    if cdf is not None:
        (axis,) = outcome_axes
        raw, std_error, deviations = _sample(cdf, outcome, draws, rng)
        fine = rearranged(raw)
        reported = _at_outcomes(axis, thresholds, fine, std_error, deviations, level)
        result = reported.dataset(dims, f"CDF of {subject}")
        counts = xr.Variable(dims, spread(counts, result["estimate"]))

        p = np.array(_PROBABILITIES if probabilities is None else probabilities, dtype=float)
        point, drawn = (
            inverse(heights, thresholds, support, p, discrete=axis.discrete)
            for heights in (fine, rearranged(fine + deviations))
        )
        result.coords[PROBABILITY] = PROBABILITY, p, {"role": "probability", "kind": "continuous"}
        result["quantiles"] = (*given, PROBABILITY), point, {"long_name": f"Quantile of {subject}"}
        result["quantiles_ci"] = (*given, PROBABILITY, BOUND), intervals.percentile(point, drawn, level).ci
        result["quantiles_draws"] = (DRAW, *given, PROBABILITY), drawn

    result["effective_n"] = counts
    result["embedding"] = dims, embedding, {"long_name": f"Smoothed density of {subject}, unscaled"}
    if samples is not None and len(outcome_axes) == 1:
        result["samples"] = (*given, PARTICLE), samples[..., 0]
    elif samples is not None:
        result["samples"] = (*given, PARTICLE, COLUMN), samples
        result.coords[COLUMN] = [axis.name for axis in outcome_axes]
    return _finished(result.assign_coords(coords), attrs, outcome, "distribution", level)


def bundle(results: Mapping[str, xr.Dataset]) -> xr.DataTree:
    """A tree with a child for each named result; the child's `long_name` keeps the name as given."""
    children = {
        key: xr.DataTree(result.assign_attrs(long_name=name))
        for key, (name, result) in zip(safe_names(list(results)), results.items(), strict=True)
    }
    return xr.DataTree(xr.Dataset(attrs=encode({})), children=children)


def _sample(
    gaussian: Gaussian, outcome: str, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The estimate, its standard errors, and draws of its deviations."""
    estimate = np.array(gaussian.estimate, dtype=float)
    if broken := np.count_nonzero(~np.isfinite(estimate + gaussian.factor.sum(axis=0))):
        raise DataError(
            f"The estimate for '{outcome}' or its variance is not finite at {broken} of {estimate.size} "
            "points. Look for extreme values in the data, and for points of the grid that no row is near."
        )
    return estimate, *matched_deviations(gaussian.factor, draws, rng)


def _at_outcomes(
    axis: Axis, thresholds: Floats, cdf: Floats, std_error: Floats, deviations: Floats, level: float
) -> intervals.Inference:
    """The CDF at the values of the outcome's axis, in their order, with monotone bounds."""
    nearest = np.abs(np.asarray(axis.values, dtype=float)[:, None] - thresholds).argmin(axis=1)
    rising, order = np.unique(nearest, return_inverse=True)
    at = intervals.normal(cdf[..., rising], std_error[..., rising], deviations[..., rising], level)
    ci, band = (rearranged(bounds, axis=-2)[..., order, :] for bounds in (at.ci, at.band))
    return intervals.Inference(
        at.estimate[..., order], at.std_error[..., order], ci, band, at.draws[..., order]
    )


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
