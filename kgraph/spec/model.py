"""The model: a validated, frozen causal graph."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from os import PathLike
from types import ModuleType
from typing import Annotated, Any, Self

import networkx as nx
from pydantic import BeforeValidator, Discriminator, Tag, field_validator, model_validator

from kgraph._advice import either
from kgraph.errors import SpecError, suggestion
from kgraph.spec import builders, trials
from kgraph.spec import periods as ordering
from kgraph.spec import visits as builders_of_visits
from kgraph.spec.base import REQUIRED, Spec, brief
from kgraph.spec.estimands import Estimand
from kgraph.spec.holes import selections_of_holes
from kgraph.spec.kernels import Custom
from kgraph.spec.nodes import (
    Baseline,
    Covariate,
    Event,
    FollowUp,
    Latent,
    Node,
    Outcome,
    Selection,
    Treatment,
    declared,
    parse_node,
    undeclared,
)
from kgraph.spec.periods import Intervals, Long, Period, parse_layout
from kgraph.spec.settings import Settings
from kgraph.spec.validation import validate
from kgraph.spec.values import Label, listed, to_name

_AnyNode = Annotated[
    Annotated[Treatment, Tag("treatment")]
    | Annotated[Outcome, Tag("outcome")]
    | Annotated[Event, Tag("event")]
    | Annotated[Selection, Tag("selection")]
    | Annotated[Baseline, Tag("baseline")]
    | Annotated[FollowUp, Tag("followup")]
    | Annotated[Covariate, Tag("covariate")]
    | Annotated[Latent, Tag("latent")],
    Discriminator(lambda node: "event" if isinstance(node, Event) else node.role),
]
_AnyLayout = Annotated[
    Annotated[Long, Tag("Long")] | Annotated[Intervals, Tag("Intervals")],
    Discriminator(lambda layout: type(layout).__name__),
    BeforeValidator(parse_layout),
]
Randomised = bool | str | Iterable[str]
_open_models: set[int] = set()
_opening = threading.Lock()


def _formats() -> ModuleType:
    """A higher layer, and so imported late. Drawing and saving are only shorthands for it."""
    import kgraph.formats

    return kgraph.formats


def _pictures() -> ModuleType:
    import kgraph.pictures.graphs

    return kgraph.pictures.graphs


class Model(Spec):
    """A causal graph of treatments, outcomes, what selects them to be seen, and covariates.

    Pass the nodes, or declare them in a block, at whose end the model is validated and frozen::

        with Model() as model:
            age = Baseline("age")
            dose = Treatment("dose", parents=[age])
            Outcome("weight", parents=[dose, age])
    """

    nodes: Annotated[
        tuple[_AnyNode, ...], BeforeValidator(lambda nodes: tuple(map(parse_node, listed(nodes, "nodes"))))
    ] = ()
    long: _AnyLayout | None = None

    def __init__(self, nodes: Iterable[Node] | None = None, **fields: Any) -> None:
        super().__init__(**(fields if nodes is None else {"nodes": nodes, **fields}))

    @field_validator("nodes")
    @classmethod
    def _is_a_causal_graph(cls, nodes: tuple[Node, ...]) -> tuple[Node, ...]:
        validate(nodes)
        return nodes

    @model_validator(mode="after")
    def _has_periods(self) -> Self:
        if self.nodes and self.is_sequential:
            ordering.check(self._timed, self.long)
        return self

    def __enter__(self) -> Self:
        with _opening:
            if self.nodes or id(self) in _open_models:
                raise SpecError("a model's block runs once, and this one has. Start a new `with Model()`.")
            if declared.get() is not None:
                raise SpecError("`with Model()` blocks cannot be nested. End the first before the second.")
            _open_models.add(id(self))
        declared.set([])
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        nodes = declared.get()
        declared.set(None)
        try:
            if error is None:
                self.__dict__["nodes"] = Model(nodes).nodes
                self.__pydantic_fields_set__.add("nodes")
        finally:
            _open_models.discard(id(self))

    @classmethod
    def from_roles(
        cls,
        treatment: str | Iterable[str] | None = None,
        outcome: str | Event | Iterable[str] | None = None,
        baseline: str | Iterable[str] = (),
        followup: str | Iterable[str] = (),
        selection: str | None = None,
        *,
        randomised: Randomised = False,
        instrument: str | None = None,
    ) -> Self:
        """The full graph baseline -> treatment -> follow-up -> (outcome, selection), from column names.

        Each covariate is a node, with an edge from every earlier one, so no independence is asserted
        within a role. With no `selection`, a row is selected where its outcome is not empty.
        A node in place of a name keeps its columns, kind and kernel. The outcome may be an `Event`.

        Args:
            randomised: True for a trial, or the columns that its allocation was stratified by. Nothing else
                then causes the treatment. In the other builders too, it is about the first treatment.
            instrument: A column that moves the treatment, and reaches the outcome in no other way. The
                treatment is then taken to share an unmeasured cause with the outcome.
        """
        allocation = trials.allocation(treatment, randomised)
        baseline = trials.with_strata(baseline, allocation)
        if allocation and instrument is not None:
            raise SpecError(
                "a treatment that is randomised needs no instrument. In a trial where some did not comply, "
                "the instrument is the assigned arm and the treatment is what was taken: leave "
                "'randomised' out, and list any strata in 'baseline'."
            )
        with undeclared():
            nodes = builders.nodes_from_roles(treatment, outcome, baseline, followup, selection)
            if instrument is not None:
                nodes = builders.with_instrument(nodes, instrument)
        return cls(trials.randomising(nodes, allocation))

    @classmethod
    def from_visits(
        cls,
        treatment: str | Iterable[str] | None = None,
        outcome: str | Iterable[str] | None = None,
        baseline: str | Iterable[str] = (),
        followup: Iterable[Iterable[str]] = (),
        *,
        visits: Iterable[Label] | None = None,
        event: bool = False,
        competing: Iterable[str] | None = None,
        randomised: Randomised = False,
    ) -> Self:
        """The full graph of a study with visits, for a table with a row a person.

        Each period runs in this order: its treatment; staying or leaving; its follow-up and outcome.

        Args:
            treatment: One column, given at the start; or a list, one a period.
            outcome: One column, seen in the last period; or a list, which gives the dimension `visit`.
            baseline: What is measured before the first treatment.
            followup: A list of columns for each period. Earlier outcomes are adjusted for automatically.
            visits: The labels of `visit`; by default 1, 2, ...
            event: Whether the outcomes are 0 until an event and 1 at it. The estimate is then its risk.
            competing: Columns, one a period, for an event that rules the first out.
        """
        allocation = trials.allocation(treatment, randomised)
        baseline = trials.with_strata(baseline, allocation)
        with undeclared():
            nodes = builders_of_visits.from_visits(
                treatment, outcome, baseline, followup, visits, event, competing
            )
        return cls(trials.randomising(nodes, allocation))

    @classmethod
    def from_long(
        cls,
        id: str | None = None,
        visit: str | None = None,
        visits: Iterable[Label] | Mapping[Label, Any] | None = None,
        treatment: str | None = None,
        outcome: str | None = None,
        baseline: str | Iterable[str] = (),
        followup: str | Iterable[str] = (),
        *,
        before: str | Iterable[str] = (),
        baseline_visit: Label | None = None,
        varying: bool = False,
        final: bool = False,
        event: bool = False,
        competing: str | None = None,
        randomised: Randomised = False,
    ) -> Self:
        """As `from_visits`, for a table with a row a person and visit. An absent row is a missed visit.

        Args:
            id: The column that names the person.
            visit: The column that names the visit.
            visits: Its values, in order; the table may spell "Week 2" as "WEEK2". Or, if it holds days,
                each visit's window: `{"Week 4": (22, 42)}`. An open end is None. Of several rows with an
                outcome in one window, the nearest to its middle counts, or of two the earlier.
            baseline_visit: The visit before the treatment starts. Its outcome and follow-up are adjusted for.
            final: Whether there is one outcome, at the end. It stands on a person's last row, or on all.
            followup: What is measured at each visit, with the outcome.
            before: What is measured at each visit, ahead of its treatment.
            varying: Whether the treatment may change between visits.
        """
        allocation = trials.allocation(treatment, randomised)
        baseline = trials.with_strata(baseline, allocation)
        columns = treatment, outcome, baseline, followup, before
        layout = {"id": id, "visit": visit, "visits": visits, "baseline_visit": baseline_visit}
        with undeclared():
            nodes, long = builders_of_visits.from_long(
                layout, *columns, varying=varying, final=final, event=event, competing=competing
            )
        return cls(trials.randomising(nodes, allocation), long=long)

    @classmethod
    def from_intervals(
        cls,
        id: str = REQUIRED,
        start: str = REQUIRED,
        stop: str = REQUIRED,
        status: str = REQUIRED,
        treatment: str | None = None,
        baseline: str | Iterable[str] = (),
        followup: str | Iterable[str] = (),
        *,
        cuts: Iterable[float] = REQUIRED,
        event: Label | Iterable[Label] = 1,
        censored: Label | Iterable[Label] = 0,
        randomised: Randomised = False,
    ) -> Self:
        """The full graph for a start–stop table, in which the treatment and follow-up change over time.

        Both are read as they stand at the start of each period. A `Policy` then gives per-protocol risks at
        the `cuts`. Someone who is lost within a period counts for the part that was seen.

        Args:
            id: The column that names the person.
            start: The column of times at which each row starts to hold. Everyone's first is 0.
            stop: The same for the times at which it stops.
            status: The column that says what happened at `stop`. `event` and `censored` are as in `Event`.
            cuts: The times at which the periods end.
        """
        allocation = trials.allocation(treatment, randomised)
        baseline = trials.with_strata(baseline, allocation)
        columns = {"id": id, "start": start, "stop": stop, "status": status}
        layout = columns | {"cuts": cuts, "event": event, "censored": censored}
        with undeclared():
            nodes, intervals = builders_of_visits.from_intervals(layout, treatment, baseline, followup)
        return cls(trials.randomising(nodes, allocation), long=intervals)

    @classmethod
    def from_edges(
        cls,
        edges: Iterable[Iterable[str]],
        treatment: str | None = None,
        outcome: str | None = None,
        selection: str | None = None,
        latent: str | Iterable[str] = (),
        *,
        randomised: Randomised = False,
    ) -> Self:
        """A model from (cause, effect) pairs. Nodes given no role are Covariates."""
        roles = {"treatment": treatment, "outcome": outcome, "selection": selection, "latent": latent}
        with undeclared():
            nodes = builders.nodes_from_edges(edges, **roles)
        return cls(trials.randomising(nodes, trials.allocation(treatment, randomised), drawn=True))

    @classmethod
    def from_networkx(
        cls,
        graph: nx.DiGraph,
        treatment: str | None = None,
        outcome: str | None = None,
        selection: str | None = None,
        latent: str | Iterable[str] = (),
        *,
        randomised: Randomised = False,
    ) -> Self:
        """A model from a DiGraph. Nodes given no role are Covariates; a `columns` attribute makes a block."""
        roles = {"treatment": treatment, "outcome": outcome, "selection": selection, "latent": latent}
        with undeclared():
            nodes = builders.nodes_from_parents(
                builders.parents_from_networkx(graph), graph.nodes, (), **roles
            )
        return cls(trials.randomising(nodes, trials.allocation(treatment, randomised), drawn=True))

    @cached_property
    def _named(self) -> dict[str, Node]:
        if id(self) in _open_models and not self.nodes:
            raise SpecError("the model is still being declared. Use it after its `with` block ends.")
        if not self.nodes:
            raise SpecError("the model has no nodes. Declare them in `with Model() as model:`.")
        return {node.name: node for node in self.nodes}

    def __getitem__(self, name: str | Node) -> Node:
        if (key := to_name(name, "model[...]")) not in self._named:
            raise SpecError(f"'{key}' is not a node of this model. {suggestion(key, self._named)}")
        return self._named[key]

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._named

    @cached_property
    def holes(self) -> tuple[Selection, ...]:
        """The selection nodes that say why a baseline column or the treatment is missing.

        They are not among the `selections`, which say why people leave.
        """
        return selections_of_holes(self.nodes)

    @property
    def _timed(self) -> tuple[Node, ...]:
        return tuple(node for node in self.nodes if node not in self.holes)

    @cached_property
    def is_sequential(self) -> bool:
        """Whether it has visits or periods, and not just one treatment, outcome and step of dropout."""
        nodes = self._timed
        if not (outcomes := [node for node in nodes if isinstance(node, Outcome)]):
            return bool(self.long)
        roles = [node.role for node in nodes if node.role in ("treatment", "outcome", "selection")]
        revealed = {name for node in nodes if isinstance(node, Selection) for name in node.reveals}
        marked = outcomes[0].event or outcomes[0].visit is not None or revealed - {outcomes[0].name}
        return bool(marked or self.long or len(set(roles)) < len(roles))

    @cached_property
    def periods(self) -> tuple[Period, ...]:
        """The order of a sequential model."""
        found = ordering.periods(self._timed)
        if not isinstance(self.long, Intervals):
            return found
        spans = zip(found, pairwise(self.long.edges), strict=True)
        return tuple(replace(period, name=f"period {start}–{end}") for period, (start, end) in spans)

    @property
    def studied(self) -> tuple[Period, ...]:
        """The periods up to the last outcome's."""
        return self.periods[: 1 + max(at for at, period in enumerate(self.periods) if period.outcomes)]

    def _in_role(self, role: str) -> tuple[Node, ...]:
        names = [name for name, node in self._named.items() if node.role == role and node not in self.holes]
        if len(names) > 1:
            order = [name for p in self.periods for name in (p.treatment, p.selection, *p.outcomes)]
            names.sort(key=order.index)
        return tuple(self._named[name] for name in names)

    @cached_property
    def treatments(self) -> tuple[Node, ...]:
        """The treatment nodes, in order of time. So too `outcomes` and `selections`."""
        return self._in_role("treatment")

    @cached_property
    def outcomes(self) -> tuple[Node, ...]:
        return self._in_role("outcome")

    @cached_property
    def selections(self) -> tuple[Node, ...]:
        return self._in_role("selection")

    @property
    def treatment(self) -> Node:
        """The treatment node, or the first of several."""
        if not self.treatments:
            marking = either("Declare one with Treatment(name) or treatment=", "Name it with --treatment")
            raise SpecError(
                f"no node is marked as the treatment. {marking}, or for the outcome's mean alone use "
                f"{either('Mean()', '--estimand mean')}. {suggestion('', self._named)}"
            )
        return self.treatments[0]

    @property
    def is_trial(self) -> bool:
        """Whether the first treatment is randomised."""
        return any(isinstance(node, Treatment) and node.randomised for node in self.treatments[:1])

    @cached_property
    def strata(self) -> tuple[str, ...]:
        """The columns that the first treatment's allocation was stratified by."""
        names = (name for node in self.treatments[:1] if isinstance(node, Treatment) for name in node.strata)
        return tuple(c for name in names for c in (self[name].columns if name in self else (name,)))

    @property
    def outcome(self) -> Node:
        """The outcome node, or the last of several."""
        return self.outcomes[-1]

    @property
    def selection(self) -> Node | None:
        """The selection node, or the last of several; None if every outcome is seen."""
        return self.selections[-1] if self.selections else None

    @property
    def visits(self) -> tuple[Label, ...]:
        """The labels of the dimension `visit`; none if results have no such dimension."""
        return ordering.visits_of(self.outcomes)

    @property
    def event(self) -> bool:
        """Whether the outcomes mark an event."""
        return isinstance(self.outcome, Outcome) and self.outcome.event

    @cached_property
    def events(self) -> frozenset[str]:
        """The nodes that mark an event or a competing one. Nobody who is still at risk has had any."""
        marked = [node for node in self.outcomes if isinstance(node, Outcome) and node.event]
        return frozenset(name for node in marked for name in (node.name, node.competing) if name)

    @property
    def graph(self) -> nx.DiGraph:
        """A new DiGraph on each access, with each node's `role`, `columns` and attributes."""
        graph = nx.DiGraph()
        for name, node in self._named.items():
            marks = {"role": node.role, "columns": node.columns} | builders.as_mark(node)
            graph.add_nodes_from([(name, dict(node.attributes) | marks)])
        graph.add_edges_from((parent, node.name) for node in self.nodes for parent in node.parents)
        return graph

    def with_kernels(self, functions: Mapping[str, Callable[..., Any]]) -> Self:
        """A copy whose `Custom` kernels, found by name, have these functions. A loaded model needs this."""
        if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
            raise SpecError(
                f"with_kernels takes a mapping from kernel name to function, not {brief(functions)}."
            )
        custom = {name: str(n.kernel.name) for name, n in self._named.items() if isinstance(n.kernel, Custom)}
        for name in functions:
            if name not in custom.values():
                hint = suggestion(name, custom.values()) or "The model has none."
                raise SpecError(f"no Custom kernel is named '{name}'. {hint}")
        kernels = {node: Custom(functions[name], name) for node, name in custom.items() if name in functions}
        nodes = (
            n.model_copy(update={"kernel": kernels[n.name]}) if n.name in kernels else n for n in self.nodes
        )
        return type(self)(nodes, long=self.long)

    def draw(
        self, path: str | PathLike[str] | None = None, *, estimand: Estimand | None = None, ax: Any = None
    ) -> Any:
        """Draw the graph with its roles coloured, and the open path if `estimand` is not identified."""
        return _pictures().draw_model(self, path, estimand=estimand, ax=ax)

    def _repr_svg_(self) -> Any:
        return _pictures().model_svg(self)

    def to_dagitty(self) -> str:
        """The graph as dagitty text."""
        return str(_formats().to_dagitty(self))

    def to_dot(self) -> str:
        """The graph as DOT text."""
        return str(_formats().to_dot(self))

    def save(
        self,
        path: str | PathLike[str],
        estimands: Mapping[str, Estimand] | None = None,
        settings: Settings | None = None,
    ) -> None:
        """Write a spec or graph file, in the format that the suffix names."""
        _formats().write_model(self, path, estimands=estimands, settings=settings)
