"""Diagnostics agree with pandas and with the design, for every estimand, and survive saving."""

import dask.dataframe as dd
import numpy as np
import pytest
import xarray as xr
from scipy.special import expit

import kgraph as kg
from kgraph.scrutiny.diagnostics import diagnostics
from tests import designs
from tests.scrutiny.studies import PAPER, QUICK, attrition, observational, roles

pytestmark = pytest.mark.filterwarnings("ignore::kgraph.KGraphWarning")
MODEL = roles("x", "noise", "site")


@pytest.fixture(scope="module")
def data():
    return observational(1200)


@pytest.fixture(scope="module")
def tree(data):
    return kg.diagnose(MODEL, kg.ATE(), data, weights="w", settings=QUICK)


def test_balance_before_is_the_weighted_difference_and_weighting_removes_it(data, tree):
    for name, values in {"x": data.x, "site = west": data.site == "west"}.items():
        mean = np.average(values, weights=data.w)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=data.w))
        arms = [data.y.notna() & (data.d == d) for d in (0, 1)]
        expected = [(np.average(values[arm], weights=data.w[arm]) - mean) / sd for arm in arms]
        assert tree["balance"].before.sel(covariate=name).values == pytest.approx(expected)
    assert abs(tree["balance"].before).max() > 0.35
    assert abs(tree["balance"].after).max() < 0.08


def test_the_naive_answer_is_the_mean_of_the_seen(data, tree):
    seen = data.dropna()
    means = [np.average(arm.y, weights=arm.w) for _, arm in seen.groupby("d")]
    assert tree["naive"].estimate.sel(analysis="complete case").values == pytest.approx(means)
    effects = tree["naive"].to_dataset().kg.contrast(0).estimate.sel(d=1)
    assert effects.values == pytest.approx([1, means[1] - means[0]], abs=0.1)


def test_overlap_counts_the_missing_and_recovers_the_propensities(data, tree):
    overlap = tree["overlap"]
    assert overlap.missing.values.tolist() == data.y.isna().groupby(data.d).sum().tolist()
    assert overlap.rows.values.tolist() == data.groupby("d").size().tolist()
    for score, truth in {"P(d = 1)": expit(0.8 * data.x), "P(seen)": expit(1.2 + 0.5 * data.x)}.items():
        for name, q in {"p25": 0.25, "p75": 0.75}.items():
            expected = truth.groupby(data.d).quantile(q).values
            assert overlap[name].sel(score=score).values == pytest.approx(expected, abs=0.06)


def test_fit_and_relevance_follow_the_design(data, tree):
    outcome = {"component": "regress 'y'"}
    assert tree["fit"].held_out_r2.sel(outcome) == pytest.approx(1 - 0.25 / data.y.var(), abs=0.02)
    shares = tree["relevance"].to_dataset().sel(outcome)
    assert shares.fit_share.sel(column="x") == pytest.approx(2.25 / (data.y.var() - 0.25), abs=0.15)
    assert shares.fit_share.sel(column="noise") < 0.002 < shares.fit_share.sel(column="site")
    assert shares.kernel_share.sel(column="noise") < 0.1 * shares.kernel_share.sel(column="x")


@pytest.mark.parametrize("method", ["dml", "plugin"])
def test_follow_ups_are_balanced_toward_their_law_under_treatment(method):
    study = designs.mediated_binary(3000, 0)
    settings = PAPER.model_copy(update={"method": method, "rank": 64})
    found = kg.diagnose(roles("x1", "x2", followup="m"), kg.ATE(), study.data, settings=settings)
    balance, seen = found["balance"].to_dataset().sel(covariate="m"), study.data.dropna()
    expected = (seen.groupby("d").m.mean() - [0, 0.8]) / study.data.m.std()
    assert balance.before.values == pytest.approx(expected.values, abs=0.06)
    assert abs(balance.after).max() < 0.3 * balance.before.min()


