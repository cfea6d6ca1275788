"""The order of a study: its periods, each a treatment, then staying or leaving, then what is measured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf
from typing import Annotated, Any, Self

import networkx as nx
from pydantic import BeforeValidator, model_validator

from kgraph.errors import SpecError, quoted, suggestion
from kgraph.spec.base import Spec, brief
from kgraph.spec.nodes import Node, Outcome, Selection, status_problem
from kgraph.spec.values import (
    Label,
    Labels,
    Name,
    Names,
    Statuses,
    distinct,
    listed,
    to_days,
    to_label,
    to_numbers,
    to_times,
)

Window = tuple[float | None, float | None]  # the first and the last day; None is no limit


def _windows(value: Any) -> tuple[Window, ...]:
    windows = tuple(map(_window, listed(value, "visits")))
    spans = sorted(
        (-inf if first is None else first, inf if last is None else last) for first, last in windows
    )
    for (_, last), (first, _) in pairwise(spans):
        if first <= last:
            raise SpecError(
                f"two windows share the day {first:g}. Start each after the one before has ended."
            )
    return windows


def _window(value: Any) -> Window:
    days = [None if end in (None, "", inf, -inf) else to_days(end) for end in listed(value, "visits")]
    ends = to_numbers([day for day in days if day is not None] or value, "visits")
    if len(days) != 2 or ends[0] > ends[-1]:
        raise SpecError(f"{brief(value)} is no window. Give its first day and its last, as in (22, 42).")
    return None if days[0] is None else ends[0], None if days[1] is None else ends[-1]


class Long(Spec):
    """The layout of a table with a row for each person and visit.

    Each of the `repeated` columns stands for one column a visit, such as `pain_4`. With `windows`, the
    column `visit` holds days, and each visit has its first and last; any baseline visit's come at the end.
    """

    id: Name
    visit: Name
    visits: Labels
    repeated: Names
    baseline_visit: Annotated[Label, BeforeValidator(lambda v: to_label(v, "baseline_visit"))] | None = None
    windows: Annotated[tuple[Window, ...], BeforeValidator(_windows)] = ()

    @model_validator(mode="after")
    def _has_a_window_for_each(self) -> Self:
        distinct(self.every_visit, "visits")
        if self.windows and len(self.windows) != len(self.every_visit):
            raise SpecError("some visits have no window. Give one for each, and for any baseline visit.")
        return self

    @property
    def every_visit(self) -> tuple[Label, ...]:
        return self.visits if self.baseline_visit is None else (*self.visits, self.baseline_visit)

    @property
    def columns(self) -> dict[str, tuple[str, int]]:
        """For each column of the model, that of the table and the visit's position; the baseline's is -1."""
        places = [
            *enumerate(self.visits),
            *([] if self.baseline_visit is None else [(-1, self.baseline_visit)]),
        ]
        return {wide(c, visit): (c, at) for c in self.repeated for at, visit in places}

    @property
    def keys(self) -> tuple[str, ...]:
        """The columns that tell one row from another."""
        return self.id, self.visit


def _cuts(value: Any) -> tuple[float, ...]:
    cuts = to_times(value, "cuts")
    if list(cuts) != sorted(cuts) or not cuts[-1]:
        raise SpecError("'cuts' are the times at which the periods end. List them in rising order, after 0.")
    return cuts if cuts[0] else cuts[1:]  # the first period starts at 0, whether or not that is said


class Intervals(Spec):
    """The layout of a start–stop table, which is cut into periods.

    Each of the `repeated` columns stands for its value at the start of each period, such as `dose_0`.
    The `status` stands for the event having happened by the end of each, such as `died_365`.
    """

    id: Name
    start: Name
    stop: Name
    status: Name
    cuts: Annotated[tuple[float, ...], BeforeValidator(_cuts)]
    repeated: Names = ()
    event: Statuses = (1,)
    censored: Statuses = (0,)

    @model_validator(mode="after")
    def _has_an_event(self) -> Self:
        if problem := status_problem(self.event, self.censored):
            raise SpecError(problem)
        return self

    @property
    def edges(self) -> tuple[float, ...]:
        """0 and the cuts, as they are written in names."""
        return tuple(int(time) if time == int(time) else time for time in (0, *self.cuts))

    @property
    def columns(self) -> dict[str, tuple[str, int]]:
        """For each column of the model, that of the table and the period's position."""
        starts, ends = enumerate(self.edges[:-1]), enumerate(self.edges[1:])
        at_starts = {wide(column, start): (column, at) for at, start in starts for column in self.repeated}
        return at_starts | {wide(self.status, end): (self.status, at) for at, end in ends}

    @property
    def keys(self) -> tuple[str, ...]:
        return self.id, self.start, self.stop


