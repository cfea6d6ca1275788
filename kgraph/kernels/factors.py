"""The factors that kernels are multiplied from.

A factor first encodes rows, which involves no parameter, then compares two encodings. Parameters are
logarithms, and `taped` returns a Gram matrix K with the map from a symmetric W to ∂ Σ W⊙K / ∂ parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from kgraph.data.rows import Array, Column, Rows
from kgraph.kernels.coordinates import Coordinates
from kgraph.kernels.profiles import Profile

Backward = Callable[[Array], Array]
_NONE = np.zeros(0)
_FAR = 1e4  # squared lengthscales from the origin, past which a² − 2ab + b² loses the digits of (a − b)²


class Factor(ABC):
    """A kernel on some columns."""

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The columns read."""

    @abstractmethod
    def encode(self, rows: Rows) -> Any: ...

    @abstractmethod
    def gram(self, a: Any, b: Any) -> Array:
        """A new (len a, len b) array."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The kind of kernel and its settings, in plain values."""

    def diagonal(self, a: Any) -> Array:
        return np.ones(len(a))

    def slope(self, rows: Rows, b: Any, name: str) -> Array:
        """∂ gram(rows, b) / ∂ the column `name`. The planner refuses factors that have none."""
        raise TypeError(f"{type(self).__name__} has no derivative")

    @property
    def parameters(self) -> Array:
        return _NONE

    @property
    def sharpness(self) -> Array:
        """For each parameter, 1 if it is an inverse squared lengthscale and else 0."""
        return np.zeros(len(self.parameters))

    def with_parameters(self, parameters: Array) -> Self:
        return self

    def taped(self, a: Any) -> tuple[Array, Backward]:
        return self.gram(a, a), lambda _: _NONE


@dataclass(frozen=True)
class Equality(Factor):
    """k(a, b) = 1{a = b}."""

    column: Column

    @property
    def names(self) -> tuple[str, ...]:
        return (self.column.name,)

    def encode(self, rows: Rows) -> Array:
        return rows.columns[self.column.name]

    def gram(self, a: Array, b: Array) -> Array:
        return np.equal(a[:, None], b, out=np.empty((len(a), len(b))))

    def describe(self) -> dict[str, Any]:
        return {"kernel": "indicator", "columns": list(self.names)}


@dataclass(frozen=True, eq=False)
class _Weighted(Factor):
    """A factor with one weight a column, which tuning may change if it is `free`."""

    coordinates: Coordinates
    weights: Array
    free: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return self.coordinates.names

    def encode(self, rows: Rows) -> Array:
        return self.coordinates(rows)

    @property
    def parameters(self) -> Array:
        return np.log(self.weights) if self.free else _NONE

    def with_parameters(self, parameters: Array) -> Self:
        return replace(self, weights=np.exp(parameters)) if self.free else self

    @property
    def _spread(self) -> Array:
        """One weight a coordinate."""
        return np.asarray(self.weights[self.coordinates.owner])

    def _gradient(self, per_coordinate: Array) -> Array:
        return self.weights * self.coordinates.per_column(per_coordinate) if self.free else _NONE


def _beside(a: Array, *columns: Array | float) -> Array:
    """`a` with more columns, so that one matrix product also adds row and column terms."""
    out = np.empty((len(a), a.shape[1] + len(columns)))
    out[:, : a.shape[1]] = a
    for index, column in enumerate(columns, a.shape[1]):
        out[:, index] = column
    return out


class Affine(_Weighted):
    """k(a, b) = 1 + Σ vⱼ aⱼ bⱼ."""

    def gram(self, a: Array, b: Array) -> Array:
        return np.asarray(_beside(a, 1.0) @ _beside(b * self._spread, 1.0).T)

    def diagonal(self, a: Array) -> Array:
        return np.asarray(1 + a**2 @ self._spread)

    def slope(self, rows: Rows, b: Array, name: str) -> Array:
        j, da = self.coordinates.slope(rows, name)
        return np.asarray(self._spread[j] * da * b[:, j])

    def taped(self, a: Array) -> tuple[Array, Backward]:
        return self.gram(a, a), lambda w: self._gradient(np.sum(a * (w @ a), axis=0))

    def describe(self) -> dict[str, Any]:
        return {"kernel": "linear", "weights": dict(zip(self.names, self.weights.tolist(), strict=True))}


