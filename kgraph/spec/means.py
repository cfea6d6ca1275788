"""The estimands that stand alone: means under a treatment or a rule, in some population, and one slope."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from kgraph.errors import SpecError
from kgraph.spec.base import REQUIRED, Spec
from kgraph.spec.nodes import Node
from kgraph.spec.rules import Rules, supplied
from kgraph.spec.values import (
    Grid,
    GridLike,
    Name,
    Names,
    OneOrMore,
)

_Forced: TypeAlias = Node | str | Iterable[Node | str] | None


class _Fixed(Spec):
    at: Grid = None
    adjust: Names | None = None
    followup: Names | None = None

    if TYPE_CHECKING:

        def __init__(self, **fields: Any) -> None: ...


class ATE(_Fixed):
    """The mean outcome if everyone were given each treatment in `at`, E[Y(d)].

    Args:
        at: Treatment values, or a mapping from column to values for several doses. By default a
            discrete treatment's levels, or 50 points from a dose's 5th percentile to its 95th. With
            two, three or four continuous dimensions, each has 25, 12 or 8.
        adjust: Force the baseline set; `[]` is the empty set.
        followup: Force the follow-up set; `[]` forces the static formula.
    """

    type: Literal["ate"] = "ate"

    def __init__(
        self, at: GridLike = None, *, adjust: _Forced = None, followup: _Forced = None, **fields: Any
    ) -> None:
        super().__init__(at=at, adjust=adjust, followup=followup, **fields)


class ATT(_Fixed):
    """The mean under each treatment in `at`, among those who `received` each one, E[Y(d) | D = r].

    Other arguments are as in `ATE`.
    """

    type: Literal["att"] = "att"
    received: Grid = None

    def __init__(
        self,
        at: GridLike = None,
        received: GridLike = None,
        *,
        adjust: _Forced = None,
        followup: _Forced = None,
        **fields: Any,
    ) -> None:
        super().__init__(at=at, received=received, adjust=adjust, followup=followup, **fields)


class CATE(_Fixed):
    """The mean under each treatment, at each of the `values` of the baseline node or column `by`.

    `by` may list several, and `values` is then a mapping. Other arguments are as in `ATE`.
    """

    type: Literal["cate"] = "cate"
    by: OneOrMore
    values: Grid = None

    def __init__(
        self,
        by: Node | str | Iterable[Node | str] = REQUIRED,
        at: GridLike = None,
        values: GridLike = None,
        *,
        adjust: _Forced = None,
        followup: _Forced = None,
        **fields: Any,
    ) -> None:
        super().__init__(by=by, at=at, values=values, adjust=adjust, followup=followup, **fields)


class Subgroups(_Fixed):
    """The mean under each treatment within each level of each of some columns, on the dimension `subgroup`.

    All come from one fit. `result.kg.effects()` tests each column's interaction with the treatment.

    Args:
        by: Baseline columns. Each is taken on its own, where `CATE` would cross them.
        cuts: Where to cut a column of numbers, as in `{"age": [50, 65]}`. By default, at its thirds.
            Other arguments are as in `ATE`.
    """

    type: Literal["subgroups"] = "subgroups"
    by: OneOrMore
    cuts: Grid = None

    def __init__(
        self,
        by: Node | str | Iterable[Node | str] = REQUIRED,
        cuts: GridLike = None,
        at: GridLike = None,
        *,
        adjust: _Forced = None,
        followup: _Forced = None,
        **fields: Any,
    ) -> None:
        super().__init__(by=by, cuts=cuts, at=at, adjust=adjust, followup=followup, **fields)


class Shift(_Fixed):
    """The mean under each treatment in another population, which is passed as `target=`.

    `differs` names the nodes whose mechanism may differ there: by default every measured one but the
    outcome. Other arguments are as in `ATE`.
    """

    type: Literal["shift"] = "shift"
    differs: Names | None = None

    def __init__(
        self,
        at: GridLike = None,
        differs: _Forced = None,
        *,
        adjust: _Forced = None,
        followup: _Forced = None,
        **fields: Any,
    ) -> None:
        super().__init__(at=at, differs=differs, adjust=adjust, followup=followup, **fields)


class Policy(Spec):
    """The mean under each of some named rules, on the dimension `policy`.

    A rule is a value of the treatment; `Add`, `Scale` or `When`; a function from a DataFrame of histories
    to each row's treatment; or a list of these, one a period. `adjust` and `followup` are as in `ATE`.
    """

    type: Literal["policy"] = "policy"
    rules: Rules
    adjust: Names | None = None
    followup: Names | None = None

    def __init__(
        self,
        rules: Mapping[str, Any] = REQUIRED,
        *,
        adjust: _Forced = None,
        followup: _Forced = None,
        **fields: Any,
    ) -> None:
        super().__init__(rules=rules, adjust=adjust, followup=followup, **fields)

    def with_functions(self, functions: Mapping[str, Callable[..., Any]]) -> "Policy":
        """A copy whose rules that are functions, found by name, are these. A loaded policy needs this."""
        return self.model_copy(
            update={"rules": {k: supplied(rule, functions) for k, rule in self.rules.items()}}
        )


class Mediation(Spec):
    """E[Y(d, M(d′))]: the mean under d, with the mediators as they would be under d′.

    The result has the treatment's dimension for d, and `mediators_at` for d′. `result.kg.decompose` gives the
    direct and indirect effects.

    Args:
        through: The mediators. `at` and `adjust` are as in `ATE`.
    """

    type: Literal["mediation"] = "mediation"
    through: Annotated[Names, Field(min_length=1)]
    at: Grid = None
    adjust: Names | None = None

    def __init__(
        self, through: _Forced = REQUIRED, at: GridLike = None, *, adjust: _Forced = None, **fields: Any
    ) -> None:
        super().__init__(through=through, at=at, adjust=adjust, **fields)


class LATE(Spec):
    """The mean under each of two arms, among those who are treated only if the `instrument` urges it.

    With `by`, it is given within each level of those baseline columns.
    """

    type: Literal["late"] = "late"
    instrument: Name
    by: OneOrMore | None = None
    adjust: Names | None = None

    def __init__(
        self, instrument: Node | str = REQUIRED, by: _Forced = None, *, adjust: _Forced = None, **fields: Any
    ) -> None:
        super().__init__(instrument=instrument, by=by, adjust=adjust, **fields)


class PerUnit(Spec):
    """One number: the effect of a unit of dose, averaged where the dose varies among people who are alike.

    For two arms it is their difference in the overlap population. With an `instrument`, which like the dose
    may be any number, it is the instrumental-variable slope. `adjust` and `followup` are as in `ATE`.
    """

    type: Literal["per_unit"] = "per_unit"
    instrument: Name | None = None
    adjust: Names | None = None
    followup: Names | None = None

    def __init__(
        self,
        instrument: Node | str | None = None,
        *,
        adjust: _Forced = None,
        followup: _Forced = None,
        **fields: Any,
    ) -> None:
        super().__init__(instrument=instrument, adjust=adjust, followup=followup, **fields)

    @model_validator(mode="after")
    def _leaves_the_followup(self) -> Self:
        if self.instrument and self.followup is not None:
            raise SpecError("with an instrument, the graph decides the follow-up. Leave 'followup' out.")
        return self


class Mean(Spec):
    """The outcome's mean had nobody dropped out. Any treatment stays as it was given, and none is needed."""

    type: Literal["mean"] = "mean"
    adjust: Names | None = None

    def __init__(self, *, adjust: _Forced = None, **fields: Any) -> None:
        super().__init__(adjust=adjust, **fields)


Direct = ATE | ATT | CATE | Subgroups | Shift | Policy | PerUnit  # those that the back door may identify
Plain = Direct | Mean | Mediation | LATE
