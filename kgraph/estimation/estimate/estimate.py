"""An estimate with the factors of its covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from kgraph.data import Array
from kgraph.planning.samples import SampleName


@dataclass(frozen=True)
class Estimate:
    """Values at each point of a grid. Only the leading outputs have an influence and a bias."""

    value: Array  # (points, all outputs)
    influence: dict[SampleName, Array]  # for the source and any target, (buckets, points, outputs)
    bias: Array  # (any, points, outputs)
    effective_n: Array  # (points,)
    freedom: Array  # (points,) the degrees of freedom of the variance
    censored: int = 0

    @property
    def factor(self) -> Array:
        """(any, points, outputs): F such that FᵀF is the covariance."""
        return np.concatenate([*self.influence.values(), self.bias])

    @property
    def std_error(self) -> Array:
        """The root of the sampling variance plus the expected squared bias. No bias is subtracted."""
        factors = *self.influence.values(), self.bias
        return np.asarray(np.sqrt(sum(np.einsum("kgt,kgt->gt", f, f) for f in factors)))

    def without(self, zero: Array) -> "Estimate":
        """With some (points, outputs) at exactly 0."""
        if not zero.any():
            return self
        influence = {sample: each * ~zero for sample, each in self.influence.items()}
        return replace(self, value=self.value * ~zero, influence=influence, bias=self.bias * ~zero)

    def with_bias(self, factor: Array) -> "Estimate":
        return replace(self, bias=np.concatenate([self.bias, factor]))


def compact(factor: Array) -> Array:
    """A factor (any, ...) of the same covariance, with no more rows than it has values."""
    flat = factor.reshape(len(factor), prod(factor.shape[1:]))
    if len(flat) <= flat.shape[1]:
        return factor
    return np.asarray(np.linalg.qr(flat, mode="r")).reshape(flat.shape[1], *factor.shape[1:])


def side_by_side(estimates: Sequence[Estimate]) -> Estimate:
    """One estimate whose points are each point at each visit. A unit has the same bucket in every sketch."""
    if len(estimates) == 1:
        return estimates[0]

    def joined(arrays: Sequence[Array], axis: int = 0) -> Array:
        stack = np.stack(arrays, axis + 1)
        return stack.reshape(
            *stack.shape[:axis], prod(stack.shape[axis : axis + 2]), *stack.shape[axis + 2 :]
        )

    first = estimates[0]
    bias = [joined([each.bias * (other is each) for other in estimates], 1) for each in estimates]
    return Estimate(
        joined([each.value for each in estimates]),
        {sample: joined([each.influence[sample] for each in estimates], 1) for sample in first.influence},
        np.concatenate(bias),
        joined([each.effective_n for each in estimates]),
        joined([each.freedom for each in estimates]),
    )
