"""Listing the minimal valid baseline sets with polynomial delay.

They are the minimal vertex separators of the treatment and the outcomes in the moral graph of their
ancestors. Takata's (2010) scheme lists those by growing the treatment's side one node at a time.
"""

from collections.abc import Iterable, Iterator, Set

from kgraph.identification.criterion import Criterion


def minimal_sets(criterion: Criterion) -> Iterator[tuple[str, ...]]:
    """Each set meeting conditions 1 and 2, and holding the held node, of which no part does."""
    moral = _MoralGraph(criterion)
    optional = (criterion.allowed & criterion.core) - {*criterion.held}
    _, indispensable = moral.flood(criterion.outcomes, optional)

    # A branch stands for the separators with all of `absorbed` on the treatment's side, and none of `kept`.
    branches = [iter([({criterion.treatment}, indispensable)])]
    while branches:
        if (branch := next(branches[-1], None)) is None:
            branches.pop()
            continue
        absorbed, kept = branch
        near, wall = moral.flood(absorbed, optional - absorbed)
        if not near.isdisjoint(criterion.outcomes):
            continue
        _, separator = moral.flood(criterion.outcomes, wall)
        side, _ = moral.flood(absorbed, separator)
        if side.isdisjoint(kept):
            yield criterion.dag.ordered(separator.union(criterion.held))
            branches.append(_branches(side, kept, criterion.dag.ordered(separator - kept)))


def _branches(side: set[str], kept: set[str], free: tuple[str, ...]) -> Iterator[tuple[set[str], set[str]]]:
    """Partition the remaining separators by the first of the `free` nodes that they give up."""
    for position, node in enumerate(free):
        yield side | {node}, kept.union(free[:position])


class _MoralGraph:
    """Two nodes are adjacent when they are in one family: a child and its parents. No clique is built."""

    def __init__(self, criterion: Criterion) -> None:
        self._dag, self._nodes, self._held = criterion.backdoor, criterion.core, criterion.held

    def flood(self, seeds: Iterable[str], walls: Set[str]) -> tuple[set[str], set[str]]:
        """The nodes connected to the seeds without crossing a wall, and the walls they touch."""
        reached = set(seeds)
        stack, unvisited = list(reached), set(self._nodes)
        while stack:
            node = stack.pop()
            for child in unvisited.intersection((node, *self._dag.children[node])):
                unvisited.remove(child)
                found = {child, *self._dag.parents[child]}.difference(self._held) - reached
                reached |= found
                stack.extend(found.difference(walls))
        return reached.difference(walls), reached.intersection(walls)
