"""The one fitted-ridge type."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular

from kgraph.data import Array
from kgraph.ridge.basis import Basis
from kgraph.ridge.moments import Moments

FLAT = 1e-9  # the penalty on a coefficient that is meant to have none


@dataclass(frozen=True)
class Prior:
    """Variances of the whitened coefficients. A fit is penalised by 1 / `variance`.

    Their unit is the noise variance times `design_effect`, which is above 1 for weighted or clustered rows.
    """

    variance: Array
    design_effect: float = 1.0

    @classmethod
    def ridge(cls, basis: Basis, penalty: float) -> "Prior":
        """One penalty on everything but the intercept."""
        variance = np.full(basis.size, 1 / penalty)
        variance[: basis.intercept] = 1 / FLAT
        return cls(variance)


def factorise(gram: Array, penalty: Array) -> Array:
    """The lower Cholesky factor of gram + diag(penalty), where a penalty lost to rounding is raised."""
    for floor in (0.0, 1e-14, 1e-11, 1e-8, 1e-4, 1.0):
        matrix = gram.copy()
        matrix[np.diag_indices_from(matrix)] += np.maximum(penalty, floor * np.abs(gram).max())
        try:
            return np.asarray(cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False))
        except LinAlgError:
            continue
    raise AssertionError("a Gram matrix is far from positive semi-definite")


def solve(lower: Array, right: Array) -> Array:
    return np.asarray(cho_solve((lower, True), right, check_finite=False))


def leave_folds_out(moments: Moments, penalty: Array) -> Array:
    """(folds, size, outputs): whitened coefficients fitted without each fold, at the same penalty a row."""
    gram, cross, mass = moments.gram.sum(axis=0), moments.cross.sum(axis=0), moments.mass[:, 0]
    shares = np.maximum(1 - mass / mass.sum(), 1e-3)
    return np.array(
        [
            solve(factorise(gram - own_gram, penalty * share), cross - own_cross)
            for own_gram, own_cross, share in zip(moments.gram, moments.cross, shares, strict=True)
        ]
    )


def held_out_error(moments: Moments, coefficients: Array) -> Array:
    """(outputs,): the squared error of each fold's coefficients on the fold they left out."""
    fitted = np.sum(coefficients * (moments.gram @ coefficients - 2 * moments.cross), axis=(0, 1))
    return np.asarray(np.maximum(moments.squares.sum(axis=0) + fitted, 0.0) / moments.mass[:, 0].sum())


@dataclass(frozen=True, eq=False)
class Ridge:
    """A basis and the solve A = Σ w φφᵀ + penalty. Coefficients multiply the basis's design.

    A linear functional of the fit is described by u, its value on each column of the design; methods
    take a stack of them, (functionals, size).
    """

    basis: Basis
    prior: Prior
    lower: Array
    coefficients: Array  # (size, outputs)
    held_out: Array  # (folds, size, outputs)
    error: Array  # (outputs,) mean squared error on held-out rows
    noise: Array  # (outputs,) the part of it that the prior puts down to noise

    @classmethod
    def fit(cls, basis: Basis, moments: Moments, prior: Prior) -> "Ridge":
        lower = factorise(moments.gram.sum(axis=0), 1 / prior.variance)
        cross, weight = moments.cross.sum(axis=0), moments.mass[:, 0].sum()
        coefficients = solve(lower, cross)
        noise = np.maximum(moments.squares.sum(axis=0) - np.sum(coefficients * cross, axis=0), 0.0) / weight
        held_out = leave_folds_out(moments, 1 / prior.variance)
        error = held_out_error(moments, held_out)
        return cls(basis, prior, lower, basis.unwhiten(coefficients), basis.unwhiten(held_out), error, noise)

    def outputs(self, index: slice) -> "Ridge":
        """The fit of some of the targets."""
        picked = {
            name: getattr(self, name)[..., index].copy()
            for name in ("coefficients", "held_out", "error", "noise")
        }
        return replace(self, **picked)

    def representer(self, u: Array) -> Array:
        """(size, functionals): row i's outcome enters the functionals with weights wᵢ z(i) @ this."""
        return self.basis.unwhiten(solve(self.lower, self.basis.whiten(u.T)))

    def bias(self, u: Array) -> Array:
        """(size, functionals): F such that FᵀF times the noise variance is the expected square of the bias.

        The penalty Λ shifts the coefficients β by −A⁻¹Λβ, and β is drawn from the prior.
        """
        shift = solve(self.lower, self.basis.whiten(u.T))
        return np.asarray(shift * np.sqrt(self.prior.design_effect / self.prior.variance)[:, None])

    def uncertainty(self, u: Array) -> Array:
        """(size, functionals): as `bias`, for the whole error of the fit, noise included."""
        return np.asarray(
            solve_triangular(self.lower, self.basis.whiten(u.T), lower=True, check_finite=False)
        )
