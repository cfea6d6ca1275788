"""A forest plot: some estimates under one another, each with its interval drawn and written out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kgraph.pictures.canvas import new_figure
from kgraph.pictures.panels import COLOURS, GREY, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH, _LINE, _LETTER = 5.8, 0.25, 0.075  # inches


class ForestRow(NamedTuple):
    name: str
    estimate: float
    lower: float
    upper: float
    text: str


def forest(groups: Mapping[str, Sequence[ForestRow]], label: str, none: float | None) -> Figure:
    """The first line of each group is the one to read. Where no effect is 1, the scale is logarithmic."""
    from matplotlib.ticker import LogLocator, NullFormatter

    headings, places, lines, height = {}, [], list[ForestRow](), 0.0
    for heading, group in groups.items():
        headings[height] = text = literal(heading, 66) if heading else ""
        height += 0.8 * len(text.splitlines())
        places += [height + 0.6 + at for at in range(len(group))]
        lines, height = [*lines, *group], height + len(group) + 0.4

    label = literal(label, 60)
    left, right = (0.2 + _LETTER * max(len(line[at]) for line in lines) for at in (0, -1))  # type: ignore[arg-type]
    width, below = max(_WIDTH, left + right + 2.0), 0.45 + 0.17 * len(label.splitlines())
    figure = new_figure((width, total := below + _LINE * height + 0.05), pyplot=False, layout=None)
    ax = figure.add_axes((left / width, below / total, 1 - (left + right) / width, _LINE * height / total))
    ax.set(xscale="log" if none == 1 else "linear", ylim=(height, 0), yticks=[])
    ax.set_xlabel(label, fontsize="small")
    ax.tick_params(labelsize="small")
    ax.spines[["top", "left", "right"]].set_visible(False)

    values = np.array([line[1:4] for line in lines], dtype=float)
    drawable = values[np.isfinite(values) & ((values > 0) | (none != 1))]
    ax.plot(extent := drawable if none is None else np.append(drawable, none), 0 * extent, visible=False)
    low, high = ax.set_xlim(ax.get_xlim())
    if none == 1:
        decades = np.log10(high / low)
        ticks = (1, 1.2, 1.5, 2, 3, 5, 6, 7, 8, 9) if decades < 0.5 else (1, 2, 5) if decades < 2 else (1,)
        ax.xaxis.set(major_locator=LogLocator(subs=ticks, numticks=5), minor_formatter=NullFormatter())
        ax.xaxis.set_major_formatter("{x:g}")
    else:
        ax.locator_params(axis="x", nbins=5)

    edges = ax.get_yaxis_transform()  # across in shares of the axes, and down in lines
    start, end = -(left - 0.05) / (width - left - right), 1 + 0.1 / (width - left - right)
    for place, text in headings.items():
        ax.text(start, place, text, transform=edges, va="top", weight="bold", size="small")
    firsts = set(np.cumsum([0, *map(len, groups.values())]).tolist())
    for at, (place, line) in enumerate(zip(places, lines, strict=True)):
        colour = COLOURS[0] if at in firsts else GREY
        if none is not None:
            ax.plot([none, none], [place - 0.5, place + 0.5], color="#999999", linewidth=0.8)
        ax.plot(np.clip([line.lower, line.upper], low, high), [place, place], color=colour, linewidth=1.8)
        ax.plot(line.estimate, place, "s", color=colour, mfc=colour if at in firsts else "white", ms=6)
        for x, text in ((start, line.name), (end, line.text)):
            ax.text(x, place, literal(text, 80), transform=edges, va="center", size="small")
    return figure
