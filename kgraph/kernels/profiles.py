"""Stationary kernels as functions of h = −½ r², r being the scaled distance between two points."""

from dataclasses import dataclass

import numpy as np

from kgraph.data.rows import Array


@dataclass(frozen=True)
class Profile:
    """The Matérn family, with s = r √(2ν).

    ν = ½: exp(−s);  ν = 3/2: (1 + s) exp(−s);  ν = 5/2: (1 + s + s²/3) exp(−s);  ν = ∞: exp(h), the Gaussian.
    """

    nu: float = np.inf

    @property
    def floor(self) -> float:
        """The h below which the kernel is under 1e-38. Subnormal numbers would slow every later product."""
        return -100.0 if self.nu == np.inf else -2500.0 / self.nu

    def __call__(self, h: Array) -> Array:
        """The kernel. This may overwrite `h`."""
        if self.nu == np.inf:
            return np.exp(h, out=h)
        s = self._distance(h)
        polynomial = 1.0 if self.nu == 0.5 else 1 + s if self.nu == 1.5 else 1 + s + s * s / 3
        return np.asarray(polynomial * np.exp(-s))

    def with_derivative(self, h: Array) -> tuple[Array, Array]:
        """The kernel and its derivative in h. This may overwrite `h`."""
        if self.nu == np.inf:
            value = self(h)
            return value, value
        s = self._distance(h)
        if self.nu == 0.5:
            return self(h), np.divide(np.exp(-s), s, out=np.zeros_like(s), where=s > 0)
        return self(h), np.exp(-s) * (3.0 if self.nu == 1.5 else 5 / 3 * (1 + s))

    def _distance(self, h: Array) -> Array:
        # Rounding leaves h near 1e-16 for equal points, which the root would blow up.
        return np.asarray(np.sqrt(-4 * self.nu * np.where(h < -1e-13, h, 0.0)))
