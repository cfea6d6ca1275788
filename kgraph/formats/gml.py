"""Reading GML, as DoWhy, networkx and yEd write it."""

import difflib
import html
import json
import re
from typing import Any

from lark import Token

from kgraph._warnings import warn
from kgraph.errors import SpecError, suggestion
from kgraph.formats import syntax
from kgraph.formats.diagram import Attributes, Diagram
from kgraph.formats.limits import limit

_GRAMMAR = r"""
    start: pair*
    pair: WORD (WORD | STRING | block)
    block: "[" pair* "]"

    WORD: /[\w.+-]+/
    STRING: /"[^"]*"/
    %ignore /\s+|#.*/
"""
_OPAQUE = re.compile(r'"[^"]*"?|#.*')
_ARROWS = {(False, True): "->", (True, False): "<-", (True, True): "<->"}
_LIST_NOISE = ("_networkx_list_start", "()", "[]")


def read_gml(text: str) -> Diagram:
    """Read `graph [ directed 1 ... ]`. A node's label, or else its id, is its name."""
    for what in ("node", "edge"):
        limit(f"{what}s", len(re.findall(rf"\b{what}\s*\[", text)))
    tree = syntax.parse(text, _GRAMMAR, _OPAQUE, 'node [ id 1 label "x" ] and edge [ source 1 target 2 ]')
    graphs = _blocks(tree, ("graph",))["graph"]
    if len(graphs) != 1:
        raise SpecError(f"it holds {len(graphs)} graphs. Write one: graph [ directed 1 ... ].")
    keyword, graph = graphs[0]
    parts = _blocks(graph, ("node", "edge"))
    if _attributes(graph).get("directed") != "1":
        raise syntax.at(
            keyword, "the graph is undirected. If its edges run from cause to effect, add 'directed 1'."
        )

    diagram = Diagram()
    names: dict[str, str] = {}
    for keyword, block in parts["node"]:
        attributes = _attributes(block)
        identity = _take(attributes, "id", keyword)
        name = attributes.pop("label", "").strip() or identity
        if identity in names or name in diagram.nodes:
            repeated = f"id '{identity}'" if identity in names else f"label '{name}'"
            raise syntax.at(keyword, f"two nodes have the {repeated}. Give each its own.")
        names[identity] = name
        diagram.add_node(name, attributes)
    drawn = _heads([block for _, block in parts["edge"]])
    for (keyword, block), heads in zip(parts["edge"], drawn, strict=True):
        attributes = _attributes(block)
        ends = [_take(attributes, key, keyword) for key in ("source", "target")]
        for end in ends:
            if end not in names:
                raise syntax.at(keyword, f"no node has the id '{end}'. {suggestion(end, names)}")
        source, target = (names[end] for end in ends)
        if (arrow := _ARROWS.get(heads)) is None:
            warn(
                f"The edge from '{source}' to '{target}' is drawn with no arrowhead, and was read as "
                f"{source} -> {target}. Give it a head where the effect is."
            )
        diagram.add_edge(source, arrow or "->", target, attributes)
    return diagram


def _heads(edges: list[Any]) -> list[tuple[bool, bool]]:
    """Whether each edge is drawn with a head at its source, and at its target.

    yEd leaves out the key of an end that has none. Where a file draws no heads, edges run from their source.
    """
    drawn = [_graphics(edge) for edge in edges]
    styled = any({"sourceArrow", "targetArrow"} & graphics.keys() for graphics in drawn)
    return [
        (graphics.get("sourceArrow", "none") != "none", graphics.get("targetArrow", "none") != "none")
        if styled and graphics and "arrow" not in graphics
        else (graphics.get("arrow") in ("first", "both"), graphics.get("arrow") not in ("first", "none"))
        for graphics in drawn
    ]


def _graphics(block: Any) -> Attributes:
    blocks = (pair.children for pair in block.children if not isinstance(pair.children[1], Token))
    return next((_attributes(value) for key, value in blocks if key == "graphics"), {})


def _blocks(tree: Any, keywords: tuple[str, ...]) -> dict[str, list[tuple[Token, Any]]]:
    """The blocks under each keyword. Others are layout, unless they look like a slip for a keyword."""
    found: dict[str, list[tuple[Token, Any]]] = {keyword: [] for keyword in keywords}
    for key, value in (pair.children for pair in tree.children):
        if isinstance(value, Token):
            if key in keywords:
                raise syntax.at(key, f"'{key}' needs brackets. Write {key} [ ... ].")
        elif key in keywords:
            found[key].append((key, value))
        elif difflib.get_close_matches(key.lower(), keywords) or {"id", "source"} & _attributes(value).keys():
            raise syntax.at(key, f"'{key}' is not a keyword here. {suggestion(key, keywords)}")
    return found


def _attributes(block: Any) -> Attributes:
    """The block's plain values. A repeated `columns` is a list, and `graphics` gives a position."""
    attributes: Attributes = {}
    columns: list[str] = []
    for key, value in (pair.children for pair in block.children):
        if not isinstance(value, Token):
            if key in ("node", "edge") and "id" in attributes:
                raise syntax.at(key, f"this '{key}' is inside a node. Close the bracket before it.")
            if key == "graphics" and {"x", "y"} <= (graphics := _attributes(value)).keys():
                attributes["pos"] = f"{graphics['x']},{graphics['y']}"
            continue
        text = re.sub(r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), value.strip('"'))
        if key == "columns":
            columns.append(text)
            attributes["columns"] = json.dumps([column for column in columns if column not in _LIST_NOISE])
        elif attributes.setdefault(str(key), text) != text and key in ("id", "label", "source", "target"):
            raise syntax.at(key, f"'{key}' is given twice. Keep one.")
    return attributes


def _take(attributes: Attributes, key: str, keyword: Token) -> str:
    if not (value := attributes.pop(key, "").strip()):
        slips = difflib.get_close_matches(key, attributes, n=1)
        remedy = f"Is '{slips[0]}' a slip for it?" if slips else "Give it one."
        raise syntax.at(keyword, f"this {keyword} has no '{key}'. {remedy}")
    return value
