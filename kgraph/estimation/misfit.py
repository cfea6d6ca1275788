"""Allowing for local structure, such as a kink, that a smooth fit passes over.

A fit's residuals are averaged in a narrow window around each point. The further that average stands
out from its own noise, the more of it joins the covariance as a possible bias.
"""

from dataclasses import dataclass

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.kernels.coordinates import Coordinate
from kgraph.planning.grids import Points

_WIDTH = 0.5  # of the window in standard deviations, times n^(−1/5)
_GAIN = 2.0  # the window flattens a peak, and the fit has already absorbed part of it


@dataclass(frozen=True)
class Windows:
    """For each continuous column of some points, a Gaussian window among rows with their discrete values."""

    points: Points
    discrete: tuple[str, ...]
    continuous: tuple[Coordinate, ...]
    width: float

    @classmethod
    def around(cls, points: Points, source: Table, n: int) -> "Windows":
        columns = [source.columns[name] for name in points.rows.columns]
        discrete = tuple(column.name for column in columns if column.kind == "discrete")
        continuous = tuple(Coordinate.warped(c, source.sample) for c in columns if c.kind != "discrete")
        return cls(points, discrete, continuous, _WIDTH * n**-0.2)

    def sums(self, rows: Rows, weight: Array, residual: Array) -> Array:
        """(3, columns, points, outputs): Σκ, Σκe and Σκ²e², for e of (rows, points or 1, outputs)."""
        out = np.zeros((3, len(self.continuous), len(self.points), residual.shape[-1]))
        weight = weight[:, None] * self.points.match(rows, self.discrete)
        for index, coordinate in enumerate(self.continuous):
            gap = (coordinate(rows) - coordinate(self.points.rows).T) / self.width
            kappa = weight * np.exp(-np.minimum(gap**2 / 2, 100.0))
            out[0, index] = kappa.sum(axis=0)[:, None]
            for power in (1, 2):
                out[power, index] = _weighted_sum(kappa**power, residual**power)
        return out

    def allowance(self, sums: Array, slope: str | None, clustering: Array | float) -> Array:
        """(columns, points, outputs). `clustering` is the factor by which clusters raise a variance."""
        mass, total, squares = sums
        belief = (total**2 / (total**2 + clustering * squares + 1e-300)) ** 2  # (z² / (z² + 1))²
        bias = _GAIN * belief * total / np.maximum(mass, 1e-30)
        if slope is None:
            return np.asarray(bias)
        index = [coordinate.column.name for coordinate in self.continuous].index(slope)
        # The slope of a bump that is as high as the bias, and a few windows wide.
        return np.asarray(bias[[index]] * self.continuous[index].slope(self.points.rows) / (4 * self.width))


def _weighted_sum(kappa: Array, values: Array) -> Array:
    if values.shape[1] == 1:
        return np.asarray(kappa.T @ values[:, 0])
    return np.asarray(np.einsum("ip,ipt->pt", kappa, values))
