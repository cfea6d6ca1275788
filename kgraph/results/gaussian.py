"""The joint normal law of an estimate, and draws whose sample moments are exactly that law's.

With covariance C = BᵀB for some root B of fewer rows than there are draws, and noise Z (draws × points),

    deviations = √(draws − 1) · polar(Z Bᵀ) B

where polar(·) is the nearest matrix with orthonormal columns. Those columns make the sample covariance
C itself. Rotating B rotates the polar factor back, so the draws are a continuous function of C alone:
no choice of root, and no sign of an eigenvector, shows in them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kgraph.results.layout import Floats

_SKETCH_SIZES = (64, 256)
_NEGLIGIBLE = 1e-13  # a share of variance that rounding alone can leave


@dataclass(frozen=True)
class JointNormal:
    """An estimate whose covariance, over its flattened points, is factorᵀ factor."""

    estimate: Floats  # (*shape)
    factor: Floats  # (k, *shape)
    effective_n: ArrayLike  # broadcasts to shape
    freedom: ArrayLike = np.inf  # likewise


def matched_deviations(factor: Floats, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Standard errors (*shape), and deviations (draws, *shape) with mean 0 and exactly those as their sd."""
    shape = factor.shape[1:]
    flat = np.asarray(factor, dtype=float).reshape(len(factor), int(np.prod(shape)))
    sd = _norms(flat)
    if not sd.any():
        return sd.reshape(shape), np.zeros((draws, *shape))

    # Work with correlations, so that precise points are matched as well as vague ones.
    scale = np.hypot(sd, 1e-6 * sd.max())
    noise = _centred(rng.standard_normal((draws, len(sd))))
    root, basis = _root(flat, sd, scale, draws, rng)
    left, _, right = np.linalg.svd(noise @ root.T, full_matrices=False)
    polar = left @ right
    deviations = polar @ root

    if basis is not None:  # what the root missed: plain normal draws, uncorrelated with the rest
        mixing = _centred(rng.standard_normal((draws, len(flat))))
        mixing -= polar @ (polar.T @ mixing)
        mixing -= (mixing @ basis) @ basis.T
        # Single precision halves the largest product, and errs far less than Monte Carlo does.
        scaled = np.divide(flat, scale, out=np.empty(flat.shape, np.float32))
        rest = (mixing.astype(np.float32) @ scaled).astype(float)
        deviations += _with_norms(rest, np.sqrt(np.maximum((sd / scale) ** 2 - _norms(root) ** 2, 0)))

    deviations = _with_norms(_centred(deviations), sd * np.sqrt(draws - 1))
    return sd.reshape(shape), deviations.reshape(draws, *shape)


def frame(rows: int, columns: int, rng: np.random.Generator) -> Floats:
    """Turns a factor of so many `columns` into `rows` deviations: exactly matched, if those are more."""
    left, sizes, right = np.linalg.svd(_centred(rng.standard_normal((rows, columns))), full_matrices=False)
    kept = sizes > 1e-9 * sizes[0]
    return np.asarray(left[:, kept] @ right[kept] * np.sqrt(max(rows - 1, columns)))


def _root(
    factor: Floats, sd: Floats, scale: Floats, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats | None]:
    """A root of the scaled covariance with fewer rows than `draws`.

    Where the rank is too high it covers the leading directions only, and comes with an orthonormal basis
    (k × rows) of the part of `factor` it accounts for.
    """
    k, points = factor.shape
    if points < draws and points <= k:
        values, vectors = np.linalg.eigh(factor.T @ factor / np.outer(scale, scale))
        kept = values > 1e-15 * values[-1]
        return (vectors[:, kept] * np.sqrt(values[kept])).T, None
    if k < draws:
        return factor / scale, None

    probes = rng.standard_normal((points, _SKETCH_SIZES[-1])) / scale[:, None]
    for size in _SKETCH_SIZES:
        basis = np.linalg.qr(factor @ probes[:, : min(size, (draws - 1) // 2)]).Q
        root = basis.T @ factor / scale
        if np.max((sd / scale) ** 2 - _norms(root) ** 2) < _NEGLIGIBLE:
            return root, None
    return root, basis


def _centred(columns: Floats) -> Floats:
    columns -= columns.mean(axis=0)
    return columns


def _norms(columns: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", columns, columns)))


def _with_norms(columns: Floats, wanted: Floats) -> Floats:
    norms = _norms(columns)
    columns *= np.divide(wanted, norms, out=np.zeros_like(norms), where=norms > 0)
    return columns
