"""Explicit additive features that stand beside a kernel, and whose size is weighed on all rows.

A kernel is tuned on a bounded sample, where weak structure is invisible. These features let a fit on
all rows pick up what the sample missed: lines and bends in the covariates, and any curve in a dose.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from kgraph.data.rows import Array, Rows
from kgraph.kernels.coordinates import Coordinates


class Effect(ABC):
    """Features of the columns of one group."""

    group: str

    @property
    @abstractmethod
    def shapes(self) -> Array:
        """(candidates, features): prior variances of the coefficients, each up to a common amplitude."""

    @abstractmethod
    def __call__(self, rows: Rows) -> Array:
        """(rows, features)."""

    def slope(self, rows: Rows, name: str) -> Array | float:
        """The derivative of the features in the column `name`."""
        return 0.0


@dataclass(frozen=True)
class Lines(Effect):
    """The coordinates themselves."""

    group: str
    coordinates: Coordinates

    @property
    def shapes(self) -> Array:
        return np.ones((1, len(self.coordinates.owner)))

    def __call__(self, rows: Rows) -> Array:
        return self.coordinates(rows)


@dataclass(frozen=True)
class Waves(Effect):
    """cos(kπt) for k = 1 … count, where t = Φ(z/2) squashes one continuous coordinate z into (0, 1).

    Variances fall as in a Matérn-3/2 spectrum, which is the roughness of a curve with a kink.
    """

    group: str
    coordinates: Coordinates
    count: int

    @property
    def shapes(self) -> Array:
        k = np.arange(1, self.count + 1)
        return np.array([(1 + (k / corner) ** 2) ** -2 for corner in (2, 6, 18)])

    def _phases(self, z: Array) -> Array:
        turn = np.exp(1j * np.pi * ndtr(z / 2))
        return np.cumprod(np.broadcast_to(turn, (len(z), self.count)), axis=1)

    def __call__(self, rows: Rows) -> Array:
        return self._phases(self.coordinates(rows)).real

    def slope(self, rows: Rows, name: str) -> Array | float:
        if name not in self.coordinates.names:
            return 0.0
        z = self.coordinates(rows)
        dt = np.exp(-(z**2) / 8) / np.sqrt(8 * np.pi) * self.coordinates.slope(rows, name)[1]
        return np.asarray(-np.pi * np.arange(1, self.count + 1) * self._phases(z).imag * dt)
