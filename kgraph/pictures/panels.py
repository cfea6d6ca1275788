"""What goes on one Axes: curves with their intervals, intervals for arms, or a heat map."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from kgraph.pictures.follow_up import arms_of, as_steps, crude_curve, numbers_at_risk
from kgraph.results.deltas import is_grid
from kgraph.results.layout import (
    BOUND,
    Floats,
    equation,
    is_discrete,
    label_text,
    long_name,
    role,
    shown,
    title,
)
from kgraph.results.scales import null

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 7
_FEW_TIMES = 4  # which are drawn as curves along a dose, and not as a surface
# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#555555"
_CI_ALPHA, _BAND_ALPHA = 0.24, 0.12


def literal(text: str, width: int = 46) -> str:
    """Text wrapped to `width`, that matplotlib will not read as mathematics."""
    clauses = [text] if len(text) <= width else text.replace(", ", ",\n", 1).split("\n")
    lines = [textwrap.fill(clause, width, break_long_words=False) for clause in clauses]
    return "\n".join(lines).replace("$", r"\$")


def panel(
    ax: Axes, result: xr.Dataset, dims: Sequence[Hashable], whole: xr.Dataset, key: bool = True
) -> None:
    """Draw a result of at most two dimensions: all of `whole`, or one panel of it.

    `key` asks for the legend or colour bar, which panels share.
    """
    selected = [name for name, coord in result["estimate"].coords.items() if not coord.ndim]
    if heading := [equation(result, name) for name in selected if role(result, name)]:
        ax.set_title(literal(", ".join(heading)), fontsize="medium")
    if dims:
        ax.set_xlabel(literal(_axis_title(result, dims[0])))
    if len(dims) == 2 and _is_surface(result, *dims):
        _heat_map(ax, result, dims[0], dims[1], whole["estimate"].values, key)
    else:
        _series(ax, result, dims, key)


def _axis_title(result: xr.Dataset, dim: Hashable) -> str:
    """The name of an event's column of times often gives their unit."""
    column = result.attrs.get("time_column", "time")
    return f"time ({column})" if role(result, dim) == "time" and column != "time" else title(result, dim)


def _is_line(result: xr.Dataset, dim: Hashable) -> bool:
    if role(result, dim) == "delta" and is_grid(result):
        return False
    ordered = role(result, dim) in ("outcome", "delta") and result[dim].dtype.kind in "iuf"
    ordered |= role(result, dim) == "visit"
    return result.sizes[dim] > 1 and (ordered or not is_discrete(result, dim))


def _is_surface(result: xr.Dataset, x: Hashable, y: Hashable) -> bool:
    if "ci" not in result:
        return True
    if role(result, y) == "time" and not is_discrete(result, x) and result.sizes[y] > _FEW_TIMES:
        return True
    some_will_do = role(result, x) in ("outcome", "probability") and not is_discrete(result, y)
    return result.sizes[y] > MOST_CURVES and not some_will_do


def _series(ax: Axes, result: xr.Dataset, dims: Sequence[Hashable], key: bool) -> None:
    """Curves or intervals along the first dimension, in a colour for each label of the second."""
    from matplotlib import colormaps

    parts, colours = [result], list[Any](COLOURS)
    if len(dims) == 2:
        size = result.sizes[dims[1]]
        drawn = np.arange(size) if size <= MOST_CURVES else np.linspace(0, size - 1, 5).round().astype(int)
        parts = [result.isel({dims[1]: i}) for i in drawn]
        if not is_discrete(result, dims[1]) or role(result, dims[1]) == "visit":
            colours = list(colormaps["viridis"](np.linspace(0, 0.85, len(parts))))

    lines = bool(dims) and _is_line(result, dims[0])
    handles = []
    for i, (part, colour) in enumerate(zip(parts, colours, strict=False)):
        if lines:
            handles.append(_curve(ax, part, dims[0], colour))
        else:
            handles.append(
                _intervals(ax, part, (i - (len(parts) - 1) / 2) * min(0.16, 0.7 / len(parts)), colour)
            )
    if not lines:
        _name_ticks(ax, shown(result, dims[0]) if dims else [""])

    if (none := null(result)) is not None:
        ax.axhline(none, color=GREY, linewidth=0.8, zorder=1)
    if (
        lines
        and long_name(result, dims[0]) == "delta"
        and result[dims[0]].min() <= 0 <= result[dims[0]].max()
    ):
        ax.axvline(0, color=GREY, linewidth=0.8, linestyle=":", zorder=1)
    ax.set_ylabel(literal(long_name(result, "estimate"), 36))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#E8E8E8", linewidth=0.6)
    ax.set_axisbelow(True)

    names = [equation(part, dims[1]) for part in parts if len(dims) == 2]
    entries = list(zip(handles, names, strict=False))
    if lines and role(result, dims[0]) == "time":
        entries += _follow_up(ax, result, dims[0], dict(zip(names or _arm(result), colours, strict=False)))
    if key:
        _legend(ax, entries, GREY if names else colours[0], result.attrs.get("level"), lines=lines)


def _arm(result: xr.Dataset) -> list[str]:
    """Of a single curve: the arm that was selected, or everyone."""
    return [equation(result, name) for name in result.coords if role(result, name) == "treatment"] or [
        "everyone"
    ]


