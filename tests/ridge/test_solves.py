"""Fits, folds, leave-one-out errors and Riesz weights agree with dense algebra and real refits."""

import numpy as np
import pytest

from kgraph.kernels.choice import paper_kernel
from kgraph.ridge.basis import Basis
from kgraph.ridge.fit import Prior, Ridge
from kgraph.ridge.leave_one_out import best_penalty, leave_one_out
from kgraph.ridge.moments import Accumulator, Moments, Split
from kgraph.ridge.pivots import random_pivots
from kgraph.ridge.riesz import Demand, Riesz
from tests import literal
from tests.kernels.tables import inputs, kernel, table

SPLIT = Split(5)


def targets(rows):
    return np.column_stack([rows.columns["y"], np.sin(rows.columns["x"])])


class Problem:
    """An exact basis for a table, beside its dense Gram matrix."""

    def __init__(self, n=50, groups=("treatment", "baseline"), **request):
        self.table = table(n, **request)
        self.rows = rows = self.table.collect()
        self.kernel = kernel = paper_kernel(inputs(self.table), rows).only(groups)
        self.gram = kernel.gram(kernel.encode(rows), kernel.encode(rows))
        self.basis = Basis.choose(kernel, rows, None, np.random.default_rng(0))
        self.moments = Moments.gather(self.table, self.basis, targets, 2, SPLIT, True)

    def refit(self, train, penalty):
        """Predictions at every row, from weighted kernel ridge regression on the seen `train` rows."""
        train = train & self.rows.seen
        system = self.gram[np.ix_(train, train)] + np.diag(penalty / self.rows.weight[train])
        return self.gram[:, train] @ np.linalg.solve(system, targets(self.rows)[train])

    def errors(self, test, predicted):
        return (self.rows.weight * (test & self.rows.seen)) @ (targets(self.rows) - predicted) ** 2

    def fold_errors(self, penalty):
        folds, mass = self.rows.fold[:, 0], self.rows.weight * self.rows.seen
        shares = [mass[folds != k].sum() / mass.sum() for k in range(5)]
        return sum(self.errors(folds == k, self.refit(folds != k, penalty * shares[k])) for k in range(5))


@pytest.fixture(scope="module", params=[None, "w"], ids=["unweighted", "weighted"])
def problem(request):
    return Problem(weights=request.param)


def test_fit_and_held_out_error(problem):
    ridge = Ridge.fit(problem.basis, problem.moments, Prior.ridge(problem.basis, 0.2))
    rows = problem.rows
    np.testing.assert_allclose(problem.basis(rows) @ ridge.coefficients, problem.refit(True, 0.2), atol=1e-9)
    np.testing.assert_allclose(ridge.error, problem.fold_errors(0.2) / (rows.weight @ rows.seen))


def test_a_representer_gives_the_weights_of_the_outcomes(problem):
    ridge = Ridge.fit(problem.basis, problem.moments, Prior.ridge(problem.basis, 0.2))
    rows, design = problem.rows, problem.basis(problem.rows)
    weights = (rows.weight * rows.seen)[:, None] * (design @ ridge.representer(design[:4]))
    np.testing.assert_allclose(weights.T @ targets(rows), problem.refit(True, 0.2)[:4], atol=1e-9)


def test_uncertainty_is_the_posterior_covariance(problem):
    ridge = Ridge.fit(problem.basis, problem.moments, Prior.ridge(problem.basis, 0.2))
    seen, k = problem.rows.seen, problem.gram / 0.2
    system = k[np.ix_(seen, seen)] + np.diag(1 / problem.rows.weight[seen])
    factor = ridge.posterior_error(problem.basis.features(problem.rows).T)
    np.testing.assert_allclose(
        factor.T @ factor, k - k[:, seen] @ np.linalg.solve(system, k[seen]), atol=1e-8
    )


def test_leave_one_out_equals_real_refits(problem):
    penalties, index = np.array([1e-3, 0.1, 10.0]), np.arange(len(problem.rows))
    refits = [
        sum(problem.errors(index == i, problem.refit(index != i, penalty)).sum() for i in index)
        for penalty in penalties
    ]
    shortcut = leave_one_out(problem.table, problem.basis, problem.moments, targets, True, penalties)
    np.testing.assert_allclose(shortcut, refits, rtol=1e-8)


def test_clusters_are_left_out_whole_when_tuning():
    problem = Problem(80, cluster="school")
    penalties = np.geomspace(1e-4, 10, 51)
    best = penalties[np.argmin([problem.fold_errors(penalty).sum() for penalty in penalties])]
    found = best_penalty(problem.table, problem.basis, problem.moments, targets, True, True)
    assert np.log10(found / best) == pytest.approx(0, abs=0.11)


