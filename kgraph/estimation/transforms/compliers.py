"""The compliers' means, as ratios of an instrument's effects.

With Δ the instrument's effect, E[Y(d) | complier] = Δ[Y · 1{D = d}] / Δ[1{D = d}].
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kgraph.data import Array, Column
from kgraph.errors import DataError
from kgraph.estimation.estimate.estimate import Estimate, side_by_side

_WEAK = 10.0  # the first stage's F below which Staiger and Stock (1997) call an instrument weak


@dataclass(frozen=True)
class Ratios:
    """`factor` is (any, 3): of the two means' deviations, and of the relative deviation of the `share`."""

    means: Array
    factor: Array
    share: float
    effective_n: float
    freedom: float

    @classmethod
    def of(cls, chains: Sequence[Estimate], outcome: Column, instrument: str) -> "Ratios":
        """The chains lie along the instrument: (Y − mean) · 1{D = d} for both arms, then D."""
        joint = side_by_side(chains)
        factor = joint.factor[:, :, 0].reshape(-1, 2, 3)
        units = np.array([-1.0, 1.0, 1.0])
        effects, factor = (
            np.diff(joint.value.reshape(2, 3), axis=0)[0] * units,
            np.diff(factor, axis=1)[:, 0] * units,
        )
        if not (share := float(effects[2])):
            raise DataError(f"'{instrument}' does not move the treatment at all, so nobody complies with it.")
        ratios = np.append(effects[:2] / share, 0.0)
        linearised = (factor - factor[:, 2:] * ratios) / share
        counts, freedom = float(joint.effective_n.min()), float(joint.freedom.min())
        return cls(ratios[:2] + outcome.mean, linearised, abs(share), counts, freedom)

    @property
    def strength(self) -> float:
        """The first stage's F."""
        return float(1 / max(np.sum(self.factor[:, 2] ** 2), 1e-300))

    def doubts(self, instrument: str, outcome: Column) -> Iterator[str]:
        if self.strength < _WEAK:
            yield (
                f"'{instrument}' is a weak instrument: it moves {self.share:.1%} of people, with F = "
                f"{self.strength:.2g}. The intervals allow for that, and are endless where the values that "
                "the data allow form two rays. The estimate and its standard error are not to be trusted."
            )
        elif not np.allclose(self.means.clip(outcome.low, outcome.high), self.means):
            yield (
                f"A mean of the compliers lies outside the range of '{outcome.name}', {outcome.low:g} to "
                f"{outcome.high:g}. Noise can do that; if its interval does too, '{instrument}' is no valid "
                "instrument."
            )
