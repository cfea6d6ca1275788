"""The one fitted-ridge type."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from kgraph.data import Array
from kgraph.ridge.basis import Basis
from kgraph.ridge.linalg import factorise, solve, triangular_inverse
from kgraph.ridge.moments import Moments

FLAT = 1e-9  # the penalty on a coefficient that is meant to have none
_NO_LEVERAGE = 100  # rows a column, past which leverage moves a standard error by under half a percent


@dataclass(frozen=True)
class Prior:
    """Variances of the whitened coefficients, in units of the noise's. A fit's penalty is 1 / `variance`.

    Its bias is judged as if the coefficients had the `expected` variances. Functionals are read under a
    penalty that is lighter by the factors in `slack`.
    """

    variance: Array
    expected: Array
    slack: Array | float = 1.0

    @property
    def lighter(self) -> Array:
        """The penalty under which functionals are read."""
        return np.asarray(1 / (self.variance * self.slack))

    @classmethod
    def of(cls, variance: Array) -> "Prior":
        return cls(variance, variance)

    @classmethod
    def ridge(cls, basis: Basis, penalty: float) -> "Prior":
        """One penalty on everything but the intercept."""
        variance = np.full(basis.size, 1 / penalty)
        variance[: basis.intercept] = 1 / FLAT
        return cls.of(variance)


def leave_folds_out(moments: Moments, penalty: Array, levels: Array | bool = False) -> Array:
    """(folds, size, outputs): whitened coefficients fitted without each fold, at the same penalty a row.

    Of the columns marked as `levels`, one that lies wholly within a fold is then fitted on that fold.
    No other could know it, and its effect would pass for noise.
    """
    gram, cross, mass = moments.gram.sum(axis=0), moments.cross.sum(axis=0), moments.mass[:, 0]
    found = []
    for own_gram, own_cross, own_mass in zip(moments.gram, moments.cross, mass, strict=True):
        rest = gram - own_gram
        coefficients = solve(
            factorise(rest, penalty * max(1 - own_mass / mass.sum(), 1e-3)), cross - own_cross
        )
        if (own := levels & (rest.diagonal() <= 1e-12 * gram.diagonal())).any():
            lower = factorise(own_gram[np.ix_(own, own)], penalty[own])
            coefficients[own] += solve(lower, own_cross[own] - own_gram[own] @ coefficients)
        found.append(coefficients)
    return np.array(found)


def held_out_error(moments: Moments, coefficients: Array) -> Array:
    """(outputs,): the squared error of each fold's coefficients on the fold they left out."""
    fitted = np.sum(coefficients * (moments.gram @ coefficients - 2 * moments.cross), axis=(0, 1))
    return np.asarray(np.maximum(moments.squares.sum(axis=0) + fitted, 0.0) / moments.mass[:, 0].sum())


