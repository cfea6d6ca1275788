"""Factorisations of Gram matrices. Every call to LAPACK is made here, so that no failure goes unread."""

from concurrent.futures import Future
from threading import Thread

import numpy as np
from scipy.linalg import LinAlgError, lapack

from kgraph.data import Array

_QUICK = 1024  # the largest side whose eigendecomposition takes a fraction of a second
_FLOORS = (1e-14, 1e-11, 1e-8, 1e-4, 1.0)  # least penalties to try, as shares of the largest entry


def factorise(gram: Array, penalty: Array | float) -> Array:
    """The lower Cholesky factor of gram + diag(penalty). A penalty that rounding swallows is raised."""
    for floor in (0.0, *_FLOORS):
        matrix = np.array(gram.T, dtype=float, order="F")
        matrix[np.diag_indices_from(matrix)] += np.maximum(penalty, floor and floor * np.abs(gram).max())
        lower, info = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
        if info == 0 and np.isfinite(lower.diagonal()).all():
            return np.asarray(lower)
    raise LinAlgError("a Gram matrix is far from positive semi-definite")


def solve(lower: Array, right: Array) -> Array:
    """(LLᵀ)⁻¹ right."""
    return _checked(*lapack.dpotrs(lower, right, lower=True)) if right.size else np.zeros(right.shape)


def inverse(lower: Array) -> Array:
    """(LLᵀ)⁻¹. LAPACK fills only the lower triangle, and leaves the factor's zeros above it."""
    triangle = _checked(*lapack.dpotri(lower, lower=True))
    whole = triangle + triangle.T
    np.fill_diagonal(whole, triangle.diagonal())
    return np.asarray(whole)


def triangular_inverse(lower: Array) -> Array:
    """L⁻¹."""
    return _checked(*lapack.dtrtri(lower, lower=True)) if lower.size else lower


def pivoted(gram: Array, tolerance: float) -> tuple[Array, Array]:
    """The rows, taken greedily, that leave no other a variance above `tolerance`; and their factor.

    It overwrites `gram`.
    """
    if gram.diagonal().max() <= tolerance:
        return np.zeros(0, dtype=int), np.zeros((0, 0))
    factor, order, rank, info = lapack.dpstrf(gram.T, tol=tolerance, lower=True, overwrite_a=True)
    # A positive code says only that the rank is not full, which is expected here.
    return order[:rank] - 1, np.tril(_checked(factor, min(info, 0))[:rank, :rank])


def _checked(result: Array, info: int) -> Array:
    if info:
        raise LinAlgError(f"LAPACK failed with code {info}")
    return result


def spectrum(gram: Array) -> tuple[Array, Array]:
    """The eigenvalues of a positive semi-definite matrix, rising and clipped at 0, and its eigenvectors.

    Python handles no signal while it is inside LAPACK, so a large one is left to another thread.
    """
    if len(gram) == 1:  # as it is for most terms of a search
        return np.maximum(gram[0], 0.0), np.ones((1, 1))
    result: Future[tuple[Array, Array]] = Future()

    def decompose() -> None:
        try:
            result.set_result(np.linalg.eigh(gram))
        except Exception as error:
            result.set_exception(error)

    if len(gram) > _QUICK:
        Thread(target=decompose, daemon=True).start()
    else:
        decompose()
    values, vectors = result.result()
    return np.maximum(values, 0.0), vectors
