"""Allowing for local structure, such as a kink, that a smooth fit passes over.

A fit's residuals are averaged in narrow windows along a column. Each average b is a local bias plus noise
of variance v, and each window has its own v, so a quiet region is not drowned by a noisy one. Two terms
join the covariance:

- b itself, shrunk twice: for being no larger than its noise, and for coming from a window much noisier
  than the best, unless it stands three standard errors out;
- the bias that noise may hide, if b² exceeds v on the whole.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from kgraph.data import Array, Rows, Table
from kgraph.kernels.coordinates import Coordinate
from kgraph.planning.grids import Grid
from kgraph.planning.steps import Chain

_WIDTH = 0.5  # of a window in standard deviations, times n^(−1/5)
_MANY_ROWS = 2000
_REACH = 5.0  # standard deviations that the bins cover on each side
_GAIN = 3.0  # a window flattens a peak, the fit has absorbed part of it, and shrinking takes more
_PSEUDO_ROWS = 2.0  # of average noise in each window, so that no v is small by chance


@dataclass(frozen=True)
class Windows:
    """Gaussian windows along one continuous column, within each of the grid's discrete cells."""

    grid: Grid
    coordinate: Coordinate
    n: int

    @property
    def width(self) -> float:
        return float(_WIDTH * self.n**-0.2)

    @classmethod
    def along_each(cls, chain: Chain, table: Table) -> tuple["Windows", ...]:
        axes = [axis for axis in chain.grid.axes if axis.role != "received" and not axis.discrete]
        columns = [axis.column for axis in axes if chain.slope in (None, axis.column.name)]
        return tuple(cls(chain.grid, Coordinate.warped(c, table.sample), table.n_seen) for c in columns)

    @cached_property
    def _bins(self) -> Array:
        """Three to a width, and symmetric about 0 even when only every sixth is taken."""
        side = 6 * int(np.ceil(_REACH / (2 * self.width)))
        return np.arange(-side, side + 1) * self.width / 3

    def sums(self, rows: Rows, weight: Array, residual: Array) -> Array:
        """(3, cells, bins, outputs): Σw, Σwe and Σw²e² of (rows, outputs) residuals e."""
        cells, bins = self.grid.cells, len(self._bins)
        member = cells.match(rows)
        nearest = np.rint((self.coordinate(rows)[:, 0] - self._bins[0]) * 3 / self.width).clip(0, bins - 1)
        slots = member.argmax(axis=1) * bins + nearest.astype(int), np.arange(len(rows))
        gather = csr_array((np.ones(len(rows)), slots), shape=(len(cells) * bins, len(rows)))
        w = (weight * member.any(axis=1))[:, None] * np.ones_like(residual)
        totals = [gather @ values for values in (w, w * residual, (w * residual) ** 2)]
        return np.reshape(totals, (3, len(cells), bins, residual.shape[1]))

    def _window(self, centres: Array, others: Array) -> Array:
        return np.asarray(np.exp(-np.minimum(((centres[:, None] - others) / self.width) ** 2 / 2, 100.0)))

    def _averages(self, sums: Array, centres: Array, clustering: float) -> tuple[Array, Array]:
        """b and v, each (centres, outputs), from one cell's sums."""
        mass, total, squares = sums
        window = self._window(centres, self._bins)
        pseudo = _PSEUDO_ROWS * squares.sum(axis=0) / np.maximum(mass.sum(axis=0), 1e-30)
        size = window @ mass + 1e-9
        return window @ total / size, clustering * (window**2 @ squares + pseudo) / size**2 + 1e-200

    def allowance(self, sums: Array, slope: bool, clustering: float, suspicion: float) -> Array:
        """(any, points, outputs).

        `clustering` is the factor by which clusters raise a variance, and `suspicion` the weight of
        evidence that is fainter than three standard errors.
        """
        # Many rows make many windows, and let the fit itself follow real features.
        trust = suspicion * min(np.sqrt(_MANY_ROWS / self.n), 1.0)
        held, knots = self.grid.held, self._bins[::6]
        at = self.coordinate(held.rows)[held.index, 0]
        factor = np.zeros((1 + len(knots), len(at), sums.shape[-1]))
        for cell in range(len(self.grid.cells)):
            everywhere, noises = self._averages(sums[:, cell], self._bins, clustering)
            least = noises.min(axis=0)
            excess = np.average(everywhere**2 - noises, axis=0, weights=(least / noises) ** 2)
            typical = min(trust, 1.0) * np.maximum(excess, 0.0)

            points = self.grid.cells.index == cell
            b, v = self._averages(sums[:, cell], at[points], clustering)
            plausible = trust * least + np.maximum(b**2 - 9 * v, 0.0)
            factor[0, points] = _GAIN * b * b**2 / (b**2 + v) * plausible / (plausible + v)
            bumps = self._window(knots, at[points].clip(-_REACH, _REACH))
            bumps /= np.linalg.norm(bumps, axis=0)
            factor[1:, points] = bumps[:, :, None] * np.sqrt(typical * (v / (typical + v)))
        if slope:  # that of a bump as high as the bias, and a few windows wide
            factor *= self.coordinate.slope(held.rows)[held.index] / (4 * self.width)
        return factor[factor.any(axis=(1, 2))]
