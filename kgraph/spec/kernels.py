"""The kernels a node may ask for. These are declarations; `kgraph.kernels` computes them."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from kgraph.errors import SpecError
from kgraph.spec.base import Spec, parse_tagged
from kgraph.spec.values import Name, Real


class Gaussian(Spec):
    """exp(−½ (a − b)² / lengthscale²). The lengthscale is in the column's own units; None tunes it."""

    type: Literal["gaussian"] = "gaussian"
    lengthscale: Annotated[Real, Field(gt=0)] | None = None

    def __init__(self, lengthscale: float | None = None, **fields: Any) -> None:
        super().__init__(lengthscale=lengthscale, **fields)


class Matern(Spec):
    """The Matérn kernel of smoothness 0.5, 1.5 or 2.5, with a lengthscale as in `Gaussian`."""

    type: Literal["matern"] = "matern"
    nu: Annotated[Real, Field(json_schema_extra={"enum": [0.5, 1.5, 2.5]})] = 2.5
    lengthscale: Annotated[Real, Field(gt=0)] | None = None

    def __init__(self, nu: float = 2.5, lengthscale: float | None = None, **fields: Any) -> None:
        super().__init__(nu=nu, lengthscale=lengthscale, **fields)

    @field_validator("nu")
    @classmethod
    def _has_closed_form(cls, nu: float) -> float:
        if nu not in (0.5, 1.5, 2.5):
            raise SpecError(f"'nu' cannot be {nu}. Choose 0.5, 1.5 or 2.5, or Gaussian() for the limit.")
        return nu


class Linear(Spec):
    """1 + ab on standardised columns, which gives straight lines."""

    type: Literal["linear"] = "linear"


class Indicator(Spec):
    """1 where two values are equal, else 0."""

    type: Literal["indicator"] = "indicator"


class Custom(Spec):
    """A positive semi-definite kernel of your own, for covariates of any type.

    `fn` maps two arrays of values to their Gram matrix, or two values to a number.
    Only `name` (by default the function's) is saved and compared. In a loaded model `fn` is None
    until `model.with_kernels({name: fn})` supplies it again.
    """

    type: Literal["custom"] = "custom"
    fn: SkipJsonSchema[Callable[..., Any] | None] = Field(default=None, exclude=True)
    name: Name | None = None

    def __init__(self, fn: Callable[..., Any] | None = None, name: str | None = None, **fields: Any) -> None:
        if name is None and fn is not None:
            name = getattr(fn, "__name__", fn.__class__.__name__)
        super().__init__(fn=fn, name=name, **fields)

    @model_validator(mode="after")
    def _is_named(self) -> Self:
        if self.name is None:
            raise SpecError("Custom: 'fn' is required. Give the function that computes the kernel.")
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Custom) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)


KernelSpec = Gaussian | Matern | Linear | Indicator | Custom

_KERNELS: dict[str, type[Spec]] = {
    "gaussian": Gaussian,
    "matern": Matern,
    "linear": Linear,
    "indicator": Indicator,
    "custom": Custom,
}
KernelField = Annotated[
    KernelSpec,
    Field(discriminator="type"),
    BeforeValidator(lambda value: parse_tagged(value, "type", _KERNELS, "kernel")),
]
