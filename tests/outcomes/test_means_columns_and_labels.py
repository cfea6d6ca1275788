"""The mean with no treatment, subgroups by two columns, several outcome columns, and unordered labels."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import kgraph as kg
from kgraph.results import figure
from tests.visit_designs import Course

N = 6000


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, g = rng.integers(2, size=(2, N))
    d = 1 * (rng.random(N) < 0.3 + 0.4 * x)
    shared, own = rng.normal(size=(2, N))
    a, b = 2 * x + d * (1 + g + x) + shared, 100 * (x - d + shared + own)
    label = np.array(["home", "ward", "died"])[np.digitize(x + d + own, [0.5, 2])]
    seen_a, seen_b = rng.random((2, N)) < expit(np.array([[1.5], [-0.5]]) + np.array([[-2], [2]]) * x)
    table = pd.DataFrame({"x": x, "g": g, "d": d, "a": a, "b": b, "label": label, "event": 1.0 * (own > 1)})
    return table.assign(a=table.a.where(seen_a), b=table.b.where(seen_b), label=table.label.where(seen_a))


def standardised(data, values):
    """(arms,): means within arm and x, over everyone's x."""
    return (
        values.groupby([data.d, data.x]).mean().unstack() @ data.x.value_counts(normalize=True).sort_index()
    )


def near(result, wanted, share=0.3):
    return bool((abs(result.estimate - np.asarray(wanted)) < share * result.std_error).all())


def test_the_mean_needs_no_treatment(data):
    result = kg.estimate(kg.Model.from_roles(outcome="a", baseline="x"), kg.Mean(), data)
    cell, seen = data.groupby("x").a.transform("mean"), data.a.notna()
    influence = cell + (data.a - cell).fillna(0) / seen.groupby(data.x).transform("mean")
    assert result.estimate.dims == ()
    assert near(result, influence.mean(), 0.05)
    assert float(result.std_error) == pytest.approx(influence.sem(), rel=0.05)
    assert abs(data.a.mean() - influence.mean()) > 5 * result.std_error
    assert len(result.kg.summary()) == len(figure(result).axes) == 1


def test_with_nothing_missing_it_is_the_sample_mean(data):
    result = kg.estimate(kg.Model([kg.Outcome("g")]), kg.Mean(), data)
    assert (result.estimate, result.std_error) == pytest.approx((data.g.mean(), data.g.sem()), rel=0.01)


def test_a_treatment_stays_as_it_was_given_however_confounded(data):
    edges = [("u", "d"), ("u", "a"), ("d", "a"), ("x", "a"), ("x", "s"), ("d", "s")]
    model = kg.Model.from_edges(edges, "d", "a", "s", "u")
    tree = kg.estimate(model, {"mean": kg.Mean(), "tilted": kg.Sensitivity(kg.Mean(), [2.0])}, data)
    wanted = data.groupby(["x", "d"]).a.transform("mean").mean()
    assert near(tree["mean"], wanted)
    assert near(tree["tilted"], wanted + 2 * data.a.isna().mean())


def test_other_estimands_ask_for_a_treatment():
    with pytest.raises(kg.SpecError, match=r"no node is marked as the treatment.*Mean\(\)"):
        kg.identify(kg.Model.from_roles(outcome="a", baseline="x"), kg.ATE())


@pytest.mark.parametrize("varying", [False, True])
def test_the_mean_at_each_visit(varying):
    course = Course(1, varying=varying, count=3)
    result = kg.estimate(course.model(), kg.Mean(), course.data(3000))
    assert result.estimate.dims == ("visit",)
    assert near(result, course.truth(None), 3)


def test_visits_need_no_treatment(data, tmp_path):
    wide = data.assign(later=(data.a + data.g).where(data.index % 4 > 0))
    long = wide.reset_index().melt(["index", "x"], ["a", "later"], "when", "y")
    model = kg.Model.from_long("index", "when", ["a", "later"], outcome="y", baseline="x")
    result = kg.write_report(tmp_path / "r.html", model, kg.Mean(), long)
    first = data.groupby("x").a.transform("mean").mean()
    assert near(result, [first, first + 0.5], 1.5)
    assert "failed" not in (tmp_path / "r.html").read_text()


def test_subgroups_by_two_columns(data):
    result = kg.estimate(kg.Model.from_roles("d", "a", ["x", "g"]), kg.CATE(["x", "g"]), data)
    assert result.estimate.dims == ("d", "x", "g")
    assert near(result, data.groupby(["d", "x", "g"]).a.mean().to_xarray())


@pytest.fixture(scope="module")
def columns(data):
    return kg.estimate(kg.Model.from_roles("d", ["a", "b", "event"], "x"), kg.ATE(), data)