@dataclass(frozen=True, eq=False)
class Stationary(_Weighted):
    """k(a, b) = profile(−½ Σ wⱼ (aⱼ − bⱼ)²)."""

    profile: Profile = field(default_factory=Profile)

    @property
    def sharpness(self) -> Array:
        return np.ones(len(self.parameters))

    def _exponent(self, a: Array, b: Array) -> Array:
        w = self._spread
        left, right = a**2 @ w, b**2 @ w
        reach, floor = (left.max(initial=0.0), right.max(initial=0.0)), self.profile.floor
        if min(reach) > _FAR:
            h = -0.5 * cdist(a, b, "sqeuclidean", w=w)
        else:
            h = _beside(a, left, -0.5) @ _beside(b * w, -0.5, right).T
        return np.asarray(np.maximum(h, floor, out=h) if -sum(reach) < floor else h)

    def gram(self, a: Array, b: Array) -> Array:
        return self.profile(self._exponent(a, b))

    def slope(self, rows: Rows, b: Array, name: str) -> Array:
        a = self.encode(rows)
        j, da = self.coordinates.slope(rows, name)
        _, derivative = self.profile.with_derivative(self._exponent(a, b))
        return np.asarray(derivative * self._spread[j] * (b[:, j] - a[:, [j]]) * da)

    def taped(self, a: Array) -> tuple[Array, Backward]:
        value, derivative = self.profile.with_derivative(self._exponent(a, a))

        def backward(w: Array) -> Array:
            # −½ Σ Mᵢₖ (aᵢ − aₖ)² = aᵀMa − (a²)ᵀM1, for every column from one matrix product
            products = (w * derivative) @ _beside(a, 1.0)
            return self._gradient(np.sum(a * products[:, :-1], axis=0) - products[:, -1] @ a**2)

        return value, backward

    def describe(self) -> dict[str, Any]:
        name = "gaussian" if self.profile.nu == np.inf else f"matern-{self.profile.nu}"
        return {"kernel": name, "weights": dict(zip(self.names, self.weights.tolist(), strict=True))}


@dataclass(frozen=True)
class Blend(Factor):
    """k = line + height · bump, where a missing `line` is the constant 1.

    The constant lets a product of blends hold main effects as well as interactions.
    """

    bump: Factor
    line: Affine | None = None
    height: float = 1.0

    @property
    def names(self) -> tuple[str, ...]:
        return self.bump.names

    def encode(self, rows: Rows) -> tuple[Any, Any]:
        return self.bump.encode(rows), self.line and self.line.encode(rows)

    def gram(self, a: tuple[Any, Any], b: tuple[Any, Any]) -> Array:
        if isinstance(self.bump, Equality) and self.line is None:  # compute each distinct row once
            values, index = np.unique(a[0], return_inverse=True)
            return np.asarray(1 + self.height * self.bump.gram(values, b[0]))[index]
        out = self.bump.gram(a[0], b[0])
        out *= self.height
        out += self.line.gram(a[1], b[1]) if self.line else 1.0
        return out

    def diagonal(self, a: tuple[Any, Any]) -> Array:
        return self.height * self.bump.diagonal(a[0]) + (self.line.diagonal(a[1]) if self.line else 1.0)

    def slope(self, rows: Rows, b: tuple[Any, Any], name: str) -> Array:
        bump = self.height * self.bump.slope(rows, b[0], name)
        return bump + self.line.slope(rows, b[1], name) if self.line else bump

    @property
    def parameters(self) -> Array:
        line = self.line.parameters if self.line else _NONE
        return np.concatenate([[np.log(self.height)], self.bump.parameters, line])

    @property
    def sharpness(self) -> Array:
        return np.concatenate([[0.0], self.bump.sharpness, self.line.sharpness if self.line else _NONE])

    def with_parameters(self, parameters: Array) -> Self:
        (height,), bump, line = np.split(parameters, [1, 1 + len(self.bump.parameters)])
        return type(self)(
            self.bump.with_parameters(bump), self.line and self.line.with_parameters(line), np.exp(height)
        )

    def taped(self, a: tuple[Any, Any]) -> tuple[Array, Backward]:
        bump, bump_backward = self.bump.taped(a[0])
        line, line_backward = self.line.taped(a[1]) if self.line else (1.0, lambda _: _NONE)

        def backward(w: Array) -> Array:
            bump_part = np.concatenate([[np.vdot(w, bump)], bump_backward(w)])
            return np.concatenate([self.height * bump_part, line_backward(w)])

        value = self.height * bump
        value += line
        return value, backward

    def describe(self) -> dict[str, Any]:
        line = {"line": self.line.describe()} if self.line else {}
        return {"kernel": "blend", "height": float(self.height), "bump": self.bump.describe(), **line}
