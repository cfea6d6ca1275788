"""The ridge regressions that predict one column, from sums over the rows in which it is known.

What is predicted is not the value alone, but its features: a label's indicators, or a number's line, bends
and steps. So one rule serves every kind of column. A match cannot be close in many directions at once, so it
is made in the few mixes of those features that the outcome and the treatment say most about.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from kgraph.data import Array
from kgraph.imputation.predictors import Block, Design, Group

_MOST_DIRECTIONS = 3
_OTHERS = 0.05  # how much a mix counts for what the other covariates say of it, and not the responses
_NEGLIGIBLE = 0.02  # a mix that counts for less than this share of the first
_ROUNDING = 1e-6
_SHRINKAGES = 4.0 ** np.arange(6)


@dataclass(frozen=True, eq=False)
class Correlations:
    """Of the features, and of those with the column's own, which are made uncorrelated."""

    count: float
    scale: Array
    among: Array
    with_targets: Array  # (features, targets)

    @classmethod
    def of(cls, sums: Array, targets: Array) -> Self:
        """From the Gram matrix of an intercept and the features."""
        count, mean = sums[0, 0], sums[0, 1:] / sums[0, 0]
        covariance = sums[1:, 1:] / count - np.outer(mean, mean)
        scale = np.sqrt(covariance.diagonal().clip(min=0.0))
        scale = np.where(scale > _ROUNDING, scale, np.inf)
        among = covariance / np.outer(scale, scale)
        variances, axes = np.linalg.eigh(among[np.ix_(targets, targets)])
        whitener = axes[:, variances > _ROUNDING] / np.sqrt(variances[variances > _ROUNDING])
        return cls(count, scale, among, among[:, targets] @ whitener)

    def solved(self, penalty: Array) -> tuple[Array, float]:
        """The slopes, and twice the log of Occam's factor. An infinite penalty leaves a feature out."""
        used, slopes = np.flatnonzero(np.isfinite(penalty)), np.zeros_like(self.with_targets)
        if not (len(used) and slopes.size):
            return slopes, 0.0
        light = penalty[used] / self.count
        lower = cho_factor(self.among[used][:, used] + np.diag(light), overwrite_a=True, check_finite=False)
        slopes[used] = cho_solve(lower, self.with_targets[used], check_finite=False)
        return slopes, -float(np.sum(np.log(lower[0].diagonal() ** 2 / light)))


@dataclass(frozen=True, eq=False)
class Regression:
    """Masks of the design's features, and each one's penalty.

    Beforehand each response, and each group of other features, is expected to explain as much as the noise.
    """

    targets: Array
    responses: Array  # those that read the outcome or the treatment
    penalty: Array
    doubtful: tuple[Array, ...]  # the groups that may be of no use, whose penalty the evidence can raise

    @classmethod
    def of(cls, design: Design, column: str, *, shared: bool) -> Self:
        """A column that is `shared` by a cluster's rows is predicted from the cluster's means."""
        names: tuple[Group, ...] = (
            ("cluster",) if shared else ("responses", "lines", "chosen", "bends", "products")
        )
        groups = {name: design.features(partial(_predicts, column, name)) for name in names}
        penalty = np.full(design.size, np.inf)
        for name, members in groups.items():
            penalty[members] = 1.0 if name == "responses" else members.sum()
        doubtful = tuple(groups[name] for name in ("bends", "products") if name in groups)
        return cls(design.features(partial(_describes, column)), design.responses, penalty, doubtful)

    def tuned(self, sums: Array) -> Self:
        found = Correlations.of(sums, self.targets)
        penalty, mixes = self.penalty, self._mixes(found, found.solved(self.penalty)[0])
        for members in filter(np.any, self.doubtful):
            tried = (np.where(members, members.sum() * factor, penalty) for factor in _SHRINKAGES)
            penalty = max(tried, key=partial(_evidence, found, mixes))
        return replace(self, penalty=penalty)

    def coefficients(self, sums: Array, unfilled: Array) -> Iterator[Array]:
        """(features, directions): without the features that are yet `unfilled`, and then with all."""
        found = Correlations.of(sums, self.targets)
        slopes = found.solved(self.penalty)[0]
        mixes = self._mixes(found, slopes)
        for each in (found.solved(np.where(unfilled, np.inf, self.penalty))[0], slopes):
            yield each @ mixes / found.scale[:, None]

    def _mixes(self, found: Correlations, slopes: Array) -> Array:
        """(targets, directions), each as long as it matters."""
        if not slopes.size:
            return np.zeros((0, 1))
        if slopes.shape[1] == 1:
            return np.ones((1, 1))
        without = found.solved(np.where(self.responses, np.inf, self.penalty))[0]
        sizes, directions = np.linalg.eigh(found.with_targets.T @ (slopes - (1 - _OTHERS) * without))
        shares = (sizes[::-1] / max(sizes[-1], _ROUNDING)).clip(min=0.0)
        kept = np.clip(np.sum(shares > _NEGLIGIBLE), 1, _MOST_DIRECTIONS)
        return np.asarray(directions[:, ::-1][:, :kept] * np.sqrt(shares[:kept]))


def _evidence(found: Correlations, mixes: Array, penalty: Array) -> float:
    """Twice the log marginal likelihood, over the mixes by how much each matters."""
    (slopes, occam), weights = found.solved(penalty), np.sum(mixes**2, axis=0)
    explained = np.sum((found.with_targets @ mixes) * (slopes @ mixes), axis=0) / weights.clip(min=1e-300)
    return float(weights @ (occam - found.count * np.log1p(-explained.clip(max=1 - _ROUNDING))))


def _predicts(column: str, group: Group, block: Block) -> bool:
    return block.group == group and column not in block.reads


def _describes(column: str, block: Block) -> bool:
    return block.reads == {column} and len(block.factors) == 1 and block.group != "cluster"
