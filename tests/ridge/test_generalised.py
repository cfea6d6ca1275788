"""The generalised ridge, against closed forms, a general optimiser and refitting."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import kgraph as kg
from kgraph.data import Request, load
from kgraph.ridge.generalised import FAMILIES, GeneralisedLinear, maximise
from kgraph.ridge.moments import Sample
from kgraph.spec.design import StudyDesign


def frame(link, n=300):
    rng = np.random.default_rng(0)
    x, d = rng.normal(size=n), rng.integers(2, size=n)
    eta = 0.3 + 0.8 * x - 0.5 * d
    outcomes = {
        "identity": rng.normal(eta),
        "log": rng.poisson(np.exp(eta)),
        "logit": rng.random(n) < expit(eta),
    }
    return pd.DataFrame({"x": x, "d": d, "y": 1.0 * outcomes[link], "w": rng.uniform(0.5, 2, n)})


def table(data):
    return load(data, Request(kg.Model.from_roles("d", "y", "x"), ("x",), design=StudyDesign(weights="w")))


def regression(source, link, columns=("x", "d")):
    def design(rows):
        return np.column_stack([np.ones(len(rows)), *(rows.columns[name] for name in columns)])

    return GeneralisedLinear(source, design, lambda rows: rows.columns["y"], FAMILIES[link])


@pytest.mark.parametrize("link", FAMILIES)
def test_it_finds_the_penalised_maximum(link):
    data, penalty = frame(link), np.array([0.0, 20.0, 5.0])
    x, y, w = np.column_stack([np.ones(len(data)), data.x, data.d]), data.y, data.w / data.w.mean()

    def loss(b):
        eta = x @ b
        losses = {"identity": (y - eta) ** 2 / 2, "log": np.exp(eta) - y * eta}
        return w @ losses.get(link, -np.log(expit((2 * y - 1) * eta))) + penalty @ b**2 / 2

    found = maximise(regression(table(data), link), penalty, np.zeros(3))
    assert found.converged
    assert found.coefficients == pytest.approx(minimize(loss, np.zeros(3)).x, abs=1e-5)


def test_a_two_by_two_table_has_its_log_odds_ratio_and_woolfs_variance():
    data = frame("logit").assign(w=1.0)
    cells = pd.crosstab(data.d, data.y).to_numpy()
    found = maximise(regression(table(data), "logit", ["d"]), np.zeros(2), np.zeros(2))
    assert found.coefficients[1] == pytest.approx(
        np.log(cells[0, 0] * cells[1, 1] / cells[0, 1] / cells[1, 0])
    )
    assert np.linalg.inv(found.lower @ found.lower.T)[1, 1] == pytest.approx(np.sum(1 / cells), rel=1e-4)


def test_dask_gives_the_same_fit():
    data = frame("log", 3000)
    here, there = (
        maximise(regression(table(each), "log"), np.ones(3), np.zeros(3))
        for each in (data, dd.from_pandas(data, npartitions=7))
    )
    assert there.coefficients == pytest.approx(here.coefficients, rel=1e-10)


def test_a_step_that_overflows_is_halved():
    data = frame("log")
    small, large = (
        maximise(regression(table(data.assign(y=data.y * unit)), "log"), np.zeros(3), np.zeros(3))
        for unit in (1.0, 1e6)
    )
    assert large.converged
    assert large.coefficients - small.coefficients == pytest.approx([np.log(1e6), 0, 0], abs=1e-8)


@pytest.mark.parametrize(("link", "tolerance"), [("identity", 1e-9), ("log", 2e-3), ("logit", 2e-3)])
def test_left_out_means_are_those_of_refitting(link, tolerance):
    rows = table(frame(link)).collect()
    whole = regression(Sample(rows), link)
    found = whole.left_out(maximise(whole, np.ones(3), np.zeros(3)), rows)
    for row in range(10):
        others = regression(Sample(rows[np.arange(len(rows)) != row]), link)
        refitted = whole.design(rows)[row] @ maximise(others, np.ones(3), np.zeros(3)).coefficients
        assert found[row] == pytest.approx(whole.family.mean(refitted), rel=tolerance)
