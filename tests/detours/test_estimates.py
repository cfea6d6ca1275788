"""Mediation, the front door and compliers: against literal formulas on cells, and against known truths."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit, ndtri

import kgraph as kg
from kgraph.results import figure, provenance
from tests.detour_designs import Detour

ESTIMANDS = {"mediation": kg.Mediation("m"), "front-door": kg.ATE(), "instrument": kg.LATE("z")}


def cells(kind, n=30_000, seed=0):
    """All is binary, so each formula is a sum over cells."""
    rng = np.random.default_rng(seed)
    x, u = rng.integers(2, size=(2, n))
    z = 1 * (rng.random(n) < 0.3 + 0.4 * x)
    d = 1 * (rng.random(n) < expit(x - 1 + 2 * z * (kind == "instrument") + u * (kind != "mediation")))
    m = 1 * (rng.random(n) < expit(1.5 * d - x))
    y = (
        x
        + u
        + rng.normal(size=n)
        + {"mediation": d + m + d * m, "front-door": 2 * m, "instrument": d * (1 + x)}[kind]
    )
    s = 1 * (rng.random(n) < expit(1.5 - x - (d if kind == "instrument" else m)))
    model = kg.Model(
        [n.model_copy(update={"columns": "x"}) if n.name == "x" else n for n in Detour(0, kind).model.nodes]
    )
    return model, pd.DataFrame({"x": x, "z": z, "d": d, "m": m, "s": s, "y": np.where(s, y, np.nan)})


def crossed(data, own, other):
    """For each x, Σ E[y | own, x, m] P(m | other, x)."""
    gamma = data[data.d == own].groupby(["x", "m"]).y.mean()
    return (gamma * data[data.d == other].groupby("x").m.value_counts(normalize=True)).groupby("x").sum()


def literal(kind, data):
    share = data.x.value_counts(normalize=True)
    if kind == "mediation":
        return np.array([[share @ crossed(data, d, other) for other in (0, 1)] for d in (0, 1)])
    if kind == "front-door":
        joint = data.groupby(["d", "x"]).size() / len(data)
        return np.array([sum(joint[own] @ crossed(data, own, d) for own in (0, 1)) for d in (0, 1)])
    gamma = data.groupby(["z", "d", "x"]).y.transform("mean")

    def moved(values):
        means = values.groupby([data.z, data.x]).mean()
        return share @ (means[1] - means[0])

    return np.array([moved(gamma * (data.d == d)) / moved(1.0 * (data.d == d)) for d in (0, 1)])


@pytest.mark.parametrize("kind", ESTIMANDS)
def test_cells_give_the_literal_formula_and_its_bootstrap_error(kind):
    model, data = cells(kind)
    result, rng = kg.estimate(model, ESTIMANDS[kind], data), np.random.default_rng(1)
    assert (abs(result.estimate - literal(kind, data)) < 0.4 * result.std_error).all()
    resampled = [
        literal(kind, data.iloc[rng.integers(len(data), size=len(data))].reset_index()) for _ in range(120)
    ]
    assert result.std_error.values == pytest.approx(np.std(resampled, axis=0), rel=0.25)


@pytest.mark.parametrize("kind", ["mediation", "front-door"])
def test_doses_find_the_truth(kind):
    study, at = Detour(3, kind, dose=True), [-0.8, 0.0, 0.8]
    result = kg.estimate(study.model, ESTIMANDS[kind].model_copy(update={"at": at}), study.data(3000))
    truth = [[study.truth(d, o) for o in at] if kind == "mediation" else study.truth(d) for d in at]
    assert (abs(result.estimate - truth) < 3 * result.std_error).all()
    assert (result.std_error < 0.15).all()


@pytest.fixture(scope="module")
def mediated():
    model, data = cells("mediation", 4000)
    return kg.estimate(model, kg.Mediation("m"), data)


def test_the_parts_are_differences_of_the_means(mediated):
    theta, parts = mediated.estimate.values, mediated.kg.decompose(0).sel(d=1)
    total, direct = theta[1, 1] - theta[0, 0], theta[1, 0] - theta[0, 0]
    assert parts.effect.values.tolist() == ["total", "direct", "indirect", "share"]
    assert parts.estimate.values == pytest.approx([total, direct, total - direct, 1 - direct / total])
    indirect = mediated.kg.contrast({"mediators_at": 0}).sel(d=1, mediators_at=1)
    assert parts.ci.sel(effect="indirect").values == pytest.approx(indirect.ci.values)


def test_a_decomposition_is_saved_drawn_and_refused_twice(mediated, tmp_path):
    (parts := mediated.kg.decompose(0)).to_netcdf(tmp_path / "parts.nc", engine="h5netcdf")
    assert xr.load_dataset(tmp_path / "parts.nc").kg.summary().equals(parts.kg.summary())
    assert [tick.get_text() for tick in figure(parts).axes[0].get_xticklabels()] == [
        "total",
        "direct",
        "indirect",
    ]
    with pytest.raises(kg.SpecError, match="needs the means of"):
        parts.kg.decompose(0)


def test_the_front_door_is_announced():
    model, data = cells("front-door", 1500)
    result = kg.estimate(model, kg.ATE(), data)
    assert result.attrs["regime"] == "front-door"
    assert set(result.kg.summary()["formula"]) == {"front-door"}
    assert any("front-door formula is used, through 'm'" in note for note in provenance(result)["notes"])


def plain_trial(strength, n=4000):
    rng = np.random.default_rng(5)
    z, u = rng.integers(2, size=n), rng.normal(size=n)
    d = 1 * (strength * z + u > 0.5)
    model = kg.Model.from_edges([("z", "d"), ("d", "y"), ("u", "d"), ("u", "y")], "d", "y", latent="u")
    return model, pd.DataFrame({"z": z, "d": d, "y": d + u + rng.normal(size=n)})


def test_the_interval_is_anderson_and_rubins():
    model, data = plain_trial(0.16)
    result = kg.estimate(model, kg.LATE("z"), data)
    effect = result.kg.contrast(0).sel(d=1)
    assert result.attrs["complier_share"] == pytest.approx(np.diff(data.groupby("z").d.mean())[0], rel=0.02)
    for end in effect.ci.values:
        groups = (data.y - end * data.d).groupby(data.z)
        assert abs(np.diff(groups.mean())[0]) / np.hypot(*groups.sem()) == pytest.approx(
            ndtri(0.975), rel=0.06
        )


def test_a_useless_instrument_warns_and_rules_nothing_out():
    model, data = plain_trial(0.0)
    with pytest.warns(kg.KGraphWarning, match="'z' is a weak instrument"):
        effect = kg.estimate(model, kg.LATE("z"), data).kg.contrast(0).sel(d=1)
    assert effect.ci.values.tolist() == [-np.inf, np.inf]


def test_an_instrument_must_be_binary():
    model, data = plain_trial(1.0, 300)
    with pytest.raises(kg.DataError, match="'z' has 3 levels"):
        kg.plan(model, kg.LATE("z"), data.assign(z=data.index % 3))


@pytest.mark.parametrize("kind", ESTIMANDS)
def test_weights_clusters_and_dask(kind):
    """Copies of a row are one unit, so they change neither the estimate nor its error."""
    model, data = cells(kind, 2500)
    data = data.assign(w=1 + data.x, unit=data.index)
    weighted = kg.estimate(model, ESTIMANDS[kind], data, weights="w")
    copies = dd.from_pandas(data.loc[data.index.repeat(data.w)].reset_index(drop=True), npartitions=2)
    clustered = kg.estimate(model, ESTIMANDS[kind], copies, cluster="unit")
    assert (abs(clustered.estimate - weighted.estimate) < 0.4 * weighted.std_error).all()
    assert clustered.std_error.values == pytest.approx(weighted.std_error.values, rel=0.15)


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("mediation", "estimated indirect effect"),
        ("front-door", "the front door"),
        ("instrument", "Monotonicity"),
    ],
)
def test_each_has_its_place_in_the_report(kind, words, tmp_path):
    model, data = cells(kind, 1500)
    kg.write_report(tmp_path / "r.html", model, ESTIMANDS[kind], data)
    page = (tmp_path / "r.html").read_text()
    assert words in page
    assert "failed" not in page


def test_compliers_risks_out_of_range_are_warned_of_and_have_no_ratio():
    z = np.tile([0, 1], 200)
    data = {"z": z, "d": 1 * (z * (np.arange(400) % 8 < 4)), "y": z}  # it moves the outcome by itself
    model = kg.Model.from_edges([("z", "d"), ("d", "y"), ("u", "d"), ("u", "y")], "d", "y", latent="u")
    with pytest.warns(kg.KGraphWarning, match="outside the range of 'y'"):
        result = kg.estimate(model, kg.LATE("z"), data)
    with pytest.raises(kg.DataError, match="needs values above 0"):
        result.kg.contrast(0, "ratio")


def test_a_lates_reference_is_an_arm_of_the_treatment(tmp_path):
    model, data = cells("instrument", 400)
    data["d"] = np.where(data.d, "drug", "placebo")
    kg.write_report(tmp_path / "r.html", model, kg.LATE("z"), data, reference="placebo", checks=False)
    assert "d = drug against placebo" in (tmp_path / "r.html").read_text("utf-8")


def test_a_policy_with_a_follow_up_and_dropout_is_the_arms_mean():
    model, data = cells("mediation", 2000)
    found = kg.estimate(model, {"rule": kg.Policy({"all": 1}), "arms": kg.ATE()}, data)
    assert found["rule"].estimate.item() == pytest.approx(found["arms"].estimate[1].item(), abs=0.01)


def test_a_refusal_says_whom_the_front_door_serves():
    with pytest.raises(kg.NotIdentified, match="serves only ATE, ATT and CATE, and not Policy"):
        kg.identify(Detour(0, "front-door").model, kg.Policy({"all": 1}))
