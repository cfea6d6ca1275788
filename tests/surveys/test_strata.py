"""Stratified surveys against Taylor's linearisation, written out."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.stats import t

import kgraph as kg

pytestmark = pytest.mark.filterwarnings("ignore:Cluster column")

DESIGN = {"weights": "w", "cluster": "psu", "strata": "stratum"}
PLAIN = kg.Model.from_roles("d", "y")


def survey(seed=0, strata=8, size=12):
    """Each stratum has two or three clusters, numbered from 1."""
    rng = np.random.default_rng(seed)
    units = [(f"s{h}", psu) for h in range(strata) for psu in range(1, 3 + h % 2)]
    unit = np.repeat(np.arange(len(units)), rng.integers(size, 2 * size, len(units)))
    data, n = pd.DataFrame(np.array(units, dtype=object)[unit], columns=["stratum", "psu"]), len(unit)
    level = 3 * data.stratum.str[1:].astype(int) + rng.normal(size=len(units))[unit]
    data = data.assign(psu=data.psu.astype(int), w=rng.uniform(0.5, 3, n), x=rng.normal(size=n))
    data = data.assign(d=rng.integers(0, 2, n), old=np.where(unit % 3, rng.random(n) < 0.5, False))
    return data.assign(y=level + data.d + data.x + rng.normal(size=n))


def influence(data, rows):
    """Of the weighted mean of some rows."""
    w = data.w * rows
    return (w * (data.y - np.average(data.y[rows], weights=data.w[rows])) / w.sum()).fillna(0)


def taylor(data, z, cluster="psu"):
    totals = z.groupby([data.stratum, data[cluster] if cluster else data.index]).sum()
    by_stratum = [each for _, each in totals.groupby(level=0)]
    return np.sqrt(sum(len(each) * each.var() if len(each) > 1 else each.item() ** 2 for each in by_stratum))


@pytest.mark.parametrize("cluster", ["psu", None])
def test_means_and_their_difference_have_taylors_variance(cluster):
    data = survey()
    result = kg.estimate(PLAIN, kg.ATE(), data, **DESIGN | {"cluster": cluster})
    z = [influence(data, data.d == arm) for arm in (0, 1)]
    np.testing.assert_allclose(result.std_error, [taylor(data, each, cluster) for each in z], rtol=1e-6)
    assert result.kg.effects().std_error[0] == pytest.approx(taylor(data, z[1] - z[0], cluster), rel=1e-6)


def test_the_degrees_of_freedom_are_clusters_less_strata():
    result = kg.estimate(PLAIN, kg.ATE(), survey(), **DESIGN)
    assert (result.attrs["n_clusters"], result.attrs["n_strata"]) == (20, 8)
    np.testing.assert_allclose(result.degrees_of_freedom, 12)
    effect = result.kg.effects().iloc[0]
    assert effect.ci_upper - effect.estimate == pytest.approx(t.ppf(0.975, 12) * effect.std_error)


@pytest.mark.parametrize("cluster", ["psu", None])
@pytest.mark.parametrize("partitions", [0, 7])
def test_a_subpopulation_keeps_the_design(cluster, partitions):
    """A third of the clusters have nobody old."""
    data = survey()
    table = dd.from_pandas(data, partitions) if partitions else data
    result = kg.estimate(PLAIN, kg.ATE(), table, where={"old": True}, **DESIGN | {"cluster": cluster})
    expected = taylor(data, influence(data, data.old & (data.d == 1)), cluster)
    assert result.std_error.sel(d=1) == pytest.approx(expected, rel=1e-6)


def test_a_long_tables_subpopulation_keeps_the_design():
    data = survey().reset_index(names="id")
    long = pd.concat([data.assign(visit=1, y=data.x), data.assign(visit=2)])
    model = kg.Model.from_long(id="id", visit="visit", visits=[1, 2], treatment="d", outcome="y")
    result = kg.estimate(model, kg.ATE(), long, where={"old": True}, **DESIGN)
    expected = taylor(data, influence(data.assign(y=data.x), data.old & (data.d == 1)))
    assert result.std_error.sel(d=1, visit=1) == pytest.approx(expected, rel=1e-6)


def test_rows_that_are_dropped_or_weigh_nothing_keep_the_design():
    data = survey()
    expected = taylor(data, influence(data, data.old & (data.d == 1)))
    weightless = kg.estimate(PLAIN, kg.ATE(), data.assign(w=data.w * data.old), **DESIGN)
    holes = data.assign(d=data.d.where(data.old))
    dropped = kg.estimate(PLAIN, kg.ATE(), holes, **DESIGN, settings=kg.Settings(missing="drop"))
    np.testing.assert_allclose([weightless.std_error[1], dropped.std_error[1]], expected, rtol=1e-6)


def test_a_linear_regression_has_the_variance_of_a_survey_regression():
    data = survey()
    model, linear = kg.Model.from_roles("d", "y", "x"), kg.Settings(regression="linear")
    effect = kg.estimate(model, kg.ATE(), data, **DESIGN, settings=linear).kg.effects().iloc[0]
    x = np.column_stack([data.d, data.x, np.ones(len(data))])
    solved = np.linalg.solve(x.T * data.w.values @ x, x.T * data.w.values)
    assert effect.estimate == pytest.approx(solved[0] @ data.y)
    assert effect.std_error == pytest.approx(
        taylor(data, solved[0] * (data.y - x @ solved @ data.y)), rel=1e-6
    )


def test_more_units_than_buckets_are_still_centred_in_their_strata(monkeypatch):
    monkeypatch.setattr("kgraph.estimation.estimate.influence.buckets", lambda *_: 2048)
    data = survey(size=300)
    result = kg.estimate(PLAIN, kg.ATE(), data, weights="w", strata="stratum")
    z = influence(data, data.d == 1)
    assert result.std_error.sel(d=1) == pytest.approx(taylor(data, z, None), rel=0.05)


def test_a_lonely_cluster_is_compared_with_the_mean_of_the_survey():
    data = survey().query("stratum != 's0' or psu == 1")
    with pytest.warns(kg.KGraphWarning, match="only one cluster in 's0'. Such a cluster is compared"):
        result = kg.estimate(PLAIN, kg.ATE(), data, **DESIGN)
    assert result.std_error.sel(d=1) == pytest.approx(taylor(data, influence(data, data.d == 1)), rel=1e-6)


def test_clusters_numbered_within_strata_are_pointed_to_strata():
    with pytest.raises(kg.DataError, match="numbered within a survey's strata, name those with") as raised:
        kg.estimate(PLAIN, kg.ATE(), survey(), cluster="psu")
    assert "folds" not in str(raised.value)


def test_two_strata_of_two_clusters_are_enough():
    data = survey(strata=2).query("psu < 3")
    result = kg.estimate(PLAIN, kg.ATE(), data, **DESIGN)
    assert result.std_error.sel(d=1) == pytest.approx(taylor(data, influence(data, data.d == 1)), rel=1e-6)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (
            {"stratum": lambda d: d.stratum.mask(d.index == 3)},
            {},
            "Strata column 'stratum' is missing in 1 row",
        ),
        ({"psu": 1}, {}, "Every stratum of 'stratum' has one cluster"),
        ({}, {"strata": "region"}, "no column 'region'"),
        ({}, {"strata": "psu"}, "both name the column 'psu'"),
    ],
)
def test_a_design_that_cannot_be_is_refused(change, arguments, message):
    with pytest.raises(kg.KGraphError, match=message):
        kg.estimate(PLAIN, kg.ATE(), survey().assign(**change), **DESIGN | arguments)
