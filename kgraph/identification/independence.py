"""The conditional independences that a graph implies and the data can test."""

from collections.abc import Set
from dataclasses import dataclass

import networkx as nx

from kgraph.identification.dag import Dag
from kgraph.identification.names import checked_model
from kgraph.spec import Model

_LATENESS = {"treatment": 1, "followup": 2, "outcome": 3, "selection": 4}


@dataclass(frozen=True)
class Independence:
    """`left` ⊥ `right` | `given`, all node names.

    If `seen_only`, the statement involves the outcome and holds among the selected rows; `given`
    then leaves the selection node out.
    """

    left: str
    right: str
    given: tuple[str, ...]
    seen_only: bool

    @property
    def edge(self) -> tuple[str, str]:
        """The missing (cause, effect) that a failure suggests, unless the two share a latent cause."""
        return self.left, self.right

    def __str__(self) -> str:
        given = [*self.given, *(["outcome seen"] if self.seen_only else [])]
        return f"{self.left} ⊥ {self.right}" + (f" | {', '.join(given)}" if given else "")


def independences(model: Model) -> tuple[Independence, ...]:
    """One statement for each pair of measured nodes that some observable set d-separates.

    With nothing latent or missing, the set is the later node's parents, and these statements generate
    all others by the rules of d-separation. The outcome against its own selection is never testable.
    """
    model = checked_model(model)
    dag = Dag.of(model)
    order = nx.lexicographical_topological_sort(model.graph, key=lambda n: _LATENESS.get(model[n].role, 0))
    measured = [name for name in order if model[name].role != "latent"]
    selection = {model.selection.name} if model.selection else set()
    partial = {model.outcome.name} if selection else set()
    always_seen = set(measured) - partial

    found = []
    for position, right in enumerate(measured):
        parents = set(dag.parents[right])
        for left in (name for name in measured[:position] if name not in parents):
            pair = {left, right}
            if not pair & partial and (given := _separator(dag, left, right, always_seen, set())) is not None:
                found.append(Independence(left, right, given, seen_only=False))
            elif selection - pair:
                given = _separator(dag, left, right, always_seen | partial, selection)
                if given is not None:
                    found.append(Independence(left, right, given, seen_only=True))
    return tuple(found)


def _separator(dag: Dag, left: str, right: str, usable: Set[str], fixed: Set[str]) -> tuple[str, ...] | None:
    """The usable nodes nearest `right` that, with the fixed ones, separate the pair; None if none do."""
    given = dag.ancestors([left, right, *fixed]).intersection(usable) - {left, right}
    if dag.open_path([right], [left], given):
        return None
    return dag.ordered(dag.boundary([right], given).difference(fixed))
