"""A study with visits as a column for each period, without the arrows that go without saying."""

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise
from statistics import fmean

import networkx as nx

from kgraph.pictures.boxes import Box
from kgraph.spec import Model

_IMPLIED = "Besides the arrows shown, each solid box has one from every solid box upstream of it."


def by_period(model: Model, graph: nx.DiGraph, open_path: Collection[str]) -> tuple[nx.DiGraph, str]:
    """The boxes of a graph in which all that is measured causes all that follows, and a caption.

    Any other graph is returned as it is, since an arrow that it lacks is then something to be seen.
    """
    measured = graph.subgraph(box for box in graph if box.role != "latent")
    if measured.size() < nx.transitive_closure_dag(measured).size() or any(box.pos for box in graph):
        return graph, ""
    marked = {frozenset(pair) for pair in pairwise(open_path)}
    implied = set(measured.edges) - set(nx.transitive_reduction(measured).edges)
    drawn = nx.DiGraph(graph)
    drawn.remove_edges_from((a, b) for a, b in implied if frozenset((*a.names, *b.names)) not in marked)
    places = _places(model, drawn)
    placed = nx.relabel_nodes(drawn, {box: replace(box, pos=places[box]) for box in drawn})
    return placed, _IMPLIED if implied else ""


def _places(model: Model, graph: nx.DiGraph) -> dict[Box, complex]:
    """Time runs down each column. Leaving stands at its top, and latent causes above that."""
    once = [node.name for node in model.treatments if len(model.treatments) == 1]
    periods = ((p.selection, None if once else p.treatment, *p.measured) for p in model.periods)
    columns = [model.periods[0].history, *[once] * len(once), *periods]
    box_of, places = {name: box for box in graph for name in box.names}, dict[Box, complex]()
    for x, names in enumerate(columns):
        boxes = list(dict.fromkeys(box_of[name] for name in names if name))
        top = 0 if boxes and boxes[0].role == "selection" else 1
        places |= {box: complex(x, -row) for row, box in enumerate(boxes, top)}
    for index, box in enumerate(box for box in graph if box not in places):
        near = [places[other].real for other in nx.all_neighbors(graph, box) if other in places]
        places[box] = complex(fmean(near or [0]), 1 + index)
    return places