def test_each_column_uses_all_its_own_cells(data, columns):
    assert columns.estimate.dims == ("d", "outcome_column")
    for name in ("a", "b", "event"):
        alone = kg.estimate(kg.Model.from_roles("d", name, "x"), kg.ATE(), data)
        assert near(columns.sel(outcome_column=name), standardised(data, data[name]))
        assert columns.ci.sel(outcome_column=name).values == pytest.approx(
            alone.ci.values, abs=0.15 * float(alone.std_error.max())
        )


def test_columns_have_one_covariance_and_band(data, columns):
    rng, effects = np.random.default_rng(0), columns.kg.contrast(0).sel(d=1)
    samples = (data.iloc[rng.integers(N, size=N)].reset_index() for _ in range(250))
    drawn = [[np.diff(standardised(each, each[name]))[0] for name in "ab"] for each in samples]
    assert np.corrcoef(effects.draws.values[:, :2].T)[0, 1] == pytest.approx(
        np.corrcoef(np.transpose(drawn))[0, 1], abs=0.15
    )
    reach = (effects.band.sel(ci_bound="upper") - effects.estimate) / effects.std_error
    assert reach.values == pytest.approx(2.36, abs=0.08)
    assert len(figure(columns).axes) == 3


def test_columns_with_a_follow_up_and_a_dose(data):
    rng = np.random.default_rng(2)
    dose, noise = rng.normal(size=(2, 1500))
    m = dose + noise
    seen = rng.random((2, 1500)) < expit(1 + np.array([[1], [-1]]) * m)
    a, b = np.where(seen, np.array([m, 2 * m - dose]) + rng.normal(size=(2, 1500)), np.nan)
    model = kg.Model.from_roles("dose", ["a", "b"], followup="m")
    result = kg.estimate(model, kg.ATE([-1, 0, 1]), {"dose": dose, "m": m, "a": a, "b": b})
    assert near(result, [[-1, -1], [0, 0], [1, 1]], 3)


def test_a_joint_distribution_still_needs_whole_rows(data):
    with pytest.raises(kg.DataError, match="only partly seen"):
        kg.plan(kg.Model.from_roles("d", ["a", "b"], "x"), kg.Distribution(kg.ATE()), data)


@pytest.mark.parametrize(
    "frame",
    [lambda t: t, lambda t: t.astype({"label": "category"}), lambda t: dd.from_pandas(t, npartitions=3)],
)
def test_labels_get_probabilities(data, frame):
    result = kg.estimate(kg.Model.from_roles("d", "label", "x"), kg.ATE(), frame(data))
    assert result.label.values.tolist() == ["died", "home", "ward"]
    assert result.estimate.sum("label").values == pytest.approx(1)
    assert ((result.band >= 0) & (result.band <= 1)).all()
    for name in result.label.values:
        assert near(
            result.sel(label=name),
            standardised(data, (data.label == name).where(data.label.notna()).astype(float)),
        )
    ratio = result.kg.contrast(0, "ratio").estimate.sel(d=1)
    assert ratio.values == pytest.approx(np.divide(*result.estimate.values[::-1]))


def test_labels_over_visits(data):
    wide = data.assign(next=data.label.where(data.index % 5 > 0))
    result = kg.estimate(kg.Model.from_visits("d", ["label", "next"], ["x"]), kg.ATE(), wide)
    assert result.estimate.shape == (2, 2, 3)
    assert near(result.isel(visit=1), result.estimate.isel(visit=0))


@pytest.mark.parametrize("outcome", ["label", ["a", "b"]])
def test_the_report_serves_them(data, outcome, tmp_path):
    kg.write_report(tmp_path / "r.html", kg.Model.from_roles("d", outcome, "x"), kg.ATE(), data[:1500])
    page = (tmp_path / "r.html").read_text()
    assert ("ward" if outcome == "label" else "on the mean b is") in page
    assert "failed" not in page


@pytest.mark.parametrize(
    ("change", "estimand", "message"),
    [
        (
            lambda t: t.label,
            kg.Sensitivity(kg.ATE(), 1),
            "holds unordered labels, and Sensitivity needs numbers",
        ),
        (lambda t: t.label.replace("died", "Refused"), kg.ATE(), "holds no answer"),
        (lambda t: t.label.replace("died", "3"), kg.ATE(), "is not a number"),
        (lambda t: t.b.map("{:.1f} kg".format), kg.ATE(), "is not a number"),
    ],
)
def test_text_that_is_no_set_of_labels_is_refused(data, change, estimand, message):
    with pytest.raises(kg.DataError, match=message):
        kg.plan(kg.Model.from_roles("d", "label", "x"), estimand, data.assign(label=change(data)))


def test_a_mean_with_no_covariate_has_diagnostics():
    data = {"y": np.where(np.arange(60) % 3, np.arange(60.0), np.nan)}
    tree = kg.diagnose(kg.Model.from_roles(None, "y"), kg.Mean(), data)
    assert tree["naive"].estimate.values == pytest.approx([np.nanmean(data["y"])] * 2)
    assert set(tree.kg.plot()) >= {"overlap", "naive"}
