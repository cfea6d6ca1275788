"""The language that dagitty and DOT share: chains of nodes and groups, with attributes in brackets."""

import re
from itertools import product
from typing import Any

from lark import Token, Tree

from kgraph.errors import SpecError
from kgraph.formats.diagram import Attributes, Diagram
from kgraph.formats.limits import LIMITS, limit
from kgraph.formats.syntax import at

# Each dialect adds `start`, `_statement`, `_end`, `node` and `id`.
GRAMMAR = r"""
    group: "{" (_statement | ";")* "}"
    setting: id "=" id
    chain: _end (ARROW _end)* attributes
    nodes: node ("," node)*
    attributes: ("[" (attribute | "," | ";")* "]")*
    attribute: id ("=" id)?

    ARROW.2: /<->|@-@|@->|<-@|@--|--@|->|<-|--/
    NAME: /[\w.]+|(?<![\w."])-[\d.]+/
    STRING: /"(?:[^"\\]|\\[\s\S])*+"/
    %ignore /\s+|(\/\/|#).*|\/\*[\s\S]*?\*\//
"""
OPAQUE = re.compile(r'"(?:[^"\\]|\\.)*+"?|(?://|#)[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)

_BARE = re.compile(r"(?!(node|edge|graph|digraph|subgraph|strict|dag)\Z)[a-z_][a-z\d_]*", re.I | re.ASCII)
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "\r": "\\r"})
_UNESCAPES = {"\\": "\\", '"': '"', "n": "\n", "r": "\r", "\n": ""}


def quote(text: str) -> str:
    return f'"{text.translate(_ESCAPES)}"'


def identifier(name: str) -> str:
    """A name, in quotes if it needs them."""
    return name if _BARE.fullmatch(name) else quote(name)


def check_size(text: str) -> None:
    """Count arrows and names roughly, so that a huge graph is refused before it is parsed."""
    bare = OPAQUE.sub(lambda match: f" {abs(hash(match[0]))} " if match[0][0] == '"' else " ", text)
    limit("edges", len(re.findall("<->|->|<-", bare)))
    names = set(re.findall(r"[\w.]+", re.sub(r"\[[^][]*\]", " ", bare)))
    limit("nodes", len(names) - LIMITS["nodes"] // 100)  # keywords and settings are among them


class Reader:
    """Walks a parse tree into a `Diagram`."""

    def __init__(self) -> None:
        self.diagram = Diagram()
        self._edges = 0

    def arrow(self, written: Token, attributes: Attributes) -> str | None:
        """The arrow that an edge stands for, if any, taking from `attributes` those that decide it."""
        return str(written)

    def valueless(self, key: str) -> str:
        """The value of an attribute that is written without one, such as `latent`."""
        return ""

    def attributes(self, tree: Any) -> Attributes:
        pairs = (list(map(text_of, attribute.children)) for attribute in tree.children)
        return {key: value[0] if value else self.valueless(key) for key, *value in pairs}

    def block(self, tree: Tree[Token], defaults: dict[str, Attributes]) -> list[str]:
        """Read the statements of a group, and return the nodes that they mention."""
        defaults = dict(defaults)
        members: list[str] = []
        for statement in _branches(tree):
            if statement.data == "defaults":
                kind = statement.children[0].lower()
                defaults[kind] = defaults.get(kind, {}) | self.attributes(statement.children[1])
            elif statement.data == "chain":
                members += self._chain(statement, defaults)
        return list(dict.fromkeys(members))

    def _chain(self, chain: Any, defaults: dict[str, Attributes]) -> list[str]:
        *parts, listed = chain.children
        ends = [self.end(end, defaults) for end in parts[::2]]
        given = self.attributes(listed)
        if len(ends) == 1:
            for name in ends[0]:
                self.diagram.nodes[name].update(given)
        for lefts, written, rights in zip(ends, parts[1::2], ends[1:], strict=False):
            self._edges += len(lefts) * len(rights)
            limit("edges", self._edges)
            attributes = defaults.get("edge", {}) | given
            if arrow := self.arrow(written, attributes):
                try:
                    for left, right in product(lefts, rights):
                        self.diagram.add_edge(left, arrow, right, attributes)
                except SpecError as error:
                    raise at(written, str(error)) from None
        return [name for end in ends for name in end]

    def end(self, end: Any, defaults: dict[str, Attributes]) -> list[str]:
        """The nodes at one end of an arrow."""
        if end.data == "group":
            return self.block(end, defaults)
        names = [text_of(node.children[0]) for node in end.children]
        for name, node in zip(names, end.children, strict=True):
            if not name.strip():
                raise at(node.children[0].children[0], "this name is blank. Name the node.")
            self.diagram.add_node(name, defaults.get("node", {}))
        return names


def text_of(identity: Any) -> str:
    """The text of an `id`: a bare name, quoted strings joined by +, or DOT's <...>."""
    return "".join(map(_unquote, identity.children))


def _unquote(token: Token) -> str:
    if token.type == "STRING":
        return re.sub(
            r"\\(.)", lambda match: _UNESCAPES.get(match[1], match[0]), token[1:-1], flags=re.DOTALL
        )
    return token[1:-1] if token.type == "HTML" else str(token)


def _branches(tree: Tree[Token]) -> list[Any]:
    return [child for child in tree.children if isinstance(child, Tree)]
