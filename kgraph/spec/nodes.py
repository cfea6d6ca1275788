"""The seven roles a node can play. An outcome may be the time to an event."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, StrictBool, model_validator

from kgraph.errors import SpecError, quoted
from kgraph.spec.base import REQUIRED, Spec, brief, parse_tagged
from kgraph.spec.kernels import Custom, KernelField, KernelSpec
from kgraph.spec.values import Label, Name, Names, Statuses, distinct, to_label, to_names

Role: TypeAlias = Literal["treatment", "outcome", "selection", "baseline", "followup", "covariate", "latent"]
Kind: TypeAlias = Literal["continuous", "discrete"]
NodesLike: TypeAlias = "Node | str | Iterable[Node | str]"

declared: ContextVar["list[Node] | None"] = ContextVar("declared", default=None)
"""The nodes of the `with Model()` block open in this thread or task."""


@contextmanager
def undeclared() -> Iterator[None]:
    """Keep the nodes built inside out of any open `with Model()` block."""
    token = declared.set(None)
    try:
        yield
    finally:
        declared.reset(token)


def _pairs(value: Any) -> tuple[tuple[str, str], ...]:
    pairs = tuple(value.items()) if isinstance(value, Mapping) else value
    if not isinstance(pairs, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 and all(isinstance(part, str) for part in pair)
        for pair in pairs
    ):
        raise SpecError(f"'attributes' cannot be {brief(value)}. Give a mapping from text to text.")
    distinct(tuple(key for key, _ in pairs), "attributes")
    return tuple(sorted((key, text) for key, text in pairs))


class Node(Spec):
    """A variable of the graph, standing for one column or a block of them. Use one of the seven roles.

    Args:
        name: What formulas and messages call it.
        parents: Its direct causes, as nodes or names.
        columns: The columns it stands for; by default the one of its name.
        kind: "continuous" or "discrete"; by default inferred for each column.
        kernel: Its notion of similarity, in place of the default.
        attributes: Text that a graph file attaches to it, such as a position. It changes no result.
    """

    role: Role
    name: Name
    parents: Names = ()
    columns: Names = ()
    kind: Kind | None = None
    kernel: KernelField | None = None
    attributes: Annotated[tuple[tuple[str, str], ...], BeforeValidator(_pairs)] = ()

    def __init__(
        self,
        name: str = REQUIRED,
        parents: NodesLike = (),
        columns: str | Iterable[str] | None = None,
        kind: Kind | None = None,
        kernel: KernelSpec | None = None,
        **fields: Any,
    ) -> None:
        if columns is None:
            columns = () if isinstance(self, Latent) else (name,)
        if isinstance(kernel, Custom) and kernel.name == "<lambda>":
            kernel = Custom(kernel.fn, name)
        super().__init__(name=name, parents=parents, columns=columns, kind=kind, kernel=kernel, **fields)
        if (block := declared.get()) is not None:
            block.append(self)

    @model_validator(mode="after")
    def _fits_its_role(self) -> Self:
        if problem := self._problem():
            raise SpecError(f"{type(self).__name__} '{self.name}': {problem}")
        return self

    def _problem(self) -> str | None:
        if type(self) is Node:
            return f"a node needs a role. Declare it as {ROLES[self.role].__name__}('{self.name}')."
        if not self.columns:
            return "'columns' is empty. Name a column, or declare the node Latent."
        if isinstance(self.kernel, Custom) and self.role in ("treatment", "outcome"):
            return "a Custom kernel is for covariates only. Use Gaussian, Matern, Linear or Indicator."
        return None

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with some fields replaced. It joins no open `with Model()` block."""
        with undeclared():
            return super().model_copy(update=update, deep=deep)


# Each role restates the constructor, or type checkers would assume a keyword-only one.


def to_randomised(value: Any) -> bool | tuple[str, ...]:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return to_names(value, "randomised") or True


class Treatment(Node):
    """What is intervened on. Several columns are several doses at once; several nodes are one a period.

    Args:
        randomised: True if nothing but chance assigned it; or the columns that the allocation was stratified
            or minimised by, which are then its only parents.
    """

    role: Literal["treatment"] = "treatment"
    randomised: Annotated[bool | tuple[str, ...], BeforeValidator(to_randomised)] = False

    def __init__(
        self,
        name: str = REQUIRED,
        parents: NodesLike = (),
        columns: str | Iterable[str] | None = None,
        kind: Kind | None = None,
        kernel: KernelSpec | None = None,
        *,
        randomised: "bool | NodesLike" = False,
        **fields: Any,
    ) -> None:
        strata = to_randomised(randomised)
        parents = to_names(parents, "parents") or (() if isinstance(strata, bool) else strata)
        super().__init__(name, parents, columns, kind, kernel, randomised=strata, **fields)

    @property
    def strata(self) -> tuple[str, ...]:
        return () if isinstance(self.randomised, bool) else self.randomised


