"""Tipping points agree with a root finder on the known law."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from kgraph.errors import SpecError
from kgraph.results import bundle
from tests.results.made import ARMS, sensitivity, smooth


def lower_bound(control, treated):
    variance = 2 * 0.1**2 + 0.02**2 * (control**2 + treated**2)
    return 1 + 0.3 * treated - 0.1 * control - norm.ppf(0.975) * np.sqrt(variance)


def tips(result):
    return result.kg.tipping_point(0).set_index("direction")


@pytest.mark.parametrize("deltas", [[-9, -4, 0, 1], [0, 1], [2, 0.5, 1]])
def test_a_common_delta_is_solved_on_or_beyond_the_grid(deltas):
    found = tips(sensitivity(deltas))
    assert list(found.arm) == [1, 1]
    assert found.delta["negative"] == pytest.approx(brentq(lambda d: lower_bound(d, d), -9, 0))
    assert ("beyond" in found.note["negative"]) == (min(deltas) > -9)
    assert found.delta["positive"] == np.inf
    assert "never" in found.note["positive"]


def test_one_arm_may_be_held_fixed():
    result = sensitivity([-1, 0, 1], {0: [2, 2, 2], 1: [-1, 0, 1]})
    np.testing.assert_array_equal(result.delta_by_arm, [[2, 2, 2], [-1, 0, 1]])
    found = tips(result).loc["negative"]
    assert found.delta == pytest.approx(brentq(lambda d: lower_bound(2, d), -9, 0))
    assert (found["delta[0]"], found["delta[1]"]) == pytest.approx((2, found.delta))


def test_numbered_scenarios_are_measured_in_deltas_not_in_positions():
    found = tips(sensitivity([0, 1, 2], {0: [-1, 0, 1], 1: [2, 0, -2]})).loc["negative"]
    assert found.delta == pytest.approx(brentq(lambda d: lower_bound(-d / 2, d), -9, 0))
    assert found["delta[0]"] == pytest.approx(-found.delta / 2)


def test_a_bent_path_is_solved_within_the_grid_only():
    found = tips(sensitivity([0, 1, 2, 3], {0: [0, 0, 0, 3], 1: [1, 0, -1, -4]}))
    assert found.delta["negative"] == pytest.approx(brentq(lambda d: lower_bound(-1 - d, d), -4, -1))
    assert np.isnan(found.delta["positive"])
    assert "within the listed" in found.note["positive"]


def test_an_interval_that_holds_zero_has_tipped_already():
    found = tips(sensitivity([1, 2], effect=0.1))
    assert list(found.delta) == [0, 0]
    assert found.note.str.contains("already").all()


def test_equal_shares_tip_only_through_their_uncertainty():
    assert list(tips(sensitivity([0, 1], shares=(0.2, 0.2), share_sd=0)).delta) == [-np.inf, np.inf]
    reach = np.sqrt((norm.ppf(0.975) ** -2 - 0.02) / (2 * 0.02**2))
    assert list(tips(sensitivity([0, 1], shares=(0.2, 0.2))).delta) == pytest.approx([-reach, reach])


def test_a_tree_reports_its_sensitivity_analyses():
    table = bundle({"main": smooth(ARMS), "stress": sensitivity([0, 1])}).kg.tipping_point(0)
    assert list(table.estimand) == ["stress", "stress"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: smooth(ARMS), "kg.Sensitivity"),
        (lambda: sensitivity([1]), "two deltas"),
        (lambda: sensitivity([0, 1]).kg.apply(np.exp), "linear"),
        (lambda: sensitivity([0, 1, 2, 3], {0: [0, 0, 1, 1], 1: [0, 1, 0, 1]}).isel(delta=[0]), "two deltas"),
    ],
)
def test_a_result_with_no_path_of_deltas_is_refused(make, message):
    with pytest.raises(SpecError, match=message):
        make().kg.tipping_point(0)
