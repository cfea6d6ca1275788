"""The marginal likelihood of a linear model whose blocks of coefficients each have a variance, from sums.

Variances are in units of the noise's, which is profiled out. Given all other blocks, let a block's Gram
matrix have eigenvalues e and its projected targets be t. The log Bayes factor of variance a against 0 is

    −½ Σ log(1 + a e) − ½ rows · log(1 − Σ a t² / (1 + a e) / squares)
"""

from dataclasses import dataclass

import numpy as np

from kgraph.data import Array
from kgraph.ridge.linalg import factorise, inverse, solve, spectrum

VARIANCES = np.geomspace(1e-12, 1e12, 145)  # those tried
ABSENT = 1e-3  # over the number of rows, a variance too small to matter
_DOUBT = 1e-9  # the share of a block's prior precision to which its information is known
_RESOLUTION = 1e-11  # the share of the targets' sum of squares below which rounding rules


@dataclass(frozen=True)
class BlockEvidence:
    """What the data say of one block, given the others."""

    span: slice
    information: Array  # e
    signal: Array  # t², summed over the targets
    squares: float  # left unexplained without the block
    floor: float
    doubt: float  # the rounding error of e, without which a signal lost in it could explain everything
    directions: Array
    spreads: Array  # the block's posterior variance in each direction, as things stand

    def log_factors(self, rows: float) -> Array:
        """For each of VARIANCES, if the data are worth so many independent `rows`."""
        ratio = VARIANCES[:, None] * (self.information + self.doubt)
        explained = VARIANCES * (self.signal / (1 + ratio)).sum(axis=1)
        left = np.maximum(self.squares - explained, 0.0) + self.floor
        return np.asarray(
            -(np.log1p(ratio).sum(axis=1) + rows * np.log(left / (self.squares + self.floor))) / 2
        )

    @property
    def log_factors_of_unit_noise(self) -> Array:
        """The same if the noise is known to have variance 1, as in Laplace's approximation."""
        ratio = VARIANCES[:, None] * (self.information + self.doubt)
        explained = VARIANCES * (self.signal / (1 + ratio)).sum(axis=1)
        return np.asarray((explained - np.log1p(ratio).sum(axis=1)) / 2)


class Evidence:
    """The posterior of the coefficients, which follows a change in one block's variance at little cost."""

    def __init__(self, gram: Array, cross: Array, squares: float, variance: Array) -> None:
        self.gram, self.cross, self.total, self.variance = gram, cross, squares, variance.copy()
        self.refresh()

    def refresh(self) -> None:
        """Solve afresh, which sheds the rounding errors of the changes."""
        lower = factorise(self.gram, 1 / self.variance)
        self.covariance, self.mean = inverse(lower), solve(lower, self.cross)
        self.squares = max(self.total - float(np.vdot(self.mean, self.cross)), 0.0)

    @property
    def floor(self) -> float:
        return _RESOLUTION * self.total + 1e-300

    def profile(self, span: slice) -> BlockEvidence:
        """The block's posterior precision is its prior's plus e, and its posterior mean is t over that."""
        variance = self.variance[span.start]
        spreads, directions = spectrum(self.covariance[span, span])
        spreads = np.clip(spreads, 1e-15 * spreads[-1] + 1e-300, variance)
        signal = np.sum((directions.T @ self.mean[span]) ** 2, axis=1) / spreads**2
        information = 1 / spreads - 1 / variance
        squares = self.squares + float(signal @ spreads)
        return BlockEvidence(
            span, information, signal, squares, self.floor, _DOUBT / variance, directions, spreads
        )

    def _loadings(self, profile: BlockEvidence) -> Array:
        """How every coefficient moves with each of a block's directions."""
        loadings = self.covariance[:, profile.span] @ profile.directions / profile.spreads
        loadings[profile.span] = profile.directions
        return np.asarray(loadings)

    def entering(self, profile: BlockEvidence, variance: float) -> tuple[Array, Array, Array]:
        """The directions of an absent block, just profiled, if it entered with that variance.

        For each: how every coefficient moves with it, its posterior mean, and its posterior variance.
        """
        spreads = 1 / (profile.information + 1 / variance)
        own = profile.directions.T @ self.mean[profile.span]
        return self._loadings(profile), (spreads / profile.spreads)[:, None] * own, spreads

    def change(self, profile: BlockEvidence, variance: float) -> None:
        """Give a block, just profiled, another variance. The others' regression on it stays as it is."""
        span, directions = profile.span, profile.directions
        spreads = 1 / (profile.information + 1 / variance)
        loadings = self._loadings(profile)
        self.mean += loadings @ ((spreads / profile.spreads - 1)[:, None] * (directions.T @ self.mean[span]))
        self.covariance += (loadings * (spreads - profile.spreads)) @ loadings.T
        self.covariance[:, span] = (loadings * spreads) @ directions.T
        self.covariance[span] = self.covariance[:, span].T.copy()
        self.squares = max(profile.squares - float(profile.signal @ spreads), 0.0)
        self.variance[span] = variance

    @property
    def freedom(self) -> Array:
        """Each coefficient's share of the fit's effective degrees of freedom."""
        return np.asarray(np.clip(1 - self.covariance.diagonal() / self.variance, 0.0, 1.0))
