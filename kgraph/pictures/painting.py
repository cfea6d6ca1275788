"""Boxes, arrows and their legend on a matplotlib Axes, in units of printer's points."""

import textwrap
import unicodedata
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyBboxPatch, Polygon
from matplotlib.textpath import text_to_path

from kgraph.formats.roles import bidirected
from kgraph.pictures.boxes import Box, printable
from kgraph.pictures.canvas import lacking_glyphs, new_figure
from kgraph.pictures.placement import Curve, arrange
from kgraph.spec import Model

# Label, fill and rim. The hues are Okabe and Ito's, which colour-blind readers tell apart.
_ROLES = {
    "baseline": ("baseline", "#e4f2fb", "#56b4e9"),
    "covariate": ("covariate", "#f0f0f0", "#8c8c8c"),
    "treatment": ("treatment", "#b8e6d6", "#009e73"),
    "followup": ("follow-up", "#fbeac4", "#e69f00"),
    "outcome": ("outcome", "#a9cdea", "#0072b2"),
    "selection": ("selection", "#f3d9e8", "#cc79a7"),
    "latent": ("latent", "#ffffff", "#8c8c8c"),
}
_INK, _ARROW, _OPEN = "#1a1a1a", "#666666", "#d11f1f"
_TITLE, _DETAIL, _LEADING = 10.0, 8.0, 1.3
_MARGIN = 10.0
_FONT = ["DejaVu Sans", "sans-serif"]


class Picture:
    """A graph of boxes, laid out with a legend and any open path below it."""

    def __init__(self, model: Model, graph: nx.DiGraph, open_path: tuple[str, ...], note: str = "") -> None:
        self.sizes = {box: _size(box) for box in graph}
        self.layout = arrange(graph, self.sizes)
        self.open_nodes = set(open_path)
        self.open_edges = {frozenset(pair) for pair in pairwise(open_path)}
        self.roles = [role for role in _ROLES if any(box.role == role for box in graph)]
        corners = [
            self.layout.centres[box] + side * size for box, size in self.sizes.items() for side in (-0.5, 0.5)
        ]
        points = np.concatenate([corners, *self.layout.curves.values()])
        left, self.legend_y = points.real.min(), points.imag.min() - 20
        width = max(np.ptp(points.real), sum(map(_key_width, self.roles)))
        self.caption = "\n".join(
            textwrap.fill(text, int(width / 5)) for text in (_caption(model, open_path), note) if text
        )
        caption = _extent(self.caption, _DETAIL)
        self.low = complex(left - _MARGIN, self.legend_y - 8 - caption.imag - _MARGIN)
        self.high = complex(left + max(width, caption.real) + _MARGIN, points.imag.max() + _MARGIN)

    def axes(self, *, pyplot: bool) -> Any:
        """Axes that fill a new figure of the picture's natural size."""
        size = (self.high - self.low) / 72
        return new_figure((size.real, size.imag), pyplot=pyplot, layout=None).add_axes((0, 0, 1, 1))

    def paint(self, ax: Any) -> None:
        """Draw on `ax`, with the text and lines scaled to its size."""
        size, room = self.high - self.low, ax.bbox.size * 72 / ax.figure.dpi
        ax.set(xlim=(self.low.real, self.high.real), ylim=(self.low.imag, self.high.imag), aspect="equal")
        ax.set_axis_off()
        pen = _Pen(ax, min(room[0] / size.real, room[1] / size.imag))
        for (a, b), curve in self.layout.curves.items():
            pen.arrow(curve, dashed=a.role == "latent", marked={*a.names, *b.names} in self.open_edges)
        for box, centre in self.layout.centres.items():
            pen.box(centre, self.sizes[box], box.role, marked=box.names[0] in self.open_nodes)
            title, detail = _extent(box.title, _TITLE).imag, _extent(box.detail, _DETAIL).imag
            pen.text(centre + 0.5j * (title + detail), box.title, _TITLE)
            pen.text(centre + 0.5j * (detail - title), box.detail, _DETAIL)
        cursor = complex(self.low.real + _MARGIN, self.legend_y)
        pen.text(cursor - 10j, self.caption, _DETAIL, align="left", colour=_OPEN if self.open_nodes else _INK)
        for role in self.roles:
            pen.box(cursor + 6, 12 + 9j, role, marked=False)
            pen.text(cursor + 16 + 0.5j * _DETAIL * _LEADING, _ROLES[role][0], _DETAIL, align="left")
            cursor += _key_width(role)


