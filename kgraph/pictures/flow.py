"""A flow diagram of participants, in the manner of CONSORT: a trunk of boxes, then a branch for each arm."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from kgraph.pictures.canvas import new_figure
from kgraph.pictures.panels import COLOURS, GREY, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Box = Sequence[str]  # its lines, of which the first is stressed

_LINE, _PAD, _GAP, _LETTER = 0.16, 0.08, 0.26, 0.072  # inches
_WIDEST, _NARROWEST, _PAGE = 2.4, 1.4, 5.8


def flow(trunk: Sequence[Box], branches: Sequence[Sequence[Box]]) -> Figure:
    """Every branch has as many boxes, and those at one stage stand level."""
    across = min(max(_PAGE / len(branches) - 0.12, _NARROWEST), _WIDEST)
    width = max((across + 0.12) * len(branches), 3.4)
    stages = [([box], 3.2) for box in trunk] + [
        (list(boxes), across) for boxes in zip(*branches, strict=True)
    ]
    wrapped = [[_wrapped(box, size) for box in boxes] for boxes, size in stages]
    heights = [2 * _PAD + _LINE * max(len(a) + len(b) for a, b in boxes) for boxes in wrapped]

    total = sum(heights) + _GAP * (len(heights) - 1) + 0.04
    figure = new_figure((width, total), pyplot=False, layout=None)
    ax = figure.add_axes((0, 0, 1, 1), xlim=(-width / 2, width / 2), ylim=(total - 0.02, -0.02))
    ax.set_axis_off()
    top, before = 0.0, list[float]()
    for boxes, (_, size), height in zip(wrapped, stages, heights, strict=True):
        centres = [(at - (len(boxes) - 1) / 2) * (across + 0.12) for at in range(len(boxes))]
        for at, (x, (head, rest)) in enumerate(zip(centres, boxes, strict=True)):
            if before:
                _arrow(ax, before[at % len(before)], x, top)
            _box(ax, x, top, size, height, head, rest)
        top, before = top + height + _GAP, centres
    return figure


def _wrapped(box: Box, inches: float) -> tuple[list[str], list[str]]:
    letters = int((inches - 0.1) / _LETTER)
    head, *rest = (literal(line, letters if at else letters - 2).splitlines() for at, line in enumerate(box))
    return head, [line for lines in rest for line in lines]


def _box(
    ax: Axes, x: float, top: float, width: float, height: float, head: list[str], rest: list[str]
) -> None:
    from matplotlib.patches import Rectangle

    ax.add_patch(Rectangle((x - width / 2, top), width, height, facecolor="#F4F7FA", edgecolor=COLOURS[0]))
    first = top + (height - _LINE * (len(head) + len(rest) - 1)) / 2
    for at, line in enumerate((*head, *rest)):
        weight = "bold" if at < len(head) else "normal"
        ax.text(x, first + _LINE * at + 0.04, line, ha="center", size="small", weight=weight)


def _arrow(ax: Axes, start: float, end: float, top: float) -> None:
    heights = [top - _GAP, top - 0.65 * _GAP, top - 0.65 * _GAP, top - 0.05]
    ax.plot([start, start, end, end], heights, "-v", color=GREY, linewidth=0.9, markevery=[3], markersize=4)
