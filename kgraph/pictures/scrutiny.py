"""Pictures of diagnostics, Lee's bounds and robustness values."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from kgraph.errors import SpecError
from kgraph.pictures import estimates
from kgraph.pictures.canvas import new_figure
from kgraph.pictures.panels import COLOURS, GREY, literal
from kgraph.results.attributes import check_format
from kgraph.results.headlines import plainly
from kgraph.results.layout import equation, label_text, long_name, role
from kgraph.results.views import embedding_view

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_MOST_ROWS, _MOST_PANELS = 25, 6
_BALANCED = 0.1  # the standardised difference that is customarily tolerated
_TITLES = {
    "retention": "Retention",
    "balance": "Covariate balance",
    "overlap": "Overlap",
    "fit": "How well each model predicts",
    "relevance": "Columns that the models use",
    "naive": "Beside the unadjusted complete cases",
}

Panel = Callable[["Axes"], object]


@dataclass(frozen=True)
class _Picture:
    """Panels that share their rows' labels, up to three abreast."""

    panels: list[Panel]
    rows: int

    @property
    def grid(self) -> tuple[int, int]:
        lines = math.ceil(len(self.panels) / 3)
        return lines, math.ceil(len(self.panels) / lines)

    @property
    def inches(self) -> tuple[float, float]:
        lines, abreast = self.grid
        return max(7.2, 2.0 + 2.8 * abreast), lines * (1.5 + 0.27 * self.rows)

    def draw(self, canvas: Figure | SubFigure) -> Any:
        axes = np.empty(len(self.panels), dtype=object)
        for index, panel in enumerate(self.panels):
            axes[index] = ax = canvas.add_subplot(*self.grid, index + 1)
            panel(ax)
            ax.tick_params(labelleft=index % self.grid[1] == 0)
        return axes if len(axes) > 1 else axes[0]


def is_drawn_here(result: xr.Dataset) -> bool:
    return result.attrs.get("table") in _PICTURES


def plot(table: xr.Dataset, ax: Axes | None = None) -> Any:
    """Draw on `ax` or on a new pyplot figure; return the Axes, or an array of them."""
    picture = _choose(table)
    if ax is None:
        return picture.draw(new_figure(picture.inches, pyplot=True))
    if len(picture.panels) > 1:
        raise SpecError("This table needs several panels, so it does not fit on one Axes. Leave out ax=.")
    picture.panels[0](ax)
    return ax


def plot_all(tree: xr.DataTree) -> dict[str, Any]:
    """Draw the diagnostics one under another on a new pyplot figure."""
    pictures = _pictures(tree)
    widths, heights = zip(*(picture.inches for picture in pictures.values()), strict=True)
    whole = new_figure((max(widths), sum(heights) + 0.3 * len(heights)), pyplot=True)
    parts, axes = whole.subfigures(len(pictures), squeeze=False, height_ratios=heights), {}
    for part, (name, picture) in zip(parts.flat, pictures.items(), strict=True):
        part.suptitle(_TITLES[name], fontweight="bold")
        axes[name] = picture.draw(part)
    return axes


def figure(table: xr.Dataset) -> Figure:
    """The plot of one table on a bare Figure, which pyplot never sees."""
    picture = _choose(table)
    bare = new_figure(picture.inches, pyplot=False)
    picture.draw(bare)
    return bare


def _pictures(tree: xr.DataTree) -> dict[str, _Picture]:
    found = {name: tree.children[name].to_dataset() for name in _TITLES if name in tree.children}
    return {name: _naive(each) if name == "naive" else _choose(each) for name, each in found.items()}


def _choose(table: xr.Dataset) -> _Picture:
    check_format(table)
    picture, dims = _PICTURES[table.attrs["table"]]
    return picture(table.expand_dims([dim for dim in dims if dim not in table.dims]))


def _naive(both: xr.Dataset) -> _Picture:
    """The two answers along one dimension, at the last visit and the middle of any others."""
    dims = [dim for dim in embedding_view(both)["estimate"].dims if role(both, dim)]
    others = sorted(dims, key=lambda dim: role(both, dim) != "outcome")[1:]
    at = {dim: -1 if role(both, dim) == "visit" else both.sizes[dim] // 2 for dim in others}
    return _Picture([partial(estimates.plot, both.isel(at))], 6)


def _name_rows(ax: Axes, labels: Any) -> None:
    ax.set_yticks(range(len(labels)), [literal(str(label), 40) for label in labels], fontsize="small")
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#EEEEEE", linewidth=0.6)
    ax.set_axisbelow(True)


def _key(ax: Axes) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), edgecolor="none", fontsize="small")


