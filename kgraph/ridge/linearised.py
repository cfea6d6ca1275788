"""A fitted model that is not linear, as the design of a ridge: its tangent at the fitted coefficients.

With m the model's mean, s its slope in the index and x its features,

    m(xᵀb) ≈ m(xᵀb̂) + s xᵀ(b − b̂)

So the design holds s x, and each target's fitted mean as an offset, whose coefficient is held at 1. Rows
weigh 1 / s, as in the last step of iteratively reweighted least squares. At a maximum of the likelihood that
step is 0, and the ridge's sandwich is the model's own. Several targets share their mean slope.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kgraph.data import Array, Rows
from kgraph.ridge.basis import Basis, Design
from kgraph.ridge.generalised import FAMILIES, LinkFunction

_LEAST_SLOPE = 1e-6  # keeps the rows that a model separates from vanishing in rounding
_STEP = 1e-5  # of a dose's standard deviation

# From rows and their features to the targets' (rows, targets) means, and the (rows,) slope.
MeanModel = Callable[[Rows, Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class GeneralisedMeans:
    """Each target is `low` plus `span` times the inverse link of its own index."""

    link: LinkFunction
    coefficients: Array  # (features, targets)
    low: float = 0.0
    span: float = 1.0

    def __call__(self, rows: Rows, features: Array) -> tuple[Array, Array]:
        family, index = FAMILIES[self.link], features @ self.coefficients
        return self.low + self.span * family.mean(index), family.slope(index).mean(axis=1)


@dataclass(frozen=True, eq=False)
class Linearised(Basis):
    """The design [1, s x, offsets]. The leading 1 has no coefficient: it adds up its readers' weights."""

    features_of: Design
    model: MeanModel
    n_targets: int

    separable = False

    @classmethod
    def of(cls, linear: Basis, model: MeanModel, n_targets: int) -> "Linearised":
        fields = linear.kernel, linear.centres, (), True, np.zeros((0, 0)), linear.scale, True
        return cls(
            *fields, Design(linear.kernel, linear.centres, linear.terms, linear.intercept), model, n_targets
        )

    @cached_property
    def offsets(self) -> slice:
        return slice(1 + self.features_of.size, 1 + self.features_of.size + self.n_targets)

    @cached_property
    def sections(self) -> slice:
        return slice(self.offsets.stop, self.offsets.stop)

    def part(self, rows: Rows, groups: Collection[str] | None) -> Array:
        assert groups is None
        return _tangent(self.features_of, self.model, rows)

    def slope(self, rows: Rows, groups: Collection[str], name: str) -> Array:
        columns = (variable.column for term in self.features_of.terms for variable in term.variables)
        step = _STEP * next(column.sd for column in columns if column.name == name)
        up, down = (_with(rows, {name: rows.columns[name] + by}) for by in (step, -step))
        return np.asarray((self(up) - self(down)) / (2 * step))

    def working_weights(self, design: Array, weight: Array) -> Array:
        return np.asarray(weight / design[:, 1])

    def origin(self, level: Array) -> Array:
        start = np.zeros((self.size, self.n_targets))
        start[self.offsets] = np.eye(self.n_targets)
        return start

    def at_origin(self, rows: Rows, level: Array) -> Array:
        return self.model(rows, self.features_of(rows))[0]

    def can_whiten_sums(self, n: float) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class AtPoints:
    """That design at each of some treatments, side by side. So it is a product again, as predictions need."""

    features_of: Design
    model: MeanModel
    n_targets: int
    points: Mapping[str, Array]  # the treatment's columns

    @property
    def _count(self) -> int:
        return max(map(len, self.points.values()), default=1)

    @property
    def size(self) -> int:
        return self._count * (1 + self.features_of.size + self.n_targets)

    def part(self, rows: Rows, groups: Collection[str]) -> Array:
        given = (
            {name: np.full(len(rows), x[at]) for name, x in self.points.items()} for at in range(self._count)
        )
        return np.hstack([_tangent(self.features_of, self.model, _with(rows, each)) for each in given])


def _tangent(features_of: Design, model: MeanModel, rows: Rows) -> Array:
    features = features_of(rows)
    means, slope = model(rows, features)
    return np.column_stack([np.ones(len(rows)), np.maximum(slope, _LEAST_SLOPE)[:, None] * features, means])


def _with(rows: Rows, columns: Mapping[str, Array]) -> Rows:
    return replace(rows, columns={**rows.columns, **columns})
