"""What every graph file holds: named nodes and arrows, each with text attributes."""

import re
from dataclasses import dataclass, field

from kgraph.errors import SpecError
from kgraph.formats.limits import limit

Attributes = dict[str, str]

_POSITION = re.compile(r"([^,]+),(-?)([\d.][^,]*)")


@dataclass
class Diagram:
    """Nodes and edges in order of first mention. `confounded` holds the `<->` edges."""

    nodes: dict[str, Attributes] = field(default_factory=dict)
    edges: dict[tuple[str, str], Attributes] = field(default_factory=dict)
    confounded: dict[tuple[str, str], Attributes] = field(default_factory=dict)

    def add_node(self, name: str, defaults: Attributes) -> None:
        if name not in self.nodes:
            self.nodes[name] = dict(defaults)
            limit("nodes", len(self.nodes))

    def add_edge(self, left: str, arrow: str, right: str, attributes: Attributes) -> None:
        """Add `->`, `<-` or `<->`. An edge given twice is one edge."""
        if arrow not in ("->", "<-", "<->"):
            raise SpecError(
                f"the edge '{left}' {arrow} '{right}' is undirected, so the graph is no DAG. "
                "Give it a direction, or two heads for a latent common cause."
            )
        if left == right:
            raise SpecError(f"the graph has a cycle: {left} {arrow} {right}. Remove this edge.")
        if arrow == "<->":
            self.confounded.setdefault((min(left, right), max(left, right)), {}).update(attributes)
        else:
            self.edges.setdefault((left, right) if arrow == "->" else (right, left), {}).update(attributes)
        limit("edges", len(self.edges) + len(self.confounded))


def common_cause(left: str, right: str) -> str:
    """The name of the latent node that `left <-> right` stands for."""
    return " <-> ".join(sorted((left, right)))


def upside_down(attributes: Attributes) -> Attributes:
    """Turn `pos` over: y runs down in dagitty and in a model, but up in DOT."""
    if match := _POSITION.fullmatch(attributes.get("pos", "")):
        return attributes | {"pos": f"{match[1]},{'' if match[2] else '-'}{match[3]}"}
    return attributes
