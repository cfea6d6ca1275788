"""Any name or label saves, and a saved result behaves like a fresh one."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kgraph.errors import DataError
from kgraph.results import Axis, bundle, provenance
from tests.results.made import ARMS, DOSE, SEX, mean, normals, sensitivity, smooth, two_outcomes


@pytest.fixture
def reopened(tmp_path):
    def save_and_load(result):
        result.to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
        opener = xr.open_datatree if isinstance(result, xr.DataTree) else xr.open_dataset
        with opener(tmp_path / "result.nc", engine="h5netcdf") as stored:
            return stored.load()

    return save_and_load


@pytest.mark.parametrize(
    "make",
    [lambda: smooth(DOSE, SEX), normals, two_outcomes, lambda: sensitivity([0, 1], {0: [0, 0], 1: [0, 1]})],
)
def test_a_round_trip_changes_nothing(make, reopened):
    result = make()
    stored = reopened(result)
    xr.testing.assert_identical(stored, result)
    xr.testing.assert_identical(reopened(stored.kg.contrast(0)), result.kg.contrast(0))
    pd.testing.assert_frame_equal(stored.kg.summary(), result.kg.summary())


@pytest.mark.parametrize(
    ("name", "dim"),
    [("mg/kg", "mg_kg"), ("estimate", "estimate_"), ("draw", "draw_"), (".", "._")]
    + [(name, name) for name in ("dosé (µg)", "1st", "%$x$", "ci_lower", "kg")],
)
def test_awkward_names_save(name, dim, reopened):
    stored = reopened(smooth(Axis(name, "treatment", [0, 1], True)))
    assert stored.estimate.dims == (dim,)
    assert stored[dim].attrs["long_name"] == name
    assert list(stored.kg.contrast({name: 0}).kg.summary().iloc[:, 0]) == [0, 1]


def test_clashing_dimensions_part():
    names = [("delta", "treatment"), ("a/b", "treatment"), ("a_b", "by"), ("delta", "delta")]
    result = smooth(*(Axis(name, role, [0, 1], True) for name, role in names))
    assert result.estimate.dims == ("delta_", "a_b_", "a_b", "delta")


@pytest.mark.parametrize("labels", [[False, True], ["", "é/1"], np.array(["0", "1"], dtype=object)])
def test_labels_keep_their_type(labels, reopened):
    stored = reopened(smooth(Axis("arm", "treatment", labels, True)))
    table = stored.kg.contrast(labels[1]).kg.summary()
    assert [(type(label), label) for label in table.arm] == [(type(label), label) for label in labels]
    assert table.std_error[1] == 0


@pytest.mark.filterwarnings("ignore:coordinate .* has a space")
def test_a_scalar_selection_keeps_its_label(reopened):
    result = smooth(ARMS, Axis("age group", "by", ["young", "old"], True))
    table = reopened(result.sel({"age group": "old"})).kg.contrast(0).kg.summary()
    assert list(table["age group"]) == ["old", "old"]
    assert len(result.isel({"arm": 0, "age group": 0}).kg.summary()) == 1


def test_the_summary_pairs_labels_with_values_in_any_order_of_dimensions():
    result = smooth(DOSE, SEX)
    for variant in (result, result.transpose("sex", "ci_bound", "dose", "draw")):
        row = variant.kg.summary().set_index(["dose", "sex"]).loc[0.5, "male"]
        point = result.sel(dose=0.5, sex="male")
        assert list(row) == [point.estimate, point.std_error, *point.ci, *point.band, point.effective_n]


def test_provenance_comes_back_as_it_went_in(reopened):
    attrs = {"a": None, "b": True, "c": {"x": [1, None]}, "d": [], "e": "[1]", "f": 2**80, "g": "", "h": 0.5}
    stored = provenance(reopened(smooth(ARMS, attrs=attrs | {"n": np.int64(3), "w": {1: np.ones(1)}})))
    assert {key: stored[key] for key in attrs} == attrs
    assert (stored["n"], stored["w"], stored["format_version"]) == (3, {"1": [1.0]}, 1)


def test_deltas_find_their_arms_after_json():
    axes = [Axis("arm", "treatment", [0.0, 1.0, 2.0], True), Axis("delta", "delta", [1, 2], False)]
    result = mean(axes, np.zeros((3, 2)), np.ones((1, 3, 2)), attrs={"delta": {"1": [1, 2], "2.0": [5]}})
    np.testing.assert_array_equal(result.delta_by_arm, [[0, 0], [1, 2], [5, 5]])


def test_a_tree_holds_any_names_and_differing_grids(reopened):
    names = ["a/b", "a_b", "..", "", "dose"]
    results = {name: smooth(Axis("dose", "treatment", range(2 + i), True)) for i, name in enumerate(names)}
    table = reopened(bundle(results)).kg.contrast(0).kg.summary()
    assert table.groupby("estimand", sort=False).size().to_dict() == dict(
        zip(names, range(2, 7), strict=True)
    )


def test_a_newer_format_or_a_stranger_is_refused():
    newer = smooth(ARMS).assign_attrs(format_version=2)
    for result in (newer, bundle({"effect": newer})):
        with pytest.raises(DataError, match=r"format_version 2.*Upgrade"):
            result.kg.summary()
    with pytest.raises(DataError, match="not a kgraph result"):
        xr.Dataset({"estimate": 1.0}).kg.summary()


def test_a_version_1_file_still_opens():
    """version1.nc was written from made.archive(). Never write it again: add a file for a new version."""
    with xr.open_datatree(Path(__file__).with_name("version1.nc"), engine="h5netcdf") as tree:
        effect = tree["by sex"].kg.contrast(False).kg.summary()
        assert list(effect.estimate) == [0, 0, 1, 3]
        assert effect.std_error[3] == pytest.approx(0.1 * np.sqrt(2))
        assert tree["by sex"].kg.apply(lambda e: e.max())["estimate"] == 5
        assert provenance(tree["by sex"])["tuned"] == {"ridge": [0.5, None]}
        assert tree.kg.quantiles()["law"]["estimate"].sel(arm=1, probability=0.5) == pytest.approx(1)
        assert tree.kg.tipping_point(0).delta[0] == pytest.approx((0.1959964 * np.sqrt(2) - 1) / 0.3)
        assert set(tree.kg.summary().estimand) == {"by sex", "law", "what/if"}
