"""The conditional independences that a graph implies and the data can test."""

from collections.abc import Set
from dataclasses import dataclass

import networkx as nx

from kgraph.identification.dag import Dag
from kgraph.identification.names import checked_model
from kgraph.spec import Model
from kgraph.spec.timing import timing_of

_LATENESS = {"treatment": 1, "followup": 2, "outcome": 3, "selection": 4}


@dataclass(frozen=True)
class Independence:
    """`left` ⊥ `right` | `given`, all node names.

    If `seen_only`, the statement holds among the selected rows, and `given` leaves the selection nodes out.
    Over several visits, those are the rows still in the study, and at risk, `past` a selection or an event.
    """

    left: str
    right: str
    given: tuple[str, ...]
    seen_only: bool
    past: str | None = None

    @property
    def edge(self) -> tuple[str, str]:
        """The missing (cause, effect) that a failure suggests, unless the two share a latent cause."""
        return self.left, self.right

    def __str__(self) -> str:
        among = f"followed past {self.past}" if self.past else "outcome seen"
        given = [*self.given, *([among] if self.seen_only else [])]
        return f"{self.left} ⊥ {self.right}" + (f" | {', '.join(given)}" if given else "")


def independences(model: Model) -> tuple[Independence, ...]:
    """One statement for each pair of measured nodes that some observable set d-separates.

    With nothing latent or missing, the set is the later node's parents, and these statements generate
    all others by the rules of d-separation. The outcome against its own selection is never testable.
    Nor is a time to an event or its censoring, since each hides the other.
    """
    model = checked_model(model)
    dag, (hurdles, depth) = Dag.of(model), _hurdles(model)
    order = nx.lexicographical_topological_sort(model.graph, key=lambda n: _LATENESS.get(model[n].role, 0))
    hidden = (*model.holes, *((*model.outcomes, *model.selections) if timing_of(model) else ()))
    measured = [name for name in order if name in depth and model[name] not in hidden]
    fixed = [{name for names in hurdles[:level] for name in names} for level in range(len(hurdles) + 1)]
    usable = [{name for name in measured if depth[name] <= level} for level in range(len(fixed))]

    found = []
    for position, right in enumerate(measured):
        parents = set(dag.parents[right])
        for left in (name for name in measured[:position] if name not in parents):
            levels = range(max(depth[left], depth[right]), len(fixed))
            for level in (level for level in levels if fixed[level].isdisjoint((left, right))):
                if (given := _separator(dag, left, right, usable[level], fixed[level])) is not None:
                    past = hurdles[level - 1][-1] if level and model.is_sequential else None
                    found.append(Independence(left, right, given, level > 0, past))
                    break
    return tuple(found)


def _hurdles(model: Model) -> tuple[list[tuple[str, ...]], dict[str, int]]:
    """The selections and events that end a record, in order; and how many stand before each measured node."""
    if not model.is_sequential:
        depth = {node.name: 0 for node in model.nodes if node.role != "latent"}
        hurdles = [(node.name,) for node in model.selections]
        return list(hurdles), depth | {model.outcome.name: len(hurdles)}
    found: list[tuple[str, ...]] = []
    depth = dict.fromkeys([*model.periods[0].history, *(node.name for node in model.treatments[:1])], 0)
    for period in model.studied:
        if period.selection:
            depth[period.selection] = len(found)
            found.append((period.selection,))
        if period.treatment:  # it may go unrecorded for those who leave
            depth.setdefault(period.treatment, len(found))
        if events := tuple(name for name in period.measured if name in model.events):
            depth |= dict.fromkeys(events, len(found))
            found.append(events)
        depth |= {name: len(found) for name in period.measured if name not in events}
    return found, depth


def _separator(dag: Dag, left: str, right: str, usable: Set[str], fixed: Set[str]) -> tuple[str, ...] | None:
    """The usable nodes nearest `right` that, with the fixed ones, separate the pair; None if none do."""
    given = dag.ancestors([left, right, *fixed]).intersection(usable) - {left, right}
    if dag.open_path([right], [left], given):
        return None
    return dag.ordered(dag.boundary([right], given).difference(fixed))
