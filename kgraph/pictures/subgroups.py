"""The forest plot of effects within subgroups."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from kgraph.pictures.panels import COLOURS, literal
from kgraph.results import numbers
from kgraph.results.effects import compared, has_effects, p_interaction
from kgraph.results.layout import (
    SUBGROUP_OF,
    compared_along,
    dims_with_role,
    equation,
    is_discrete,
    long_name,
    role,
)
from kgraph.results.scales import null

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def as_forest(result: xr.Dataset) -> xr.Dataset | None:
    """The effects at the last visit or time, if the result compares arms within subgroups and no more."""
    if not (dims_with_role(result, "subgroup") and "ci" in result and has_effects(result)):
        return None
    last = {dim: -1 for dim in result["estimate"].dims if role(result, dim) in ("visit", "time")}
    arms = [dim for dim in compared_along(result) if is_discrete(result, dim)]
    if len(arms) > 1 or result["estimate"].ndim > 1 + len(arms) + len(last):
        return None
    return compared(result).isel(last)


def draw(ax: Axes, effect: xr.Dataset) -> Axes:
    """A row for each subgroup, with a gap between columns, and each column's test of interaction."""
    (dim,), columns = dims_with_role(effect, "subgroup"), effect[SUBGROUP_OF].values
    starts = np.r_[True, columns[1:] != columns[:-1]]
    rows = np.arange(len(columns)) + 0.6 * starts.cumsum()
    others = [each for each in effect["estimate"].dims if each != dim]
    series = [effect.isel({others[0]: at}) for at in range(effect.sizes[others[0]])] if others else [effect]
    for at, each in enumerate(series):
        places = rows + 0.6 * (at - (len(series) - 1) / 2) / len(series)
        colour, label = COLOURS[at % len(COLOURS)], equation(each, others[0]) if others else None
        ax.hlines(places, *each["ci"].transpose(..., dim).values, color=colour, linewidth=1.8)
        ax.plot(each["estimate"], places, "s", color=colour, label=label)
    ax.axvline(null(effect) or 0.0, color="#999999", linewidth=0.8, zorder=0)
    ax.set(xscale="log" if null(effect) == 1 else "linear", ylim=(rows[-1] + 0.7, rows[0] - 0.7))
    ax.set_yticks(rows, [literal(label, 40) for label in effect[dim].values])
    ax.set_xlabel(literal(long_name(effect, "estimate"), 50))

    tests = zip(*(p_interaction(each)[starts] for each in series), strict=True)
    right = ax.secondary_yaxis("right")
    right.set_yticks(rows[starts], [", ".join(map(numbers.p_value, each)) for each in tests])
    right.set_ylabel("p for interaction")
    for axes in (ax, right):
        axes.tick_params(axis="y", length=0)
        axes.spines[["left", "right", "top"]].set_visible(False)
    if len(series) > 1:
        ax.legend(frameon=False, fontsize="small")
    selected = [name for name in effect["estimate"].coords if not effect[name].ndim and role(effect, name)]
    ax.set_title(literal(", ".join(equation(effect, name) for name in selected)), fontsize="medium")
    return ax
