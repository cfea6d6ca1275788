"""Variables and their shapes agree with their formulas."""

import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from kgraph.data import Request, load
from kgraph.terms import standing
from kgraph.terms.variables import AXIS_SERIES, variables


def read(values, group="baseline", axis=False):
    data = pd.DataFrame({"x": values, "d": np.arange(len(values)) % 2, "y": 1.0})
    model = kg.Model.from_roles(treatment="d", outcome="y", baseline=["x"])
    table = load(data, Request(model, ("x",)))
    return list(variables(table.columns["x"], group, axis, table.sample, 15)), table.collect()


def test_the_recurrence_gives_cosines():
    z = np.linspace(-4, 4, 50)
    angle = np.arccos(np.tanh(-AXIS_SERIES.pace * z))
    np.testing.assert_allclose(AXIS_SERIES(z), np.cos(np.arange(1, 41)[:, None] * angle), atol=1e-10)


def test_modes_are_centred_and_uncorrelated_and_their_variances_add_to_one():
    (number,), rows = read(np.random.default_rng(0).gamma(3, size=500))
    modes = number.modes(number(rows), number.width)
    covariance = modes @ modes.T / 500
    np.testing.assert_allclose(modes.mean(axis=1), 0, atol=1e-12)
    np.testing.assert_allclose(covariance, np.diag(np.sort(covariance.diagonal())[::-1]), atol=1e-12)
    assert np.trace(covariance) == pytest.approx(1)


def test_a_date_has_its_weekday_and_its_place_in_the_year():
    dates = pd.Timestamp("1965-03-01") + pd.to_timedelta(np.arange(0, 9000, 10), "D")
    (_, season, weekday), rows = read(dates)
    assert [weekday.levels[code] for code in weekday(rows)] == list(dates.day_name())
    gap = (season.read(rows) - (dates.dayofyear - 1) + 180) % 365.25 - 180
    assert np.abs(gap).max() < 2


@pytest.mark.parametrize(
    ("extra", "expected"), [([], []), ([0.0] * 60, [0.0]), ([7.0] * 20 + [2.5] * 90, [2.5, 7.0])]
)
def test_masses_are_found_at_any_value(extra, expected):
    (dose,), rows = read(np.r_[np.random.default_rng(0).uniform(0, 7, 400), extra], "treatment", True)
    found = standing.masses(dose, rows)
    assert [dose.mean + dose.scale * mass.value for mass in found] == pytest.approx(expected, abs=1e-12)
    assert sum(mass(dose(rows)).sum() for mass in found) == len(extra)


def test_the_first_covariates_have_first_claim_on_the_room_for_dense_terms():
    a, b, c, d = (read(np.random.default_rng(seed).standard_normal(100))[0][0] for seed in range(4))
    bends, products = standing.dense([b, c, d, a], room=4 * 3 + 3)
    assert (bends.width, products.width) == (4 * 3, 3)
    assert set(products.variables) == {b, c, d}


def test_a_small_study_has_no_room_beyond_its_lines():
    covariates = [read(np.random.default_rng(seed).standard_normal(100))[0][0] for seed in range(6)]
    assert standing.second_order_room(covariates, rows=60) == 0
    assert not list(standing.dense(covariates, room=0))
    assert standing.second_order_room(covariates, rows=100) == 10
