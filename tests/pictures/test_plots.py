"""Plots show the result's numbers under the user's names."""

import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from kgraph.errors import SpecError
from kgraph.results import Axis, bundle, figure
from tests.results.made import ARMS, DOSE, SEX, normals, sensitivity, smooth, two_outcomes

AGE = Axis("age", "by", np.linspace(20, 60, 15), discrete=False)


@pytest.fixture(autouse=True)
def _no_windows():
    matplotlib.use("Agg")
    yield
    pyplot.close("all")


def test_a_curve_is_drawn_in_order_within_its_band():
    result, ax = smooth(DOSE), Figure().subplots()
    assert result.isel(dose=slice(None, None, -1)).kg.plot(ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), np.c_[result.dose, result.estimate])
    for shade, name in zip(ax.collections, ("band", "ci"), strict=True):
        assert set(shade.get_paths()[0].vertices[:, 1]) == set(result[name].values.ravel())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("dose", "Mean y")


def test_arms_are_drawn_as_intervals():
    result = smooth(ARMS)
    band, ci = result.kg.plot().collections
    np.testing.assert_array_equal(np.array(ci.get_segments())[..., 1], result.ci)
    np.testing.assert_array_equal(np.array(band.get_segments())[..., 1], result.band)


def test_arms_by_a_continuous_covariate_are_a_curve_each():
    result = smooth(ARMS, AGE)
    ax = result.kg.plot()
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], result.estimate)
    assert [text.get_text() for text in ax.get_legend().get_texts()][:2] == ["arm = 0", "arm = 1"]


def test_two_grids_are_a_heat_map():
    result = smooth(DOSE, AGE)
    ax = result.kg.plot()
    np.testing.assert_array_equal(ax.collections[0].get_array(), result.estimate.T)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("dose", "age")


@pytest.mark.parametrize(
    ("make", "along", "title"),
    [
        (lambda: normals(DOSE, draws=50), "y", ""),
        (lambda: normals().kg.contrast(0).kg.quantiles(), "probability", "arm = 1"),
        (lambda: sensitivity([-1, 0, 1]).kg.contrast(0), "delta", "arm = 1"),
        (lambda: sensitivity([0, 1], {0: [-1, 1], 1: [1, -1]}), "delta scenario", ""),
        (lambda: smooth(ARMS, SEX).sel(arm=1, sex="male"), "", "arm = 1, sex = male"),
        (lambda: smooth(Axis("dose", "treatment", [0.5], False)), "dose", ""),
        (lambda: smooth(DOSE).kg.apply(lambda e: e.groupby_bins("dose", 2).mean()), "dose", ""),
        (two_outcomes, "cost", "arm = 0"),
    ],
)
def test_every_shape_renders_without_pyplot(make, along, title):
    drawn = figure(make())
    drawn.savefig(io.BytesIO(), format="svg")
    assert (drawn.axes[0].get_xlabel(), drawn.axes[0].get_title()) == (along, title)
    assert not pyplot.get_fignums()


def test_a_third_dimension_gets_panels_and_a_fourth_an_instruction():
    result = smooth(DOSE, AGE, SEX)
    assert [ax.get_title() for ax in result.kg.plot()] == ["sex = female", "sex = male"]
    with pytest.raises(SpecError, match="panel for each 'sex'"):
        result.kg.plot(Figure().subplots())
    with pytest.raises(SpecError, match="Select first"):
        smooth(DOSE, AGE, SEX, ARMS).kg.plot()


def test_names_stay_text():
    name, labels = r"$\oops$", ["_$5 or $6", r"$\frac$"]
    result = smooth(Axis(name, "treatment", labels, True), Axis("_g", "by", labels, True))
    svg = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure(result).savefig(svg, format="svg")
    for text in (name, *labels, f"_g = {labels[0]}"):
        assert f">{text}<" in svg.getvalue()


def test_a_tree_draws_each_estimand():
    axes = bundle({"a/b": smooth(DOSE), "arms": smooth(ARMS)}).kg.plot()
    assert {name: ax.get_xlabel() for name, ax in axes.items()} == {"a/b": "dose", "arms": "arm"}


def test_importing_results_does_not_load_matplotlib():
    code = "import sys, kgraph.results; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
