"""Selection nodes that are about holes in the table, and not about people leaving."""

from collections.abc import Sequence

import networkx as nx

from kgraph.errors import SpecError, quoted
from kgraph.spec.nodes import Node, Selection


def selections_of_holes(nodes: Sequence[Node]) -> tuple[Selection, ...]:
    """Those that reveal what is known before anyone can leave."""
    revealing = [node for node in nodes if isinstance(node, Selection) and node.reveals]
    at_start = _at_start(nodes) if revealing else set()
    return tuple(node for node in revealing if not at_start.isdisjoint(node.reveals))


def _at_start(nodes: Sequence[Node]) -> set[str]:
    """The baseline, the first treatment, and the covariates that cause that."""
    graph = nx.DiGraph((parent, node.name) for node in nodes for parent in node.parents)
    graph.add_nodes_from(node.name for node in nodes)
    treatments = [node.name for node in nodes if node.role == "treatment"]
    later = {name for treatment in treatments for name in graph[treatment]}
    found = {node.name for node in nodes if node.role == "baseline"}
    for first in (name for name in treatments if name not in later):
        if nx.descendants(graph, first) >= set(treatments) - {first}:
            causes = nx.ancestors(graph, first)
            found |= {first, *(n.name for n in nodes if n.role == "covariate" and n.name in causes)}
    return found


def check(nodes: Sequence[Node]) -> None:
    holes = {node.name: node for node in selections_of_holes(nodes)}
    at_start = _at_start(nodes) if holes else set()
    for name, node in holes.items():
        if others := [each for each in node.reveals if each not in at_start]:
            early = [each for each in node.reveals if each in at_start]
            raise SpecError(
                f"'{name}' reveals {quoted(early)}, of the baseline or the treatment, and {quoted(others)} "
                "too. Give the missing baseline or treatment one selection node, and dropout another."
            )
    for child in (node for node in nodes if node.name not in holes):
        for parent in filter(holes.__contains__, child.parents):
            raise SpecError(
                f"'{parent}' says where {quoted(holes[parent].reveals)} is recorded, so it cannot cause "
                f"'{child.name}'. If being measured has effects, add a Baseline column that flags it, and "
                f"make that the parent of both."
            )
