"""Checking the arguments that the public functions share."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from kgraph.errors import SpecError
from kgraph.spec import Estimand, Settings

Seed = int | np.random.Generator | None


def named_estimands(estimand: Estimand | Mapping[str, Estimand]) -> dict[str, Estimand]:
    named = dict(estimand) if isinstance(estimand, Mapping) else {type(estimand).__name__: estimand}
    if not named:
        raise SpecError("The dict of estimands is empty. Name at least one, as in {'effect': kg.ATE()}.")
    for name, value in named.items():
        if not isinstance(name, str) or not isinstance(value, Estimand):
            raise SpecError(
                "The second argument must be an estimand such as kg.ATE(), or a dict of named ones; "
                f"it holds a '{type(value).__name__}' under the name {name!r}. The data come third."
            )
    return named


def seed_of(rng: Seed) -> int:
    """One integer, which is recorded in the result and reproduces it."""
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**31))
    if isinstance(rng, Integral) and not isinstance(rng, bool) and 0 <= int(rng) < 2**63:
        return int(rng)
    raise SpecError(f"'rng' cannot be {rng!r}. Give a non-negative integer, a numpy Generator, or None.")


def level_of(level: float, name: str = "level") -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise SpecError(f"'{name}' cannot be {level!r}. Give a probability between 0 and 1, such as 0.95.")
    return float(level)


def settings_of(settings: Settings | Mapping[str, Any] | None) -> Settings:
    if settings is None or isinstance(settings, Settings):
        return settings or Settings()
    if isinstance(settings, Mapping):
        return Settings.model_validate(dict(settings))
    raise SpecError(f"'settings' cannot be a '{type(settings).__name__}'. Give a kg.Settings.")
