"""A kernel as a product of factors, each belonging to a named group of columns."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np

from kgraph.data.rows import Array, Rows
from kgraph.kernels.factors import Backward, Factor


@dataclass(frozen=True)
class Encoded:
    """Rows as each factor of a kernel sees them."""

    size: int
    parts: tuple[Any, ...]


@dataclass(frozen=True)
class Kernel:
    """k = Π factors. With no factor it is the constant 1."""

    factors: tuple[Factor, ...] = ()
    groups: tuple[str, ...] = ()

    def only(self, groups: Collection[str]) -> Self:
        """The product over some groups alone."""
        kept = [index for index, group in enumerate(self.groups) if group in groups]
        return type(self)(tuple(self.factors[i] for i in kept), tuple(self.groups[i] for i in kept))

    def encode(self, rows: Rows) -> Encoded:
        return Encoded(len(rows), tuple(factor.encode(rows) for factor in self.factors))

    def gram(self, a: Encoded, b: Encoded) -> Array:
        if not self.factors:
            return np.ones((a.size, b.size))
        grams = (f.gram(x, y) for f, x, y in zip(self.factors, a.parts, b.parts, strict=True))
        return reduce(np.ndarray.__imul__, grams)

    def diagonal(self, a: Encoded) -> Array:
        diagonals = (factor.diagonal(x) for factor, x in zip(self.factors, a.parts, strict=True))
        return reduce(np.multiply, diagonals, np.ones(a.size))

    def slope(self, rows: Rows, b: Encoded, name: str) -> Array:
        """∂ gram(rows, b) / ∂ the column `name`, which one factor reads."""
        out = np.ones((len(rows), b.size))
        for factor, y in zip(self.factors, b.parts, strict=True):
            out *= (
                factor.slope(rows, y, name) if name in factor.names else factor.gram(factor.encode(rows), y)
            )
        return out

    @property
    def parameters(self) -> Array:
        return np.concatenate([np.zeros(0), *(factor.parameters for factor in self.factors)])

    @property
    def sharpness(self) -> Array:
        return np.concatenate([np.zeros(0), *(factor.sharpness for factor in self.factors)])

    def with_parameters(self, parameters: Array) -> Self:
        pieces = np.split(parameters, np.cumsum([len(f.parameters) for f in self.factors], dtype=int))
        factors = tuple(factor.with_parameters(x) for factor, x in zip(self.factors, pieces, strict=False))
        return type(self)(factors, self.groups)

    def taped(self, a: Encoded) -> tuple[Array, Backward]:
        """A new Gram matrix K, and the map from a symmetric W to ∂ Σ W⊙K / ∂ parameters."""
        tapes = [factor.taped(x) for factor, x in zip(self.factors, a.parts, strict=True)]
        grams = [gram for gram, _ in tapes]

        def backward(w: Array) -> Array:
            others = (reduce(np.multiply, grams[:i] + grams[i + 1 :], w) for i in range(len(grams)))
            return np.concatenate([back(x) for (_, back), x in zip(tapes, others, strict=True)])

        return reduce(np.multiply, grams) if len(grams) > 1 else grams[0].copy(), backward

    def describe(self) -> list[dict[str, Any]]:
        return [{"role": g, **f.describe()} for g, f in zip(self.groups, self.factors, strict=True)]
