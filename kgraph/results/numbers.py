"""Numbers for readers."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from kgraph.results.deltas import column_of, is_grid, moved_arms, scenario_text
from kgraph.results.layout import role, shown, title

NOTHING = "–"


@dataclass(frozen=True)
class Rounding:
    """Writes numbers to one decimal place, the second significant digit of their uncertainty."""

    decimals: int
    ratios: bool = False  # which lose a decimal for each power of ten

    @classmethod
    def to(cls, errors: ArrayLike, digits: int = 2) -> Self:
        sizes = np.abs(np.asarray(errors, dtype=float))
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        return cls(digits - 1 - math.floor(math.log10(np.quantile(sizes, 0.25))) if sizes.size else digits)

    @classmethod
    def of(cls, table: Any, scale: object = None, digits: int = 2) -> Self:
        """For a table of estimates. A ratio's lower bound may be far smaller than its standard error."""
        errors = table["std_error"] if "std_error" in table else np.abs(table["estimate"]) / 10
        ratios = scale in ("ratio", "odds_ratio", "hazard_ratio")
        errors = np.fmin(errors, np.fmax(table["ci_lower"], 0.01)) if ratios else errors
        return cls(cls.to(errors, digits).decimals, ratios)

    def __call__(self, value: float) -> str:
        if abs(value) >= 10.0 ** (12 - min(self.decimals, 6)):  # such as a rare event's upper bound
            return _typeset(value, ".2e")
        if self.ratios and value >= 10:
            return _typeset(value, f",.{max(self.decimals - math.floor(math.log10(value)), 0)}f")
        if value == 0 or not math.isfinite(value) or -9 <= self.decimals <= 6:
            return _typeset(value, f"z,.{max(min(self.decimals, 6), 0)}f")
        return _typeset(value, f".{min(max(self.decimals + math.floor(math.log10(abs(value))), 0), 15)}e")

    def each(self, values: Iterable[float]) -> list[str]:
        return [self(value) for value in values]

    def with_interval(self, estimate: float, lower: float, upper: float) -> str:
        return NOTHING if math.isnan(estimate) else f"{self(estimate)} ({self(lower)} to {self(upper)})"

    def intervals(self, lower: Iterable[float], upper: Iterable[float]) -> list[str]:
        return [f"{self(low)} to {self(high)}" for low, high in zip(lower, upper, strict=True)]


def brief(value: float) -> str:
    """Three significant digits, or a whole number."""
    return _typeset(value, ",.0f" if 999.5 <= abs(value) < 1e12 else "z.3g")


def level(result: xr.Dataset) -> str:
    return f"{100 * result.attrs['level']:g}%"


def p_value(p: float, floor: float = 0.0) -> str:
    """One that is counted from draws has a `floor`, and may be anything below it."""
    if 0.001 <= p <= floor * (1 + 1e-9):
        return f"< {math.ceil(1000 * floor) / 1000:.3f}"
    return "< 0.001" if p < 0.001 else _typeset(p, ".3f")


def percent(share: float) -> str:
    return NOTHING if math.isnan(share) else f"{share:.1%}"


def labels(values: Iterable[object]) -> list[str]:
    """Labels as they are, and floats with the fewest digits that keep them apart, but at least four."""
    values = list(values)
    floats = {value for value in values if isinstance(value, float) and not math.isnan(value)}
    digits = next((n for n in range(4, 17) if len({f"{v:.{n}g}" for v in floats}) == len(floats)), 17)

    def written(value: float) -> str:
        typed = math.isfinite(value) and value == float(f"{value:.8g}")  # by the user, and so never rounded
        return _typeset(value if typed else float(f"{value:.{digits}g}"), f"z.{max(digits, 10)}g")

    return [written(value) if isinstance(value, float) else str(value) for value in values]


def along(result: xr.Dataset, dim: Hashable, values: Any = None) -> list[str]:
    """Values of a dimension, by default all of them, under their labels."""
    return labels(shown(result, dim, values))


def points(result: xr.Dataset, dims: Sequence[Hashable], table: Any) -> list[tuple[str, list[str]]]:
    """The leading columns of a table, which lie along `dims`, each under its title."""

    def texts(dim: Hashable, cells: Any) -> list[str]:
        if role(result, dim) == "delta" and is_grid(result):
            arms = moved_arms(result)
            return [scenario_text(arms, row) for row in table[list(map(column_of, arms))].to_numpy()]
        return along(result, dim, cells)

    return [(title(result, dim), texts(dim, table.iloc[:, i])) for i, dim in enumerate(dims)]


def typed(text: str) -> str:
    """A number that was set for reading, as a program or a terminal wants it."""
    return text.translate({ord("−"): "-", ord("∞"): "inf", ord(","): "", ord(NOTHING): ""})


def _typeset(value: float, form: str) -> str:
    return NOTHING if math.isnan(value) else format(value, form).replace("-", "−").replace("inf", "∞")
