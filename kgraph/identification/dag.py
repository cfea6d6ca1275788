"""Reachability in a causal graph, each query in one linear pass.

networkx says whether two sets are d-separated. Identification also needs the open path, the nodes
that stop the walk, and variants of the graph that cost no copy of its edges.
"""

from collections import deque
from collections.abc import Collection, Container, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Self

from kgraph.spec import Model

Path = tuple[str, ...]
_Step = tuple[str, bool]  # a node, and whether the walk came to it from a child


@dataclass(frozen=True)
class Dag:
    """Each node's parents and children, in the order of declaration."""

    parents: Mapping[str, Sequence[str]]
    children: Mapping[str, Sequence[str]]

    @classmethod
    def of(cls, model: Model) -> Self:
        return cls.from_parents({node.name: node.parents for node in model.nodes})

    @classmethod
    def from_parents(cls, parents: Mapping[str, Sequence[str]]) -> Self:
        children: dict[str, list[str]] = {name: [] for name in parents}
        for name, causes in parents.items():
            for cause in causes:
                children[cause].append(name)
        return cls(parents, children)

    def with_children(self, node: str, children: Iterable[str]) -> "Dag":
        """The graph in which `node`, perhaps a new root, points into exactly these."""
        new = dict.fromkeys(children)
        old = set(self.children.get(node, ()))
        parents = {node: (), **self.parents}
        parents.update({child: [p for p in parents[child] if p != node] for child in old - new.keys()})
        parents.update({child: [*parents[child], node] for child in new.keys() - old})
        return Dag(parents, {**self.children, node: list(new)})

    def ordered(self, nodes: Container[str]) -> tuple[str, ...]:
        return tuple(node for node in self.parents if node in nodes)

    def ancestors(self, nodes: Iterable[str]) -> set[str]:
        """The nodes and all their causes."""
        return _closure(self.parents, nodes)

    def descendants(self, nodes: Iterable[str]) -> set[str]:
        """The nodes and all their effects."""
        return _closure(self.children, nodes)

    def directed_path(self, cause: str, effect: str) -> Path:
        """A shortest causal path, which must exist."""
        leads_to, queue = {effect: effect}, deque([effect])
        while cause not in leads_to:
            node = queue.popleft()
            found = [parent for parent in self.parents[node] if parent not in leads_to]
            leads_to.update(dict.fromkeys(found, node))
            queue.extend(found)
        path = [cause]
        while path[-1] != effect:
            path.append(leads_to[path[-1]])
        return tuple(path)

    def colliders(self, path: Path) -> list[str]:
        triples = zip(path, path[1:], path[2:], strict=False)
        return [node for left, node, right in triples if {left, right} <= set(self.parents[node])]

    def open_path(self, sources: Sequence[str], targets: Collection[str], given: Set[str]) -> Path | None:
        """A shortest open path from a source to a target; None if `given` d-separates them."""
        if not sources or not targets:
            return None
        trail = self._walk(sources, given)
        step = next((step for step in trail if step[0] in targets), None)
        path = []
        while step is not None:
            path.append(step[0])
            step = trail[step]
        return tuple(reversed(path)) or None

    def boundary(self, sources: Sequence[str], given: Set[str]) -> set[str]:
        """The part of `given` that open paths reach. It d-separates the sources from the rest of `given`."""
        return {node for node, _ in self._walk(sources, given) if node in given}

    def reached(self, sources: Sequence[str], given: Set[str]) -> set[str]:
        """The nodes that `given` does not d-separate from the sources."""
        return {node for node, _ in self._walk(sources, given)}

    def _walk(self, sources: Sequence[str], given: Set[str]) -> dict[_Step, _Step | None]:
        """Breadth-first Bayes-ball: every step of an open path, nearest first, with the step before it."""
        open_colliders = self.ancestors(given)
        trail: dict[_Step, _Step | None] = {(node, True): None for node in sources}
        queue, risen, fallen = deque(trail), set(sources), set(sources)
        while queue:
            node, rising = step = queue.popleft()
            passes = node not in given
            moves = (
                (passes if rising else node in open_colliders, self.parents, risen, True),
                (passes, self.children, fallen, False),
            )
            for allowed, edges, seen, direction in moves:
                if allowed and not seen.issuperset(edges[node]):
                    for neighbour in edges[node]:
                        if neighbour not in seen:
                            seen.add(neighbour)
                            trail[neighbour, direction] = step
                            queue.append((neighbour, direction))
        return trail


def _closure(edges: Mapping[str, Sequence[str]], nodes: Iterable[str]) -> set[str]:
    found = set(nodes)
    frontier = found
    while frontier:
        frontier = set().union(*(edges[node] for node in frontier)) - found
        found |= frontier
    return found
