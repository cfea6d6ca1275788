"""Reading and writing Graphviz's DOT."""

from typing import Any

from lark import Token

from kgraph._warnings import warn
from kgraph.formats import statements, syntax
from kgraph.formats.diagram import Attributes, Diagram, upside_down
from kgraph.formats.roles import FIELDS, FLAG_WORDS, to_diagram
from kgraph.formats.statements import OPAQUE, identifier, quote, text_of
from kgraph.spec import Model

_GRAMMAR = rf"""
    start: "strict"i? (DIGRAPH | GRAPH) [id] group ";"?
    _statement: setting | chain | defaults
    defaults: (GRAPH | NODE | EDGE) attributes
    _end: nodes | group | subgraph
    subgraph: "subgraph"i [id] group
    node: id (":" id)*
    id: NAME | HTML | STRING ("+" STRING)*

    DIGRAPH: "digraph"i
    GRAPH: "graph"i
    NODE: "node"i
    EDGE: "edge"i
    HTML: /<(?:[^<>]|<[^<>]*+>)*+>/
    {statements.GRAMMAR}
"""
_DIRECTIONS = ("forward", "back", "both", "none")


class _Reader(statements.Reader):
    """Reads each edge as Graphviz draws it."""

    def __init__(self) -> None:
        super().__init__()
        self._subgraphs: dict[str, list[str]] = {}

    def valueless(self, key: str) -> str:
        return "true" if key.lower() in FLAG_WORDS else ""

    def arrow(self, written: Token, attributes: Attributes) -> str | None:
        if "invis" in attributes.get("style", ""):
            message = f"The invisible edge on line {written.line} was taken for layout, and left out."
            warn(f"{message} If it is causal, remove style=invis.")
            return None
        if (direction := attributes.pop("dir", "") or "forward") not in _DIRECTIONS:
            raise syntax.at(written, f"dir='{direction}' is unknown. Use forward, back or both.")
        if written != "->":
            return str(written)
        head = direction in ("forward", "both") and attributes.get("arrowhead") != "none"
        tail = direction in ("back", "both") and attributes.get("arrowtail") != "none"
        return "<->" if head and tail else "->" if head else "<-" if tail else "--"

    def end(self, end: Any, defaults: dict[str, Attributes]) -> list[str]:
        if end.data != "subgraph":
            return super().end(end, defaults)
        name, group = end.children
        members = self._subgraphs.setdefault(text_of(name), []) if name else []  # a name reopens it
        members[:] = dict.fromkeys(members + self.block(group, defaults))
        return list(members)


def read_dot(text: str) -> Diagram:
    """Read `digraph { ... }`. A node's id, not its label, is its name."""
    statements.check_size(text)
    tree: Any = syntax.parse(text, _GRAMMAR, OPAQUE, 'digraph { x -> "blood pressure"; ... }')
    kind, _, group = tree.children
    reader = _Reader()
    reader.block(group, {})
    if kind.type == "GRAPH":
        raise syntax.at(kind, "a 'graph' is undirected. Write 'digraph', and -> for each edge.")
    diagram = reader.diagram
    diagram.nodes = {name: upside_down(_set(attributes)) for name, attributes in diagram.nodes.items()}
    return diagram


def _set(attributes: Attributes) -> Attributes:
    """In DOT the empty text unsets an attribute, which is how a node opts out of a default."""
    return {
        key: text for key, text in attributes.items() if text or key.lower() not in (*FLAG_WORDS, *FIELDS)
    }


def to_dot(model: Model) -> str:
    """The model as DOT text, with its roles, columns and kernels in attributes."""
    diagram = to_diagram(model)
    lines = []
    for name, attributes in diagram.nodes.items():
        unobserved = {"observed": "no"} if attributes.get("role") == "latent" else {}  # for DoWhy
        lines.append(identifier(name) + _listed(upside_down(attributes) | unobserved))
    for edges, heads in ((diagram.edges, {}), (diagram.confounded, {"dir": "both"})):
        lines += [
            f"{identifier(a)} -> {identifier(b)}{_listed(rest | heads)}" for (a, b), rest in edges.items()
        ]
    return "\n".join(["digraph {", *(f"  {line};" for line in lines), "}", ""])


def _listed(attributes: Attributes) -> str:
    items = [f"{identifier(key)}={quote(value)}" for key, value in attributes.items()]
    return f" [{', '.join(items)}]" if items else ""
