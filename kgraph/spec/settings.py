"""How to estimate."""

import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, field_validator, model_validator

from kgraph._advice import argument
from kgraph.errors import SpecError
from kgraph.spec.base import Spec, brief
from kgraph.spec.values import Codes, Count, Real

Missing = Literal["error", "impute", "indicator", "drop"]

_SIZE = re.compile(r"\s*(\d{1,20}(?:\.\d+)?)\s*(?:([kmgt])(i?))?b\s*", re.IGNORECASE)


def _bytes(size: object) -> int:
    count = 0
    if isinstance(size, str) and (match := _SIZE.fullmatch(size)):
        number, prefix, binary = match.groups()
        count = int(float(number) * (1024 if binary else 1000) ** " kmgt".index((prefix or " ").lower()))
    elif isinstance(size, int) and not isinstance(size, bool):
        count = size
    if count <= 0:
        raise SpecError(
            f"'memory' cannot be {brief(size)}. Give a size such as '4GB' or '512 MiB', or bytes."
        )
    return count


class Settings(Spec):
    """Choices of method and resources. The defaults suit most analyses.

    Attributes:
        regression: "learned" from the data; or a model that is fixed in advance, with main effects and no
            penalty: "linear", "logistic" or "log". For a time to an event, any of those is Cox's model.
        method: "auto" is debiased when the treatment and `by` are discrete, else "plugin". "dml" is
            debiased by cross-fitting, which "auto" does only if `tuning`, `ridge`, `balance`, `folds` or
            `repeats` is changed.
        tuning: "learned" kernels, or the "paper"'s median lengthscales.
        ridge: One penalty λ for every component, in place of tuning each.
        balance: Debiasing weights from the "riesz" representer, or from ridge "propensity" scores.
        solver: "exact" or "lowrank"; "auto" chooses from the data and the memory budget.
        rank: The number of centres of a low-rank fit.
        memory: A budget such as "4GB" or "512 MiB", or a number of bytes.
        folds: Cross-fitting folds.
        repeats: Times the folds are drawn again.
        draws: Draws kept from the estimate's joint law.
        missing: What a missing covariate does: "error", "impute" it, add an "indicator", or "drop" the
            row. "impute" and "drop" serve a missing treatment too.
        imputations: How many times "impute" completes the table.
        gaps: What a missed visit followed by a return does: it joins the history as an "indicator", the
            person leaves there ("truncate"), or it is an "error".
        na_values: Codes that mean missing: a list for every column, or a mapping from column to list.
        progress: Whether to show a bar; None shows one on long work in a terminal or notebook.
    """

    regression: Literal["learned", "linear", "logistic", "log"] = "learned"
    method: Literal["auto", "plugin", "dml"] = "auto"
    tuning: Literal["learned", "paper"] = "learned"
    ridge: Annotated[Real, Field(gt=0)] | None = None
    balance: Literal["riesz", "propensity"] = "riesz"
    solver: Literal["auto", "exact", "lowrank"] = "auto"
    rank: Annotated[Count, Field(ge=1)] | None = None
    memory: int | str | None = None
    folds: Annotated[Count, Field(ge=2)] = 5
    repeats: Annotated[Count, Field(ge=1)] = 1
    draws: Annotated[Count, Field(ge=2)] = 1000
    missing: Missing = "error"
    imputations: Annotated[Count, Field(ge=2, le=1000)] = 20
    gaps: Literal["indicator", "truncate", "error"] = "indicator"
    na_values: Codes = None
    progress: StrictBool | None = None

    @field_validator("memory", mode="before")
    @classmethod
    def _is_a_size(cls, memory: Any) -> Any:
        if isinstance(memory, float | np.integer) and float(memory).is_integer():
            memory = int(memory)
        if memory is not None:
            _bytes(memory)
        return memory

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.rank is not None and self.solver == "exact":
            raise SpecError(
                f"{argument('solver', 'exact')} has no 'rank'. Leave it out, or use "
                f"{argument('solver', 'lowrank')}."
            )
        tuned = {"tuning": self.tuning == "paper", "ridge": self.ridge, "balance": self.balance != "riesz"}
        if self.fixed and (name := next((name for name, changed in tuned.items() if changed), None)):
            raise SpecError(
                f"{argument('regression', self.regression)} is fixed in advance, so {argument(name)} would "
                "do nothing. Leave one of them out."
            )
        if self.missing != "impute" and self.imputations != Settings.model_fields["imputations"].default:
            raise SpecError(
                f"{argument('imputations')} would do nothing without {argument('missing', 'impute')}. Add "
                "that, or leave it out."
            )
        if self.balance == "propensity" and self.method == "plugin":
            raise SpecError(
                f"{argument('method', 'plugin')} uses no weights, so {argument('balance', 'propensity')} "
                f"would do nothing. Leave it out, or use {argument('method', 'dml')}."
            )
        return self

    @property
    def fixed(self) -> bool:
        """Whether the regression is fixed in advance."""
        return self.regression != "learned"

    @property
    def memory_bytes(self) -> int | None:
        """The memory budget in bytes, if one is set."""
        return None if self.memory is None else _bytes(self.memory)
