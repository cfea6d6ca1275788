"""Contrasts have the standard errors that the covariance implies."""

import numpy as np
import pytest

from kgraph.errors import DataError, SpecError
from kgraph.results import Axis, bundle
from tests.results.made import ARMS, DOSE, SEX, mean, smooth

SECOND = Axis("mg/kg", "treatment", [10.0, 20.0, 30.0], discrete=False)


def test_standard_errors_have_no_monte_carlo_error():
    factor = np.random.default_rng(0).normal(size=(50, 21))
    result = mean([DOSE], DOSE.values**2, factor, effective_n=np.arange(21.0))
    before = result.copy(deep=True)
    effect = result.kg.contrast(0.3)  # the grid holds 0.30000000000000004
    np.testing.assert_allclose(effect.estimate, DOSE.values**2 - 0.09, atol=1e-15)
    np.testing.assert_allclose(effect.std_error, np.linalg.norm(factor - factor[:, [6]], axis=0), rtol=1e-12)
    np.testing.assert_array_equal(effect.effective_n, np.minimum(np.arange(21), 6))
    assert effect.dose.attrs == result.dose.attrs
    assert list(effect) == list(result)
    assert result.identical(before)


def test_the_reference_is_zero_and_does_not_widen_the_band():
    effect = mean([ARMS], [1, 3], np.eye(2)).kg.contrast(reference=0)
    assert not effect.band.sel(arm=0).any()
    np.testing.assert_allclose(effect.band.sel(arm=1), 2 + np.sqrt(2) * np.array([-1.959964, 1.959964]))


def test_several_doses_take_a_mapping():
    result = smooth(DOSE, SECOND)
    effect = result.kg.contrast({"dose": 0, "mg/kg": 20})
    np.testing.assert_array_equal(effect.estimate, result.estimate - result.estimate[0, 1])
    one = result.sel(mg_kg=20).kg.contrast(0)
    np.testing.assert_array_equal(one.std_error, effect.std_error.sel(mg_kg=20))
    with pytest.raises(SpecError, match="mapping"):
        result.kg.contrast(0)


def test_contrasts_compose_into_effect_modification():
    result = mean([ARMS, SEX], [[1, 2], [2, 7]], np.eye(4).reshape(4, 2, 2))
    modified = result.kg.contrast(0).kg.contrast({"sex": "female"}).sel(arm=1, sex="male")
    assert (modified.estimate.item(), modified.std_error.item()) == pytest.approx((4, 2))


def test_a_number_names_the_label_that_spells_it():
    result = mean([ARMS, SEX], [[1, 2], [2, 7]], np.eye(4).reshape(4, 2, 2))
    coded = result.assign_coords(sex=result.sex.copy(data=["0", "1"]))
    assert coded.kg.contrast({"sex": 1}).estimate.values.tolist() == [[-1, 0], [-5, 0]]


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (0.52, r"'0\.52'.*'dose'.*'0\.5', '0\.55'.*`at=`"),
        (float("nan"), "not on the grid"),
        ("0.5", "given as text"),
        (None, "not on the grid"),
        ([0, 1], "one label"),
        ({}, "empty"),
        ({"doze": 0}, "Did you mean 'dose'"),
        ({"sex": "other"}, "'female', 'male'.*`values=`"),
    ],
)
def test_a_bad_reference_is_explained(reference, message):
    with pytest.raises(SpecError, match=message):
        smooth(DOSE, SEX).kg.contrast(reference)


@pytest.mark.parametrize(
    ("grid", "near_miss"), [([0, 1e-9, 2e-9], 1.4e-9), ([1e9, 1e9 + 1, 1e9 + 2], 1e9 + 0.4)]
)
def test_tolerance_follows_the_grid_and_not_the_units(grid, near_miss):
    result = smooth(Axis("d", "treatment", grid, discrete=False))
    assert result.kg.contrast(grid[1]).std_error[1] == 0
    with pytest.raises(SpecError):
        result.kg.contrast(near_miss)


def test_a_result_cut_too_far_says_so():
    result = smooth(DOSE)
    with pytest.raises(SpecError, match="no treatment dimension"):
        result.isel(dose=0).kg.contrast(0)
    for cut in (result.isel(draw=0), result.drop_vars("draws"), result.sel(ci_bound="lower")):
        with pytest.raises(DataError):
            cut.kg.contrast(0)


def test_a_tree_maps_over_its_estimands_and_names_the_one_at_fault():
    tree = bundle({"arms": smooth(ARMS), "a/b": smooth(DOSE)})
    expected = smooth(DOSE).kg.contrast(0)
    assert tree.kg.contrast(0)["a_b"].to_dataset().equals(expected)
    assert tree["a_b"].kg.contrast(0).kg.summary().equals(expected.kg.summary())
    with pytest.raises(SpecError, match="Estimand 'arms'"):
        tree.kg.contrast(0.5)
