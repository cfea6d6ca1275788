"""A model as labelled boxes and arrows, with look-alike covariates gathered in one box."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx

from kgraph.formats.roles import bidirected
from kgraph.spec import Model, Node, Selection

_LISTED = 60  # the most names in a box
_WHOLE_WORDS: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}


@dataclass(frozen=True)
class Box:
    """One node or several. A `<->` has no title, and is drawn as a dot between its two arrows."""

    names: tuple[str, ...]
    role: str
    title: str
    detail: str = ""
    pos: complex | None = None


def boxes(model: Model, apart: Collection[str]) -> nx.DiGraph:
    """A graph of `Box`es, in which the nodes named in `apart` have a box of their own."""
    graph, arcs = model.graph, bidirected(model)
    box_of = {node.name: _box(node, node.name in arcs) for node in model.nodes}
    if any(box.pos is None for box in box_of.values() if box.title):
        for names, note in _groups(graph, apart):
            role = model[names[0]].role
            box_of |= dict.fromkeys(names, Box(names, role, f"{len(names)} nodes, {note}", _listing(names)))
    drawn = nx.DiGraph()
    drawn.add_nodes_from(box_of.values())
    drawn.add_edges_from((box_of[a], box_of[b]) for a, b in graph.edges if box_of[a] is not box_of[b])
    return drawn


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _shortened(name: str) -> str:
    return printable(name if len(name) <= 80 else f"{name[:79]}…")


def _box(node: Node, is_arc: bool) -> Box:
    title = "" if is_arc else textwrap.fill(_shortened(node.name), 24, **_WHOLE_WORDS) or "?"
    detail = "" if node.columns == (node.name,) else _listing(node.columns)
    if isinstance(node, Selection) and node.reveals:
        detail = _listing([f"reveals {node.reveals[0]}", *node.reveals[1:]])
    return Box((node.name,), node.role, title, detail, _position(dict(node.attributes).get("pos", "")))


def _position(text: str) -> complex | None:
    try:
        x, y = map(float, text.rstrip("!").split(","))
    except ValueError:
        return None
    return complex(x, -y) if math.isfinite(x * x + y * y) else None


def _listing(names: Sequence[str]) -> str:
    shown = [_shortened(name).replace(" ", "\u00a0") for name in names[:_LISTED]]
    text = ", ".join(shown) + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")
    return textwrap.fill(text, max(26, round(2 * math.sqrt(len(text)))), **_WHOLE_WORDS)


def _groups(graph: nx.DiGraph, apart: Collection[str]) -> Iterator[tuple[tuple[str, ...], str]]:
    """Sets of covariates with the same causes and effects outside, and every edge or none within."""
    alike = defaultdict(list)
    for name, role in graph.nodes(data="role"):
        if role in ("baseline", "followup", "covariate") and name not in apart:
            neighbours = frozenset(nx.all_neighbors(graph, name))
            alike[role, neighbours, "not linked"].append(name)
            alike[role, neighbours | {name}, "all linked"].append(name)
    for (role, _, note), names in alike.items():
        fewest = 2 if role != "covariate" and note == "all linked" else 5  # the former is `from_roles`
        by_causes = defaultdict(list)
        for name in names if len(names) >= fewest else ():
            by_causes[frozenset(graph.pred[name]).difference(names)].append(name)
        yield from ((tuple(group), note) for group in by_causes.values() if len(group) >= fewest)
