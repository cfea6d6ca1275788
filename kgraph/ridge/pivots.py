"""Choosing centres by pivoted Cholesky. Both functions return row indices and the factor L of K_CC = LLᵀ."""

import numpy as np
from scipy.linalg import solve_triangular

from kgraph.data import Array, Rows
from kgraph.kernels.product import Kernel
from kgraph.ridge.linalg import pivoted

_PROPOSALS = 32
_ROUNDING = 1e-10


def every_row(kernel: Kernel, rows: Rows, negligible: float) -> tuple[Array, Array]:
    """All rows, except those that the others already span to rounding, or to a `negligible` variance."""
    encoded = kernel.encode(rows)
    gram = kernel.gram(encoded, encoded)
    largest = float(gram.diagonal().max())
    return pivoted(gram, max(min(negligible, largest / 4), 2e-14 * largest))


def random_pivots(
    kernel: Kernel, rows: Rows, rank: int, negligible: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """At most `rank` rows, each drawn in proportion to its variance given those before it.

    This is randomly pivoted Cholesky (Chen, Epperly, Tropp and Webber), a few dozen pivots at a time.
    """
    encoded = kernel.encode(rows)
    residual = kernel.diagonal(encoded)
    floor = max(min(negligible, residual.max() / 4), _ROUNDING * residual.max())
    features = np.empty((rank, len(rows)))
    chosen = np.zeros(0, dtype=int)
    while (done := len(chosen)) < rank and residual.max() > floor:
        clocks = rng.exponential(size=len(rows)) / np.maximum(residual, floor * 1e-9)
        proposed = np.argsort(clocks)[: min(_PROPOSALS, rank - done)]
        block = kernel.gram(kernel.encode(rows[proposed]), encoded)
        block -= features[:done, proposed].T @ features[:done]
        # A proposal that the others nearly span would waste a centre and spoil the conditioning.
        # The tilt settles ties among them, which rounding would settle differently on each machine.
        tilt = 1 - 1e-6 * np.arange(len(proposed))
        tolerance = max(0.05 * float(residual.mean()), floor / 2)
        kept, lower = pivoted(tilt[:, None] * block[:, proposed] * tilt, tolerance)
        lower /= tilt[kept, None]
        new = features[done : done + len(kept)]
        if len(kept):
            new[:] = solve_triangular(lower, np.eye(len(kept)), lower=True) @ block[kept]
        residual = np.maximum(residual - np.einsum("ij,ij->j", new, new), 0.0)
        residual[proposed[kept] if len(kept) else proposed] = 0.0  # one passed over may be needed later
        chosen = np.append(chosen, proposed[kept])
    return chosen, np.tril(features[: len(chosen), chosen].T)