@dataclass(frozen=True, eq=False)
class Ridge:
    """A basis, and solves with G = Σ w φφᵀ. Coefficients multiply the basis's design.

    Predictions come from A = G + Λ, Λ being the penalty. A linear functional is described by u, its value on
    each column of the design, and methods take a stack of them, (functionals, size). Its estimate is
    uᵀM Σ w φy, where the prior's slack has lightened the penalty to Λ′:

        M = (G + Λ′)⁻¹, or if `augmented`, M = (G + Λ′)⁻¹ (I + Λ′A⁻¹).

    The second is the functional of the predictions, plus their residuals under the Riesz weights (G + Λ′)⁻¹u.
    """

    basis: Basis
    prior: Prior
    lower: Array  # of A
    lighter: Array  # of G + Λ′
    cross: Array  # (size, outputs) Σ w φy
    held_out: Array  # (folds, size, outputs)
    error: Array  # (outputs,) mean squared error on held-out rows
    noise: Array  # (outputs,) the part of it that the prior puts down to noise
    rows: float
    augmented: bool = False

    @classmethod
    def fit(cls, basis: Basis, moments: Moments, prior: Prior, clustered: bool = False) -> "Ridge":
        gram, cross, rows = moments.gram.sum(axis=0), moments.cross.sum(axis=0), moments.mass[:, 0].sum()
        lower = factorise(gram, 1 / prior.variance)
        lighter = lower if np.all(prior.slack == 1) else factorise(gram, prior.lighter)
        held_out = leave_folds_out(moments, 1 / prior.variance, clustered & basis.levels)
        noise = np.maximum(moments.squares.sum(axis=0) - np.sum(solve(lower, cross) * cross, axis=0), 0.0)
        error = held_out_error(moments, held_out)
        return cls(basis, prior, lower, lighter, cross, basis.unwhiten(held_out), error, noise / rows, rows)

    @cached_property
    def augmenting(self) -> "Ridge":
        return replace(self, augmented=True)

    @cached_property
    def predicting(self) -> "Ridge":
        """With functionals read from the predictions, whose bias is then the typical one, not the worst."""
        prior = self.prior
        expected = np.where(prior.expected == prior.variance, prior.variance, prior.expected / prior.slack)
        return replace(self, prior=Prior(prior.variance, expected), lighter=self.lower)

    def outputs(self, index: slice) -> "Ridge":
        """The fit of some of the targets."""
        names = "cross", "held_out", "error", "noise"
        return replace(self, **{name: getattr(self, name)[..., index].copy() for name in names})

    @cached_property
    def fitted(self) -> Array:
        """(size, outputs): the coefficients that predict."""
        return self.basis.unwhiten(solve(self.lower, self.cross))

    @cached_property
    def coefficients(self) -> Array:
        """(size, outputs): those that functionals are read from."""
        start = self.prior.lighter[:, None] * solve(self.lower, self.cross) if self.augmented else 0.0
        return self.basis.unwhiten(solve(self.lighter, self.cross + start))

    def _weights(self, u: Array) -> tuple[Array, Array]:
        """Mᵀu, and the imbalance u − G Mᵀu that it leaves, in a form with no cancellation."""
        weights = solve(self.lighter, self.basis.whiten(u.T))
        imbalance = self.prior.lighter[:, None] * weights
        if not self.augmented:
            return weights, imbalance
        further = solve(self.lower, imbalance)
        return weights + further, further / self.prior.variance[:, None]

    def representer(self, u: Array) -> Array:
        """(size, functionals): row i's outcome enters the functionals with weights wᵢ z(i) @ this."""
        return self.basis.unwhiten(self._weights(u)[0])

    def bias(self, u: Array) -> Array:
        """(size, functionals): F such that FᵀF times the noise variance is the expected square of the bias.

        The bias is the weights' imbalance times the true coefficients, which are drawn from the prior.
        """
        return np.asarray(self._weights(u)[1] * np.sqrt(self.prior.expected)[:, None])

    @cached_property
    def remainder(self) -> Array:
        """(size, outputs): coefficients whose functionals are the likely bias from what no term follows.

        A fit that spends f degrees of freedom on an unknown function leaves about f σ² of it unexplained.
        That part is taken to confound as the explained part does, for each unit of sum of squares.
        """
        spent = self.basis.columns(lambda term: term.approximates)
        if not spent.any():
            return np.zeros_like(self.cross)
        plain, without = self.lower[~spent], np.zeros_like(self.cross)
        without[~spent] = solve(factorise(plain @ plain.T, np.zeros(len(plain))), self.cross[~spent])
        explained = np.sum((solve(self.lower, self.cross) - without) * self.cross, axis=0)
        left = self._freedom(spent) * self.noise
        share = left / np.maximum(explained, left + 1e-300)
        return np.asarray(share * (self.coefficients - self.basis.unwhiten(without)))

    @property
    def misfit(self) -> Array:
        """(outputs,): that unexplained part's mean square in a row, which no prediction's variance shows."""
        return self._freedom(self.basis.columns(lambda term: term.approximates)) * self.noise / self.rows

    def _freedom(self, columns: Array) -> float:
        """The degrees of freedom that are spent on some of the terms' columns."""
        return max(
            float(np.sum(1 - np.sum(self._root[columns] ** 2, axis=1) / self.prior.variance[columns])), 0.0
        )

    def uncertainty(self, u: Array) -> Array:
        """(size, functionals): as `bias`, for the whole error of the predictions, noise included."""
        return np.asarray(
            solve_triangular(self.lower, self.basis.whiten(u.T), lower=True, check_finite=False)
        )

    @cached_property
    def _root(self) -> Array:
        """R such that a row's leverage is w |z R|²."""
        return self.basis.unwhiten(triangular_inverse(self.lower).T)

    def residuals(
        self, design: Array, y: Array, weight: Array, fold: int | None, outputs: Array | slice = slice(None)
    ) -> Array:
        """Of some `outputs`, as large as the noise: from the fit without the rows' `fold`, if any.

        Otherwise they are divided by √(1 − leverage), which under the prior is the factor that they lack.
        """
        coefficients = self.fitted if fold is None else self.held_out[fold]
        residuals = np.asarray(y - design @ coefficients[:, outputs])
        if fold is None and self.rows < _NO_LEVERAGE * self.basis.size:
            projected = design @ self._root
            leverage = weight * np.einsum("ij,ij->i", projected, projected)
            residuals /= np.sqrt(np.maximum(1 - leverage, 1e-6))[:, None]
        return residuals
