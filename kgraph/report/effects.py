"""One estimand's effects at all its points, and the means that they compare."""

from collections.abc import Iterator

import xarray as xr

from kgraph.errors import KGraphError
from kgraph.pictures.estimates import figure
from kgraph.report import grids
from kgraph.report.blocks import Absent, Block, Paragraph, Picture
from kgraph.report.comparisons import Comparisons, viewed
from kgraph.results.effects import stages
from kgraph.results.layout import compared_along, dims_with_role, is_discrete, long_name, title


def effects(found: Comparisons) -> Iterator[Block]:
    """What the first page does not show. Only an analysis of a quantity of its own has its means."""
    result, effect, is_main = found.result, found.effect, found.main is None
    has_more = effect["estimate"].size > len(found.points) + _at_reference(found)
    if found.reference is not None and (has_more or dims_with_role(result, "subgroup")):
        yield grids.effects_table(found)
    yield from (each for each in found.effects.values() if isinstance(each, Absent))
    if instrumented := stages(effect):
        yield Paragraph(instrumented)
    if dims_with_role(effect, "effect"):
        yield Paragraph(
            "The direct effect keeps the mediators as under the reference, and the indirect effect is "
            "the rest. The share is the indirect effect over the total."
        )
    if not (is_main or found.analysis.stands_alone):
        return
    if is_curve(result) and not is_main:
        yield picture(effect if dims_with_role(result, "subgroup") else result)
    elif (
        is_curve(result)
        and found.asked is not None
        and not all(is_discrete(result, dim) for dim in found.where)
    ):
        yield picture(effect)  # from the first dose, a curve's effects would only have the shape of its means
    yield grids.estimates_table(viewed(result), found.quantity)


def _at_reference(found: Comparisons) -> int:
    """The points that compare the reference with itself."""
    return int(found.effect["estimate"].isel(found.where).size) if found.where else 0


def is_curve(result: xr.Dataset) -> bool:
    """Whether a forest plot of a few points would not show all of it."""
    one_time = [dim for dim in dims_with_role(result, "time") if result.sizes[dim] == 1]
    dims = [dim for dim in result["estimate"].dims if dim not in one_time]
    if dims_with_role(result, "mediators_at"):
        return not all(is_discrete(result, dim) for dim in dims)
    return len(dims) > 1 or not all(
        dim in compared_along(result) and is_discrete(result, dim) for dim in dims
    )


def picture(result: xr.Dataset) -> Block:
    try:
        drawn = figure(result)
    except KGraphError as error:
        return Absent(f"No plot. {error}")
    shown = "estimate" if "estimate" in result else "embedding"
    along = " and ".join(title(result, dim) for dim in result[shown].dims)
    return Picture.of(drawn, f"{long_name(result, shown)}, by {along}")
