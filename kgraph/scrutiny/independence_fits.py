"""Out-of-fold residuals on one conditioning set, shared by all the tests that have it.

The bias of a covariance of residuals is the product of the two fits' errors. A wavy function of an effect
has a wavier regression, which no fit would catch, so there are two stages:

1. Regress the effect's scores, and the cause's harmonics, on the conditioning set.
2. Take harmonics of the effect's residual, and regress both sides again, with a kernel learned afresh.

The harmonics are functions of the effect and the conditioning set, so independence still makes them
uncorrelated with the cause. Their regression is flat unless the noise changes shape or spread.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from kgraph.data import Array, Column, Rows, Table
from kgraph.estimation.sketch import Sketcher
from kgraph.identification import Independence
from kgraph.kernels.choice import Inputs, effects, learnable_kernel
from kgraph.planning.budget import candidates
from kgraph.ridge.basis import Basis
from kgraph.ridge.evidence import weigh
from kgraph.ridge.fit import FLAT, Prior, Ridge, held_out_error, solve
from kgraph.ridge.likelihood import Effort, Learned, learn, principal_targets
from kgraph.ridge.moments import Moments, Split, Targets
from kgraph.scrutiny.independence_features import Harmonics, Scores, side_by_side
from kgraph.scrutiny.independence_law import Evidence

BUCKETS = 2048
_SEEN = "\0seen"  # no column of the user's has this name
_UNDERSMOOTHING = 4.0  # noise in a fit is allowed for, but bias in both sides adds up
_SAMPLE_ROWS = 2048
_MANY_ROWS = 4096
_EFFORT_FEW, _EFFORT_MANY = Effort(block_rows=192, blocks=3, steps=10), Effort(256, 6, 20)


@dataclass(frozen=True)
class Scope:
    """The rows of a test, all or only the seen ones, with selection as a column like any other."""

    table: Table
    seen_only: bool

    @property
    def n(self) -> int:
        return self.table.n_seen if self.seen_only else self.table.n

    def total(self, fn: Callable[[Rows], Any]) -> Any:
        seen_only = self.seen_only
        return self.table.total(lambda rows: fn(_within(rows, seen_only)))

    def pool(self) -> Rows:
        return _within(self.table.pool, self.seen_only)

    def collect(self) -> Rows:
        return _within(self.table.collect(), self.seen_only)

    def node(self, name: str) -> Inputs:
        table = self.table
        if (node := table.request.model[name]).role != "selection":
            return Inputs(name, table.of(name), node.kernel)
        counts = table.n - table.n_seen, table.n_seen
        return Inputs(name, (Column(_SEEN, "discrete", (0, 1), counts, mean=counts[1] / table.n, high=1.0),))

    def inputs(self, names: Sequence[str]) -> list[Inputs]:
        """One factor for each node with a kernel of its own, and one for all other columns."""
        nodes = [self.node(name) for name in names]
        plain = {column.name: column for node in nodes if node.spec is None for column in node.columns}
        varying = tuple(column for column in plain.values() if len(column.levels) > 1 or column.sd > 0)
        return [Inputs("", varying)] * bool(varying) + [node for node in nodes if node.spec is not None]


def _within(rows: Rows, seen_only: bool) -> Rows:
    rows = rows[rows.seen] if seen_only else rows
    columns = {**rows.columns, _SEEN: rows.seen.astype(np.int64)}
    return Rows(columns, rows.seen, rows.weight, rows.unit, rows.fold)


@dataclass(frozen=True)
class Residuals:
    """Targets less their prediction by a fit that left out the row's fold.

    The fit's own noise ties rows together, which a sandwich cannot see. That adds a share of about
    df / n to a variance; `optimism` measures 1 + df / n from the gap between held-out and fitted error.
    """

    targets: Targets
    basis: Basis
    held_out: Array  # (folds, size, targets)
    optimism: float

    def __call__(self, rows: Rows) -> Array:
        design, out, folds = self.basis(rows), self.targets(rows), rows.fold[:, 0]
        for fold in (present := np.unique(folds)):
            own = folds == fold if len(present) > 1 else slice(None)
            out[own] -= design[own] @ self.held_out[fold]
        return out


class Family:
    """Tests with the same rows and conditioning set. Its sides are the causes, then the effects."""

    def __init__(self, table: Table, tests: Sequence[Independence]) -> None:
        self.scope = Scope(table, tests[0].seen_only)
        self._inputs, self._pool = self.scope.inputs(tests[0].given), self.scope.pool()
        self._sample = self._pool[:_SAMPLE_ROWS]
        self._split, self._seed = Split(table.request.folds), table.request.seed

        lefts = list(dict.fromkeys(test.left for test in tests))
        rights = list(dict.fromkeys(test.right for test in tests))
        self._causes = len(lefts)
        self._pairs = [(lefts.index(test.left), len(lefts) + rights.index(test.right)) for test in tests]
        self._scores = [Scores.of(self.scope.node(name), self._pool, self._rng()) for name in lefts + rights]

        # What is chosen at the first rank is kept, so that all ranks estimate the same covariances.
        self._kernels: dict[int, Learned] = {}
        self._harmonics: dict[int, list[Harmonics]] = {}

    def evidence(self, rank: int | None) -> list[Evidence]:
        """For each test, from fits with `rank` centres, or with None exact ones."""
        features: Targets = partial(side_by_side, [scores.values for scores in self._scores])
        orders = [np.ones(len(scores.numeric)) for scores in self._scores]
        optimism = 1.0
        for stage in range(2):
            spans = _spans(orders)
            if stage not in self._harmonics:
                self._harmonics[stage] = self._expansions(stage, features(self._sample), spans)
            harmonics = self._harmonics[stage]
            if stage and not any(each.terms for each in harmonics):
                break
            orders = [each.orders if each.terms else old for each, old in zip(harmonics, orders, strict=True)]
            targets = partial(_expanded, features, spans, harmonics)
            features = residuals = self._residuals(stage, targets, orders, rank)
            optimism *= residuals.optimism
        return self._covariances(features, orders, optimism)

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self._seed, 1])

    def _expansions(self, stage: int, values: Array, spans: list[slice]) -> list[Harmonics]:
        """The causes gain their harmonics at the first stage, and the effects at the second."""
        return [
            Harmonics.of(values[:, span], scores.numeric if due else np.zeros(span.stop - span.start, bool))
            for side, (scores, span) in enumerate(zip(self._scores, spans, strict=True))
            for due in [(side < self._causes) == (stage == 0)]
        ]

    def _residuals(self, stage: int, targets: Targets, orders: list[Array], rank: int | None) -> Residuals:
        scope, table, sample = self.scope, self.scope.table, self._sample
        ends = [np.concatenate(orders[: self._causes]), np.concatenate(orders[self._causes :])]
        values = targets(sample)
        if stage not in self._kernels:  # causes and effects count equally, and low orders most
            guides = values * np.concatenate([1 / end / np.linalg.norm(1 / end) for end in ends])
            effort = _EFFORT_MANY if scope.n > _MANY_ROWS else _EFFORT_FEW
            self._kernels[stage] = learn(learnable_kernel(self._inputs, sample), sample, guides, effort)
        kernel, noise = self._kernels[stage].kernel, self._kernels[stage].noise

        rows = scope.collect() if rank is None else self._pool[: candidates(rank)]
        lines = effects(self._inputs, sample, scope.n)
        basis = Basis.choose(kernel, rows, rank, self._rng(), lines, True, 1e-4 * noise / scope.n)
        moments = Moments.gather(scope, basis, targets, values.shape[1], self._split, False)

        # Whatever explains one side is taken out of both.
        units = table.effective_units if table.cluster else np.inf
        variance = Prior.ridge(basis, 1 / FLAT).variance
        for end in _spans(ends):
            if worth := principal_targets(values[:, end])[1]:
                variance = np.maximum(
                    variance, weigh(basis, moments.columns(end), noise, worth, units).variance
                )
        ridge = Ridge.fit(basis, moments, Prior(_UNDERSMOOTHING * variance))
        fitted = held_out_error(moments, solve(ridge.lower, moments.cross.sum(axis=0))[None]).sum()
        optimism = np.sqrt(max((ridge.error.sum() + 1e-9) / (fitted + 1e-9), 1.0))
        return Residuals(targets, basis, ridge.held_out, float(optimism))

    def _covariances(self, residuals: Targets, orders: list[Array], optimism: float) -> list[Evidence]:
        spans, pairs, split = _spans(orders), self._pairs, self._split
        sketcher = Sketcher(min(self.scope.table.n_units, BUCKETS), self._seed)
        widths = [len(orders[left]) * len(orders[right]) for left, right in pairs]

        def add_up(block: Rows) -> tuple[list[Array], list[Array], list[Array], float]:
            totals, sketches = [np.zeros(w) for w in widths], [sketcher.empty(w) for w in widths]
            spreads = [np.zeros((len(side), len(side))) for side in orders]
            for _, rows in split(block):
                values = residuals(rows)
                weighted = values * rows.weight[:, None]
                for spread, span in zip(spreads, spans, strict=True):
                    spread += weighted[:, span].T @ weighted[:, span]
                products = [weighted[:, spans[a], None] * values[:, None, spans[b]] for a, b in pairs]
                for total, product in zip(totals, products, strict=True):
                    total += product.sum(axis=0).ravel()
                sketcher.add(rows, *zip(sketches, products, strict=True))
            return totals, sketches, spreads, float(block.weight @ block.weight)

        totals, sketches, spreads, mass = self.scope.total(add_up)
        return [
            Evidence.of(
                total / np.sqrt(mass),
                sketch / np.sqrt(mass),
                [spreads[side] / mass for side in pair],
                [orders[side] for side in pair],
                optimism,
            )
            for total, sketch, pair in zip(totals, sketches, pairs, strict=True)
        ]


def _spans(sides: Sequence[Array]) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise([0, *accumulate(map(len, sides))])]


def _expanded(features: Targets, spans: list[slice], harmonics: list[Harmonics], rows: Rows) -> Array:
    values = features(rows)
    return np.hstack([expand(values[:, span]) for expand, span in zip(harmonics, spans, strict=True)])
