"""Drawing a model."""

from typing import Any

import networkx as nx

from kgraph._io import StrPath, atomic_path
from kgraph.errors import LimitError, NotIdentified, SpecError
from kgraph.formats.guards import as_path, checked
from kgraph.identification import identify
from kgraph.pictures.boxes import boxes
from kgraph.pictures.canvas import save, svg_element
from kgraph.pictures.timeline import by_period
from kgraph.spec import ATE, Estimand, Mean, Model
from kgraph.spec.base import brief

MOST_BOXES, MOST_ARROWS = 200, 800

_SUFFIXES = (".svg", ".png", ".pdf")


def draw_model(
    model: Model, path: StrPath | None = None, *, estimand: Estimand | None = None, ax: Any = None
) -> Any:
    """Draw the graph with its roles coloured, and return the matplotlib Axes.

    Args:
        path: A .svg, .png or .pdf file to write. With neither `path` nor `ax`, pyplot opens a figure.
        estimand: If it is not identified, the open path is marked. By default the ATE.
        ax: The Axes to draw on.
    """
    from matplotlib.axes import Axes

    from kgraph.pictures.painting import Picture

    if path is not None and as_path(path).suffix.lower() not in _SUFFIXES:
        raise SpecError(f"Cannot draw to '{path}'. End the name with .svg, .png or .pdf.")
    if ax is not None and not isinstance(ax, Axes):
        raise SpecError(f"'ax' cannot be {brief(ax)}. Give a matplotlib Axes, or leave it out.")
    picture = Picture(model, *_scene(model, estimand))
    if ax is None:
        ax = picture.axes(pyplot=path is None)
    picture.paint(ax)
    if path is not None:
        with atomic_path(path) as draft:
            save(ax.figure.figure, draft, draft.suffix[1:].lower())
    return ax


def model_svg(model: Model, estimand: Estimand | None = None) -> str:
    """The picture of `draw_model` as an `<svg>` element for an HTML page, its names as text."""
    from kgraph.pictures.painting import Picture

    try:
        picture = Picture(model, *_scene(model, estimand))
    except LimitError:  # a notebook or a report should still open
        return (
            '<svg xmlns="http://www.w3.org/2000/svg" width="420" height="30" role="img"><text y="20">'
            f"A graph of {len(model.nodes):,} nodes, too large to draw.</text></svg>"
        )
    ax = picture.axes(pyplot=False)
    picture.paint(ax)
    return svg_element(ax.figure).replace("<svg", '<svg role="img" aria-label="Causal graph"', 1)


def _scene(model: Model, estimand: Estimand | None) -> tuple[nx.DiGraph, tuple[str, ...], str]:
    """The boxes to draw, the nodes along an open path, and a note on any arrows that are left out."""
    open_path: tuple[str, ...] = ()
    try:
        identify(model, estimand or (ATE() if checked(model).treatments else Mean()))
    except NotIdentified as failure:
        open_path = tuple(name for name in failure.path if name in model)
    graph = boxes(model, apart=open_path)
    graph, note = by_period(model, graph, open_path) if model.is_sequential else (graph, "")
    if len(graph) > MOST_BOXES or graph.size() > MOST_ARROWS:
        raise LimitError(
            f"The graph has {len(graph):,} boxes and {graph.size():,} arrows, and a drawing holds at most "
            f"{MOST_BOXES} and {MOST_ARROWS}. Export it with to_dot() and lay it out with Graphviz."
        )
    return graph, open_path, note
