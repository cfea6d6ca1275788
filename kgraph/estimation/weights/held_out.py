"""For cross-fitting: weights that are fitted apart from the links, and read on rows that they did not see.

The default weights are in `representers`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.fits.backward import Fits
from kgraph.estimation.links.readouts import Treatments
from kgraph.planning.grids import Grid, Points
from kgraph.planning.steps import Average, Balance
from kgraph.ridge.basis import Basis
from kgraph.ridge.fit import Ridge
from kgraph.ridge.moments import Targets
from kgraph.ridge.riesz import Demand, Riesz

_LEAST_PROPENSITY = 0.01


class HeldOutWeights(Protocol):
    """Weights that average about 1 over their sample."""

    def __call__(self, fold: int, rows: Rows) -> tuple[Array, int]:
        """(rows, points), and how many were censored."""


def first_match(points: Points, seen_only: bool, rows: Rows) -> Array:
    """The index of the point that each row equals, or −1."""
    match = points.match(rows)
    return np.where(match.any(axis=1) & (rows.seen | (not seen_only)), match.argmax(axis=1), -1)


@dataclass(frozen=True)
class RieszWeights:
    """A Riesz representer, zero outside each point's cell and censored within it."""

    riesz: Riesz
    cell: Callable[[Rows], Array]
    cells: Array
    n: int
    scale: float  # the unit in which a penalty is reported

    @cached_property
    def _cap(self) -> Array:
        """√m times the mean weight in a cell of m rows, and at least ten times. It binds less as m grows."""
        size = np.maximum(self.riesz.mass.sum(axis=1), 1e-9)[self.cells]
        return np.asarray(self.n / size * np.maximum(np.sqrt(size), 10.0))

    def _raw(self, rows: Rows, coefficients: Array) -> Array:
        member = self.cell(rows)[:, None] == self.cells
        inside = member.any(axis=1)
        alpha = np.zeros((len(rows), len(coefficients), len(self.cells)))
        if inside.any():
            alpha[inside] = np.tensordot(self.riesz.basis(rows[inside]), coefficients, (1, 1))
        return np.asarray(alpha * member[:, None, :])

    def __call__(self, fold: int, rows: Rows) -> tuple[Array, int]:
        alpha = self._raw(rows, self.riesz.coefficients[[fold]])[:, 0]
        return np.clip(alpha, -self._cap, self._cap), int(np.count_nonzero(np.abs(alpha) > self._cap))

    def by_every_fold(self, rows: Rows) -> Array:
        """(rows, folds, points)."""
        return np.clip(self._raw(rows, self.riesz.coefficients), -self._cap, self._cap)


def riesz_weights(step: Balance, fits: Fits) -> RieszWeights:
    return fits.once(step, partial(_fit_riesz, fits))


def _fit_riesz(fits: Fits, step: Balance) -> RieszWeights:
    grid, table, toward = step.grid, fits.tables[step.sample], step.toward
    wanted: Targets
    if isinstance(toward, Average):
        population = fits.ridge(toward)
        means = population.representer(population.basis(grid.given.rows))[:, grid.given.index]
        wanted = partial(_population_weights, population.basis, means * fits.tables[toward.sample].n)
    else:
        wanted = riesz_weights(toward, fits).by_every_fold
    choice, demand = fits.tuner.choose_balance(step, fits.rank), Demand(fits.tables[toward.sample], wanted)
    cell = partial(first_match, grid.held, step.seen_only)
    riesz = Riesz.fit(table, choice.basis, cell, grid.held.index, demand, fits.split, choice.penalty)
    return RieszWeights(riesz, cell, grid.held.index, table.n, choice.scale)


def _population_weights(basis: Basis, coefficients: Array, rows: Rows) -> Array:
    return np.asarray(basis(rows) @ coefficients)[:, None, :]


@dataclass(frozen=True)
class PropensityWeights:
    """α = m(x) 1{D = d} / π(d | x), and with a `selection` fit α S / ρ(d, x, m), each propensity clipped."""

    grid: Grid
    treatments: Treatments
    treatment: Ridge
    selection: Ridge | None
    sizes: Array  # (populations,) each one's share of the rows

    def __call__(self, fold: int, rows: Rows) -> tuple[Array, int]:
        grid = self.grid
        pi = self.treatment.basis(rows) @ self.treatment.held_out[fold]
        floor = _LEAST_PROPENSITY * np.minimum(10 * self.treatments.shares, 1.0)
        clipped = np.sum((pi < floor) * self.treatments.in_arm(rows), axis=1) > 0
        pi = np.clip(pi, floor, 1.0)
        own = np.sum(pi * self.treatments.in_arm(rows), axis=1)
        alpha = grid.held.match(rows)[:, grid.held.index] / own[:, None] / self.sizes[grid.given.index]
        if any(axis.role == "received" for axis in grid.axes):
            alpha *= (pi @ self.treatments.in_arm(grid.given.rows).T)[:, grid.given.index]
        if self.selection is not None:
            rho = 1 - self.selection.basis(rows) @ self.selection.held_out[fold]
            clipped |= rho[:, 0] < _LEAST_PROPENSITY
            alpha *= rows.seen[:, None] / np.clip(rho, _LEAST_PROPENSITY, 1.0)
        return alpha, int(np.count_nonzero(alpha[clipped]))
