"""The usual graphs of a study with visits, from a wide table's columns or a long one's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from kgraph.errors import SpecError, TooLarge
from kgraph.spec.base import brief
from kgraph.spec.builders import declared_by
from kgraph.spec.chronology import doubt_order
from kgraph.spec.nodes import ROLES, Node
from kgraph.spec.periods import Intervals, Long, wide
from kgraph.spec.values import Label, distinct, listed, to_label, to_labels, to_name, to_names

MOST_ARROWS = 200_000


@dataclass
class _Graph:
    """Nodes in order of time, each caused by all that is measured before it."""

    own: dict[str, dict[str, Any]]
    taken: set[str]
    nodes: list[Node] = field(default_factory=list)

    def add(self, role: str, names: Sequence[str], **fields: Any) -> None:
        for name in names:
            if "status" in self.own.get(name, ()):
                raise SpecError(
                    f"the Event '{name}' is for a table with one time a person. Use "
                    "Model.from_roles, or Model.from_intervals if the treatment changes over time."
                )
            parents = [node.name for node in self.nodes if node.role != "selection"]
            self.nodes.append(ROLES[role](name, parents, **self.own.get(name, {}) | fields))

    def select(self, name: str, reveals: Sequence[str]) -> None:
        while name in self.taken:
            name += "_"
        self.add("selection", ([name] if reveals else []), columns=(), reveals=reveals)

    def period(
        self, label: Label, followup: Sequence[str], outcome: str | None, competing: str | None, **fields: Any
    ) -> None:
        self.select(f"stays_{label}", [*followup, *filter(None, [competing, outcome])])
        self.add("followup", [*filter(None, [competing]), *followup])
        self.add("outcome", [outcome] if outcome else [], competing=competing, **fields)


def _in_order(visits: Any) -> tuple[Label, ...]:
    labels = to_labels(visits, "visits")
    _check_size(len(labels), len(labels))
    doubt_order(distinct(labels, "visits"), "visits")
    return labels


def _check_size(periods: int, measured: int) -> None:
    """Whatever is measured at a visit causes all that follows, so the arrows grow as the square of that."""
    if (arrows := (periods + measured - 1) * measured // 2) > MOST_ARROWS:
        raise TooLarge(
            f"{periods:,} visits make a graph of over {arrows:,} arrows, and the limit is {MOST_ARROWS:,}. "
            "List each visit once. If these are days, group them into longer periods."
        )


def from_visits(
    treatment: Any, outcome: Any, baseline: Any, followup: Any, visits: Any, event: Any, competing: Any
) -> list[Node]:
    given = {"treatment": treatment, "outcome": outcome, "competing": competing, "visits": visits}
    items = {name: () if value is None else listed(value, name) for name, value in given.items()}
    later = listed(followup, "followup")
    if flat := [each for each in later if isinstance(each, str | Node)]:
        raise SpecError(
            f"'followup' is a list for each period, but holds {brief(flat[0])}. Write [['bp1'], ['bp2'], []]."
        )
    by_period = {name: not isinstance(value, str | Node | None) for name, value in given.items()}
    lengths = {name: len(items[name]) for name in given if by_period[name]}
    lengths |= {"followup": len(later)} if later else {}
    if len(set(lengths.values())) > 1 or 0 in lengths.values():
        counts = ", ".join(f"'{name}' has {count}" for name, count in lengths.items())
        raise SpecError(f"the lists must have an item for each period, but {counts}. Make them equally long.")
    count = max(lengths.values(), default=1)
    if competing is not None and not (event and len(items["competing"]) == count):
        raise SpecError("'competing' needs event=True, and a column for each period.")
    if (event or visits is not None) and not by_period["outcome"] and count > 1:
        raise SpecError(f"'{'event' if event else 'visits'}' needs an outcome for each period. Give a list.")

    treatments, outcomes, rivals = (
        to_names(items[name], name) for name in ("treatment", "outcome", "competing")
    )
    x, periods = (
        to_names(baseline, "baseline"),
        [to_names(each, "followup") for each in later] or [()] * count,
    )
    names = distinct(
        (*x, *treatments, *outcomes, *rivals, *(name for each in periods for name in each)), "columns"
    )
    _check_size(count, len(names) - len(x))
    labels = tuple(range(1, count + 1)) if visits is None else _in_order(visits)
    doubt_order(treatments, "treatments")
    doubt_order(outcomes, "outcomes")
    graph = _Graph(declared_by([listed(baseline, "baseline"), *items.values(), *later]), set(names))
    graph.add("baseline", x)
    for at, label in enumerate(labels):
        graph.add("treatment", treatments[at : at + 1])
        y = outcomes[at] if by_period["outcome"] else outcomes[0] if outcomes and at == count - 1 else None
        visit = label if by_period["outcome"] or visits is not None else None
        graph.period(label, periods[at], y, rivals[at] if rivals else None, visit=visit, event=event)
    return graph.nodes


def from_long(
    layout: dict[str, Any],
    treatment: Any,
    outcome: Any,
    baseline: Any,
    followup: Any,
    before: Any,
    *,
    varying: Any,
    final: Any,
    event: Any,
    competing: Any,
) -> tuple[list[Node], Long]:
    for name, flag in (("varying", varying), ("final", final)):
        if not isinstance(flag, bool):
            raise SpecError(f"'{name}' cannot be {brief(flag)}. Give True or False.")
    if varying and treatment is None:
        raise SpecError("'varying' needs a treatment. Name its column.")
    if competing is not None and not event:
        raise SpecError("'competing' needs event=True. Add that, or leave 'competing' out.")
    if final and event:
        raise SpecError("'event' needs an outcome at each visit, and 'final' says there is one. Keep one.")
    d, y = () if treatment is None else (to_name(treatment, "treatment"),), to_name(outcome, "outcome")
    x, later = to_names(baseline, "baseline"), to_names(followup, "followup")
    early, rival = to_names(before, "before"), () if competing is None else (to_name(competing, "competing"),)
    keys = to_name(layout["id"], "id"), to_name(layout["visit"], "visit")
    distinct((*keys, *d, y, *x, *later, *early, *rival), "columns")
    each_visit = () if final else (y,)
    long = _long(**layout, repeated=(*(d if varying else ()), *each_visit, *early, *later, *rival))
    _check_size(len(long.visits), len(long.visits) * len(long.repeated))

    lists = [[treatment, outcome], *(listed(each, "columns") for each in (baseline, followup, before))]
    own = declared_by(lists)
    own |= {name: own[column] for name, (column, _) in long.columns.items() if column in own}
    graph = _Graph(own, {*x, *d, y, *long.columns})
    graph.add("baseline", x)
    if long.baseline_visit is not None:
        graph.add(
            "baseline", [wide(name, long.baseline_visit) for name in (*later, *(() if event else each_visit))]
        )
    for at, label in enumerate(long.visits):
        ahead = [wide(name, label) for name in early]
        once = list(d) if at == 0 else []
        given = [wide(name, label) for name in d] if varying else once
        if at and early:  # whoever misses this visit has none of these, though the last visit was whole
            graph.select(f"returns_{label}", [*ahead, *given])
        graph.add("followup" if at else "baseline", ahead)
        graph.add("treatment", given)
        after = [wide(name, label) for name in later]
        if final:
            graph.period(label, after, y if label == long.visits[-1] else None, None)
        else:
            rivals = wide(rival[0], label) if rival else None
            graph.period(label, after, wide(y, label), rivals, visit=label, event=event)
    return graph.nodes, long


def _long(visits: Any, baseline_visit: Any, **fields: Any) -> Long:
    """The baseline visit may be listed among the `visits`. With windows it must be."""
    windows = {to_label(k, "visits"): v for k, v in visits.items()} if isinstance(visits, Mapping) else {}
    labels = to_labels(list(windows) if isinstance(visits, Mapping) else visits, "visits")
    first = None if baseline_visit is None else to_label(baseline_visit, "baseline_visit")
    long = Long(**fields, visits=_in_order([x for x in labels if x != first]), baseline_visit=first)
    return long.model_copy(update={"windows": [windows[x] for x in long.every_visit if x in windows]})


def from_intervals(
    layout: dict[str, Any], treatment: Any, baseline: Any, followup: Any
) -> tuple[list[Node], Intervals]:
    """The follow-up at the start of a period is measured at the end of the one before."""
    d = () if treatment is None else (to_name(treatment, "treatment"),)
    x, later = to_names(baseline, "baseline"), to_names(followup, "followup")
    intervals = Intervals(**layout, repeated=distinct((*d, *later), "columns"))
    distinct((*intervals.keys, intervals.status, *d, *x, *later), "columns")
    _check_size(len(intervals.cuts), len(intervals.columns))

    own = declared_by([[treatment], listed(baseline, "baseline"), listed(followup, "followup")])
    own |= {name: own[column] for name, (column, _) in intervals.columns.items() if column in own}
    graph = _Graph(own, {*x, *intervals.columns})
    graph.add("baseline", [*x, *(wide(name, 0) for name in later)])
    for start, end in pairwise(intervals.edges):
        graph.add("treatment", [wide(name, start) for name in d])
        after = [wide(name, end) for name in later] if end < intervals.cuts[-1] else []
        graph.period(end, after, wide(intervals.status, end), None, visit=end, event=True)
    return graph.nodes, intervals