def _follow_up(
    ax: Axes, result: xr.Dataset, time: Hashable, colours: dict[str, Any]
) -> list[tuple[Any, str]]:
    """Returns the legend's entry for the crude curves, if any arm has one."""
    from matplotlib.lines import Line2D

    arms, times = arms_of(result), result[time].values.tolist()
    numbers_at_risk(ax, arms, {arm: colours.get(arm, GREY) for arm in arms}, max(times))
    compared = [arm for arm in arms if arm in colours and _is_risk(result)]
    for arm in compared:
        crude_curve(ax, arms[arm], times, colours[arm])
    return [(Line2D([], [], color=GREY, linestyle="--", linewidth=1.0), "crude")] if compared else []


def _is_risk(result: xr.Dataset) -> bool:
    """Whether it is a cumulative risk itself, and nothing derived from one."""
    return "cumulative" in result.attrs and result.attrs["readout"] == "mean" and null(result) is None


def _bounds(result: xr.Dataset, name: str) -> tuple[Floats, Floats]:
    lower, upper = (np.atleast_1d(result[name].sel({BOUND: side})) for side in ("lower", "upper"))
    return lower, upper


def _curve(ax: Axes, result: xr.Dataset, dim: Hashable, colour: Any) -> Any:
    x, steps = result[dim].values, role(result, dim) == "outcome" and is_discrete(result, dim)
    start = []
    if role(result, dim) == "time":
        start, steps = [0.0] if _is_risk(result) and x[0] > 0 else [], as_steps(x)
        x = np.r_[start, x]
    if role(result, dim) == "visit":  # at their own times, if the labels are such
        x = x if x.dtype.kind in "iuf" and (np.diff(x) > 0).all() else np.arange(len(x))
        if len(x) <= 12 or not np.array_equal(x, result[dim].values):
            ax.set_xticks(x, [literal(label_text(label), 12) for label in shown(result, dim)])
    for name, alpha in (("band", _BAND_ALPHA), ("ci", _CI_ALPHA)):
        if name in result:
            lower, upper = (np.r_[start, bound] for bound in _bounds(result, name))
            ax.fill_between(
                x, lower, upper, color=colour, alpha=alpha, linewidth=0, step="post" if steps else None
            )
    ax.margins(x=0.02)
    (line,) = ax.plot(x, np.r_[start, result["estimate"].values], "o-" if len(x) <= 12 else "-", color=colour)
    line.set(drawstyle="steps-post" if steps else "default", linewidth=1.8, markersize=3.5)
    if steps and len(x) <= 12:
        ax.set_xticks(x)
    return line


def _intervals(ax: Axes, result: xr.Dataset, offset: float, colour: Any) -> Any:
    estimate = np.atleast_1d(result["estimate"])
    x = np.arange(len(estimate)) + offset
    for name, width in (("band", 1.0), ("ci", 3.0)):
        if name in result:
            lower, upper = _bounds(result, name)
            ax.vlines(x, lower, upper, color=colour, linewidth=width)
            for place in x[np.isinf(upper - lower)]:
                ax.axvline(place, color=colour, linewidth=width)
    return ax.plot(x, estimate, "o", color=colour, markersize=8, markeredgecolor="white")[0]


def _name_ticks(ax: Axes, labels: Any) -> None:
    texts = [literal(label_text(label), 18) for label in labels]
    ax.set_xticks(range(len(texts)), texts)
    ax.set_xlim(-0.6, len(texts) - 0.4)
    if len(texts) * max(len(line) + 2 for text in texts for line in text.split("\n")) > 60:
        for tick in ax.get_xticklabels():
            tick.set(rotation=40, horizontalalignment="right", rotation_mode="anchor")


def _legend(ax: Axes, series: list[tuple[Any, str]], colour: Any, level: Any, *, lines: bool) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    shades = [Patch(color=colour, alpha=a, linewidth=0) for a in (_CI_ALPHA + _BAND_ALPHA, _BAND_ALPHA)]
    strokes = [Line2D([], [], color=colour, linewidth=width) for width in (3.0, 1.0)]
    names = [f"{100 * level:g}% {kind}" for kind in ("pointwise", "simultaneous")]
    entries = [*series, *zip(shades if lines else strokes, names, strict=True)]

    # Labels are set afterwards, since matplotlib may hide one that begins with an underscore.
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if series or not lines else {}
    handles = [handle for handle, _ in entries]
    legend = ax.legend(handles, ["-"] * len(handles), edgecolor="none", fontsize="small", **place)
    for text, (_, name) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(literal(name, 24))


def _heat_map(ax: Axes, result: xr.Dataset, x: Hashable, y: Hashable, everything: Floats, key: bool) -> None:
    """The estimate over two grids, on a colour scale that spans `everything`."""
    finite = everything[np.isfinite(everything)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    if signed := (none := null(result)) is not None:
        reach = max(none - low, high - none)
        low, high = none - reach, none + reach

    across, up = (np.arange(result.sizes[d]) if is_discrete(result, d) else result[d].values for d in (x, y))
    values = result["estimate"].transpose(y, x).values
    mesh = ax.pcolormesh(
        across, up, values, cmap="RdBu_r" if signed else "viridis", vmin=low, vmax=high, rasterized=True
    )
    for dim, axis in ((x, ax.xaxis), (y, ax.yaxis)):
        if is_discrete(result, dim):
            axis.set_ticks(range(result.sizes[dim]), [literal(label_text(v), 18) for v in shown(result, dim)])
    ax.set_ylabel(literal(title(result, y)))
    if key:
        bar = ax.figure.colorbar(mesh, ax=ax, label=literal(long_name(result, "estimate"), 36))
        bar.ax.spines[:].set_visible(False)
