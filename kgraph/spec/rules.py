"""The rules of a policy: what treatment each person is given, from what precedes it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, PlainSerializer, PlainValidator, model_validator
from pydantic.json_schema import SkipJsonSchema

from kgraph.errors import SpecError, TooLarge
from kgraph.spec.base import REQUIRED, Spec, brief, parse_tagged
from kgraph.spec.values import FrozenMap, Label, Name, Real, listed, to_label, to_name

_DEEPEST, _MOST_PARTS = 250, 20_000


class _Move(Spec):
    """A change to the dose that a person would have had. The new dose is then held within any bounds."""

    at_least: Real | None = None
    at_most: Real | None = None

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise SpecError(f"no dose is at least {self.at_least:g} and at most {self.at_most:g}. Swap them.")
        return self

    if TYPE_CHECKING:

        def __init__(self, **fields: Any) -> None: ...


class Add(_Move):
    """The dose that a person would have had, plus `amount`, and then held between `at_least` and `at_most`.

    So `Add(1, at_most=3)` is a shift with a cap, and `Add(0, at_least=1)` is a floor.
    """

    type: Literal["add"] = "add"
    amount: Real

    def __init__(
        self,
        amount: float = REQUIRED,
        at_least: float | None = None,
        at_most: float | None = None,
        **fields: Any,
    ) -> None:
        super().__init__(amount=amount, at_least=at_least, at_most=at_most, **fields)


class Scale(_Move):
    """The dose that a person would have had, times `factor`, and then held within the bounds, as in `Add`."""

    type: Literal["scale"] = "scale"
    factor: Real

    def __init__(
        self,
        factor: float = REQUIRED,
        at_least: float | None = None,
        at_most: float | None = None,
        **fields: Any,
    ) -> None:
        super().__init__(factor=factor, at_least=at_least, at_most=at_most, **fields)


class Function(Spec):
    """A function from a DataFrame of histories to each row's treatment. Only its name is saved."""

    type: Literal["function"] = "function"
    name: Name
    fn: SkipJsonSchema[Callable[..., Any] | None] = Field(default=None, exclude=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Function) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)


def parse_rule(value: Any, name: str = "rule") -> "Rule":
    """A lambda takes the `name` of its policy."""
    _check_size(value, name)
    if isinstance(value, Mapping | Spec | type):
        rule: Rule = parse_tagged(value, "type", _RULES, "rule")
        return rule
    if callable(value):
        own = getattr(value, "__name__", type(value).__name__)
        return Function(name=name if own == "<lambda>" else own, fn=value)
    if (items := listed(value, name)) == (value,):
        return to_label(value, name)
    if not items or any(isinstance(item, list | tuple) for item in items):
        raise SpecError(f"'{name}' cannot be {brief(value)}. A list has one rule for each period.")
    return tuple(parse_rule(item, f"{name} {at}") for at, item in enumerate(items, 1))


def _check_size(rule: Any, name: str) -> None:
    """Level by level, since recursion is what a very deep rule would break."""
    level, count = [rule], 0
    for _ in range(_DEEPEST + 1):
        if (count := count + len(level)) > _MOST_PARTS:
            break
        if not (level := [part for each in level for part in _branches(each)]):
            return
    raise TooLarge(
        f"'{name}' is nested more than {_DEEPEST} deep, or has more than {_MOST_PARTS:,} parts, the limits "
        "for a rule. Write it as a function."
    )


def _branches(rule: Any) -> Sequence[Any]:
    """The rules directly within one, whether it is parsed yet or not."""
    if isinstance(rule, When):
        return rule.then, rule.otherwise
    if isinstance(rule, Mapping):
        return rule.get("then"), rule.get("otherwise")
    return rule if isinstance(rule, list | tuple) else ()


def _dump(rule: Any) -> Any:
    if isinstance(rule, Mapping):
        return {name: _dump(each) for name, each in rule.items()}
    if isinstance(rule, tuple):
        return list(map(_dump, rule))
    return rule.model_dump(mode="json", exclude_none=True) if isinstance(rule, Spec) else rule


