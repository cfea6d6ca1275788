"""Evidence that one row cannot sway.

A Bayes factor takes the noise to be normal and even, and a target with one event in 600 is neither. So a
term's evidence is scaled until it grows as the robust score (Σ φe)² / Σ φ²e², where φ is the term's fit less
its regression on the other terms. One row cannot raise that much above 1, however wild it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kgraph.data import Array
from kgraph.ridge.evidence import Evidence, Profile
from kgraph.ridge.moments import gram_of


@dataclass(frozen=True)
class Sandwich:
    design: Array  # (rows, features)
    targets: Array
    weight: Array
    meat: Array  # Σ w²e² xxᵀ, with e the residuals of the model that the round began with

    @classmethod
    def of(cls, design: Array, targets: Array, weight: Array, residuals: Array) -> "Sandwich":
        return cls(design, targets, weight, gram_of(design, weight**2 * np.sum(residuals**2, axis=1)))

    def rows(self, evidence: Evidence, profile: Profile, variance: float) -> Iterator[float]:
        """How many rows with even noise would give the score of an absent term its sandwich variance.

        The first answer comes from sums, with residuals that hold the term's own signal. That is too harsh
        on a strong signal in few rows. The second takes a pass over the rows, for their residuals under
        the term fitted without them: those are small only where other rows bear the term out.
        """
        loadings, coefficients, spreads = evidence.entering(profile, variance)
        step = loadings @ coefficients
        even = float(np.vdot(step, evidence.gram @ step)) * profile.squares
        yield even / (float(np.vdot(step, self.meat @ step)) + 1e-300)

        both, w = (np.hstack([loadings, evidence.mean]).T @ self.design.T).T, self.weight
        features, others = np.hsplit(both, [len(spreads)])
        fit, leverage = features @ coefficients, w * (features**2 @ spreads)
        residuals = self.targets - others - fit
        left_out = np.sum(residuals**2, axis=1) / np.maximum(1 - leverage, 1e-9) ** 2
        yield even / (float((w**2 * left_out) @ np.sum(fit**2, axis=1)) + 1e-300)
