"""Ratios of an instrument's effects: the compliers' means, and the instrumental-variable slope.

With Δ the instrument's effect, E[Y(d) | complier] = Δ[Y · 1{D = d}] / Δ[1{D = d}], and the slope is ΔY / ΔD.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kgraph.data import Array, Column
from kgraph.errors import DataError
from kgraph.estimation.estimate.estimate import Estimate, side_by_side

_WEAK = 10.0  # the first stage's F below which Staiger and Stock (1997) call an instrument weak


@dataclass(frozen=True)
class Ratios:
    """The instrument's `effects` are (numerators and then the first stage, subgroups)."""

    effects: Array
    errors: Array  # a factor of their covariance, along a further first axis
    origin: float  # which was taken off the outcome
    effective_n: Array  # (subgroups,)
    freedom: Array

    @classmethod
    def of_compliers(cls, chains: Sequence[Estimate], outcome: Column) -> "Ratios":
        """The chains lie along the instrument: (Y − mean) · 1{D = d} for both arms, then D."""
        joint, signs = side_by_side(chains), np.array([[-1.0], [1.0], [1.0]])

        def effects(values: Array) -> Array:
            urged = values.reshape(*values.shape[:-2], 2, -1, 3)
            return np.asarray(signs * (urged[..., 1, :, :] - urged[..., 0, :, :]).swapaxes(-1, -2))

        counts, freedom = (
            each.reshape(2, -1, 3).min(axis=(0, 2)) for each in (joint.effective_n, joint.freedom)
        )
        return cls(effects(joint.value), effects(joint.factor), outcome.mean, counts, freedom)

    @classmethod
    def of_slopes(cls, reduced_form: Estimate, first_stage: Estimate) -> "Ratios":
        joint = side_by_side([reduced_form, first_stage])
        counts, freedom = (each.min(keepdims=True) for each in (joint.effective_n, joint.freedom))
        return cls(joint.value, joint.factor, 0.0, counts, freedom)

    @property
    def values(self) -> Array:
        """(ratios, subgroups)."""
        return np.asarray(self.effects[:-1] / self.effects[-1] + self.origin)

    @property
    def factor(self) -> Array:
        """Of the ratios' linearised deviations, and then of the first stage's relative one."""
        ratios = np.vstack([self.values - self.origin, 0 * self.effects[-1]])
        return np.asarray((self.errors - self.errors[:, -1:] * ratios) / self.effects[-1])

    @property
    def strength(self) -> Array:
        """The first stage's F."""
        return np.asarray(self.effects[-1] ** 2 / np.maximum(np.sum(self.errors[:, -1] ** 2, axis=0), 1e-300))

    @property
    def record(self) -> dict[str, Any]:
        """Numbers, or with subgroups a list for each."""

        def shown(signs: Sequence[float]) -> dict[str, Any]:
            std_error = np.linalg.norm(np.tensordot(signs, self.errors, (0, 1)), axis=0)
            return {
                "estimate": (signs @ self.effects).squeeze().tolist(),
                "std_error": std_error.squeeze().tolist(),
            }

        of_arms = len(self.effects) == 3
        first_stage, reduced_form = ([0, 0, 1], [-1, 1, 0]) if of_arms else ([0, 1], [1, 0])
        found = {"first_stage": shown(first_stage), "reduced_form": shown(reduced_form)}
        share = {"complier_share": np.abs(self.effects[-1]).squeeze().tolist()} if of_arms else {}
        return found | share | {"instrument_strength": self.strength.squeeze().tolist()}

    def check(self, instrument: str) -> None:
        if not self.effects[-1].all():
            raise DataError(
                f"'{instrument}' does not move the treatment at all, so nobody complies with it. Check how "
                "both columns are coded, or choose another instrument."
            )

    def doubts(self, instrument: str, outcome: Column) -> Iterator[str]:
        weakest, of_arms = int(self.strength.argmin()), len(self.effects) == 3
        if (strength := self.strength[weakest]) < _WEAK:
            moved = self.effects[-1, weakest]
            what = f"{abs(moved):.1%} of people" if of_arms else f"the dose by {moved:.3g}"
            where = " in one subgroup" if len(self.strength) > 1 else ""
            yield (
                f"'{instrument}' is a weak instrument: it moves {what}{where}, with F = {strength:.2g}. The "
                "intervals allow for that, and are infinite where the data cannot bound the effect. Report "
                "the intervals: the estimate and its standard error are not to be trusted."
            )
        elif of_arms and not np.allclose(self.values.clip(outcome.low, outcome.high), self.values):
            yield (
                f"A mean of the compliers lies outside the range of '{outcome.name}', {outcome.low:g} to "
                f"{outcome.high:g}. That can happen by chance. If its whole interval lies outside too, "
                f"'{instrument}' is no valid instrument."
            )
