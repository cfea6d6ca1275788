"""What a p-value tests: no effect, or a margin."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal, get_args

import numpy as np
import xarray as xr

from kgraph.errors import SpecError, quoted
from kgraph.results import scales

Alternative = Literal["two-sided", "less", "greater"]


@dataclass(frozen=True)
class Hypothesis:
    """In SciPy's words: the `alternative` "less" says that the effect is below the `null`."""

    null: float | None = None
    alternative: Alternative = "two-sided"

    def __post_init__(self) -> None:
        if self.alternative not in get_args(Alternative):
            choices = quoted(get_args(Alternative))
            raise SpecError(f"'alternative' cannot be {self.alternative!r}. Choose from {choices}.")
        is_number = isinstance(self.null, Real) and not isinstance(self.null, bool) and np.isfinite(self.null)
        if self.null is not None and not is_number:
            raise SpecError(
                f"'null' cannot be {self.null!r}. Give the margin as one number, on the effect's scale."
            )

    @classmethod
    def of(cls, effect: xr.Dataset) -> "Hypothesis":
        return cls(effect.attrs.get("null"), effect.attrs.get("alternative", "two-sided"))

    @property
    def attrs(self) -> dict[str, object]:
        margin = {} if self.null is None else {"null": float(self.null)}
        return margin | ({} if self.alternative == "two-sided" else {"alternative": self.alternative})

    def on(self, scale: object) -> float:
        """The null as a difference, or as the logarithm of a ratio."""
        if self.null is None or scale == "difference":
            return self.null or 0.0
        if self.null <= 0:
            raise SpecError(
                f"A ratio is positive, so 'null' cannot be {self.null:g}. No effect is a ratio of 1."
            )
        return float(np.log(self.null))

    def value(self, effect: xr.Dataset) -> float:
        return (scales.null(effect) or 0.0) if self.null is None else self.null

    def words(self, effect: xr.Dataset) -> str:
        """Nothing for the usual test."""
        if self.alternative == "two-sided":
            return "" if self.null is None else f"P-values are two-sided, against {self.null:g}."
        side = "below" if self.alternative == "less" else "above"
        return (
            f"P-values are one-sided, for an effect {side} {self.value(effect):g}; intervals are two-sided."
        )
