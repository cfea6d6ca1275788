"""The model: a validated, frozen causal graph."""

import threading
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from os import PathLike
from types import ModuleType
from typing import Annotated, Any, Self

import networkx as nx
from pydantic import BeforeValidator, Field, field_validator

from kgraph.errors import SpecError, suggestion
from kgraph.spec import builders
from kgraph.spec.base import Spec, brief
from kgraph.spec.estimands import Estimand
from kgraph.spec.kernels import Custom
from kgraph.spec.nodes import (
    Baseline,
    Covariate,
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
from kgraph.spec.settings import Settings
from kgraph.spec.validation import validate
from kgraph.spec.values import listed, to_name

_AnyNode = Annotated[
    Treatment | Outcome | Selection | Baseline | FollowUp | Covariate | Latent, Field(discriminator="role")
]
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
    """A causal graph with one treatment, one outcome and at most one selection node.

    Pass the nodes, or declare them in a block, at whose end the model is validated and frozen::

        with Model() as model:
            age = Baseline("age")
            dose = Treatment("dose", parents=[age])
            Outcome("weight", parents=[dose, age])
    """

    nodes: Annotated[
        tuple[_AnyNode, ...], BeforeValidator(lambda nodes: tuple(map(parse_node, listed(nodes, "nodes"))))
    ] = ()

    def __init__(self, nodes: Iterable[Node] | None = None, **fields: Any) -> None:
        super().__init__(**(fields if nodes is None else {"nodes": nodes, **fields}))

    @field_validator("nodes")
    @classmethod
    def _is_a_causal_graph(cls, nodes: tuple[Node, ...]) -> tuple[Node, ...]:
        validate(nodes)
        return nodes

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
        outcome: str | Iterable[str] | None = None,
        baseline: str | Iterable[str] = (),
        followup: str | Iterable[str] = (),
        selection: str | None = None,
    ) -> Self:
        """The full graph baseline -> treatment -> follow-up -> (outcome, selection), from column names.

        Each covariate is a node, with an edge from every earlier one, so no independence is asserted
        within a role. With no `selection`, a row is selected where its outcome is not empty.
        A node in place of a name keeps its columns, kind and kernel.
        """
        with undeclared():
            return cls(builders.nodes_from_roles(treatment, outcome, baseline, followup, selection))

    @classmethod
    def from_edges(
        cls,
        edges: Iterable[Iterable[str]],
        treatment: str | None = None,
        outcome: str | None = None,
        selection: str | None = None,
        latent: str | Iterable[str] = (),
    ) -> Self:
        """A model from (cause, effect) pairs. Nodes given no role are Covariates."""
        roles = {"treatment": treatment, "outcome": outcome, "selection": selection, "latent": latent}
        with undeclared():
            return cls(builders.nodes_from_edges(edges, **roles))

    @classmethod
    def from_networkx(
        cls,
        graph: nx.DiGraph,
        treatment: str | None = None,
        outcome: str | None = None,
        selection: str | None = None,
        latent: str | Iterable[str] = (),
    ) -> Self:
        """A model from a DiGraph. Nodes given no role are Covariates; a `columns` attribute makes a block."""
        roles = {"treatment": treatment, "outcome": outcome, "selection": selection, "latent": latent}
        with undeclared():
            return cls(
                builders.nodes_from_parents(builders.parents_from_networkx(graph), graph.nodes, (), **roles)
            )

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
    def treatment(self) -> Node:
        """The treatment node."""
        return next(node for node in self._named.values() if node.role == "treatment")

    @cached_property
    def outcome(self) -> Node:
        """The outcome node."""
        return next(node for node in self._named.values() if node.role == "outcome")

    @cached_property
    def selection(self) -> Node | None:
        """The selection node, or None if every outcome is seen."""
        return next((node for node in self._named.values() if node.role == "selection"), None)

    @property
    def graph(self) -> nx.DiGraph:
        """A new DiGraph on each access, with each node's `role`, `columns` and attributes."""
        graph = nx.DiGraph()
        for name, node in self._named.items():
            graph.add_nodes_from(
                [(name, {**dict(node.attributes), "role": node.role, "columns": node.columns})]
            )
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
        return type(self)(
            node.model_copy(update={"kernel": kernels[node.name]}) if node.name in kernels else node
            for node in self.nodes
        )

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
