"""What `randomised=` does to the graph that a builder draws."""

from collections.abc import Sequence
from typing import Any

from kgraph.errors import SpecError
from kgraph.spec.nodes import Node, Treatment, to_randomised
from kgraph.spec.values import listed, to_names


def allocation(treatment: Any, randomised: Any) -> bool | tuple[str, ...]:
    """The argument, or else what a node that is given as the first treatment says of itself."""
    first = () if treatment is None else listed(treatment, "treatment")[:1]
    declared = next((node.randomised for node in first if isinstance(node, Treatment)), False)
    if (found := to_randomised(randomised) or declared) and not first:
        raise SpecError("'randomised' needs a treatment. Name its column.")
    return found


def with_strata(baseline: Any, randomised: bool | tuple[str, ...]) -> tuple[Any, ...]:
    """The strata are baseline columns, whether or not they are listed there."""
    items = listed(baseline, "baseline")
    columns = (column for item in items if isinstance(item, Node) for column in item.columns)
    known = {*to_names(items, "baseline"), *columns}
    return (*items, *(name for name in _strata(randomised) if name not in known))


def randomising(
    nodes: Sequence[Node], randomised: bool | tuple[str, ...], *, drawn: bool = False
) -> list[Node]:
    """With the first treatment caused by its strata alone. Arrows that the user has `drawn` stay."""
    if not randomised:
        return list(nodes)
    treatment, strata = next(node for node in nodes if node.role == "treatment"), _strata(randomised)
    owners = [node.name for node in nodes if not {node.name, *node.columns}.isdisjoint(strata)]
    parents = list(dict.fromkeys([*(treatment.parents if drawn else ()), *owners]))
    changed = treatment.model_copy(update={"parents": parents, "randomised": randomised})
    return [changed if node is treatment else node for node in nodes]


def _strata(randomised: bool | tuple[str, ...]) -> tuple[str, ...]:
    return () if isinstance(randomised, bool) else randomised