class _Pen:
    """Draws in the picture's units; `scale` is the printed size of one."""

    def __init__(self, ax: Any, scale: float) -> None:
        self.ax, self.scale = ax, scale

    def box(self, centre: complex, size: complex, role: str, *, marked: bool) -> None:
        _, fill, rim = _ROLES[role]
        corner = centre - size / 2
        patch = FancyBboxPatch(
            (corner.real, corner.imag),
            size.real,
            size.imag,
            boxstyle="round,pad=0,rounding_size=3",
            facecolor=fill,
            edgecolor=_OPEN if marked else rim,
            linewidth=self.scale * (1.8 if marked else 1.1),
            linestyle="--" if role == "latent" and size.real > 7 else "-",
            clip_on=False,
            zorder=4,
        )
        self.ax.add_artist(patch)

    def arrow(self, curve: Curve, *, dashed: bool, marked: bool) -> None:
        tip, length = curve[-1], 7 if marked else 6
        shaft = curve[: max(1, int(np.argmax(abs(curve - tip) < length)))]
        back = length * (shaft[-1] - tip) / abs(shaft[-1] - tip)
        shaft = np.append(shaft, tip + back)
        head = tip + back * np.array([0, 1 + 0.38j, 1 - 0.38j])
        style: dict[str, Any] = {
            "color": _OPEN if marked else _ARROW,
            "clip_on": False,
            "zorder": 3 if marked else 2,
        }
        width = self.scale * (1.8 if marked else 0.9)
        self.ax.plot(shaft.real, shaft.imag, linewidth=width, linestyle="--" if dashed else "-", **style)
        self.ax.add_artist(Polygon(np.column_stack([head.real, head.imag]), linewidth=0, **style))

    def text(
        self, top: complex, text: str, size: float, *, align: str = "center", colour: str = _INK
    ) -> None:
        for row, line in enumerate(text.splitlines()):
            self.ax.text(
                top.real,
                top.imag - size * (_LEADING * row + 1),
                line,
                horizontalalignment=align,
                fontsize=size * self.scale,
                fontfamily=_FONT,
                color=colour,
                parse_math=False,
                usetex=False,
                zorder=5,
            )


def _extent(text: str, size: float) -> complex:
    """The width and height of some lines. A wide character that the font lacks is still given its room."""
    font, lines = FontProperties(family=_FONT, size=size), text.splitlines()
    with lacking_glyphs():
        widths = [text_to_path.get_text_width_height_descent(line, font, ismath=False)[0] for line in lines]
    widths += [
        size * sum(unicodedata.east_asian_width(character) == "W" for character in line) for line in lines
    ]
    return complex(max(widths, default=0), size * _LEADING * len(lines))


def _size(box: Box) -> complex:
    if not box.title:
        return 7 + 7j
    title, detail = _extent(box.title, _TITLE), _extent(box.detail, _DETAIL)
    return complex(max(title.real, detail.real) + 16, title.imag + detail.imag + 12)


def _key_width(role: str) -> float:
    return _extent(_ROLES[role][0], _DETAIL).real + 28


def _caption(model: Model, path: tuple[str, ...]) -> str:
    if not path:
        return ""
    arcs, text = bidirected(model), path[0]
    for here, there in pairwise(path):
        if there not in arcs:
            text += f" {'↔' if here in arcs else '→' if here in model[there].parents else '←'} {there}"
    return f"Not identified. Open path: {printable(text)}"
