"""Each row's own treatment as a mixture of a few values, at which a function of it can be tabulated."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.special import ndtr

from kgraph.data import Array, Column, Rows

_SCORES = np.linspace(-2.75, 2.75, 12)
_COMMON = 0.05  # the share of the rows from which a dose stands for itself, since a curve may jump there


@dataclass(frozen=True)
class Knots:
    """Rows at one of the `exact` values are that. Others lie on a spline through the `spaced` ones."""

    column: Column
    exact: tuple[Any, ...]
    spaced: tuple[float, ...] = ()

    @classmethod
    def of(cls, column: Column, sample: Rows) -> "Knots":
        if column.levels:
            return cls(column, tuple(range(len(column.levels))))
        doses = sample.columns[column.name]
        values, counts = np.unique(doses, return_counts=True)
        common = values[counts >= _COMMON * len(doses)]
        rest = doses[~np.isin(doses, common)]
        spaced = np.unique(np.quantile(rest, ndtr(_SCORES), method="nearest")) if len(rest) else rest
        if len(spaced) < 2:
            return cls(column, (), tuple(np.union1d(common, spaced).tolist()))
        return cls(column, tuple(common.tolist()), tuple(spaced.tolist()))

    @property
    def values(self) -> tuple[Any, ...]:
        return self.exact + self.spaced

    @cached_property
    def _splines(self) -> tuple[Any, Any]:
        """From a dose to its place among the knots, and on to weights. Even places keep those small."""
        places = np.arange(len(self.spaced))
        return PchipInterpolator(self.spaced, places), CubicSpline(places, np.eye(len(places)))

    def __call__(self, rows: Rows) -> Array:
        """(rows, values): weights that sum to 1. Past the last knots they follow a line."""
        given = rows.columns[self.column.name]
        weights = np.zeros((len(rows), len(self.values)))
        weights[:, : len(self.exact)] = given[:, None] == np.array(self.exact)
        if self.spaced:
            (place, spline), knots, others = self._splines, np.array(self.spaced), ~weights.any(axis=1)
            inside = given[others].clip(knots[0], knots[-1])
            found, beyond = spline(place(inside)), given[others] - inside
            for end, inner, past in ((0, 1, beyond.clip(max=0)), (-1, -2, beyond.clip(min=0))):
                found[:, end] += (step := past / (knots[end] - knots[inner]))
                found[:, inner] -= step
            weights[others, len(self.exact) :] = found
        return weights
