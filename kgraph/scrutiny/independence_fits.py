"""Out-of-fold residuals on one conditioning set, shared by all the tests that have it.

The bias of a covariance of residuals is the product of the two fits' errors, so the features are built to
leave little to fit. There are two stages:

1. Regress each side's scores on the conditioning set.
2. Add nonlinear terms, made with the help of that fit, and regress again with a kernel learned afresh.

Each term is a function of one side and the conditioning set, so under independence those of the two sides
have uncorrelated residuals.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.errors import DataError
from kgraph.estimation.estimate.sketch import Sketcher
from kgraph.identification import Independence
from kgraph.kernels.choice import Inputs, learnable_kernel
from kgraph.planning.budget import candidates
from kgraph.ridge.basis import Basis
from kgraph.ridge.dependence import Clustering
from kgraph.ridge.empirical_bayes import estimate_prior
from kgraph.ridge.fit import FLAT, Prior, Ridge, held_out_error
from kgraph.ridge.likelihood import Effort, Learned, learn, principal_axes
from kgraph.ridge.linalg import solve
from kgraph.ridge.moments import Moments, Split, Targets
from kgraph.scrutiny.independence_features import CauseTerms, EffectTerms, Scores, side_by_side
from kgraph.scrutiny.independence_law import CrossProducts
from kgraph.scrutiny.independence_scope import Scope
from kgraph.terms import standing
from kgraph.terms.shapes import Modes
from kgraph.terms.term import Term
from kgraph.terms.variables import Number, variables

BUCKETS = 2048
MOST_CURVES = 16
_UNDERSMOOTHING = 30.0  # noise in a fit is allowed for, but bias in both sides adds up
_SHARED_ERROR = 0.1  # the correlation allowed for between the errors of the two sides' fits
_SAMPLE_ROWS = 2048
_MOST_LEVELS = 64  # of a label whose levels get effects of their own
_MANY_ROWS = 4096
_EFFORT_FEW, _EFFORT_MANY = Effort(block_rows=192, blocks=3, steps=10), Effort(256, 6, 20)


@dataclass(frozen=True)
class HeldOutResiduals:
    """Targets less their prediction by a fit that left out the row's fold.

    The fit's own noise ties rows together, which a sandwich cannot see. That adds a share of about
    df / n to a variance; `optimism` measures 1 + df / n from the gap between held-out and fitted error.
    """

    targets: Targets
    basis: Basis
    held_out: Array  # (folds, size, targets)
    optimism: float

    def __call__(self, rows: Rows) -> Array:
        return np.asarray(self.targets(rows) - self.predictions(rows))

    def predictions(self, rows: Rows) -> Array:
        design, folds = self.basis(rows), rows.fold[:, 0]
        out = np.empty((len(rows), self.held_out.shape[-1]))
        for fold in (present := np.unique(folds)):
            own = folds == fold if len(present) > 1 else slice(None)
            out[own] = design[own] @ self.held_out[fold]
        return out


class Batch:
    """Tests with the same rows and conditioning set. Its sides are the causes, then the effects."""

    def __init__(self, table: Table, tests: Sequence[Independence]) -> None:
        self.scope = Scope.of(table, tests[0])
        if self.scope.n < 2:
            raise DataError(
                f"Too few rows are left to test {tests[0]}. Leave the last visits out of the model."
            )
        self._inputs, self._pool = self.scope.inputs(tests[0].given), self.scope.pool()
        self._sample = self._pool[:_SAMPLE_ROWS]
        self._effects = _additive(self._inputs, self._sample, self.scope.n)
        self._split, self._seed = Split(table.request.folds), table.request.seed

        lefts = list(dict.fromkeys(test.left for test in tests))
        rights = list(dict.fromkeys(test.right for test in tests))
        self._causes = len(lefts)
        self._pairs = [(lefts.index(test.left), len(lefts) + rights.index(test.right)) for test in tests]
        self._scores = [Scores.of(self.scope.node(name), self._pool, self._rng()) for name in lefts + rights]

        # What is chosen at the first rank is kept, so that all ranks estimate the same covariances.
        self._kernels: dict[int, Learned] = {}
        self._terms: list[CauseTerms | EffectTerms] = []

    def evidence(self, rank: int | None) -> list[CrossProducts]:
        """For each test, from fits with `rank` centres, or with None exact ones."""
        scores = partial(side_by_side, [side.values for side in self._scores])
        orders = [np.ones(len(side.numeric)) for side in self._scores]
        first, spans = self._residuals(0, scores, orders, rank), _spans(orders)
        if not self._terms:
            values, residuals = scores(self._sample), first(self._sample)
            for index, (side, span) in enumerate(zip(self._scores, spans, strict=True)):
                kind = CauseTerms if index < self._causes else EffectTerms
                self._terms.append(kind.of(values[:, span], residuals[:, span], side.numeric))
        if not any(len(terms.harmonics.orders) for terms in self._terms):
            return self._covariances(first, orders, first.optimism)
        orders = [np.append(old, new.harmonics.orders) for old, new in zip(orders, self._terms, strict=True)]
        second = self._residuals(1, partial(_with_terms, first, spans, self._terms), orders, rank)
        return self._covariances(second, orders, first.optimism * second.optimism)

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self._seed, 1])

    def _residuals(
        self, stage: int, targets: Targets, orders: list[Array], rank: int | None
    ) -> HeldOutResiduals:
        scope, table, sample = self.scope, self.scope.table, self._sample
        ends = [np.concatenate(orders[: self._causes]), np.concatenate(orders[self._causes :])]
        values = targets(sample)
        if stage not in self._kernels:
            # Causes and effects count equally, and low orders most. Once the scores are fitted,
            # their uneven noise would only distract from the other terms.
            emphasis = [(end > stage) / end for end in ends]
            guides = values * np.concatenate([each / (np.linalg.norm(each) or 1.0) for each in emphasis])
            effort = _EFFORT_MANY if scope.n > _MANY_ROWS else _EFFORT_FEW
            self._kernels[stage] = learn(learnable_kernel(self._inputs, sample), sample, guides, effort)
        kernel, noise = self._kernels[stage].kernel, self._kernels[stage].noise

        rows = scope.collect() if rank is None else self._pool[: candidates(rank)]
        basis = Basis.choose(kernel, rows, rank, self._rng(), self._effects, True, 1e-4 * noise / scope.n)
        moments = Moments.gather(scope, basis, targets, values.shape[1], self._split, False)

        # Whatever explains one side is taken out of both.
        clustering = Clustering.of(sample, scope.n, table.effective_units)
        variance = Prior.ridge(basis, 1 / FLAT).variance
        for end in _spans(ends):
            if effective_targets := principal_axes(values[:, end])[2]:
                prior = estimate_prior(
                    basis, moments.columns(end), partial(_some, targets, end), effective_targets, clustering
                )
                variance = np.maximum(variance, prior.variance)
        ridge = Ridge.fit(basis, moments, Prior.of(_UNDERSMOOTHING * variance))
        fitted = held_out_error(moments, solve(ridge.lower, moments.cross.sum(axis=0))[None]).sum()
        optimism = np.sqrt(max((ridge.error.sum() + 1e-9) / (fitted + 1e-9), 1.0))
        return HeldOutResiduals(targets, basis, ridge.held_out, float(optimism))

    def _covariances(self, residuals: Targets, orders: list[Array], optimism: float) -> list[CrossProducts]:
        spans, pairs, split = _spans(orders), self._pairs, self._split
        sketcher = Sketcher.of(self.scope.table, min(self.scope.table.n_units, BUCKETS), self._seed)
        widths = [len(orders[left]) * len(orders[right]) for left, right in pairs]

        def add_up(block: Rows) -> tuple[list[Array], list[Array], list[Array], float]:
            totals, sketches = [np.zeros(w) for w in widths], [sketcher.empty(w) for w in widths]
            spreads = [np.zeros((len(side), len(side))) for side in orders]
            for _, rows in split(block):
                values = residuals(rows)
                weighted = values * rows.weight[:, None]
                for spread, span in zip(spreads, spans, strict=True):
                    spread += weighted[:, span].T @ weighted[:, span]
                outer = (weighted[:, spans[a], None] * values[:, None, spans[b]] for a, b in pairs)
                products = [each.reshape(len(rows), -1) for each in outer]
                for total, product in zip(totals, products, strict=True):
                    total += product.sum(axis=0)
                sketcher.add(rows, *zip(sketches, products, strict=True))
            return totals, sketches, spreads, float(block.weight @ block.weight)

        totals, sketches, spreads, mass = self.scope.total(add_up)
        # The fits' errors have a variance of df / n each. What they share is a bias, of order df / √n.
        units = min(self.scope.n, self.scope.table.effective_units)
        inflation = optimism + units * (_SHARED_ERROR * (optimism - 1)) ** 2
        return [
            CrossProducts.of(
                total / np.sqrt(mass),
                sketcher.finished(sketch) / np.sqrt(mass),
                [spreads[side] / mass for side in pair],
                [orders[side] for side in pair],
                inflation,
            )
            for total, sketch, pair in zip(totals, sketches, pairs, strict=True)
        ]


def _additive(inputs: list[Inputs], sample: Rows, n: int) -> tuple[Term, ...]:
    """Lines and, where the sample that tunes the kernel is only part of the rows, a curve in each number."""
    columns = [
        c for item in inputs if item.spec is None for c in item.columns if len(c.levels) <= _MOST_LEVELS
    ]
    known = [variable for column in columns for variable in variables(column, "", False, sample, 0)]
    numbers = [variable for variable in known if isinstance(variable, Number)]
    curved = numbers if n > _MANY_ROWS and len(numbers) <= MOST_CURVES else []
    return tuple(dict.fromkeys([*standing.of_covariates(known), *(Term.of(Modes(v)) for v in curved)]))


def _some(targets: Targets, span: slice, rows: Rows) -> Array:
    return targets(rows)[:, span]


def _spans(sides: Sequence[Array]) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise([0, *accumulate(map(len, sides))])]


def _with_terms(
    first: HeldOutResiduals, spans: list[slice], terms: list[CauseTerms | EffectTerms], rows: Rows
) -> Array:
    """For each side, the residuals of its scores and then its nonlinear terms."""
    scores = first.targets(rows)
    residuals = scores - first.predictions(rows)
    sides = ((scores[:, span], residuals[:, span], more) for span, more in zip(spans, terms, strict=True))
    return np.hstack([part for own, left, more in sides for part in (left, more(own, left))])