def parse_layout(value: Any) -> Long | Intervals:
    if isinstance(value, Long | Intervals):
        return value
    return (Intervals if isinstance(value, Mapping) and "cuts" in value else Long).model_validate(value)


def wide(column: str, visit: Label) -> str:
    return f"{column}_{visit}"


@dataclass(frozen=True)
class Period:
    """Names of nodes. The `history` is all that is measured earlier, treatments and outcomes included."""

    name: str  # for messages, such as "visit 4"
    treatment: str | None
    selection: str | None
    history: tuple[str, ...]
    measured: tuple[str, ...] = ()
    outcomes: tuple[str, ...] = ()  # those of the measured nodes


def visits_of(outcomes: Sequence[Node]) -> tuple[Label, ...]:
    """The labels of outcomes in causal order; none if there is one, and it has no label."""
    given = [node.visit if isinstance(node, Outcome) else None for node in outcomes]
    if given == [None]:
        return ()
    return distinct(tuple(at if label is None else label for at, label in enumerate(given, 1)), "visit")


def periods(nodes: Sequence[Node]) -> tuple[Period, ...]:
    named = {node.name: node for node in nodes}
    found: list[Period] = []
    known: list[str] = []
    untreated = all(node.role != "treatment" for node in nodes)
    for node in (named[name] for name in _order(named) if named[name].role != "latent"):
        if untreated and not found and node.role in ("outcome", "selection"):
            found.append(Period("", None, None, tuple(known)))
        if node.role == "selection" and found and not (found[-1].selection or found[-1].measured):
            found[-1] = replace(found[-1], selection=node.name)
        elif node.role == "treatment" or (found and node.role == "selection"):
            treatment, selection = (node.name, None) if node.role == "treatment" else (None, node.name)
            found.append(Period("", treatment, selection, tuple(known)))
        elif found:
            outcomes = found[-1].outcomes + ((node.name,) if node.role == "outcome" else ())
            found[-1] = replace(found[-1], measured=(*found[-1].measured, node.name), outcomes=outcomes)
        elif node.role in ("outcome", "selection"):
            raise SpecError(
                f"the {node.role} '{node.name}' comes before any treatment. A study starts with those who "
                "reach the first treatment: declare what is measured earlier as Baseline."
            )
        if node.role != "selection":
            known.append(node.name)
    return _named(found, named)


def _named(found: Sequence[Period], named: Mapping[str, Node]) -> tuple[Period, ...]:
    """A period is known by the visit that it leads to, if each has one."""
    outcomes = [name for period in found for name in period.outcomes]
    labels = dict(zip(outcomes, visits_of([named[name] for name in outcomes]), strict=False))
    names = [f"period {at}" for at in range(1, len(found) + 1)]
    for at, period in enumerate(found):
        if period.outcomes and period.outcomes[0] in labels:
            names[at] = f"visit {labels[period.outcomes[0]]}"
            if at and not found[at - 1].outcomes:
                names[at - 1] = f"the start of {names[at]}"
    return tuple(replace(period, name=name) for period, name in zip(found, names, strict=True))