def _leading(table: xr.Dataset, dim: str, size: Any) -> tuple[xr.Dataset, str]:
    """The largest entries first, and a remark if some are left out."""
    order = np.argsort(-np.nan_to_num(size), kind="stable")
    remark = f"\n(the {_MOST_ROWS} largest of {len(order)})" if len(order) > _MOST_ROWS else ""
    return table.isel({dim: order[:_MOST_ROWS]}), remark


def _retention(table: xr.Dataset) -> _Picture:
    def panel(ax: Axes) -> None:
        periods = ["start", *(literal(name, 14) for name in table["period"].values)]
        for shares, colour in zip(table["retained"].transpose("group", ...), cycle(COLOURS)):
            label = literal(shares["group"].item(), 24)
            ax.plot(range(len(periods)), [1, *shares.values], "o-", color=colour, markersize=4, label=label)
        ax.set_xticks(range(len(periods)), periods, fontsize="small", rotation=40 * (len(periods) > 7))
        ax.set(ylim=(0, 1.03), ylabel="Share who have not left")
        ax.spines[["top", "right"]].set_visible(False)
        _key(ax)

    return _Picture([panel], 6)


def _balance(table: xr.Dataset) -> _Picture:
    points = [dim for dim in table["before"].dims if dim != "covariate"]
    worst = abs(table[["before", "after"]].to_dataarray("weighting")).fillna(0)
    table, remark = _leading(
        table, "covariate", worst.max(["weighting", *points]) if worst.size else np.zeros(0)
    )

    def panel(ax: Axes) -> None:
        _name_rows(ax, table["covariate"].values)
        ax.axvspan(-_BALANCED, _BALANCED, color="#F0F0F0", linewidth=0, zorder=0)
        ax.axvline(0, color=GREY, linewidth=0.8)
        for name, colour, offset in (("before", COLOURS[1], -0.16), ("after", COLOURS[0], 0.16)):
            for row, values in enumerate(table[name].transpose("covariate", ...).values):
                x, label = np.sort(values[np.isfinite(values)]), None if row else f"{name} weighting"
                size = 5 if len(x) <= 8 else 2
                ax.plot(
                    x, np.full(len(x), row + offset), "o-", color=colour, markersize=size, lw=0.8, label=label
                )
        ax.set_xlabel(f"Standardised difference from the population,\na dot for each arm or dose{remark}")
        if table.sizes["covariate"]:
            _key(ax)
        else:
            ax.text(0.5, 0.5, "No column is adjusted for", ha="center", transform=ax.transAxes)

    return _Picture([panel], max(table.sizes["covariate"], 2))


def _overlap(table: xr.Dataset) -> _Picture:
    table = table.isel(group=slice(_MOST_ROWS))
    y, scores = np.arange(table.sizes["group"]), table["score"].values.tolist()

    def missing(ax: Axes) -> None:
        _name_rows(ax, table["group"].values)
        share = table["missing_share"].values
        bars = ax.barh(y, share, 0.5, color=COLOURS[4])
        counts = zip(table["missing"].values, table["rows"].values, strict=True)
        ax.bar_label(bars, [f"{lost:,} of {rows:,}" for lost, rows in counts], padding=3, fontsize="small")
        ax.set(xlim=(0, 1.9 * share.max() or 1.0), xlabel="Share of outcomes missing")
        ax.locator_params(axis="x", nbins=4)
        ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(ax.get_xlim()[1], 1)])

    def spread(score: str) -> Panel:
        def panel(ax: Axes) -> None:
            at = table.sel(score=score)
            _name_rows(ax, table["group"].values)
            for low, high, width in (("minimum", "maximum", 0.8), ("p05", "p95", 3), ("p25", "p75", 9)):
                ax.hlines(y, at[low].values, at[high].values, color=COLOURS[0], linewidth=width)
            ax.plot(at["median"].values, y, "o", color="white", markeredgecolor=COLOURS[0], markersize=6)
            ax.set_xlabel(literal(score, 30) + "\n(middle 50%, 90%, and range)")
            if score.startswith("P("):
                ax.set_xlim(-0.02, 1.02)

        return panel

    shown = scores if len(scores) < _MOST_PANELS else [*scores[: _MOST_PANELS - 2], scores[-1]]
    return _Picture([*map(spread, shown), missing], len(y) + 1)


def _fit(table: xr.Dataset) -> _Picture:
    def panel(ax: Axes) -> None:
        r2 = table["held_out_r2"].values
        _name_rows(ax, list(map(plainly, table["component"].values)))
        bars = ax.barh(range(len(r2)), np.maximum(r2, 0), 0.55, color=COLOURS[0])
        ax.bar_label(bars, [f"{value:.3f}" for value in r2], padding=3, fontsize="small")
        ax.set(xlim=(0, 1.1), xlabel="Share of variance explained in rows it was not fitted to")

    return _Picture([panel], table.sizes["component"])


