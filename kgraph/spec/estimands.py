"""What to estimate: a mean, or a readout wrapped around one."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias, get_args

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, StrictBool, model_validator

from kgraph.errors import SpecError, suggestion
from kgraph.spec.base import REQUIRED, Spec, brief, parse_tagged
from kgraph.spec.means import (
    ATE,
    ATT,
    CATE,
    LATE,
    Mean,
    Mediation,
    PerUnit,
    Plain,
    Policy,
    Shift,
    Subgroups,
)
from kgraph.spec.values import (
    Count,
    FrozenMap,
    Grid,
    GridLike,
    Label,
    Name,
    distinct,
    to_label,
    to_numbers,
    to_times,
)


def _mean(value: Any) -> Plain:
    if isinstance(estimand := parse_estimand(value), Plain):
        return estimand
    raise SpecError(f"it cannot wrap a {type(estimand).__name__}. Wrap a mean, such as ATE or Policy.")


def _probabilities(value: Any) -> tuple[float, ...]:
    probabilities = distinct(to_numbers(value, "quantiles"), "quantiles")
    for probability in probabilities:
        if not 0 < probability < 1:
            raise SpecError(f"'quantiles' cannot hold {probability:g}. Use probabilities between 0 and 1.")
    return probabilities


def _delta(value: Any) -> Hashable:
    if isinstance(value, list | tuple) and value and all(map(_is_arm_record, value)):
        distinct(tuple(to_label(record["arm"], "delta") for record in value), "delta")
        value = {record["arm"]: record["delta"] for record in value}
    if not isinstance(value, Mapping):
        return distinct(to_numbers(value, "delta"), "delta")
    if not value:
        raise SpecError("'delta' is empty. Give at least one arm its values.")
    arms = {to_label(arm, "delta"): to_numbers(shifts, f"delta[{arm}]") for arm, shifts in value.items()}
    length = max(map(len, arms.values()))
    for arm, shifts in arms.items():
        if len(shifts) not in (1, length):
            raise SpecError(
                f"'delta' has {len(shifts)} values for arm '{arm}' but {length} for another. "
                "The lists are read side by side: make them equally long, or give an arm one number."
            )
    arms = {arm: shifts * (length // len(shifts)) for arm, shifts in arms.items()}
    distinct(tuple(zip(*arms.values(), strict=True)), "delta")
    return FrozenMap(arms)


def _is_arm_record(item: object) -> bool:
    return isinstance(item, Mapping) and item.keys() == {"arm", "delta"}


def _dump_delta(delta: Any) -> Any:
    """Keys in JSON are text, so arms with other labels are written as records."""
    if not isinstance(delta, Mapping):
        return delta
    if all(isinstance(arm, str) for arm in delta):
        return dict(delta)
    return [{"arm": arm, "delta": shifts} for arm, shifts in delta.items()]


_Wrapped = Annotated[Plain, Field(discriminator="type"), BeforeValidator(_mean)]
_Shifts: TypeAlias = float | list[float]


class Slope(Spec):
    """The derivative of a mean in the dose. With several doses, `wrt` names the column."""

    type: Literal["slope"] = "slope"
    estimand: _Wrapped
    wrt: Name | None = None

    def __init__(self, estimand: Plain = REQUIRED, *, wrt: str | None = None, **fields: Any) -> None:
        super().__init__(estimand=estimand, wrt=wrt, **fields)


class Distribution(Spec):
    """The outcome's distribution under each treatment: its CDF at `outcomes`, `quantiles` and `samples`."""

    type: Literal["distribution"] = "distribution"
    estimand: _Wrapped
    outcomes: Grid = None
    quantiles: Annotated[tuple[float, ...], BeforeValidator(_probabilities)] | None = None
    samples: Annotated[Count, Field(ge=0)] = 0

    def __init__(
        self,
        estimand: Plain = REQUIRED,
        outcomes: GridLike = None,
        quantiles: float | Iterable[float] | None = None,
        samples: int = 0,
        **fields: Any,
    ) -> None:
        super().__init__(estimand=estimand, outcomes=outcomes, quantiles=quantiles, samples=samples, **fields)


Strategy = Literal["jump_to_reference", "copy_reference", "copy_increments", "at_random"]


def _strategies(value: Any) -> Hashable:
    """Reasons are kept as text, as files keep keys. A number matches any spelling of itself."""
    by_reason = isinstance(value, Mapping)
    if by_reason and not value:
        raise SpecError("'method' is empty. Give at least one reason its method.")
    for method in value.values() if by_reason else [value]:
        if method not in get_args(Strategy):
            hint = suggestion(method, get_args(Strategy))
            raise SpecError(f"'method' cannot be {brief(method)}. {hint}")
    return FrozenMap({str(to_label(k, "method")): v for k, v in value.items()}) if by_reason else value