@pytest.mark.parametrize(
    ("binary", "others"),
    [
        (True, {"law": kg.Distribution(kg.ATE(), samples=3), "tilt": kg.Sensitivity(kg.ATT(), [0, 1])}),
        (False, {"slope": kg.Slope(kg.ATE([-0.5, 0.5])), "cate": kg.CATE("x1", [0, 1], values=[-1, 1])}),
    ],
)
def test_several_estimands_are_diagnosed_in_one_pass_and_keep_their_estimates(binary, others):
    study, model, shift = (
        designs.mediated(150, 1, binary),
        roles("x1", followup="m"),
        kg.Shift([0, 1], ["x1"]),
    )
    options = {"target": study.extra["target"], "settings": PAPER}
    trees = kg.plan(model, {"shift": shift, **others}, study.data, **options)._run(
        lambda run: diagnostics(run.query, run.solved, run.result), ""
    )
    ordinary = kg.estimate(model, shift, study.data, **options)
    xr.testing.assert_identical(trees["shift"]["estimate"].to_dataset(), ordinary)
    for found in trees.values():
        ours = found["naive"].estimate.sel(analysis="adjusted", drop=True)
        xr.testing.assert_equal(ours, found["estimate"].estimate)
        assert np.isfinite(found.kg.summary().value).all()
        assert found["fit"].component.to_index().is_unique
    assert found.kg.plot().keys() == set(found.children) - {"estimate"}


def test_an_outcome_of_two_columns_compares_embeddings(data):
    model = kg.Model.from_roles(treatment="d", outcome=["y", "z"])
    found = kg.diagnose(model, kg.Distribution(kg.ATE()), data[:200].assign(z=data.y**2), settings=PAPER)
    assert abs(found["naive"].embedding.diff("analysis")).max() < 0.01  # nothing is adjusted for
    assert "naive" in found.kg.plot()


def test_dask_gives_the_same_numbers(data):
    data, model = data[:300], roles("site")
    frame = dd.from_pandas(data, npartitions=2)
    options = {"weights": "w", "cluster": "school", "settings": PAPER}
    for run in (
        lambda rows: kg.diagnose(model, kg.ATE(), rows, **options)["balance"].to_dataset(),
        lambda rows: kg.robustness(model, kg.ATE(), rows, **options),
        lambda rows: kg.lee_bounds(model, rows, **options),
    ):
        xr.testing.assert_allclose(run(frame), run(data), atol=1e-5)


@pytest.mark.parametrize("name", ["covariate", "analysis"])
def test_a_tree_reads_the_same_after_saving_whatever_the_treatment_is_called(name, tmp_path):
    model = kg.Model.from_roles(treatment=name, outcome="y", baseline=["x"] * (name == "covariate"))
    data = attrition(200, 0).replace({"d": {0: "$a", 1: "b$"}}).rename(columns={"d": name})
    tree = kg.diagnose(model, kg.ATE(), data, settings=PAPER)
    tree.to_netcdf(tmp_path / "tree.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "tree.nc", engine="h5netcdf") as saved:
        assert saved.kg.summary().equals(tree.kg.summary())
        for child in tree.children:
            assert saved[child].kg.summary().to_dict() == tree[child].kg.summary().to_dict()


def test_plots_show_the_numbers(data, tree):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    axes = tree.kg.plot()
    widths = [bar.get_width() for bar in axes["fit"].patches]
    assert widths == pytest.approx(np.maximum(tree["fit"].held_out_r2.values, 0))
    assert tree["balance"].kg.plot().get_yticklabels()[0].get_text() == "x"
    bounds = kg.lee_bounds(roles(), data)
    assert bounds.kg.plot().lines[1].get_xdata() == pytest.approx(bounds.kg.summary().estimate.values)
    robust = kg.robustness(roles("x"), kg.ATT(), data[:300], settings=PAPER)
    assert robust.kg.plot().lines[1].get_xdata() == pytest.approx(robust.kg.summary().robustness_value[0])
    with pytest.raises(kg.SpecError, match="several panels"):
        tree["overlap"].kg.plot(axes["fit"])
    with pytest.raises(kg.SpecError, match=r"tree\['estimate'\]"):
        tree.kg.contrast(0)
    pyplot.close("all")
