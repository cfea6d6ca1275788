"""Rows' predictions under a link function, against known means."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kgraph as kg
from kgraph.estimation.prediction import predictor

pytestmark = pytest.mark.filterwarnings("ignore::kgraph.OverlapWarning")

COLUMNS = [f"x{j}" for j in range(8)]
MODEL = kg.Model.from_roles("d", "y", COLUMNS)


def study(means, draw, n=1000):
    """A table, and each row's true mean under each arm."""
    rng = np.random.default_rng(0)
    x, d = rng.normal(size=(n, 8)), rng.integers(2, size=n)
    truth = np.column_stack(means(x @ np.linspace(0.1, 0.4, 8)))
    return pd.DataFrame(x, columns=COLUMNS).assign(d=d, y=draw(rng, truth[np.arange(n), d])), truth


def exponential_and_line():
    return study(lambda t: (np.exp(1 + t), 4 + t), lambda rng, mean: rng.normal(mean))


def without_link_functions(monkeypatch, data):
    monkeypatch.setattr(predictor, "with_link_functions", lambda chains, fits, nuisances: fits)
    return kg.fit(MODEL, kg.ATE(), data)


def test_each_arm_finds_its_own_shape():
    data, truth = exponential_and_line()
    found = kg.fit(MODEL, kg.ATE(), data).predict(data)
    errors = found.estimate.values - truth
    # Knowing the shapes, least squares would fit 9 coefficients on the 500 rows of an arm.
    assert np.sqrt(np.mean(errors**2)) < 2 * np.sqrt(9 / 500)
    assert np.mean(np.abs(errors) < 1.96 * found.std_error.values) > 0.9


def test_counts_gain_from_the_logarithm(monkeypatch):
    data, truth = study(lambda t: (np.exp(2 + t), np.exp(2 - t)), lambda rng, mean: rng.poisson(mean))
    fits = kg.fit(MODEL, kg.ATE(), data), without_link_functions(monkeypatch, data)
    chosen, plain = (np.mean((fit.predict(data).estimate.values - truth) ** 2) for fit in fits)
    assert chosen < 0.7 * plain


def test_lines_stay_lines(monkeypatch):
    data, _ = study(lambda t: (4 + 2 * t, 5 + t), lambda rng, mean: rng.normal(mean))
    chosen, plain = kg.fit(MODEL, kg.ATE(), data), without_link_functions(monkeypatch, data)
    xr.testing.assert_identical(chosen.predict(data[:5]), plain.predict(data[:5]))


def test_the_averages_take_no_link_function_and_the_file_keeps_it(tmp_path):
    data, _ = exponential_and_line()
    (fit := kg.fit(MODEL, kg.ATE(), data)).save(tmp_path / "fit.nc")
    xr.testing.assert_identical(fit.result, kg.estimate(MODEL, kg.ATE(), data))
    xr.testing.assert_allclose(kg.load_fit(tmp_path / "fit.nc").predict(data[:5]), fit.predict(data[:5]))


def test_an_exponential_goes_on_as_a_line_beyond_the_data():
    data, _ = exponential_and_line()
    far = pd.DataFrame(np.outer([1e3, 2e3], np.ones(8)), columns=COLUMNS)
    near, further = kg.fit(MODEL, kg.ATE(), data).predict(far).estimate.sel(d=0).values
    assert further / near == pytest.approx(2, rel=0.2)
