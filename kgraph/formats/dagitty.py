"""Reading and writing dagitty's text."""

import re
from typing import Any

from kgraph.formats import statements, syntax
from kgraph.formats.diagram import Attributes, Diagram
from kgraph.formats.roles import to_diagram
from kgraph.formats.statements import OPAQUE, identifier, quote
from kgraph.spec import Model

_GRAMMAR = f"""
    start: (_statement | ";")*
    _statement: setting | chain
    _end: nodes | group
    node: id
    id: NAME | STRING
    {statements.GRAMMAR}
"""
_WRAPPER = re.compile(r'(?:\s|(?:#|//).*\n)*+(?P<head>(?P<kind>\w+)(?:[ \t]+(?:\w+|"[^"\n]*"))?)\s*\{')
_FLAGS = {"treatment": "exposure", "outcome": "outcome", "latent": "latent", "selection": "selected"}
_ALIASES = {
    "e": "exposure",
    "source": "exposure",
    "o": "outcome",
    "target": "outcome",
    "l": "latent",
    "u": "latent",
    "a": "adjusted",
    "s": "selected",
}


def read_dagitty(text: str) -> Diagram:
    """Read `dag { ... }`, or its statements alone."""
    if wrapper := _WRAPPER.match(text):
        start, end = wrapper.span("head")
        if wrapper["kind"].lower() != "dag":
            raise syntax.place(
                text.count("\n", 0, start) + 1,
                start - text.rfind("\n", 0, start),
                f"the graph is declared '{wrapper['kind']}', but only a 'dag' can be read. "
                "Write dag { ... }, and direct every edge.",
            )
        text = text[:start] + " " * (end - start) + text[end:]
    statements.check_size(text)
    tree = syntax.parse(text, _GRAMMAR, OPAQUE, 'statements such as x [exposure] and x -> "blood pressure"')
    for chain in tree.find_data("chain"):
        _refuse_commas(chain.children[:-1])
    reader = statements.Reader()
    reader.block(tree, {})
    for name, attributes in reader.diagram.nodes.items():
        reader.diagram.nodes[name] = {_ALIASES.get(key, key): value for key, value in attributes.items()}
    return reader.diagram


def _refuse_commas(parts: list[Any]) -> None:
    """In `a -> b, c -> d` the comma could join nodes, or part statements."""
    if len(parts) > 1 and any(end.data == "nodes" and len(end.children) > 1 for end in parts[::2]):
        raise syntax.at(parts[1], "a comma beside an edge is ambiguous. Write a -> {b c}, or a -> b; c -> d.")


def to_dagitty(model: Model) -> str:
    """The model as text for dagitty. What dagitty has no word for is kept in attributes."""
    diagram = to_diagram(model)
    lines = [identifier(name) + _listed(_flagged(marks)) for name, marks in diagram.nodes.items()]
    for arrow, edges in (("->", diagram.edges), ("<->", diagram.confounded)):
        lines += [f"{identifier(a)} {arrow} {identifier(b)}{_listed(rest)}" for (a, b), rest in edges.items()]
    return "\n".join(["dag {", *lines, "}", ""])


def _flagged(attributes: Attributes) -> Attributes:
    """Dagitty's flag in place of the role; but `selected` means more there, so that role is kept too."""
    if (role := attributes.get("role")) not in _FLAGS:
        return attributes
    rest = {key: value for key, value in attributes.items() if key != "role" or role == "selection"}
    return {_FLAGS[role]: ""} | rest


def _listed(attributes: Attributes) -> str:
    items = [identifier(key) + (f"={quote(value)}" if value else "") for key, value in attributes.items()]
    return f" [{','.join(items)}]" if items else ""