def _relevance(table: xr.Dataset) -> _Picture:
    table, remark = _leading(table, "column", table["fit_share"].max("component"))
    y, components = np.arange(table.sizes["column"]), table["component"].values.tolist()[:_MOST_PANELS]

    def shares(component: str) -> Panel:
        def panel(ax: Axes) -> None:
            at = table.sel(component=component)
            _name_rows(ax, table["column"].values)
            ax.barh(y, at["fit_share"].values, 0.6, color=COLOURS[5], label="in its predictions")
            ax.plot(
                at["kernel_share"].values,
                y,
                "o",
                color=COLOURS[6],
                markersize=3.5,
                label="in telling rows apart",
            )
            ax.set_title(literal(plainly(component), 30), fontsize="medium")
            ax.set(xlim=(0, max(ax.get_xlim()[1], 0.1)), xlabel=f"Share of variation{remark}")
            if component == components[-1]:
                _key(ax)

        return panel

    return _Picture(list(map(shares, components)), len(y))


def _lee_bounds(table: xr.Dataset) -> _Picture:
    def panel(ax: Axes) -> None:
        _name_rows(ax, [""])
        ax.axvline(0, color=GREY, linewidth=0.8)
        interval = f"{100 * table.attrs['level']:g}% interval"
        ax.plot(
            table["estimate"].values,
            [0] * table.sizes["bound"],
            "|-",
            color=COLOURS[0],
            lw=9,
            ms=18,
            solid_capstyle="butt",
            label="bounds",
        )
        ax.plot(table["ci"].values, [0] * table.sizes["bound"], "|-", color=COLOURS[0], label=interval)
        arm = f"{table.attrs['treatment']} = {label_text(table['trimmed_arm'].item())}"
        title = f"Trimming {table['trimmed_share'].item():.1%} of the outcomes seen where {arm}"
        ax.set_title(literal(title, 70), fontsize="medium")
        ax.set(xlabel=literal(long_name(table, "estimate"), 70), yticks=[])
        ax.spines["left"].set_visible(False)
        _key(ax)

    return _Picture([panel], 2)


def _robustness(table: xr.Dataset) -> _Picture:
    dims = table["estimate"].dims
    points = [table.isel(dict(zip(dims, at, strict=True))) for at in np.ndindex(table["estimate"].shape)]
    reach = max(1.4 * table["robustness_value"].max().item(), 0.05)
    strength = np.linspace(0, min(reach, 0.95), 200)
    factor = abs(table["rho"].values[0]) * strength / np.sqrt(1 - strength)

    def named(point: xr.Dataset, dims: tuple[Hashable, ...]) -> str:
        return ", ".join(equation(point, dim) for dim in dims)

    def panel(ax: Axes) -> None:
        for point, colour in zip(points, COLOURS, strict=False):
            effect, bias = point["estimate"].item(), factor * math.sqrt(point["sigma2"] * point["nu2"])
            label = literal(f"bounds, {named(point, dims)}", 24) if dims else "bounds"
            ax.fill_between(
                strength, effect - bias, effect + bias, color=colour, alpha=0.2, lw=0, label=label
            )
            ax.plot(strength, effect - np.sign(effect) * bias, color=colour)
            ax.plot(point["robustness_value"].item(), 0, "o", color=colour, clip_on=False)
            ax.plot(point["robustness_value_ci"].item(), 0, "o", color=colour, mfc="white", clip_on=False)
        ax.plot([], [], "o", color=GREY, label="the bound reaches 0")
        ax.plot(
            [], [], "o", color=GREY, mfc="white", label=f"its {100 * table.attrs['level']:g}% interval does"
        )
        ax.axhline(0, color=GREY, linewidth=0.8, zorder=1)
        ax.set(xlim=(0, strength[-1]), xlabel="Share that an unmeasured confounder explains")
        ax.set_ylabel(literal(long_name(table, "estimate"), 36))
        if len(points) > len(COLOURS):
            ax.set_title(f"The first {len(COLOURS)} of {len(points)} subgroups", fontsize="medium")
        ax.spines[["top", "right"]].set_visible(False)
        _key(ax)

    return _Picture([panel], 9)


# Each table's picture, and the dimensions that it needs even after a selection.
_PICTURES: dict[str, tuple[Callable[[xr.Dataset], _Picture], tuple[str, ...]]] = {
    "retention": (_retention, ("period", "group")),
    "balance": (_balance, ("covariate",)),
    "overlap": (_overlap, ("score", "group")),
    "fit": (_fit, ("component",)),
    "relevance": (_relevance, ("component", "column")),
    "lee_bounds": (_lee_bounds, ("bound",)),
    "robustness": (_robustness, ("scenario",)),
}
