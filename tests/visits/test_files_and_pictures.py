"""Studies with visits in spec files, at the command, in pictures, and under scrutiny."""

import io
import json

import jsonschema
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kgraph as kg
from kgraph.cli import main
from kgraph.formats.schema import spec_schema
from kgraph.pictures.boxes import boxes
from kgraph.pictures.graphs import model_svg
from kgraph.pictures.timeline import by_period
from kgraph.results import figure
from tests.report.conftest import Page
from tests.visit_designs import Course

pytestmark = pytest.mark.filterwarnings("ignore::kgraph.OverlapWarning")
COURSE = Course(3, count=3)
MODELS = [
    kg.Model.from_visits(["a1", "a2"], "y", ["x"], [["m"], []]),
    kg.Model.from_visits("a", ["y1", "y2"], visits=["1", "end"], event=True, competing=["c1", "c2"]),
    kg.Model.from_long("id", "week", [0, 0.5], "a", "y", "x", "m", before="bp", varying=True),
]
LONG_SPEC = """
[from_long]
id = "id"
visit = "visit"
visits = [1, 2, 3]
treatment = "a1"
outcome = "y"
baseline = ["x0", "x1"]
"""


def high(history):
    return 1 * (history["x"] > 0)


@pytest.mark.parametrize("suffix", ["toml", "yaml", "json", "dagitty", "dot"])
@pytest.mark.parametrize("model", MODELS)
def test_a_model_survives_its_file(tmp_path, model, suffix):
    model.save(path := tmp_path / f"model.{suffix}")
    assert kg.read_model(path) == model


def test_rules_survive_a_spec_file(tmp_path):
    nested = kg.When(
        ["x", "m"], below=1, then=kg.Scale(2), otherwise=kg.When("x", above=3, then=0, otherwise=kg.Add(1))
    )
    estimands = {
        "rules": kg.Policy({"never": 0, "late": [0, "on"], "nested": nested, "high": [high, 0]}),
        "jump": kg.ReferenceBased(kg.ATE(), 0, "jump_to_reference"),
    }
    for suffix in ("toml", "json"):
        MODELS[0].save(path := tmp_path / f"spec.{suffix}", estimands)
        assert kg.read_spec(path).estimands == estimands
    jsonschema.validate(json.loads(path.read_text()), spec_schema())
    assert kg.read_spec(path, kernels={"high": high}).estimands["rules"].rules["high"][0].fn is high


def test_a_dagitty_graph_may_mark_several_of_each_role(tmp_path):
    (path := tmp_path / "graph.dagitty").write_text(
        'dag { a [exposure] b [exposure] y [outcome] s [role="selection", reveals="y"]\n'
        "a -> m -> {b y s} b -> y }"
    )
    first, second = kg.identify(kg.read_model(path)).tree.periods
    assert (first.treatment, second.treatment, second.selection, second.history) == (
        "a",
        "b",
        "s",
        ("a", "m"),
    )


def run(capsys, *arguments):
    assert main(["run", *map(str, arguments), "--format", "csv"]) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


def test_the_command_runs_a_long_table(tmp_path, capsys):
    wide = COURSE.data(200, gaps=0.1)[["x0", "x1", "a1", "y1", "y2", "y3"]].assign(id=range(200))
    long = pd.wide_to_long(wide, "y", "id", "visit").reset_index()
    long.to_csv(table := tmp_path / "long.csv", index=False)
    (spec := tmp_path / "long.toml").write_text(LONG_SPEC)
    flags = "--gaps", "truncate", "--reference-based", "copy_reference=0", "--reference", "0"
    printed = run(capsys, spec, table, *flags, "-o", tmp_path / "saved.nc")
    model = kg.Model.from_visits("a1", ["y1", "y2", "y3"], ["x0", "x1"])
    estimand = kg.ReferenceBased(kg.ATE(), 0, "copy_reference")
    expected = kg.estimate(model, estimand, wide, settings=kg.Settings(gaps="truncate")).kg.contrast(0)
    assert printed["estimate"].values == pytest.approx(expected.estimate.values.ravel(), abs=1e-6)
    with xr.open_dataset(tmp_path / "saved.nc") as saved:
        assert saved.kg.contrast(0).estimate.values == pytest.approx(expected.estimate.values, abs=1e-6)


def test_the_command_compares_policies_on_a_wide_table(tmp_path, capsys):
    course, policy = Course(3, varying=True, count=2), kg.Policy({"never": 0, "late": [0, 1]})
    course.data(200).to_csv(table := tmp_path / "wide.csv", index=False)
    course.model().save(spec := tmp_path / "wide.yaml", {"rules": policy})
    printed = run(capsys, spec, table, "--reference", "never", "--report", tmp_path / "page.html")
    expected = kg.estimate(course.model(), policy, table).kg.contrast("never")
    assert printed["policy"].tolist() == ["never", "never", "late", "late"]
    assert printed["estimate"].values == pytest.approx(expected.estimate.values.ravel())
    page = Page(tmp_path / "page.html")
    assert "policy = late against never on the mean y at visit 2" in page.text["header"]
    assert "Not available" not in page.text["diagnostics"]
    assert "check" not in page.text  # a full graph implies nothing to test


