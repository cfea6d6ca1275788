"""Weighing the kernel and each explicit effect by marginal likelihood on all rows, from their sums alone."""

from dataclasses import dataclass

import numpy as np

from kgraph.data import Array
from kgraph.ridge.basis import Basis
from kgraph.ridge.fit import FLAT, Prior, factorise, held_out_error, leave_folds_out, solve
from kgraph.ridge.moments import Moments
from kgraph.ridge.spectrum import spectrum

_SIGNAL = np.geomspace(1e-2, 1e13, 601)  # signal-to-noise ratios tried for a group's strongest direction


@dataclass(frozen=True)
class _Unexplained:
    """The sums of the columns not yet weighed, given those that are."""

    gram: Array
    cross: Array
    squares: float
    rounding: Array  # for each column, the error in `squares` that a unit of prior variance on it can cause

    def profile(self, span: slice, shape: Array, rows: float) -> tuple[Array, Array]:
        """Amplitudes a, and the negative log likelihood if the columns `span` had variances a · shape.

        In the eigenbasis of their scaled Gram matrix, with eigenvalues e and projected targets t, it is
        ½ Σ log(1 + a e) + ½ rows · log(squares − Σ a t² / (1 + a e)).
        """
        root = np.sqrt(shape)[:, None]
        e, vectors = spectrum(root * self.gram[span, span] * root.T)
        t2 = np.sum((vectors.T @ (root * self.cross[span])) ** 2, axis=1)
        amplitudes = _SIGNAL / max(e[-1], 1e-6 * shape.max())
        signal = amplitudes[:, None] * e
        left = np.abs(self.squares - amplitudes * (t2 / (1 + signal)).sum(axis=1))
        left += amplitudes * (self.rounding[span] @ shape) + 1e-300
        return amplitudes, (np.log1p(signal).sum(axis=1) + (rows - 1) * np.log(left)) / 2

    def given(self, span: slice, variance: Array) -> "_Unexplained":
        """The Schur complement after fitting the columns `span`."""
        lower = factorise(self.gram[span, span], 1 / variance)
        rest = np.r_[: span.start, span.stop : len(self.gram)]
        link = self.gram[rest, span]
        coefficients = solve(lower, self.cross[span])
        gram, cross = np.zeros_like(self.gram), np.zeros_like(self.cross)
        gram[np.ix_(rest, rest)] = self.gram[np.ix_(rest, rest)] - link @ solve(lower, link.T)
        cross[rest] = self.cross[rest] - link @ coefficients
        squares = abs(self.squares - np.vdot(coefficients, self.cross[span])) + self.rounding[span] @ variance
        return _Unexplained(gram, cross, float(squares), self.rounding)


def weigh(basis: Basis, moments: Moments, noise: float, worth: float, units: float) -> Prior:
    """The prior that best explains the targets.

    `noise` is the sample's estimate of the kernel's penalty, `worth` the number of independent targets,
    and `units` the number of independent units. Clustered rows are worth something between their own
    number and that of their clusters; the folds, which keep clusters whole, decide.
    """
    rows = moments.effective_rows
    if units > 0.8 * rows:
        return _weigh(basis, moments, noise, worth, rows)
    priors = [_weigh(basis, moments, noise, worth, size) for size in np.geomspace(rows, units, 4)]
    return min(priors, key=lambda p: held_out_error(moments, leave_folds_out(moments, 1 / p.variance)).sum())


def _weigh(basis: Basis, moments: Moments, noise: float, worth: float, rows: float) -> Prior:
    """Weigh the kernel first, then each effect on what is left."""
    variance = np.full(basis.size, 1 / FLAT)
    gram, squares = moments.gram.sum(axis=0), float(moments.squares.sum())
    # Where rounding has left the Gram matrix too small, a huge amplitude would seem to explain everything.
    if basis.can_whiten_sums(mass := float(moments.mass[:, 0].sum())):
        sections = np.arange(basis.size)[basis.sections]
        gram[sections, sections] += mass * basis.whitening_error / 2
    rounding = 1e-14 * squares * gram.diagonal() * (np.arange(basis.size) > 0)
    left = _Unexplained(gram, moments.cross.sum(axis=0), squares, rounding)
    left = left.given(slice(0, 1), variance[:1])

    amplitudes, loss = left.profile(basis.sections, np.ones(basis.centres.size), rows)
    loss = worth * loss + np.log(amplitudes * noise) ** 2 / 2
    variance[basis.sections] = np.exp(_posterior(loss) @ np.log(amplitudes))
    left = left.given(basis.sections, variance[basis.sections])

    # The log prior odds that an effect is absent, against each amplitude tried. They are highest on few
    # rows, all of which the kernel was tuned on.
    doubt = 6 + 2 * min(1000 / rows, 1.0)
    for effect, span in zip(basis.effects, basis.spans, strict=True):
        profiles = [left.profile(span, shape, rows) for shape in effect.shapes]
        candidates = np.concatenate(
            [np.outer(a, s) for (a, _), s in zip(profiles, effect.shapes, strict=True)]
        )
        loss = worth * np.concatenate([loss for _, loss in profiles])
        posterior = _posterior(loss + doubt * (np.arange(len(loss)) > 0))
        variance[span] = np.exp(posterior @ np.log(candidates))
        left = left.given(span, variance[span])
    return Prior(variance, mass / rows)


def _posterior(loss: Array) -> Array:
    """Averaging over the grid, unlike picking from it, moves smoothly with the data."""
    weights = np.exp(loss.min() - loss)
    return np.asarray(weights / weights.sum())
