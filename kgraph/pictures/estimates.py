"""Choosing a picture for a result and laying out its panels."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from kgraph.errors import SpecError, quoted
from kgraph.pictures import panels, subgroups
from kgraph.pictures.canvas import new_figure
from kgraph.results.layout import compared_along, dims_with_role, is_discrete, label_text, long_name, role
from kgraph.results.scales import null
from kgraph.results.views import each, embedding_view, opened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_MOST_PANELS = 12
_ALONG_X = (
    "outcome",
    "probability",
    "time",
    "visit",
    "policy",
    "treatment",
    "mediators_at",
    "delta",
    "by",
    "received",
    "subgroup",
)


@dataclass(frozen=True)
class _Picture:
    """A result, its dimensions along x and within a panel, and the one that runs `across` panels."""

    result: xr.Dataset
    dims: tuple[Hashable, ...]
    across: Hashable = None
    forest: bool = False

    @property
    def panels(self) -> int:
        return 1 if self.across is None else self.result.sizes[self.across]

    @property
    def grid(self) -> tuple[int, int]:
        rows = math.ceil(self.panels / 3)
        return rows, math.ceil(self.panels / rows)

    @property
    def inches(self) -> tuple[float, float]:
        rows, columns = self.grid
        if self.forest:
            return 6.4, 1.6 + 0.3 * self.result["estimate"].size
        over_time = self.dims and role(self.result, self.dims[0]) == "time"
        return (
            (6.4, 4.8 if over_time else 4.2) if self.panels == 1 else (0.8 + 3.4 * columns, 0.6 + 3.0 * rows)
        )


def plot(result: xr.Dataset, ax: Axes | None = None) -> Any:
    """Draw on `ax` or on a new pyplot figure; return the Axes, or an array of them for small multiples."""
    picture = _choose(result)
    if ax is None:
        return _draw(picture, new_figure(picture.inches, pyplot=True))
    if picture.panels > 1:
        dim = picture.across
        raise SpecError(
            f"This result needs a panel for each '{long_name(result, dim)}', so it does not fit on one Axes. "
            f"Leave out ax=, or select one first: result.isel({{'{dim}': 0}})."
        )
    if picture.forest:
        return subgroups.draw(ax, picture.result)
    panels.panel(ax, picture.result, picture.dims, picture.result)
    return ax


def plot_all(results: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """Draw named results one under another on a new pyplot figure."""
    pictures = each(results, _choose)
    widths, heights = zip(*(picture.inches for picture in pictures.values()), strict=True)
    whole = new_figure((max(widths), sum(heights)), pyplot=True)
    parts = whole.subfigures(len(pictures), squeeze=False, height_ratios=heights)
    axes = {}
    for part, (name, picture) in zip(parts.flat, pictures.items(), strict=True):
        part.suptitle(panels.literal(name), fontweight="bold")
        axes[name] = _draw(picture, part)
    return axes


def figure(result: xr.Dataset) -> Figure:
    """The plot of a result on a bare Figure, which pyplot never sees."""
    picture = _choose(opened(result))
    bare = new_figure(picture.inches, pyplot=False)
    _draw(picture, bare)
    return bare


def _choose(result: xr.Dataset) -> _Picture:
    result = embedding_view(result)
    if not result["estimate"].size:
        raise SpecError("This result has no points left to plot. Widen the selection.")
    for dim in dims_with_role(result, "effect"):  # a share is not in the outcome's units
        result = result.drop_sel({dim: "share"}, errors="ignore") if result.sizes[dim] > 1 else result
    if (effect := subgroups.as_forest(result)) is not None:
        effect = _without_reference(effect)
        effect = effect.squeeze([dim for dim in compared_along(effect) if effect.sizes[dim] == 1])
        return _Picture(effect, (), forest=True)
    if "reference" in result.attrs and "std_error" in result:
        result = _without_reference(result)

    def rank(dim: Hashable) -> tuple[object, ...]:
        part, size = role(result, dim), result.sizes[dim]
        place = _ALONG_X.index(part) if part in _ALONG_X else len(_ALONG_X)
        continuous = not is_discrete(result, dim) or part == "delta"
        return size == 1, place > 1, not (continuous and size > panels.MOST_CURVES), not continuous, place

    dims = sorted(result["estimate"].dims, key=rank)
    single = [dim for dim in dims[1:] if result.sizes[dim] == 1]
    result, dims = result.squeeze(single), [dim for dim in dims if dim not in single]
    if len(dims) == 3 and result.sizes[dims[2]] > _MOST_PANELS:
        dims[1:] = dims[2], dims[1]
    # An outcome's columns may be in different units, so each has a panel.
    across = [dim for dim in dims if role(result, dim) == "column" and result.sizes[dim] > 1] or dims[2:]
    if len(dims) > 3 or any(result.sizes[dim] > _MOST_PANELS for dim in across):
        raise SpecError(
            f"This result varies over {quoted(long_name(result, dim) for dim in dims)}: too much for one "
            f"figure, which holds two dimensions and up to {_MOST_PANELS} labels of a third. Select first, "
            f"as in result.isel({{'{dims[-1]}': 0}}).kg.plot()."
        )
    ordered = [
        dim for dim in dims if not is_discrete(result, dim) or role(result, dim) in ("outcome", "delta")
    ]
    return _Picture(
        result.sortby([dim for dim in ordered if dim in result.coords]),
        tuple(dim for dim in dims if dim not in across),
        next(iter(across), None),
    )


def _without_reference(result: xr.Dataset) -> xr.Dataset:
    """Leave out a contrast's reference where it would be a whole curve of zeros, or of ones."""
    zero = (result["estimate"] == null(result)) & (result["std_error"] == 0)
    for dim in zero.dims:
        flat = zero.all([other for other in zero.dims if other != dim]).values
        arms = is_discrete(result, dim) and role(result, dim) not in ("outcome", "delta")
        if arms and zero.size > len(flat) and flat.sum() == 1 and len(flat) > 1:
            result = result.isel({dim: ~flat})
    return result


def _draw(picture: _Picture, canvas: Figure | SubFigure) -> Any:
    if picture.forest:
        return subgroups.draw(canvas.subplots(), picture.result)
    result, dims = picture.result, picture.dims
    if picture.panels == 1:
        ax = canvas.subplots()
        panels.panel(ax, result, dims, result)
        return ax

    axes, across = np.empty(picture.panels, dtype=object), picture.across
    shared = role(result, across) != "column"
    for i in range(picture.panels):
        first = axes[0] if i else None
        axes[i] = ax = canvas.add_subplot(
            *picture.grid, i + 1, sharex=first, sharey=first if shared else None
        )
        part = result.isel({across: i})
        panels.panel(ax, part, dims, result if shared else part, key=i == picture.grid[1] - 1)
        if across not in result.coords:
            ax.set_title(panels.literal(f"{across} = {label_text(i)}"), fontsize="medium")
        if i % picture.grid[1]:
            ax.set_ylabel("")
            ax.tick_params(labelleft=not shared)
    return axes
