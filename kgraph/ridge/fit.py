"""The one fitted-ridge type."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from kgraph.data import Array
from kgraph.ridge.basis import Basis
from kgraph.ridge.linalg import factorise, solve, spectrum, triangular_inverse
from kgraph.ridge.moments import Moments

FLAT = 1e-9  # the penalty on a coefficient that is meant to have none
_HELD = 1e-100  # the prior variance of one that is meant to be 0
_LEAST_ROOM = 1e-6  # of 1 − leverage: a row that is fitted exactly has a residual of rounding alone
_MANY_ROWS = 100  # a degree of freedom, past which leverage moves a standard error by under 0.5%
_LEADING = 16  # columns


@dataclass(frozen=True)
class Prior:
    """Variances of the whitened coefficients, in units of the noise's.

    A fit shrinks by `variance`, the posterior median. Weights are fitted under a penalty that is lighter by
    the factors in `undersmoothing`. Where nothing corrects a fit, its bias is judged by the `expected`
    variance. A corrected estimate's bias is that of the fit's own error. It is judged by the posterior under
    the lighter penalty, which allows for the same confounders that the weights do.
    """

    variance: Array
    expected: Array
    undersmoothing: Array | float = 1.0

    @property
    def to_predict(self) -> Array:
        return 1 / self.variance

    @property
    def to_balance(self) -> Array:
        return np.asarray(self.to_predict / self.undersmoothing)

    @classmethod
    def of(cls, variance: Array) -> "Prior":
        return cls(variance, variance)

    @classmethod
    def flat(cls, free: Array) -> "Prior":
        """No penalty on some coefficients, and the others held at 0. No bias is expected of either."""
        return cls(np.where(free, 1 / FLAT, _HELD), np.zeros(len(free)))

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


def bias_reduced(moments: Moments, lower: Array, coefficients: Array) -> Array:
    """(folds, size, outputs): coefficients whose residuals in each fold are (I − H)^−½ times the fit's.

    H is the fold's block of the hat matrix. With a cluster in each fold this is Bell and McCaffrey's
    variance, and with a row in each it is the division by √(1 − leverage).
    """
    root, adjusted = triangular_inverse(lower), []
    for gram, cross in zip(moments.gram, moments.cross, strict=True):
        leverages, directions = spectrum(root @ gram @ root.T)
        room = np.sqrt(np.maximum(1 - leverages, _LEAST_ROOM))
        scores = directions.T @ (root @ (cross - gram @ coefficients))
        adjusted.append(coefficients - root.T @ (directions @ (scores / (room * (1 + room))[:, None])))
    return np.array(adjusted)


def held_out_error(moments: Moments, coefficients: Array) -> Array:
    """(outputs,): the squared error of each fold's coefficients on the fold they left out."""
    fitted = np.sum(coefficients * (moments.gram @ coefficients - 2 * moments.cross), axis=(0, 1))
    return np.asarray(np.maximum(moments.squares.sum(axis=0) + fitted, 0.0) / moments.mass[:, 0].sum())


@dataclass(frozen=True, eq=False)
class Solution:
    """The normal equations (G + Λ) β = Σ w φy under one penalty Λ, where G = Σ w φφᵀ.

    A linear functional of the fit is given by its demand u, its value on each column of the design. Methods
    take a stack of them, (functionals, size).
    """

    basis: Basis
    penalty: Array  # on the whitened features
    lower: Array  # the Cholesky factor of G + Λ
    coefficients: Array  # (size, outputs), of the design

    def with_centres(self, count: int, moments: Moments, origin: Array) -> Array:
        """The coefficients with only the first centres. Their Cholesky factor is a corner of this one."""
        size = min(self.basis.sections.start + count, self.basis.size)
        if size == self.basis.size:
            return self.coefficients
        whitened = np.zeros_like(self.coefficients)
        whitened[:size] = solve(self.lower[:size, :size], moments.cross.sum(axis=0)[:size])
        return self.basis.unwhiten(whitened) + origin

    def representer(self, demand: Array) -> Array:
        """(size, functionals): a row's target enters the functionals with the weights w × design @ this."""
        return self.basis.unwhiten(solve(self.lower, self.basis.whiten(demand.T)))

    def imbalance(self, demand: Array) -> Array:
        """(size, functionals): the whitened demand that those weights leave unmet."""
        return np.asarray(self.penalty[:, None] * solve(self.lower, self.basis.whiten(demand.T)))

    def posterior_error(self, imbalance: Array) -> Array:
        """F such that FᵀF, times the noise's variance, is the expected square of the bias that is left.

        That bias is imbalance × (true coefficients − fitted ones), and the prior is this penalty's.
        """
        return np.asarray(solve_triangular(self.lower, imbalance, lower=True, check_finite=False))