def _columns(value: Any) -> str | tuple[str, ...]:
    names = tuple(to_name(item, "column") for item in listed(value, "column"))
    return names[0] if isinstance(value, str | Spec) else names


_Written: TypeAlias = Label | dict[str, Any] | list[Label | dict[str, Any]]
_Branch = Annotated[
    Any,
    PlainValidator(lambda value: parse_rule(value), json_schema_input_type=_Written),
    PlainSerializer(_dump),
]


class When(Spec):
    """One rule where a column is above or below a threshold, and another elsewhere.

    Args:
        column: One column, or one for each period. In a long table, it is read at its latest visit.
        above: `then` applies where the column is greater than this.
        below: `then` applies where it is less. With both, it applies between them.
        then: A value, or any other rule. So too `otherwise`.
    """

    type: Literal["when"] = "when"
    column: Annotated[
        Any, PlainValidator(_columns, json_schema_input_type=str | list[str]), PlainSerializer(_dump)
    ]
    above: Real | None = None
    below: Real | None = None
    then: _Branch
    otherwise: _Branch

    def __init__(
        self,
        column: Any = REQUIRED,
        *,
        above: float | None = None,
        below: float | None = None,
        then: Any = REQUIRED,
        otherwise: Any = REQUIRED,
        **fields: Any,
    ) -> None:
        super().__init__(column=column, above=above, below=below, then=then, otherwise=otherwise, **fields)

    @model_validator(mode="after")
    def _has_a_threshold(self) -> Self:
        if self.above is None and self.below is None:
            raise SpecError("it has no threshold. Give 'above' or 'below'.")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise SpecError(
                f"nothing is above {self.above:g} and below {self.below:g}. Swap them, or nest two rules."
            )
        return self


Rule: TypeAlias = "Label | Add | Scale | When | Function | tuple[Rule, ...]"

_RULES: dict[str, type[Any]] = {"add": Add, "scale": Scale, "when": When, "function": Function}


def _rules(value: Any) -> FrozenMap[str, "Rule"]:
    if not isinstance(value, Mapping) or not value:
        raise SpecError(
            f"'rules' cannot be {brief(value)}. Name each rule, as in {{'never': 0, 'always': 1}}."
        )
    return FrozenMap({to_name(name, "rules"): parse_rule(rule, name) for name, rule in value.items()})


Rules = Annotated[
    Mapping[str, Any],
    PlainValidator(_rules, json_schema_input_type=dict[str, _Written]),
    PlainSerializer(_dump),
]


def in_period(rule: "Rule", at: int, count: int, name: str) -> Any:
    """The rule for one of `count` treatments, with no lists left in it."""

    def own(items: Any) -> Any:
        if isinstance(items, tuple) and len(items) != count:
            raise SpecError(
                f"the rule '{name}' lists {len(items)} items, but the model has {count} "
                f"treatment{'s' if count > 1 else ''}. Give one for each, or one for all."
            )
        return items[at] if isinstance(items, tuple) else items

    rule = own(rule)
    if isinstance(rule, When):
        branches = {key: in_period(getattr(rule, key), at, count, name) for key in ("then", "otherwise")}
        return rule.model_copy(update={"column": own(rule.column), **branches})
    return rule


def parts(rule: "Rule") -> Iterator["Rule"]:
    """The rule, and all within it."""
    yield rule
    for each in _branches(rule):
        yield from parts(each)


def supplied(rule: "Rule", functions: Mapping[str, Callable[..., Any]]) -> "Rule":
    """The rule with the functions that it names."""
    if isinstance(rule, tuple):
        return tuple(supplied(each, functions) for each in rule)
    if isinstance(rule, When):
        return rule.model_copy(
            update={key: supplied(getattr(rule, key), functions) for key in ("then", "otherwise")}
        )
    return (
        Function(name=rule.name, fn=functions.get(rule.name, rule.fn)) if isinstance(rule, Function) else rule
    )