def test_whitening_sums_equals_summing_whitened_rows(problem):
    early, late = (Accumulator(problem.basis, late) for late in (False, True))
    sums = [each.grams((each(problem.rows).T @ each(problem.rows))[None]) for each in (early, late)]
    np.testing.assert_allclose(*sums, atol=1e-8)


@pytest.mark.parametrize("rank", [1, 10, 45, 200])
def test_random_pivots_factorise_their_block(problem, rank):
    index, lower = random_pivots(problem.kernel, problem.rows, rank, 0.0, np.random.default_rng(0))
    assert len(set(index)) == len(index) == min(rank, len(problem.rows))
    np.testing.assert_allclose(lower @ lower.T, problem.gram[np.ix_(index, index)], atol=1e-10)


def cell(rows):
    return np.where(rows.seen & (rows.columns["d"] > 1), 0, -1)


def everyone(rows):
    return np.ones((len(rows), 1, 1))


def low_doses(rows):
    return 1.0 * (rows.columns["d"] <= 1)[:, None, None]


@pytest.mark.parametrize("m", [everyone, low_doses])
def test_riesz_weights_equal_both_closed_forms(m):
    problem = Problem(60, groups=["baseline"])
    rows, k, ridge = problem.rows, problem.gram, 0.02
    riesz = Riesz.fit(
        problem.table, problem.basis, cell, np.array([0]), Demand(problem.table, m), SPLIT, ridge
    )
    inside, weights = cell(rows) == 0, m(rows).ravel()
    for fold in range(SPLIT.folds):
        e = rows.fold[:, 0] != fold
        c, w = e & inside, ~e & inside
        alpha = problem.basis(rows[w]) @ riesz.coefficients[fold, :, 0]
        blocks = (k[np.ix_(*pair)] for pair in ((c, c), (c, e), (w, c), (w, e)))
        np.testing.assert_allclose(alpha, literal.riesz_cell(*blocks, weights[e], e.sum() * ridge), atol=1e-8)
        paper = literal.riesz_2n(k[np.ix_(e, e)], inside[e], weights[e], ridge, k[np.ix_(e, ~e)], inside[~e])
        np.testing.assert_allclose(paper[inside[~e]], alpha, atol=1e-6)
        np.testing.assert_allclose(paper[~inside[~e]], 0, atol=1e-6)


def test_the_tuned_riesz_penalty_has_nearly_the_least_held_out_loss():
    problem = Problem(120, groups=["baseline"])
    rows, demand = problem.rows, Demand(problem.table, everyone)

    def loss(ridge):
        riesz = Riesz.fit(problem.table, problem.basis, cell, np.array([0]), demand, SPLIT, ridge)
        alpha = np.einsum("is,is->i", problem.basis(rows), riesz.coefficients[rows.fold[:, 0], :, 0])
        return np.mean((cell(rows) == 0) * alpha**2 - 2 * alpha)

    assert loss(None) < 0.9 * min(map(loss, np.geomspace(1e-4, 1, 13))) < 0


def test_functionals_under_a_lighter_penalty_match_dense_algebra():
    source = table(40)
    rows, rng = source.collect(), np.random.default_rng(0)
    basis = Basis.choose(kernel(source), rows, 12, rng, intercept=True)
    prior = Prior(*rng.uniform(0.1, 2, (2, basis.size)), rng.uniform(1, 30, basis.size))

    def targets(block):
        return block.columns["y"][:, None]

    moments = Moments.gather(source, basis, targets, 1, Split(5), False)
    ridge = Ridge.fit(basis, moments, prior)
    lighter = ridge.under(prior.to_balance, moments, np.zeros((1, 1)))
    phi, demand = basis.features(rows), basis(rows[:3])
    plain, light = (
        np.linalg.solve(phi.T @ phi + np.diag(p), phi.T) for p in (prior.to_predict, prior.to_balance)
    )
    weights = phi[:3] @ light

    np.testing.assert_allclose(demand @ lighter.coefficients, weights @ targets(rows), atol=1e-7)
    np.testing.assert_allclose(basis(rows) @ lighter.representer(demand), weights.T, atol=1e-7)
    np.testing.assert_allclose(lighter.imbalance(demand).T, phi[:3] - weights @ phi, atol=1e-7)
    room = np.eye(40) - phi @ plain
    np.testing.assert_allclose(ridge.noise_in(basis(rows), targets(rows), 0), room @ targets(rows), atol=1e-7)
    np.testing.assert_allclose(ridge.leverage(basis(rows), rows.weight), 1 - room.diagonal(), atol=1e-7)
