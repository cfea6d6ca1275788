"""Value labels order the arms, reach tables and plots, and say how an outcome is read."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xarray as xr

import kgraph as kg
from kgraph.data import Request, load, load_target
from kgraph.results import figure

pytestmark = pytest.mark.filterwarnings("error::kgraph.KGraphWarning")

MODEL = kg.Model.from_roles("d", "y", ["x"])
QUICK = {"tuning": "paper", "draws": 50}
GRADES = ["Poor", "Fair", "Good"]


@pytest.fixture
def trial():
    rng = np.random.default_rng(0)
    x, d = rng.normal(size=120), rng.integers(0, 2, 120)
    return pd.DataFrame(
        {"x": x, "d": d, "y": np.where(rng.random(120) < 0.85, 50 + x + d + rng.normal(size=120), np.nan)}
    )


@pytest.fixture
def saved(tmp_path):
    def saved(frame, titles=None, **labels):
        pyreadstat.write_sav(
            frame, str(tmp_path / "t.sav"), column_labels=titles, variable_value_labels=labels
        )
        return tmp_path / "t.sav"

    return saved


def run(data, estimand=None, **settings):
    return kg.estimate(MODEL, estimand or kg.ATE(), data, settings=kg.Settings(**QUICK, **settings))


def test_arms_keep_the_order_of_their_codes(trial, saved):
    result = run(saved(trial.assign(d=trial.d + 1), d={1: "Placebo", 2: "Drug"}))
    assert result.d.values.tolist() == ["Placebo", "Drug"]
    np.testing.assert_allclose(result.estimate, run(trial).estimate)


@pytest.mark.parametrize("whole", [False, True])
def test_labels_reach_tables_and_plots_while_the_codes_stay(whole, trial, saved, tmp_path):
    path = saved(trial, {"d": "Arm", "y": "SBP (mmHg)"}, d={0: "Placebo", 1: "Drug"})
    run(kg.read_table(path) if whole else path).to_netcdf(tmp_path / "r.nc", engine="h5netcdf")
    result = xr.load_dataset(tmp_path / "r.nc", engine="h5netcdf")
    assert result.estimate.sel(d=1) == run(trial).estimate.sel(d=1)
    assert result.kg.summary()[["d", "d_label"]].to_numpy().tolist() == [[0, "Placebo"], [1, "Drug"]]
    assert result.sel(d=1).kg.summary()["d_label"].tolist() == ["Drug"]
    xr.testing.assert_identical(result.kg.contrast("Placebo"), result.kg.contrast(0))
    (ax,) = figure(result.kg.contrast(0)).axes
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["Placebo", "Drug"]
    assert ax.get_xlabel() == "Arm"
    assert " ".join(ax.get_ylabel().split()) == "Mean SBP (mmHg), difference from Arm = Placebo"


def test_the_report_speaks_in_labels(trial, saved, tmp_path):
    path = saved(trial, {"d": "Arm", "y": "SBP"}, d={0: "Placebo", 1: "Drug"})
    kg.write_report(tmp_path / "r.html", MODEL, kg.ATE(), path, settings=kg.Settings(**QUICK), checks=False)
    assert "effect of Arm = Drug against Placebo on the mean SBP" in (tmp_path / "r.html").read_text("utf-8")


def test_text_codes_keep_their_labels(trial, saved):
    path = saved(trial.assign(d=(2 - trial.d).astype(str)), d={"1": "Yes", "2": "No"})
    assert run(path, kg.ATE(["No"])).kg.summary()[["d", "d_label"]].to_numpy().tolist() == [[2, "No"]]


def test_labels_survive_a_filter_but_not_a_recoding(trial, saved):
    frame = kg.read_table(saved(trial, d={0: "Placebo", 1: "Drug"}))
    assert "d_label" in run(frame[frame.x > -1]).kg.summary()
    assert "d_label" not in run(frame.assign(d=1 - frame.d)).kg.summary()


def test_two_labels_give_the_risk_of_the_second(trial, saved):
    dead = (trial.y > 50).astype(float).mask(trial.y.isna())
    with pytest.warns(kg.KGraphWarning, match="risk of 'Dead' rather than 'Alive'"):
        result = run(saved(trial.assign(y=dead + 1), y={1: "Alive", 2: "Dead", 9: "Unknown"}))
    np.testing.assert_allclose(result.estimate, run(trial.assign(y=dead)).estimate)
    assert result.estimate.attrs["long_name"] == "Risk of y = Dead"


@pytest.mark.parametrize("used", [2, 3])
def test_more_labels_give_the_mean_of_their_codes(used, trial, saved):
    codes = 5 * pd.cut(trial.y, used, labels=False) + 5
    path = saved(trial.assign(y=codes), y=dict(zip([5, 10, 15], GRADES, strict=True)))
    for data in (path, kg.read_table(path)):
        with pytest.warns(kg.KGraphWarning, match=r"by its codes.*5 = 'Poor', 10 = 'Fair', 15 = 'Good'"):
            result = run(data)
        np.testing.assert_allclose(result.estimate, run(trial.assign(y=codes)).estimate)


def test_an_ordered_categorical_counts_from_zero(trial):
    graded = trial.assign(y=pd.cut(trial.y, 3, labels=GRADES))
    for data in (graded, dd.from_pandas(graded, 3)):
        with pytest.warns(kg.KGraphWarning, match="0 = 'Poor', 1 = 'Fair', 2 = 'Good'"):
            result = run(data)
        np.testing.assert_allclose(
            result.estimate, run(trial.assign(y=pd.cut(trial.y, 3, labels=False))).estimate
        )
    assert run(graded.assign(y=graded.y.cat.as_unordered())).y.values.tolist() == list(GRADES)


def test_partitions_whose_categories_differ_are_refused(trial):
    graded = dd.from_pandas(trial.assign(y=pd.cut(trial.y, 3, labels=GRADES)), 2)
    mixed = graded.map_partitions(
        lambda f: f.assign(y=f.y.cat.reorder_categories(GRADES[:: -1 if f.index[0] else 1]))
    )
    with pytest.raises(kg.DataError, match="categories of outcome column 'y' differ"):
        run(mixed)


def test_no_answer_is_no_arm_once_declared(trial, saved):
    answers = (2 - trial.d).mask(trial.index < 10, 7).mask(trial.index < 5, 9)
    path = saved(trial.assign(d=answers), d={1: "Yes", 2: "No", 7: "Refused", 9: "Don't know"})
    with pytest.warns(kg.KGraphWarning, match=r"'d' holds .*'Refused'.*na_values") as caught:
        kg.plan(MODEL, kg.ATE(), path)
    assert "Don't know" in str(caught[0].message)
    for codes in ([7, 9, 0], ["Refused", "Don't know"]):
        np.testing.assert_allclose(
            run(path, na_values={"d": codes}, missing="drop").estimate, run(trial[10:]).estimate
        )


def test_no_answer_is_no_score(trial, saved):
    path = saved(
        trial.assign(y=(trial.y > 50) + 1 + 7 * trial.y.isna()), y={1: "Alive", 2: "Dead", 8: "Refused"}
    )
    with pytest.raises(kg.DataError, match=r"'y' holds no answer.*na_values"):
        run(path)
    with pytest.warns(kg.KGraphWarning, match="risk of 'Dead'"):
        assert run(kg.read_table(path), na_values=[8]).attrs["n_seen"] == trial.y.count()


def test_a_lone_label_in_a_measurement(trial, saved):
    with pytest.warns(kg.KGraphWarning, match=r"'y' holds 50 \('Lost to follow-up'\).*na_values"):
        run(saved(trial.fillna(50), y={50: "Lost to follow-up"}))
    with pytest.raises(kg.DataError, match=r"99 is labelled 'Refused'.*na_values"):
        run(saved(trial.fillna(99), y={99: "Refused"}))


@pytest.mark.parametrize("labels", [{0: "None", 20: "Worst"}, {0: "None"}, {20: "20 or more"}])
def test_anchors_and_limits_are_ordinary(labels, trial, saved):
    assert (
        kg.plan(MODEL, kg.ATE(), saved(trial.assign(y=trial.index % 21), y=labels)).kinds["y"] == "continuous"
    )


@pytest.mark.parametrize(
    ("labels", "scores"),
    [
        ({0: "None", 1: "1", 2: "2"}, {0: 0, 1: 1, 2: 2}),
        ({0: "None", 1: "Yes"}, {0: 0, 1: 1}),
        ({-1: "Proxy", 1: "Alive", 2: "Dead", 3: "Lost", 9: "Other"}, {1: 0, 2: 1}),
        ({1: "Low", 2: "Mid", 3: "Mid", 4: "High"}, {1: 1, 2: 2, 3: 3, 4: 4}),
    ],
)
def test_what_each_code_of_an_outcome_counts_as(labels, scores, trial, saved):
    warnings.simplefilter("ignore", kg.KGraphWarning)
    codes = pd.Series(np.resize(list(scores), len(trial)))
    table = load(saved(trial.assign(y=codes), y=labels), Request(MODEL, ("x",)))
    assert table.columns["y"].numbers(table.collect().columns["y"]).tolist() == codes.map(scores).tolist()


def test_statas_labelled_missing_values(trial, tmp_path):
    labels = {1: "Placebo", 2: "Drug", 2147483622: "Refused"}
    trial.assign(d=trial.d + 1).to_stata(tmp_path / "t.dta", value_labels={"d": labels})
    assert list(kg.read_table(tmp_path / "t.dta")["d"].cat.categories) == ["Placebo", "Drug"]


@pytest.mark.parametrize("labels", [{1: "Yes", 2: "No"}, {0: "never", 1: "former", 2: "current"}])
def test_a_target_with_fewer_values_means_the_same(labels, trial, saved):
    trial = trial.assign(x=min(labels) + trial.index % 3)
    source = load(saved(trial, x=labels), Request(MODEL, ("x",)))
    kept = trial.x < trial.x.max()
    target = load_target(saved(trial[kept], x=labels), source, ("x",), False)
    assert target.collect().columns["x"].tolist() == source.collect().columns["x"][kept].tolist()


def test_codes_that_may_mean_something_else(trial, saved):
    path = saved(trial.assign(x=trial.index % 2), x={0: "Yes", 1: "No"})
    with pytest.warns(kg.KGraphWarning, match="Target: .*'x' has no labels"):
        kg.plan(MODEL, kg.Shift(), path, target={"x": [0, 1, 0, 1] * 9})
    frame = kg.read_table(
        saved(trial.assign(y=trial.index % 3), y={0: "N/A", 1: "Yes", 2: "No"}), na_values={"y": ["N/A"]}
    )
    with pytest.warns(kg.KGraphWarning, match="one of those was declared missing"):
        kg.plan(MODEL, kg.ATE(), frame, settings=kg.Settings(na_values={"y": [0]}))
