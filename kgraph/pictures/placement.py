"""Where boxes and arrows go. Points and sizes are complex numbers, x + iy, in printer's points."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise
from statistics import fmean
from typing import Any

import networkx as nx
import numpy as np
from scipy.optimize import isotonic_regression

from kgraph.pictures.boxes import Box

Curve = np.ndarray[Any, np.dtype[np.complex128]]
Edge = tuple[Box, Box]
Sizes = Mapping[Box, complex]

_GAP = 46.0  # between layers
_CLEAR = 7.0  # around a box or an arrow
_WIDEST = 1500.0  # of a picture that follows the file's positions
_STEPS = np.linspace(0, 1, 25)
_FINE = np.linspace(0, 1, 400)


@dataclass(frozen=True)
class Layout:
    """The centre of each box, and the points along each arrow."""

    centres: dict[Box, complex]
    curves: dict[Edge, Curve]


def arrange(graph: nx.DiGraph, sizes: Sizes) -> Layout:
    """Follow the file's positions if they can be drawn without overlap; else work from left to right."""
    return _as_placed(graph, sizes) or _layered(graph, sizes)


def _layered(graph: nx.DiGraph, sizes: Sizes) -> Layout:
    """Sugiyama's layout. An arrow has a lane of its own in each layer it crosses, and bends only between."""
    rank = _ranks(graph)
    layers: list[list[Any]] = [[] for _ in range(max(rank.values()) + 1)]
    chains = {(a, b): [a, *((a, b, r) for r in range(rank[a] + 1, rank[b])), b] for a, b in graph.edges}
    links = nx.DiGraph()
    links.add_nodes_from(graph)
    for chain in chains.values():
        nx.add_path(links, chain)
    for item in links:
        layers[rank[item] if item in rank else item[2]].append(item)
    layers = _untangled(layers, links)
    y = _heights(layers, links, sizes)

    widths = [max(sizes.get(item, 0j).real for item in layer) for layer in layers]
    x = [widths[0] / 2]
    for (left, right), layer in zip(pairwise(widths), layers, strict=False):
        rise = max((abs(y[a] - y[b]) for a, b in links.out_edges(layer)), default=0.0)
        x.append(x[-1] + (left + right) / 2 + max(_GAP, min(rise * 0.6, 3 * _GAP)))

    def port(box: Box, others: Any, other: Any) -> float:
        """Arrows share the side of a box in the order of their other ends."""
        order = sorted(others, key=y.__getitem__)
        step = min(_CLEAR, (sizes[box].imag - 6) / len(order))
        return y[box] + step * (order.index(other) - (len(order) - 1) / 2)

    curves = {}
    for (a, b), chain in chains.items():
        heights = [port(a, links.succ[a], chain[1]), *(y[lane] for lane in chain[1:-1])]
        heights.append(port(b, links.pred[b], chain[-2]))
        points = [complex(x[rank[a]] + sizes[a].real / 2, heights[0])]
        for r, (start, end) in enumerate(pairwise(heights), rank[a]):
            across = np.linspace(x[r] + widths[r] / 2, x[r + 1] - widths[r + 1] / 2 - _CLEAR, len(_STEPS))
            points.extend(across + 1j * (start + (end - start) * _STEPS**2 * (3 - 2 * _STEPS)))
        curves[a, b] = np.array([*points, complex(x[rank[b]] - sizes[b].real / 2, heights[-1])])
    return Layout({box: complex(x[rank[box]], y[box]) for box in graph}, curves)


def _ranks(graph: nx.DiGraph) -> dict[Box, int]:
    """Each box stands after its causes, and as near to its effects as shortens the arrows."""
    rank = {box: r for r, layer in enumerate(nx.topological_generations(graph)) for box in layer}
    for box in reversed(list(rank)):
        if graph.out_degree(box) > graph.in_degree(box):
            rank[box] = min(rank[child] for child in graph.succ[box]) - 1
    used = {r: index for index, r in enumerate(sorted(set(rank.values())))}
    return {box: used[r] for box, r in rank.items()}


