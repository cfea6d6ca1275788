"""Predictions for new rows: the mean under the reference, and the effect of each other treatment."""

from collections.abc import Iterator, Sequence

import xarray as xr

from kgraph.report.blocks import Block, Paragraph, Table
from kgraph.report.comparisons import Comparisons, Point
from kgraph.report.evidence import Predictions
from kgraph.report.questions import joined
from kgraph.results import numbers, provenance
from kgraph.results.layout import OUTSIDE, dims_with_role
from kgraph.results.numbers import Rounding

_MOST_ROWS, _MOST_EFFECTS = 20, 2


def new_rows(found: Comparisons, predicted: Predictions) -> Iterator[Block]:
    means, effects = predicted
    (row,), level = dims_with_role(means, "row"), numbers.level(means)
    count, outside = means.sizes[row], int(means[OUTSIDE].sum())
    unlike = (
        f" {outside:,} of them are unlike anyone in the data, so do not trust their intervals."
        if outside
        else ""
    )
    yield Paragraph(
        f"These are predictions for {count:,} new rows, from "
        f"{joined(provenance(means)['given']) or 'no covariate'}. Each is the {found.quantity} among people "
        f"like that row, and not one person's outcome.{unlike}"
    )
    first = {row: slice(_MOST_ROWS)}
    points = list({_within(point, means): None for point in found.points})[:_MOST_EFFECTS]
    at = dict(points[0]) | dict(found.where)
    columns: list[tuple[str, Sequence[str]]] = [
        ("Row", list(map(str, means[row].values[:_MOST_ROWS]))),
        (f"{_named(found, at) or 'Estimate'} ({level} CI)", _cells(means.isel(at | first))),
    ]
    for point in map(dict, points if effects else ()):
        assert effects is not None
        heading = f"{found.measure(effects.attrs['scale'])}, {found.name(point)} ({level} CI)"
        columns.append((heading, _cells(effects.isel(point | first))))
    if outside:
        columns.append(
            ("Unlike the data", ["yes" if each else "" for each in means[OUTSIDE].values[:_MOST_ROWS]])
        )
    note = (
        f"The first {_MOST_ROWS} rows are shown. kg.fit, or kgraph predict, gives them all."
        if count > _MOST_ROWS
        else ""
    )
    yield Table(f"The {found.quantity} of new rows", columns, note=note)


def _within(point: Point, means: xr.Dataset) -> tuple[tuple[object, int], ...]:
    """A row's baseline takes the place of any subgroup."""
    return tuple((dim, at) for dim, at in point.items() if dim in means.dims)


def _named(found: Comparisons, point: Point) -> str:
    return ", ".join(found.equation(dim, at) for dim, at in point.items())


def _cells(result: xr.Dataset) -> list[str]:
    lower, upper = result["ci"].values.T
    rounded = Rounding.of(
        {"std_error": result["std_error"].values, "ci_lower": lower}, result.attrs.get("scale")
    )
    return list(map(rounded.with_interval, result["estimate"].values, lower, upper))
