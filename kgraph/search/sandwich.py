"""Evidence that one row cannot sway.

A Bayes factor takes the noise to be normal and even, and a target with one event in 600 is neither. So a
term's evidence is scaled until it grows as the robust score (Σ φe)² / Σ φ²e², where φ is the term's fit less
its regression on the other terms. One row cannot raise that much above 1, however wild it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kgraph.data import Array
from kgraph.ridge.evidence import BlockEvidence, Evidence

_ROUNDING = 1e-6  # of a sum in single precision


def meat_of(design: Array, residuals: Array, weight: Array) -> Array:
    """Σ w²e² xxᵀ. It only scales evidence, so single precision serves, and takes half the time."""
    scores = np.multiply(design, (weight * np.linalg.norm(residuals, axis=1))[:, None], dtype=np.float32)
    return np.asarray(scores.T @ scores, dtype=float)


@dataclass(frozen=True)
class Sandwich:
    meat: Array  # Σ w²e² xxᵀ, with e the residuals of the model that the round began with
    in_memory: tuple[Array, Array, Array] | None  # the design, the targets and the weights

    def rows(self, evidence: Evidence, profile: BlockEvidence, variance: float) -> Iterator[float]:
        """How many rows with even noise would give the score of an absent term its sandwich variance.

        The first answer comes from sums, with residuals that hold the term's own signal. That is too harsh
        on a strong signal in few rows. The second takes a pass over the rows, for their residuals under
        the term fitted without them: those are small only where other rows bear the term out.
        """
        loadings, coefficients, spreads = evidence.entering(profile, variance)
        step = loadings @ coefficients
        even = float(np.vdot(step, evidence.gram @ step)) * profile.squares
        rounding = _ROUNDING * float(np.sum(self.meat.diagonal() @ step**2))
        yield even / (max(float(np.vdot(step, self.meat @ step)), rounding) + 1e-300)

        if self.in_memory is None:  # a whole table has many rows behind any strong signal
            return
        design, targets, w = self.in_memory
        both = (np.hstack([loadings, evidence.mean]).T @ design.T).T
        features, others = np.hsplit(both, [len(spreads)])
        fit, leverage = features @ coefficients, w * (features**2 @ spreads)
        residuals = targets - others - fit
        left_out = np.sum(residuals**2, axis=1) / np.maximum(1 - leverage, 1e-9) ** 2
        yield even / (float((w**2 * left_out) @ np.sum(fit**2, axis=1)) + 1e-300)