def _untangled(layers: list[list[Any]], links: nx.DiGraph) -> list[list[Any]]:
    """Sort each layer by the mean place of its neighbours, sweeping to and fro; keep the fewest crossings."""
    place = {item: (i + 0.5) / len(layer) for layer in layers for i, item in enumerate(layer)}

    def crossings() -> int:
        ends = (np.array([(place[a], place[b]) for a, b in links.out_edges(layer)]) for layer in layers)
        return sum(int(((e[:, :1] < e[:, 0]) & (e[:, 1:] > e[:, 1])).sum()) for e in ends if len(e))

    best = crossings(), [list(layer) for layer in layers]
    for sweep in range(12):
        neighbours = links.succ if sweep % 2 else links.pred
        for layer in layers[:: -1 if sweep % 2 else 1]:
            pull = {
                item: fmean([place[other] for other in neighbours[item]] or [place[item]]) for item in layer
            }
            if sweep % 4 > 1:  # try ties the other way round
                layer.reverse()
            layer.sort(key=pull.__getitem__)
            place |= {item: (i + 0.5) / len(layer) for i, item in enumerate(layer)}
        if (count := crossings()) < best[0]:
            best = count, [list(layer) for layer in layers]
    return best[1]


def _heights(layers: list[list[Any]], links: nx.DiGraph, sizes: Sizes) -> dict[Any, float]:
    """Draw each item towards its neighbours. Keeping order and clearance is an isotonic regression."""
    y: dict[Any, float] = defaultdict(float)
    for sweep in range(20):
        for layer in layers[:: -1 if sweep % 2 else 1]:
            room = np.array([sizes[item].imag + 2 * _CLEAR if item in sizes else _CLEAR for item in layer])
            stacked = np.cumsum(room) - room / 2
            near = [[y[other] for other in nx.all_neighbors(links, item)] or [y[item]] for item in layer]
            wanted = np.array([fmean(heights) for heights in near])
            fitted = isotonic_regression(wanted - stacked, weights=[len(heights) for heights in near]).x
            y |= dict(zip(layer, fitted + stacked, strict=True))
    return y


def _as_placed(graph: nx.DiGraph, sizes: Sizes) -> Layout | None:
    placed = {box: box.pos for box in graph if box.title and box.pos is not None}
    if len(placed) < sum(bool(box.title) for box in graph):
        return None
    points = np.array(list(placed.values()))
    # As dagitty does, stretch each axis to fill the page; then enlarge the page until the boxes are apart.
    unit = (points.real - points.real.min()) / (np.ptp(points.real) or 1) + 0.62j * (
        (points.imag - points.imag.min()) / (np.ptp(points.imag) or 1)
    )
    width = 110 * len(placed) ** 0.5
    for (a, here), (b, there) in combinations(zip(placed, unit, strict=True), 2):
        needed, apart = (sizes[a] + sizes[b]) / 2 + 22 + 18j, here - there
        across, up = max(abs(apart.real), 1e-9), max(abs(apart.imag), 1e-9)
        width = max(width, min(needed.real / across, needed.imag / up))
    if width > _WIDEST:
        return None
    centres = dict(zip(placed, (width * unit).tolist(), strict=True))
    curves: dict[Edge, Curve] = {}
    for box in graph:
        if not box.title:  # one arc between the two ends, cut at its dot
            left, right = graph.succ[box]
            if (arc := _around(left, right, centres, sizes, least=2)) is None:
                return None
            middle = len(arc) // 2
            centres[box], curves[box, left], curves[box, right] = arc[middle], arc[middle::-1], arc[middle:]
    for a, b in graph.edges:
        if a.title:
            if (curve := _around(a, b, centres, sizes, least=0)) is None:
                return None
            curves[a, b] = curve
    return Layout(centres, curves)


def _around(a: Box, b: Box, centres: dict[Box, complex], sizes: Sizes, least: int) -> Curve | None:
    """The flattest arc from rim to rim that clears the other boxes, bent at least `least` steps."""

    def inside(curve: Curve, box: Box, margin: float) -> Any:
        offset, half = curve - centres[box], sizes[box] / 2
        return (abs(offset.real) < half.real + margin) & (abs(offset.imag) < half.imag + margin)

    start, end = centres[a], centres[b]
    outward = 1 if (((start + end) / 2 - np.mean(list(centres.values()))) / (end - start)).imag >= 0 else -1
    for bend in (side * steps for steps in range(least, 12) for side in (outward, -outward)):
        control = (start + end) / 2 + 0.09j * bend * (end - start)
        curve: Curve = (1 - _FINE) ** 2 * start + 2 * _FINE * (1 - _FINE) * control + _FINE**2 * end
        if not any(inside(curve, box, 3).any() for box in centres if box.title and box not in (a, b)):
            return np.delete(curve, inside(curve, a, 0) | inside(curve, b, 0))
    return None
