"""An estimate with the factors of its covariance."""

from dataclasses import dataclass, replace

import numpy as np

from kgraph.data import Array
from kgraph.planning.samples import SampleName


@dataclass(frozen=True)
class Estimate:
    """Values at each point of a grid. Their covariance is Σ FᵀF over the `noise` sketches and `bias`."""

    value: Array  # (points, all outputs)
    noise: dict[
        SampleName, Array
    ]  # for the source and any target, (buckets, points, outputs with an interval)
    bias: Array  # (any, points, outputs with an interval)
    effective_n: Array  # (points,)
    units: Array  # (points,) the effective number of independent units
    censored: int = 0

    @property
    def std_error(self) -> Array:
        factors = *self.noise.values(), self.bias
        return np.asarray(np.sqrt(sum(np.einsum("kgt,kgt->gt", f, f) for f in factors)))

    def with_bias(self, factor: Array) -> "Estimate":
        return replace(self, bias=np.concatenate([self.bias, factor]))


def scaled(factor: Array, scale: Array) -> Array:
    """A (size, points) factor of a covariance, in the fewest rows, times (points or 1, outputs) scales."""
    rows = np.asarray(np.linalg.qr(factor, mode="r")) if len(factor) > factor.shape[1] else factor
    return np.asarray(rows[:, :, None] * scale)
