"""The default estimate and its standard error equal a slow, literal rewrite, for one period and for several.

The rewrite takes each link's features and prior from the tuner, and nothing else from the package.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import inv
from scipy.special import expit

import kgraph as kg
from kgraph.estimation.nuisances import Nuisances
from tests.estimation.studies import model, study

pytestmark = pytest.mark.filterwarnings("ignore::kgraph.KGraphWarning")


@dataclass
class Period:
    """A link's features in every row, as observed and under the rule, and the rows that it is fitted on."""

    observed: np.ndarray
    ruled: np.ndarray
    fitted_on: np.ndarray
    prior: object


def aipw(periods, y, population, weight):
    """The estimate, its standard error, and Kish's number of the outcomes behind it."""
    # Backward: regress the outcome, then each reading, on the history.
    target, residuals, systems, noises = y, [], [], []
    for period in reversed(periods):
        x, w, t = (each[period.fitted_on] for each in (period.observed, weight, target))
        system = x.T @ (w[:, None] * x) + np.diag(period.prior.to_predict)
        beta = inv(system) @ x.T @ (w * t)
        residuals.insert(0, t - x @ beta)
        systems.insert(0, system)
        noises.insert(0, (w * t) @ (t - x @ beta) / w.sum())
        target = period.ruled @ beta

    # Forward: each link's weights make its features add up to those that the link before it read.
    share = weight * population / (weight @ population)
    terms, influence, bias, before = share * np.nan_to_num(target), share * np.nan_to_num(target), 0.0, share
    for period, residual, system, noise in zip(periods, residuals, systems, noises, strict=True):
        x, w = period.observed[period.fitted_on], weight[period.fitted_on]
        demand = before[before != 0] @ period.ruled[before != 0]
        balancing = inv(x.T @ (w[:, None] * x) + np.diag(period.prior.to_balance))
        alpha = w * (x @ balancing @ demand)
        leverage = w * np.diag(x @ inv(system) @ x.T)
        terms[period.fitted_on] += alpha * residual
        influence[period.fitted_on] += alpha * residual / np.sqrt(1 - leverage)
        imbalance = demand - alpha @ x
        bias += noise * imbalance @ balancing @ imbalance
        before = np.zeros(len(y))
        before[period.fitted_on] = alpha

    influence -= share * influence.sum()
    return terms.sum(), np.sqrt(influence @ influence + bias), before.sum() ** 2 / (before @ before)


def analysed(declared, estimand, data, method="auto", **options):
    """The result at the last visit, the table's rows, and the links from the first period to the last."""
    plan = kg.plan(declared, estimand, data, settings=kg.Settings(solver="exact", method=method), **options)
    (query,) = plan._blueprint.queries.values()
    fits, steps = Nuisances(plan._blueprint).fits(None), [query.means[-1].first]
    while steps[-1].reads:
        steps += [read.link for read in steps[-1].reads if query.means[-1].part in read.pairs]
    result = plan.run().isel(visit=-1, missing_dims="ignore")
    return result, fits.tables["source"].collect(), [fits.ridge(step) for step in steps]


def period(ridge, rows, fitted_on, **given):
    columns = {name: np.full(len(rows), value) for name, value in given.items()}
    ruled = replace(rows, columns={**rows.columns, **columns})
    return Period(ridge.basis.features(rows), ridge.basis.features(ruled), np.asarray(fitted_on), ridge.prior)


def assert_equal(point, expected):
    found = point.estimate.item(), point.std_error.item(), point.effective_n.item()
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("treated", [False, True], ids=["everyone", "the treated"])
def test_one_period(treated, weights):
    data = study(200, arms=2).assign(w=lambda table: np.exp(table.z / 6) if weights else 1.0)
    result, rows, (ridge,) = analysed(model(), kg.ATT() if treated else kg.ATE(), data, weights=weights)
    population, w = (data.d == 1) | (not treated), data.w / data.w.mean()
    for d in (0, 1):
        periods = [period(ridge, rows, data.y.notna(), d=d)]
        point = result.sel(d=d, received=1) if treated else result.sel(d=d)
        assert_equal(point, aipw(periods, data.y.to_numpy(), population.to_numpy(), w.to_numpy()))


def test_a_follow_up_that_decides_who_is_seen():
    data, everyone = study(200, arms=2), np.ones(200, dtype=bool)
    result, rows, (first, last) = analysed(model(True), kg.ATE(), data)
    for d in (0, 1):
        periods = [period(first, rows, everyone, d=d), period(last, rows, data.y.notna())]
        assert_equal(result.sel(d=d), aipw(periods, data.y.to_numpy(), everyone, np.ones(200)))


def test_three_visits_with_dropout():
    rng, n = np.random.default_rng(0), 250
    data = pd.DataFrame({"x": rng.normal(size=n)})
    data["d"], y, there = 1 * (rng.random(n) < expit(data.x)), data.x, np.ones(n, dtype=bool)
    for visit in range(3):
        there &= rng.random(n) < expit(2 + 0.5 * y)
        y = 0.6 * y + np.sin(data.x) + 0.4 * data.d + rng.normal(size=n)
        data[f"y{visit}"] = y.where(there)
    result, rows, ridges = analysed(kg.Model.from_visits("d", ["y0", "y1", "y2"], ["x"]), kg.ATE(), data)
    for d in (0, 1):
        periods = [
            period(ridge, rows, data[f"y{visit}"].notna(), **({} if visit else {"d": d}))
            for visit, ridge in enumerate(ridges)
        ]
        assert_equal(result.sel(d=d), aipw(periods, data.y2.to_numpy(), np.ones(n), np.ones(n)))


@pytest.mark.parametrize("arms", [2, None], ids=["arms", "dose"])
def test_a_plug_in_is_the_mean_reading_under_the_penalty_that_balances(arms):
    data = study(200, arms=arms)
    result, rows, (ridge,) = analysed(model(), kg.ATE([0, 1]), data, method="plugin")
    for d in (0, 1):
        own = period(ridge, rows, data.y.notna(), d=d if arms else float(d))
        x = own.observed[own.fitted_on]
        beta = inv(x.T @ x + np.diag(own.prior.to_balance)) @ x.T @ data.y.dropna()
        assert result.estimate.sel(d=d) == pytest.approx(np.mean(own.ruled @ beta), rel=1e-5)
