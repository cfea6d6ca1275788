"""The generalised ridge: a penalised likelihood, maximised by Newton steps on sums over rows.

A step needs only the log likelihood, the score and the information. Each adds up over blocks of rows, so
the fit is the same in memory and on Dask, and any likelihood that supplies them can use it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit, logit

from kgraph.data import Array, Rows
from kgraph.ridge.linalg import factorise, solve
from kgraph.ridge.moments import Source, gram_of

LinkFunction = Literal["identity", "log", "logit"]

_MOST_PASSES = 100
_SETTLED = 1e-12  # the gain that a step promises, as a share of the objective's size, which rounding hides


@dataclass(frozen=True)
class Family:
    """An exponential family under its canonical link. Its log likelihood is y η − cumulant(η)."""

    link: Callable[[Array], Array]
    cumulant: Callable[[Array], Array]
    mean: Callable[[Array], Array]  # the cumulant's derivative
    slope: Callable[[Array], Array]  # the mean's derivative


FAMILIES: dict[LinkFunction, Family] = {
    "identity": Family(np.positive, lambda eta: eta**2 / 2, np.positive, np.ones_like),
    "log": Family(np.log, np.exp, np.exp, np.exp),
    "logit": Family(logit, lambda eta: np.logaddexp(0, eta), expit, lambda eta: expit(eta) * expit(-eta)),
}


class Likelihood(NamedTuple):
    """A log likelihood at some coefficients, its gradient, and minus its Hessian."""

    value: float
    score: Array
    information: Array


@dataclass(frozen=True)
class Maximum:
    coefficients: Array
    lower: Array  # the Cholesky factor of the penalised information
    converged: bool


def maximise(
    likelihood: Callable[[Array], Likelihood], penalty: Array, start: Array, tolerance: float = 0.0
) -> Maximum:
    """Maximise the log likelihood less ½ Σ penalty × coefficient². A step that loses ground is halved.

    A step whose squared length, in standard errors, is within the `tolerance` is the last.
    """
    # The `start` is the first step from zero, so it too is halved if it has no likelihood.
    best, reached, step = Maximum(np.zeros(len(start)), np.zeros((0, 0)), converged=False), -np.inf, start
    for _ in range(_MOST_PASSES):
        tried = best.coefficients + step
        found = likelihood(tried)
        objective = float(found.value - penalty @ tried**2 / 2)
        if not np.isfinite(objective) or objective < reached:
            step = step / 2
            continue
        gradient, lower = found.score - penalty * tried, factorise(found.information, penalty)
        step = solve(lower, gradient)
        if gradient @ step <= max(tolerance, _SETTLED * (1 + abs(objective))):
            return Maximum(tried + step, lower, converged=True)
        best, reached = Maximum(tried, lower, converged=False), objective
    return best


@dataclass(frozen=True)
class GeneralisedLinear:
    """The likelihood of a generalised linear model, in one pass over the `source`."""

    source: Source
    design: Callable[[Rows], Array]  # (rows, coefficients)
    target: Callable[[Rows], Array]  # (rows,)
    family: Family

    def __call__(self, coefficients: Array) -> Likelihood:
        def add_up(rows: Rows) -> tuple[Array, Array, Array]:
            x, y, weight = self.design(rows), self.target(rows), rows.weight
            eta = x @ coefficients
            # A step that overshoots may overflow. It then loses ground, and is halved.
            with np.errstate(over="ignore", invalid="ignore"):
                return (
                    weight @ (y * eta - self.family.cumulant(eta)),
                    x.T @ (weight * (y - self.family.mean(eta))),
                    gram_of(x, weight * self.family.slope(eta)),
                )

        value, score, information = self.source.total(add_up)
        return Likelihood(float(value), score, information)

    def left_out(self, fit: Maximum, rows: Rows) -> Array:
        """Each row's mean under a fit without it, by one Newton step from the fit with it."""
        x, weight = self.design(rows), rows.weight
        eta = x @ fit.coefficients
        spread = weight * np.einsum("ij,ji->i", x, solve(fit.lower, x.T))
        leverage = np.minimum(spread * self.family.slope(eta), 1 - 1e-9)
        pull = spread * (self.target(rows) - self.family.mean(eta)) / (1 - leverage)
        with np.errstate(over="ignore"):
            return self.family.mean(eta - pull)
