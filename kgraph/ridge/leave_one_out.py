"""Choosing one penalty by leave-one-out error, in closed form."""

import numpy as np

from kgraph.data import Array, Rows
from kgraph.ridge.basis import Basis
from kgraph.ridge.fit import held_out_error, leave_folds_out
from kgraph.ridge.linalg import spectrum
from kgraph.ridge.moments import CHUNK, Moments, Source, Targets

_COARSE = np.geomspace(1e-8, 10.0, 19)  # λ, the penalty a row
_FINE = np.geomspace(10**-0.4, 10**0.4, 9)


def leave_one_out(
    source: Source, basis: Basis, moments: Moments, targets: Targets, seen_only: bool, penalties: Array
) -> Array:
    """The weighted sum of squared errors, for each penalty, of predicting each row from the others.

    Removing row i divides its residual by 1 − hᵢ, where hᵢ = wᵢ φᵢᵀ(Σ w φφᵀ + penalty)⁻¹φᵢ. One
    eigendecomposition serves all penalties. With features of a kernel as targets, this is the loss
    [H T Hᵀ]ᵢᵢ / Hᵢᵢ² of an embedding whose target Gram matrix is T.
    """
    eigenvalues, vectors = spectrum(moments.gram.sum(axis=0))
    inverse = 1 / (eigenvalues + penalties[:, None])  # (penalties, size)
    cross = vectors.T @ moments.cross.sum(axis=0)
    rotation = basis.unwhiten(vectors)

    def add_up(block: Rows) -> Array:
        errors = np.zeros(len(penalties))
        for rows in (block[block.seen] if seen_only else block).chunks(CHUNK):
            features, y = basis(rows) @ rotation, targets(rows)
            room = np.maximum(1 - rows.weight[:, None] * (features**2 @ inverse.T), 1e-12)
            for index, scale in enumerate(inverse):
                residual = y - features @ (scale[:, None] * cross)
                errors[index] += (rows.weight / room[:, index] ** 2) @ np.einsum(
                    "ij,ij->i", residual, residual
                )
        return errors

    return np.asarray(source.total(add_up))


def best_penalty(
    source: Source, basis: Basis, moments: Moments, targets: Targets, seen_only: bool, clustered: bool
) -> float:
    """The penalty nλ with the least leave-one-out error. Clusters are left out whole, by folds."""

    def best(penalties: Array) -> float:
        if clustered:
            fits = (leave_folds_out(moments, np.full(basis.size, penalty)) for penalty in penalties)
            errors = np.array([held_out_error(moments, fit).sum() for fit in fits])
        else:
            errors = leave_one_out(source, basis, moments, targets, seen_only, penalties)
        return float(penalties[np.argmin(errors)])

    return best(best(source.n * _COARSE) * _FINE)