class ReferenceBased(Spec):
    """A mean, if those who leave fare like the `reference` arm from then on.

    Args:
        method: "jump_to_reference" takes away their arm's benefit at once; "copy_reference" treats them as
            if they had always been in the reference arm, so that it fades; "copy_increments" keeps the
            benefit that their arm had at their last visit; "at_random" leaves them like those who stayed.
            Or a mapping from each reason for leaving to its method. A reason that is not listed is at random.
        reason: The column that says why each person left, if `method` is a mapping.
    """

    type: Literal["reference_based"] = "reference_based"
    estimand: _Wrapped
    reference: Annotated[Label, BeforeValidator(lambda value: to_label(value, "reference"))]
    method: Annotated[
        Strategy | Mapping[str, Strategy],
        PlainValidator(_strategies, json_schema_input_type=Strategy | dict[str, Strategy]),
        PlainSerializer(lambda method: method if isinstance(method, str) else dict(method)),
    ]
    reason: Name | None = None

    def __init__(
        self,
        estimand: Plain = REQUIRED,
        reference: Label = REQUIRED,
        method: str | Mapping[Any, str] = REQUIRED,
        reason: str | None = None,
        **fields: Any,
    ) -> None:
        super().__init__(estimand=estimand, reference=reference, method=method, reason=reason, **fields)

    @model_validator(mode="after")
    def _has_reasons_to_choose_by(self) -> Self:
        if isinstance(self.method, str) != (self.reason is None):
            raise SpecError(
                "a method for each reason needs both the mapping and the column, as in "
                "method={'adverse event': 'jump_to_reference'}, reason='why'."
            )
        return self

    @property
    def methods(self) -> tuple[Strategy, ...]:
        """Those that it names, each once."""
        return (self.method,) if isinstance(self.method, str) else tuple(dict.fromkeys(self.method.values()))

    @property
    def moves(self) -> bool:
        """Whether any leaver's past outcomes are moved to the reference arm's level."""
        return not {"jump_to_reference", "copy_increments"}.isdisjoint(self.methods)


def _mean_or_reference_based(value: Any) -> Plain | ReferenceBased:
    return found if isinstance(found := parse_estimand(value), ReferenceBased) else _mean(found)


class Sensitivity(Spec):
    """A mean, if unseen outcomes exceed their prediction by `delta`. It may wrap a `ReferenceBased`.

    Args:
        delta: A list, or a mapping from arm to list. The lists of a mapping are read side by side, and a
            single number is repeated to their length.
        per_visit: Whether it is added once for each visit since leaving, and so grows.
    """

    type: Literal["sensitivity"] = "sensitivity"
    estimand: Annotated[
        Plain | ReferenceBased, Field(discriminator="type"), BeforeValidator(_mean_or_reference_based)
    ]
    delta: Annotated[
        tuple[float, ...] | Mapping[Label, tuple[float, ...]],
        PlainValidator(
            _delta,
            json_schema_input_type=_Shifts | dict[str, _Shifts] | list[dict[str, Label | list[float]]],
        ),
        PlainSerializer(_dump_delta),
    ]
    per_visit: StrictBool = False

    def __init__(
        self,
        estimand: Plain | ReferenceBased = REQUIRED,
        delta: float | Iterable[Any] = REQUIRED,
        per_visit: bool = False,
        **fields: Any,
    ) -> None:
        super().__init__(estimand=estimand, delta=delta, per_visit=per_visit, **fields)


def _horizon(value: Any) -> float:
    horizon, *others = to_times(value, "horizon")
    if others or not horizon:
        raise SpecError("'horizon' is one time, after 0. For several, declare a RestrictedMean for each.")
    return horizon


_Times = Annotated[tuple[float, ...], BeforeValidator(lambda value: tuple(sorted(to_times(value, "times"))))]


class Risk(Spec):
    """The cumulative risk of an event by each of some `times`, had nobody been censored.

    By default the times go on while each arm has ten people, and a tenth of its size, at risk.
    """

    type: Literal["risk"] = "risk"
    estimand: _Wrapped
    times: _Times | None = None

    def __init__(self, estimand: Plain = REQUIRED, times: GridLike = None, **fields: Any) -> None:
        super().__init__(estimand=estimand, times=times, **fields)


class RestrictedMean(Spec):
    """The mean time free of an event, up to the `horizon`.

    With competing events it is the horizon less the time lost to this event.
    """

    type: Literal["restricted_mean"] = "restricted_mean"
    estimand: _Wrapped
    horizon: Annotated[float, BeforeValidator(_horizon)]

    def __init__(self, estimand: Plain = REQUIRED, horizon: float = REQUIRED, **fields: Any) -> None:
        super().__init__(estimand=estimand, horizon=horizon, **fields)


Estimand = Plain | Slope | Distribution | Sensitivity | ReferenceBased | Risk | RestrictedMean

_ESTIMANDS: dict[str, type[Any]] = {
    "ate": ATE,
    "att": ATT,
    "cate": CATE,
    "subgroups": Subgroups,
    "per_unit": PerUnit,
    "shift": Shift,
    "slope": Slope,
    "distribution": Distribution,
    "sensitivity": Sensitivity,
    "policy": Policy,
    "mean": Mean,
    "mediation": Mediation,
    "late": LATE,
    "reference_based": ReferenceBased,
    "risk": Risk,
    "restricted_mean": RestrictedMean,
}


def mean_of(estimand: Estimand) -> Plain:
    """The estimand, or the mean that it wraps."""
    return estimand if isinstance(estimand, Plain) else mean_of(estimand.estimand)


def reference_based_of(estimand: Estimand) -> ReferenceBased | None:
    """The estimand if it is reference-based, or the one that it adds a delta to."""
    inner = estimand.estimand if isinstance(estimand, Sensitivity) else estimand
    return inner if isinstance(inner, ReferenceBased) else None


def instrument_of(mean: Plain) -> str | None:
    return mean.instrument if isinstance(mean, LATE | PerUnit) else None


def parse_estimand(value: Estimand | Mapping[str, Any]) -> Estimand:
    """Build the estimand that a mapping with a `type` describes; an estimand is returned as it is."""
    estimand: Estimand = parse_tagged(value, "type", _ESTIMANDS, "estimand")
    return estimand
