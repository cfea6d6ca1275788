"""The few functions of a node whose covariances a test of independence examines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import ndtr

from kgraph.data import Array, Column, Rows
from kgraph.kernels.choice import Inputs, paper_kernel
from kgraph.kernels.coordinates import Coordinate
from kgraph.ridge.basis import Basis
from kgraph.ridge.moments import Targets
from kgraph.spec import Custom, Indicator

MOST_FEATURES = 32
NEGLIGIBLE = 1e-2  # a residual spread, beside a feature's own of 1, that may be mere error of the fit

_FEW_VALUES = 5
_KERNEL_RANK, _KERNEL_COMPONENTS = 32, 8
_SAMPLE_ROWS = 2048
_PREDICTION_WAVES = 8
_KNEE = 4.0  # spreads from the median at which a number's tails start to be drawn in


@dataclass(frozen=True)
class Scores:
    """A node as at most `MOST_FEATURES` columns of about unit variance."""

    values: Targets
    numeric: Array  # bool: which columns vary smoothly, unlike the indicator of a label

    @classmethod
    def of(cls, node: Inputs, pool: Rows, rng: np.random.Generator) -> "Scores":
        sample = pool[:_SAMPLE_ROWS]
        if isinstance(node.spec, Custom):
            basis = Basis.choose(paper_kernel([node], sample), sample, _KERNEL_RANK, rng)
            return cls._leading(basis.features, sample, _KERNEL_COMPONENTS)
        parts = [cls._column(column, pool, isinstance(node.spec, Indicator)) for column in node.columns]
        values = partial(side_by_side, [part.values for part in parts])
        numeric = np.concatenate([part.numeric for part in parts])
        if len(numeric) > MOST_FEATURES:
            return cls._leading(values, sample, MOST_FEATURES)
        return cls(values, numeric) if len(numeric) else _CONSTANT

    @classmethod
    def _column(cls, column: Column, pool: Rows, as_labels: bool) -> "Scores":
        """Indicators of the commonest labels, or the number itself with its long tails drawn in."""
        levels, counts = np.unique(pool.columns[column.name], return_counts=True)
        if as_labels or column.kind == "discrete" or len(levels) <= _FEW_VALUES:
            kept = np.argsort(-counts, kind="stable")[: min(len(levels) - 1, MOST_FEATURES)]
            shares = counts[kept] / len(pool)
            scale = np.maximum(np.sqrt(shares * (1 - shares)), 0.15)
            return cls(
                lambda rows: ((rows.columns[column.name][:, None] == levels[kept]) - shares) / scale,
                np.zeros(len(kept), dtype=bool),
            )
        coordinate = Coordinate.warped(column, pool)
        centre, spread = _centre_and_spread(coordinate(pool))
        return cls(
            lambda rows: _KNEE * np.arcsinh((coordinate(rows) - centre) / (_KNEE * spread)),
            np.ones(1, dtype=bool),
        )

    @classmethod
    def _leading(cls, features: Targets, sample: Rows, most: int) -> "Scores":
        """Principal components."""
        values = features(sample)
        centre = values.mean(axis=0)
        _, singular, directions = np.linalg.svd(values - centre, full_matrices=False)
        count = min(most, int(np.sum(singular > 1e-6 * np.linalg.norm(values))))
        rotation = directions[:count].T * np.sqrt(len(values)) / singular[:count]
        if not count:
            return _CONSTANT
        return cls(lambda rows: (features(rows) - centre) @ rotation, np.zeros(count, dtype=bool))


_CONSTANT = Scores(lambda rows: np.zeros((len(rows), 1)), np.zeros(1, dtype=bool))


@dataclass(frozen=True)
class Harmonics:
    """Products of one or two waves cos(kπt), where t = Φ(v) squashes a numeric score v into (0, 1).

    They are bounded, so no outlier sways them, and come in rising order, as many orders as fit.
    """

    columns: Array
    centre: Array
    spread: Array
    terms: Array  # (terms, 2 waves, 2): the position in `columns`, and k

    @classmethod
    def of(cls, values: Array, numeric: Array) -> "Harmonics":
        centre, spread = _centre_and_spread(values)
        columns = np.flatnonzero(numeric & (spread > NEGLIGIBLE))
        second, third, fourth = ([((j, k), (j, 0)) for j in range(len(columns))] for k in (2, 3, 4))
        pairs = [((i, 1), (j, 1)) for i, j in combinations(range(len(columns)), 2)]
        terms: list[tuple[tuple[int, int], tuple[int, int]]] = []
        for order in (second, pairs, third, fourth):
            if len(numeric) + len(terms) + len(order) <= MOST_FEATURES:
                terms += order
        return cls(columns, centre[columns], spread[columns], np.array(terms, dtype=int).reshape(-1, 2, 2))

    @property
    def orders(self) -> Array:
        return np.asarray(self.terms[..., 1].sum(axis=1))

    def waves(self, values: Array, highest: int = 4) -> Array:
        """(columns, rows, k = 0 … highest), each of about unit mean square."""
        t = ndtr((values[:, self.columns] - self.centre) / self.spread).T
        return np.asarray(chebvander(np.cos(np.pi * t), highest) * np.sqrt([1] + [2] * highest))

    def products(self, waves: Array) -> Array:
        """(rows, terms)."""
        return np.asarray(waves[self.terms[..., 0], :, self.terms[..., 1]].prod(axis=1).T)


@dataclass(frozen=True)
class EffectTerms:
    """Harmonics of a node's residual, whose regression is flat unless the noise changes shape or spread."""

    harmonics: Harmonics

    @classmethod
    def of(cls, scores: Array, residuals: Array, numeric: Array) -> "EffectTerms":
        return cls(Harmonics.of(residuals, numeric))

    def __call__(self, scores: Array, residuals: Array) -> Array:
        return self.harmonics.products(self.harmonics.waves(residuals))


@dataclass(frozen=True)
class CauseTerms:
    """Harmonics of the node itself, through which an omitted edge would act, less what its prediction tells.

    A wave of a node has a wavy regression, hard to fit on many columns and easy on the one prediction.
    """

    harmonics: Harmonics
    coefficients: Array  # (columns, waves of the prediction, waves of the score)

    @classmethod
    def of(cls, scores: Array, residuals: Array, numeric: Array) -> "CauseTerms":
        harmonics = Harmonics.of(scores, numeric)
        design = harmonics.waves(scores - residuals, _PREDICTION_WAVES)
        gram = design.mT @ design + np.eye(_PREDICTION_WAVES + 1)
        coefficients = np.linalg.solve(gram, design.mT @ harmonics.waves(scores))
        coefficients[..., 0] = np.eye(_PREDICTION_WAVES + 1)[0]
        return cls(harmonics, coefficients)

    def __call__(self, scores: Array, residuals: Array) -> Array:
        harmonics = self.harmonics
        expected = harmonics.waves(scores - residuals, _PREDICTION_WAVES) @ self.coefficients
        return np.asarray(harmonics.products(harmonics.waves(scores)) - harmonics.products(expected))


def side_by_side(parts: Sequence[Targets], rows: Rows) -> Array:
    return np.hstack([part(rows) for part in parts])


def _centre_and_spread(values: Array) -> tuple[Array, Array]:
    """Each column's median, and a standard deviation that outliers do not inflate."""
    low, centre, high = np.quantile(values, [0.1, 0.5, 0.9], axis=0)
    return centre, np.where(high > low, (high - low) / 2.563, values.std(axis=0) + 1e-300)