@dataclass(frozen=True, eq=False)
class Ridge(Solution):
    """The solution that predicts, with what is known of its error."""

    prior: Prior
    held_out: Array  # (folds, size, outputs) coefficients fitted without each fold
    error: Array  # (outputs,) mean squared error on held-out rows
    noise: Array  # (outputs,) the noise's variance, were the prior true
    mean: Array  # (outputs,) of the targets
    rows: float
    for_noise: Array | None  # like `held_out`, those whose residuals are as large as the noise in each fold
    stratified: bool = False

    @classmethod
    def fit(
        cls,
        basis: Basis,
        moments: Moments,
        prior: Prior,
        *,
        clustered: bool = False,
        holds_out: bool = False,
        stratified: bool = False,
    ) -> "Ridge":
        penalty, rows = prior.to_predict, float(moments.mass[:, 0].sum())
        lower = factorise(moments.gram.sum(axis=0), penalty)
        whitened = solve(lower, cross := moments.cross.sum(axis=0))
        noise = np.maximum(moments.squares.sum(axis=0) - np.sum(whitened * cross, axis=0), 0.0) / rows
        held_out = leave_folds_out(moments, penalty, clustered & basis.levels)
        error, mean = held_out_error(moments, held_out), moments.sums.sum(axis=0) / rows
        coefficients, held_out, for_noise = basis.unwhiten(whitened), basis.unwhiten(held_out), None
        if holds_out:
            for_noise = held_out
        elif clustered and not stratified:
            for_noise = basis.unwhiten(bias_reduced(moments, lower, whitened))
        errors = held_out, error, noise, mean, rows, for_noise
        return cls(basis, penalty, lower, coefficients, prior, *errors, stratified)

    def outputs(self, index: slice) -> "Ridge":
        """The fit of some of the targets."""
        return self._changed(
            ("coefficients", "held_out", "for_noise", "error", "noise", "mean"),
            lambda a: a[..., index].copy(),
        )

    def raised(self, origin: Array) -> "Ridge":
        """The fit of the targets plus what the coefficients `origin` predict."""
        raised = self._changed(("coefficients", "held_out", "for_noise"), lambda each: each + origin)
        return replace(raised, mean=self.mean + origin[0])

    def _changed(self, names: tuple[str, ...], change: Callable[[Array], Array]) -> "Ridge":
        arrays = {name: getattr(self, name) for name in names}
        changed: dict[str, Any] = {name: change(each) for name, each in arrays.items() if each is not None}
        return replace(self, **changed)

    def under(self, penalty: Array, moments: Moments, origin: Array) -> Solution:
        """The same regression under another penalty. `moments` are of its targets less the `origin`'s fit."""
        if np.array_equal(penalty, self.penalty):
            return self
        lower = factorise(moments.gram.sum(axis=0), penalty)
        coefficients = self.basis.unwhiten(solve(lower, moments.cross.sum(axis=0)))
        return Solution(self.basis, penalty, lower, coefficients + origin)

    def prior_error(self, imbalance: Array) -> Array:
        """F such that FᵀF, times the noise's variance, is the expected square of imbalance × coefficients."""
        return np.asarray(imbalance * np.sqrt(self.prior.expected)[:, None])

    @cached_property
    def freedom(self) -> Array:
        """Each whitened feature's share of the fit's degrees of freedom."""
        return np.asarray((1 - self.penalty * np.sum(triangular_inverse(self.lower) ** 2, axis=0)).clip(0, 1))

    @cached_property
    def _root(self) -> Array:
        """R such that a row's leverage is w |design @ R|².

        A stratified survey's variance has its own factor for small samples, which stands for the
        coefficients that have no penalty. Only the others then count.
        """
        root = self.basis.unwhiten(triangular_inverse(self.lower).T)
        return root * (self.penalty > 2 * FLAT) if self.stratified else root

    def noise_in(self, design: Array, y: Array, fold: int, outputs: Array | slice = slice(None)) -> Array:
        """Residuals of some `outputs` in one `fold`. They lack only the noise that `leverage` says."""
        coefficients = self.coefficients if self.for_noise is None else self.for_noise[fold]
        return np.asarray(y - design @ coefficients[:, outputs])

    def leverage(self, design: Array, weight: Array) -> Array:
        """The share of each row's noise that `noise_in` lacks.

        With very many rows only a rare arm has any to speak of, and the arms are among the leading columns.
        """
        if self.for_noise is not None:
            return np.zeros(len(design))
        counted = slice(None) if self.rows < _MANY_ROWS * self.freedom.sum() else slice(_LEADING)
        projected = design[:, counted] @ self._root[counted, counted]
        weight = self.basis.working_weights(design, weight)
        return np.asarray((weight * np.einsum("ij,ij->i", projected, projected)).clip(max=1 - _LEAST_ROOM))
