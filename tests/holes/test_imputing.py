"""Imputed tables, and the estimates from them, against known truths."""

from itertools import islice

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

import kgraph as kg
from kgraph.data.rows import hole
from kgraph.estimation.imputations import imputed
from kgraph.results import provenance
from tests.holes.conftest import IMPUTE, MODEL, cohort, holed

pytestmark = pytest.mark.filterwarnings("ignore::kgraph.OverlapWarning")


def completed(data, model=MODEL, count=2, estimand=kg.ATE(), **options):  # noqa: B008
    """Each copy's rows, and the columns."""
    blueprint = kg.plan(model, estimand, data, settings=IMPUTE, **options)._blueprint
    copies = [each.tables["source"].collect() for each in islice(imputed(blueprint), count)]
    return copies, blueprint.tables["source"].columns


def near(result, other, errors=1.0):
    """Whether two results agree to within so many of the first's standard errors."""
    return bool((abs(result.estimate - other.estimate) <= errors * result.std_error + 1e-9).all())


def test_imputed_values_are_ones_that_the_column_takes():
    data = cohort().assign(
        born=lambda f: pd.Timestamp("1970-01-01") + pd.to_timedelta((100 * f.z).round(), "D")
    )
    data = holed(data.assign(visits=np.exp(data.x).round()), "x", "site", "born", "visits", "d")
    copies, columns = completed(data, kg.Model.from_roles("d", "y", ["x", "site", "born", "visits"]))
    assert columns["site"].levels == ("east", "north", "south")
    for name in ("x", "site", "born", "visits", "d"):
        first, second = (each.columns[name] for each in copies)
        holes = copies[0].columns[hole(name)]
        assert holes.tolist() == data[name].isna().tolist()
        assert np.isin(first[holes], first[~holes]).all()
        assert (first[~holes] == second[~holes]).all()
        assert (first[holes] != second[holes]).any()
    assert copies[0].seen.tolist() == data.y.notna().tolist()


def test_imputations_do_not_depend_on_which_eigenvectors_a_machine_picks(monkeypatch):
    """Rounding decides the eigenvectors of a repeated eigenvalue, and their signs."""
    rng, eigh = np.random.default_rng(0), np.linalg.eigh

    def rounded_otherwise(matrix):
        noise = rng.normal(scale=1e-16, size=matrix.shape)
        found = eigh(matrix * (1 + noise + noise.T))
        return found._replace(eigenvectors=found.eigenvectors * rng.choice([-1, 1], len(matrix)))

    data = holed(cohort().assign(site=rng.choice(list("abcdef"), 600)), "x", "site")
    here = kg.estimate(MODEL, kg.ATE(), data, settings=IMPUTE)
    monkeypatch.setattr(np.linalg, "eigh", rounded_otherwise)
    elsewhere = kg.estimate(MODEL, kg.ATE(), data, settings=IMPUTE)
    xr.testing.assert_allclose(here.estimate, elsewhere.estimate, atol=1e-8, rtol=0)


def test_a_normal_column_is_drawn_from_its_conditional_law():
    """Given d and y = d + 2x + e, x has the mean 2(y − d) / 5 and the variance 1 / 5."""
    rng = np.random.default_rng(0)
    x, d = rng.normal(size=6000), rng.integers(0, 2, 6000)
    y = d + 2 * x + rng.normal(size=6000)
    holes = rng.random(6000) < expit(0.5 * y - 1)
    data = pd.DataFrame({"x": np.where(holes, np.nan, x), "d": d, "y": y})
    copies, _ = completed(data, kg.Model.from_roles("d", "y", "x"), 5)
    errors = np.array([each.columns["x"] - 0.4 * (y - d) for each in copies])[:, holes]
    assert errors.mean() == pytest.approx(0, abs=0.03)
    assert errors.var() == pytest.approx(0.2, rel=0.15)