def test_the_usual_graph_is_drawn_without_its_implied_arrows():
    model = Course(0, varying=True, count=8).model()
    drawn, note = by_period(model, boxes(model, ()), ())
    assert drawn.size() == len(drawn) - 1 < model.graph.size() / 10
    assert note.split()[-3] in model_svg(model)
    sparse = kg.Model(
        n.model_copy(update={"parents": n.parents[1:]}) if n.name == "y2" else n for n in model.nodes
    )
    assert by_period(sparse, whole := boxes(sparse, ()), ()) == (whole, "")


@pytest.fixture(scope="module")
def diagnosed():
    return kg.diagnose(COURSE.model(), kg.ATE(), COURSE.data(800))


def test_a_plot_has_a_line_over_the_visits_for_each_arm(diagnosed):
    result = diagnosed["estimate"].to_dataset()
    for visits, x in (([1, 2, 12], [1, 2, 12]), (["start", "middle", "end"], [0, 1, 2])):
        named = result.assign_coords(visit=("visit", visits, result.visit.attrs))
        (ax,) = figure(named).axes
        assert [list(line.get_xdata()) for line in ax.lines] == [x, x]
        assert np.array([line.get_ydata() for line in ax.lines]) == pytest.approx(result.estimate.values)
        assert [tick.get_text() for tick in ax.get_xticklabels()] == list(map(str, visits))


def test_diagnostics_count_retention_and_compare_with_those_who_stayed(diagnosed):
    data = COURSE.data(800)
    by_arm = data.groupby("a1")[["y1", "y2", "y3"]]
    assert diagnosed["retention"].retained.T.values == pytest.approx(
        (by_arm.count().T / by_arm.size()).T.values
    )
    assert diagnosed["naive"].estimate.sel(analysis="complete case").values == pytest.approx(
        by_arm.mean().values, abs=0.01
    )
    balance = abs(diagnosed["balance"].dataset[["before", "after"]]).max()
    assert balance.after < 0.05 < 0.2 < balance.before
    assert diagnosed["balance"].after.sel(covariate="y2").notnull().any("a1").values.tolist() == [
        False,
        False,
        True,
    ]
    assert diagnosed["overlap"].missing.sum() == data.y3.isna().sum()


def test_the_report_has_retention_by_visit_and_arm(tmp_path):
    data = COURSE.data(300)
    kg.write_report(tmp_path / "page.html", COURSE.model(), kg.ATE(), data, checks=False)
    table = Page(tmp_path / "page.html").tables["Retention by visit and arm"]
    assert [int(row[-1]) for row in table[1:]] == data.groupby("a1")[
        ["y1", "y2", "y3"]
    ].count().T.values.ravel().tolist()


def test_the_check_finds_a_missing_arrow_among_those_still_followed():
    rng = np.random.default_rng(0)
    x, a, e = rng.normal(size=1500), rng.integers(2, size=1500), rng.normal(size=(2, 1500))
    y1 = x + a + e[0]
    first, second = rng.random((2, 1500)) < [np.full(1500, 0.9), 0.7 + 0.2 * np.tanh(y1)]
    data = {
        "x": x,
        "a": a,
        "y1": np.where(first, y1, np.nan),
        "y2": np.where(first & second, y1 + x + e[1], np.nan),
    }
    with kg.Model() as model:
        kg.Baseline("x")
        kg.Treatment("a")
        kg.Selection("s1", reveals="y1", columns=())
        kg.Outcome("y1", ["x", "a"])
        kg.Selection("s2", "y1", reveals="y2", columns=())
        kg.Outcome("y2", "y1")
    found = kg.check(model, data).kg.summary().set_index("missing_edge")
    assert found.index[found["rejected"]].tolist() == ["x -> y2", "a -> y2"]  # y1 is a collider between them
    assert found.loc[["x -> s1", "a -> s2", "x -> y2"], "n"].tolist() == [
        1500,
        first.sum(),
        (first & second).sum(),
    ]


def test_the_diagnostics_of_a_sensitivity_analysis_name_each_fit_once():
    tree = kg.diagnose(COURSE.model(), kg.Sensitivity(kg.ATE(), [0, 1]), COURSE.data(150))
    assert tree["fit"].indexes["component"].is_unique
    assert "relevance" in tree.kg.plot()