class Outcome(Node):
    """What the treatment may change, seen only in selected rows. Several nodes are one a visit.

    Args:
        visit: Its label along the dimension `visit`; by default its place in causal order, from 1.
        event: Whether it is 0 until an event and 1 at it, so that the estimate is a cumulative risk.
        competing: The node that marks, in the same period, an event that rules this one out.
    """

    role: Literal["outcome"] = "outcome"
    visit: Annotated[Label, BeforeValidator(lambda value: to_label(value, "visit"))] | None = None
    event: StrictBool = False
    competing: Name | None = None
    __init__ = Node.__init__

    def _problem(self) -> str | None:
        return "'competing' needs event=True." if self.competing and not self.event else super()._problem()


class Event(Node):
    """An outcome that is the time to an event. Its censoring is the model's selection.

    Args:
        name: The column of times at which follow-up ends, counted from its start.
        status: The column that says why it ended.
        event: The value of `status` that marks the event, or a list of them.
        censored: The same for censoring. Every other value is a competing event.
        entry: The column of times at which people came under observation, if some entered late.
    """

    role: Literal["outcome"] = "outcome"
    status: Name
    event: Statuses = (1,)
    censored: Statuses = (0,)
    entry: Name | None = None

    def __init__(
        self,
        name: str = REQUIRED,
        parents: NodesLike = (),
        *,
        status: str = REQUIRED,
        event: Label | Iterable[Label] = 1,
        censored: Label | Iterable[Label] = 0,
        entry: str | None = None,
        **fields: Any,
    ) -> None:
        super().__init__(name, parents, status=status, event=event, censored=censored, entry=entry, **fields)

    def _problem(self) -> str | None:
        if len(self.columns) != 1:
            return "an event has one column of times. Name the others in 'status' and 'entry'."
        if self.kernel is not None or self.kind == "discrete":
            return "a time to an event takes no 'kernel', and cannot be discrete. Leave that out."
        if len({self.columns[0], self.status, self.entry}) < 3:
            return "the time, 'status' and 'entry' must be different columns."
        return status_problem(self.event, self.censored)


EVENT_FIELDS = ("status", "event", "censored", "entry")


def status_problem(event: tuple[Label, ...], censored: tuple[Label, ...]) -> str | None:
    if not event:
        return "'event' is empty. Give the value of the status that marks the event."
    if both := [code for code in event if code in censored]:
        return f"{quoted(both)} cannot mean both the event and censoring. Give both 'event' and 'censored'."
    return None


class Selection(Node):
    """1 where the nodes that it `reveals` are seen, by default the outcomes.

    With `columns=()` it is read from their empty cells alone. One that reveals a baseline column or the
    treatment says why that has holes; any other says why people leave.
    """

    role: Literal["selection"] = "selection"
    reveals: Names = ()
    __init__ = Node.__init__

    def _problem(self) -> str | None:
        if len(self.columns) > 1:
            return f"selection is one flag, but 'columns' has {quoted(self.columns)}. Combine them into one."
        if self.kernel is not None:
            return "selection is a 0/1 flag and takes no 'kernel'. Leave it out."
        if self.kind == "continuous":
            return "selection is a 0/1 flag, so 'kind' cannot be 'continuous'. Leave it out."
        return None


class Baseline(Node):
    """Measured for everyone, and not a descendant of the treatment."""

    role: Literal["baseline"] = "baseline"
    __init__ = Node.__init__


class FollowUp(Node):
    """Measured for everyone, after treatment."""

    role: Literal["followup"] = "followup"
    __init__ = Node.__init__


class Covariate(Node):
    """Measured for everyone; identification decides its part."""

    role: Literal["covariate"] = "covariate"
    __init__ = Node.__init__


class Latent(Node):
    """Never measured."""

    role: Literal["latent"] = "latent"
    __init__ = Node.__init__

    def _problem(self) -> str | None:
        if given := [field for field in ("columns", "kind", "kernel") if getattr(self, field)]:
            return f"it is never measured, so it takes no {quoted(given)}. If it is, declare it a Covariate."
        return None


ROLES: dict[str, type[Node]] = {
    "treatment": Treatment,
    "outcome": Outcome,
    "selection": Selection,
    "baseline": Baseline,
    "followup": FollowUp,
    "covariate": Covariate,
    "latent": Latent,
}


def in_role(role: str, name: str, parents: NodesLike, **fields: Any) -> Node:
    """An outcome that has a `status` is an Event."""
    if role != "treatment":
        fields.pop("randomised", None)
    if "status" not in fields:
        return ROLES[role](name, parents, **fields)
    if role != "outcome":
        raise SpecError(f"'{name}' is an Event, so it can only be the outcome, and not the {role}.")
    return Event(name, parents, **fields)


def parse_node(value: Node | Mapping[str, Any]) -> Node:
    """Build the node that a mapping with a `role` describes. It joins no open `with Model()` block."""
    if isinstance(value, Node):
        return value
    classes = ROLES | {"outcome": Event} if isinstance(value, Mapping) and "status" in value else ROLES
    with undeclared():
        return parse_tagged(value, "role", classes, "node")