def test_with_nothing_to_predict_from_the_interval_is_that_of_the_known_values():
    """Half of a subgroup's label is missing, for no reason. Its mean is then known from the other half."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"d": rng.integers(0, 2, 4000).astype(float), "y": rng.normal(size=4000)})
    data, model = holed(data, "d", share=0.5), kg.Model.from_roles("d", "y")
    settings = kg.Settings(missing="impute", imputations=200, regression="linear")
    ours = kg.estimate(model, kg.ATE(), data, settings=settings).kg.effects()
    known = kg.estimate(model, kg.ATE(), data.dropna()).kg.effects()
    assert ours.std_error[0] == pytest.approx(known.std_error[0], rel=0.1)
    assert ours.estimate[0] == pytest.approx(known.estimate[0], abs=0.4 * known.std_error[0])


@pytest.mark.parametrize(
    "shape", [lambda x, z: np.cos(3 * x), lambda x, z: x * z, lambda x, z: 2.0 * (abs(x) < 0.5)]
)
def test_a_rough_confounder_is_not_washed_out(shape):
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=(2, 4000))
    d = (rng.random(4000) < expit(1.2 * shape(x, z))).astype(int)
    data = pd.DataFrame({"x": x, "z": z, "d": d, "y": 1.5 * shape(x, z) + rng.normal(size=4000)})
    model = kg.Model.from_roles("d", "y", ["x", "z"])
    ours, flags = (
        kg.estimate(model, kg.ATE(), holed(data, "x"), settings=each).kg.effects().iloc[0]
        for each in (IMPUTE, kg.Settings(missing="indicator"))
    )
    assert abs(ours.estimate) < 2.5 * ours.std_error < flags.estimate


def test_a_clusters_own_column_is_one_value_for_all_its_rows():
    rng = np.random.default_rng(0)
    school, size = np.repeat(np.arange(60), 10), rng.normal(size=60)
    data = cohort().assign(school=school, z=np.where(school < 15, np.nan, size[school]))
    (rows, _), _ = completed(holed(data, "z"), cluster="school")
    values = pd.Series(rows.columns["z"]).groupby(school)
    assert (values.nunique() == 1).all()
    np.testing.assert_array_equal(values.first()[15:], size[15:])


def test_imputed_values_resemble_their_cluster():
    rng = np.random.default_rng(0)
    school, level = np.repeat(np.arange(60), 10), 3 * rng.normal(size=60)
    data = holed(cohort().assign(school=school, z=level[school] + rng.normal(size=600)), "z")
    (rows, _), _ = completed(data, cluster="school")
    assert np.corrcoef(rows.columns["z"][data.z.isna()], level[school][data.z.isna()])[0, 1] > 0.85


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("options", [{}, {"cluster": "school", "weights": "w"}])
def test_dask_has_the_same_draws(options, sampled, monkeypatch):
    if sampled:  # so that some rows lie outside the sample that the models are fitted on
        monkeypatch.setattr("kgraph.data.summed.sampling.SAMPLE_ROWS", 300)
    data = holed(cohort(), "x", "site", "d").assign(school=np.arange(600) % 50, w=np.arange(600) % 3 + 0.5)
    (_, held), _ = completed(data, **options)
    (_, streamed), _ = completed(dd.from_pandas(data, 7), **options)
    for name in ("x", "site", "d"):
        np.testing.assert_array_equal(held.columns[name], streamed.columns[name])


@pytest.mark.parametrize(
    "estimand",
    [
        kg.ATE(),
        kg.ATT(),
        kg.CATE("site"),
        kg.CATE("x", values=[-0.5, 0.5]),
        kg.Subgroups(["x"], cuts=[0]),
        kg.PerUnit(),
        kg.Mean(),
        kg.Distribution(kg.ATE(), outcomes=[0, 1]),
        kg.Sensitivity(kg.ATE(), [0, 1]),
        kg.ReferenceBased(kg.ATE(), 0, "jump_to_reference"),
        kg.Policy({"cut": kg.When("x", above=0, then=1, otherwise=0), "never": 0}),
    ],
)
def test_every_estimand_comes_near_that_of_the_whole_table(estimand):
    data = cohort()
    found = kg.estimate(MODEL, estimand, holed(data, "x", "site", "d", share=0.15), settings=IMPUTE)
    whole = kg.estimate(MODEL, estimand, data)
    assert found.estimate.dims == found.fraction_missing_information.dims == whole.estimate.dims
    assert near(found, whole, 2)


@pytest.mark.filterwarnings("ignore:The rule")
def test_a_rule_that_looks_at_other_rows_sees_each_imputation():
    rule = kg.Policy({"median": lambda h: 1 * (h.x > h.x.median())})
    data = cohort(2000).assign(y=lambda f: f.y + 4 * f.d * f.x)
    assert near(
        kg.estimate(MODEL, rule, holed(data, "x"), settings=IMPUTE), kg.estimate(MODEL, rule, data), 1.5
    )


def test_a_target_has_its_holes_imputed():
    data, target = cohort(), cohort(seed=1).query("z > 0")[["x", "z", "site"]]
    found = kg.estimate(MODEL, kg.Shift(), data, target=holed(target, "x"), settings=IMPUTE)
    assert near(found, kg.estimate(MODEL, kg.Shift(), data, target=target), 2)


def test_a_mediator_is_imputed():
    """All of the effect goes through it."""
    rng = np.random.default_rng(0)
    d = rng.integers(0, 2, 3000)
    m = d + rng.normal(size=3000)
    data = holed(pd.DataFrame({"d": d, "m": m, "y": 1.5 * m + rng.normal(size=3000)}), "m")
    model = kg.Model.from_roles("d", "y", followup="m")
    effects = kg.estimate(model, kg.Mediation("m"), data, settings=IMPUTE).kg.effects().set_index("effect")
    assert effects.ci_lower["direct"] < 0 < effects.ci_upper["direct"] < 0.2


def test_compliers_keep_anderson_and_rubins_interval():
    rng = np.random.default_rng(0)
    z, u, x = rng.integers(0, 2, 2000), *rng.normal(size=(2, 2000))
    d = 1 * (1.5 * z + u + x > 0.5)
    data = pd.DataFrame({"z": z, "x": x, "d": d, "y": d + u + x + rng.normal(size=2000)})
    model = kg.Model.from_roles("d", "y", "x", instrument="z")
    found = kg.estimate(model, kg.LATE("z"), holed(data, "x", "d", share=0.1), settings=IMPUTE)
    whole = kg.estimate(model, kg.LATE("z"), data)
    assert found.attrs["intervals"] == "fieller"
    assert near(found, whole)
    assert found.attrs["instrument_strength"] < whole.attrs["instrument_strength"]


def test_a_time_to_an_event_predicts_the_holes():
    rng = np.random.default_rng(0)
    x = rng.normal(size=4000)
    d = (rng.random(4000) < expit(1.2 * x)).astype(int)
    event, censoring = rng.exponential(np.exp(-1.2 * x)), rng.exponential(3, 4000)
    data = pd.DataFrame(
        {"x": x, "d": d, "time": np.minimum(event, censoring), "status": 1 * (event < censoring)}
    )
    model, risk = kg.Model.from_roles("d", kg.Event("time", status="status"), "x"), kg.Risk(kg.ATE(), 1)
    ours, flags = (
        kg.estimate(model, risk, holed(data, "x", share=0.4), settings=each).kg.effects().iloc[0]
        for each in (IMPUTE, kg.Settings(missing="indicator"))
    )
    assert abs(ours.estimate) < 2 * ours.std_error < flags.estimate


def visits(n=2500):
    """A marker steers each treatment. Treatment does nothing."""
    rng, table = np.random.default_rng(0), []
    marker, present = rng.normal(size=n), np.ones(n, bool)
    for visit in (1, 2):
        marker = 0.7 * marker + rng.normal(size=n)
        d, y = 1.0 * (rng.random(n) < expit(1.2 * marker)), 1.5 * marker + rng.normal(size=n)
        table.append(
            pd.DataFrame({"id": range(n), "visit": visit, "marker": marker, "d": d, "y": y})[present]
        )
        present &= rng.random(n) < expit(2 - 0.3 * y)
    return pd.concat(table, ignore_index=True)


@pytest.mark.parametrize("columns", [["marker"], ["marker", "d"]])
def test_follow_up_and_later_treatments_are_imputed_for_those_who_stay(columns):
    model = kg.Model.from_long(
        id="id", visit="visit", visits=[1, 2], treatment="d", outcome="y", before=["marker"], varying=True
    )
    data = holed(visits(), *columns)
    result = kg.estimate(model, kg.ATE(), data, settings=IMPUTE)
    effect = result.kg.effects().iloc[-1]
    assert abs(effect.estimate) < 2.5 * effect.std_error < 0.5
    assert sum(provenance(result)["n_imputed"].values()) == data[columns].isna().sum().sum()
    assert result.attrs["n_seen"] == (data.visit == 2).sum()


def test_counts_are_imputed_person_by_person():
    data = holed(cohort(60), "x").assign(people=np.arange(60) % 7 + 3)
    short = kg.estimate(
        MODEL, kg.ATE(), data, counts="people", settings=IMPUTE.model_copy(update={"regression": "linear"})
    )
    long = kg.estimate(
        MODEL,
        kg.ATE(),
        data.loc[data.index.repeat(data.people)],
        settings=IMPUTE.model_copy(update={"regression": "linear"}),
    )
    xr.testing.assert_allclose(short, long)


def test_a_table_with_no_holes_is_analysed_once():
    result = kg.estimate(MODEL, kg.ATE(), cohort(), settings=IMPUTE)
    xr.testing.assert_equal(
        result.drop_vars("fraction_missing_information"), kg.estimate(MODEL, kg.ATE(), cohort())
    )
    assert not result.fraction_missing_information.any()


def test_the_refusal_of_holes_offers_imputation_first():
    with pytest.raises(kg.DataError, match=r"'x' is missing in \d+ rows .*\. Impute it with .*'impute'"):
        kg.estimate(MODEL, kg.ATE(), holed(cohort(), "x"))


def test_a_column_that_most_people_lack_draws_a_warning():
    with pytest.warns(kg.KGraphWarning, match="Most people lack 'x'"):
        kg.estimate(MODEL, kg.ATE(), holed(cohort(), "x", share=0.7), settings=IMPUTE)


def test_an_empty_column_cannot_be_imputed():
    with pytest.raises(kg.DataError, match="'x' is empty in every row, so it cannot be imputed"):
        kg.estimate(MODEL, kg.ATE(), cohort().assign(x=np.nan), settings=IMPUTE)


def test_imputations_alone_would_do_nothing():
    with pytest.raises(kg.SpecError, match="would do nothing without missing='impute'"):
        kg.Settings(imputations=5)


def test_progress_names_each_imputation(capsys, monkeypatch):
    said = []
    monkeypatch.setattr("rich.progress.Progress.update", lambda *_, **fields: said.append(fields))
    kg.estimate(MODEL, kg.ATE(), holed(cohort(), "x"), settings=IMPUTE.model_copy(update={"progress": True}))
    assert any(each["description"].startswith("imputation 5 of 5") for each in said)
    assert np.all(np.diff([each["completed"] for each in said[:-2]]) >= 0)