def timing(named: Mapping[str, Node]) -> nx.DiGraph:
    """The graph, with an edge from each selection to what it reveals."""
    graph = nx.DiGraph()
    graph.add_nodes_from(named)
    graph.add_edges_from((parent, name) for name, node in named.items() for parent in node.parents)
    selections = [node for node in named.values() if isinstance(node, Selection)]
    outcomes = [name for name, node in named.items() if node.role == "outcome"]
    for node in selections:
        if len(selections) > 1 and not node.reveals:
            raise SpecError(
                f"there are several selection nodes, so '{node.name}' must say what is seen only where it is "
                "1. Give it 'reveals', such as that visit's outcome."
            )
        for name in node.reveals or outcomes:
            if name not in named or named[name].role in ("latent", "selection", "baseline"):
                hint = f"It is a {named[name].role} node." if name in named else suggestion(name, named)
                raise SpecError(f"'{node.name}' cannot reveal '{name}'. {hint}")
            graph.add_edge(node.name, name)
    if not nx.is_directed_acyclic_graph(graph):
        cycle = [cause for cause, _ in nx.find_cycle(graph)]
        raise SpecError(
            f"a selection node reveals one of its own causes, among {quoted(cycle)}, so that is not missing "
            "at random. Remove the arrow, and vary its strength with Sensitivity."
        )
    return graph


def _order(named: Mapping[str, Node]) -> list[str]:
    """Covariates as early as they can be known; a selection when what it reveals is due; else a treatment."""
    graph = timing(named)
    waiting, order = dict(graph.in_degree), list[str]()
    first = {name for name, node in named.items() if node.role == "treatment"}

    def urgency(name: str) -> float:
        role, started = named[name].role, not first or not first.isdisjoint(order)
        if role == "selection":
            due = any(waiting[child] == 1 and named[child].role != "selection" for child in graph[name])
            return 1 if due and started else 3
        if role == "outcome":
            return 4 if not started else 0 if first else 0.5
        return 2 if role == "treatment" else 0

    while ready := [name for name, count in waiting.items() if not count]:
        order.append(name := min(ready, key=urgency))
        waiting[name] = -1
        for child in graph[name]:
            waiting[child] -= 1
    return order


def check(nodes: Sequence[Node], long: Long | Intervals | None) -> None:
    """Raise a `SpecError` unless the nodes make a study of several periods."""
    named, found = {node.name: node for node in nodes}, periods(nodes)
    outcomes = [node for node in nodes if isinstance(node, Outcome)]
    treatments = [node for node in nodes if node.role == "treatment"]
    for node in (*outcomes, *treatments * (len(treatments) > 1)):
        if len(node.columns) > 1:
            raise SpecError(
                f"over several visits, the {node.role} '{node.name}' takes one column, not "
                f"{len(node.columns)}."
            )
    if len({node.event for node in outcomes}) > 1:
        raise SpecError("some outcomes are events and others are not. Give all the same 'event'.")
    for period in found:
        events = [node for node in outcomes if node.event and node.name in period.outcomes]
        if len(events) > 1:
            raise SpecError(
                f"the events {quoted(period.outcomes)} fall in one period. Give each a selection node."
            )
        for node in (node for node in events if node.competing is not None):
            if node.competing not in period.measured or named[node.competing].role == "outcome":
                raise SpecError(
                    f"'{node.competing}' competes with '{node.name}', so it must be a covariate that is "
                    f"revealed in the same period, {period.name}."
                )
    if long is not None:
        columns = {column for node in nodes for column in node.columns}
        if clash := {*long.keys, *long.repeated} & columns:
            raise SpecError(f"the column '{clash.pop()}' has two roles in the model. Keep it in one.")
        if not outcomes:
            raise SpecError("an Event has one row a person, so its model takes no 'long'. Leave that out.")
    if isinstance(long, Intervals):
        marks = [wide(long.status, end) for end in long.edges[1:]]
        if [named[name].columns[0] for period in found for name in period.outcomes] != marks or not (
            len(found) == len(marks) and outcomes[0].event
        ):
            raise SpecError(
                f"a start–stop table needs one period for each of the events {quoted(marks)}. "
                "Build the model with Model.from_intervals."
            )
