import dask.dataframe as dd
import numpy as np
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from statsmodels.stats.oneway import anova_generic

import kgraph as kg
from kgraph.cli import main
from tests.events.conftest import cohort, model_of, true_risks
from tests.trials.conftest import LINEAR, OUTCOMES, same, trial
from tests.trials.test_randomised import text_of

MODEL = kg.Model.from_roles("arm", "y_4", ["y_0", "age", "site"], randomised=True)
ASKED = kg.Subgroups(["site", "age"], cuts={"age": [60]})


def test_with_one_column_it_is_the_cells_means_and_welchs_test(people):
    model = kg.Model.from_roles("arm", "y_4", "site", randomised=True)
    result = kg.estimate(model, kg.Subgroups("site"), people, **LINEAR)
    cells = people.groupby(["arm", "site"]).y_4
    assert result["subgroup"].values.tolist() == ["site = north", "site = south", "site = west"]
    np.testing.assert_allclose(result.estimate, cells.mean().unstack())
    np.testing.assert_allclose(result.std_error, cells.sem().unstack())
    effect = result.kg.contrast("drug").sel(arm="placebo")
    nobs = effect.degrees_of_freedom.values + 1
    welch = anova_generic(effect.estimate.values, effect.std_error.values**2 * nobs, nobs)
    np.testing.assert_allclose(result.kg.effects().p_interaction, welch.pvalue)


def test_several_columns_share_one_regression(people):
    data = people.eval("old = age > 60")
    ols = smf.ols("y_4 ~ arm * (site + old) + y_0 + age", data).fit()
    groups = [*(data.site == site for site in ("north", "south", "west")), ~data.old, data.old]
    means = [
        [ols.predict(data[rows].assign(arm=arm)).mean() for rows in groups] for arm in ("drug", "placebo")
    ]
    result = kg.estimate(MODEL, ASKED, people, **LINEAR)
    np.testing.assert_allclose(result.estimate, means)
    assert sum(step.name.startswith("regress") for step in kg.plan(MODEL, ASKED, people).steps) == 1
    assert result["subgroup"].values[-2:].tolist() == ["age ≤ 60", "age > 60"]


def test_their_covariance_is_joint(people):
    """Each column's subgroups average to the same whole."""
    result = kg.estimate(MODEL, ASKED, people).kg.contrast("drug").sel(arm="placebo")
    shares = np.r_[
        people.site.value_counts(normalize=True).sort_index(),
        -np.mean(people.age <= 60),
        -np.mean(people.age > 60),
    ]
    gap = result.kg.apply(lambda effects: effects @ xr.DataArray(shares, dims="subgroup"))
    assert abs(gap.estimate) < 1e-6
    assert gap.std_error < 0.25 * result.std_error.min()


def test_an_interaction_is_found_in_its_own_column(tmp_path):
    people = trial(1200)
    people[OUTCOMES] = people[OUTCOMES].add(3 * (people.arm == "drug") * (people.site == "west"), axis=0)
    model = kg.Model.from_visits("arm", OUTCOMES, ["y_0", "age", "site"], randomised=True)
    result = kg.estimate(model, kg.Subgroups(["site", "age"]), people)
    thirds = people.age.quantile([1 / 3, 2 / 3]).to_numpy()
    assert float(result["subgroup"].values[3].split()[-1]) == pytest.approx(thirds[0], abs=0.05)
    result.to_netcdf(tmp_path / "r.nc")
    table = xr.load_dataset(tmp_path / "r.nc").kg.effects("placebo").query("visit == 1")
    assert (abs(table.estimate[:3] - [-1, -1, 2]) < 3 * table.std_error[:3]).all()
    assert (table.p_interaction[:3] < 1e-6).all()
    assert (table.p_interaction[3:] > 0.01).all()


def test_with_an_event():
    data = cohort(3000)
    result = kg.estimate(model_of(["x", "z"]), kg.Risk(kg.Subgroups("x", cuts=[0]), 1), data).squeeze()
    truth = np.hstack([true_risks([1], data.x[rows]) for rows in (data.x <= 0, data.x > 0)])
    assert (abs(result.estimate - truth) < 3 * result.std_error).all()
    assert result.kg.effects(scale="hazard_ratio").p_interaction[0] > 0.01


def test_the_plot_is_a_forest(people):
    result = kg.estimate(MODEL, ASKED, people)
    ax, table = result.kg.plot(), result.kg.effects()
    assert [each.get_text() for each in ax.get_yticklabels()] == table.subgroup.tolist()
    np.testing.assert_allclose(ax.lines[0].get_xdata(), table.estimate)
    np.testing.assert_allclose(
        np.array(ax.collections[0].get_segments())[:, :, 0], table[["ci_lower", "ci_upper"]]
    )


def test_on_dask_at_the_command_and_in_a_report(people, tmp_path, capsys):
    expected = kg.estimate(MODEL, ASKED, people, **LINEAR)
    same(kg.estimate(MODEL, ASKED, dd.from_pandas(people, 3), **LINEAR), expected, 1e-7)
    MODEL.save(spec := tmp_path / "spec.toml")
    people.to_csv(table := tmp_path / "people.csv", index=False)
    flags = f"--estimand subgroups --by site,age --cuts age=60 --regression linear --report {tmp_path}/r.html"
    assert main(["run", str(spec), str(table), *flags.split()]) == 0
    assert f"{expected.kg.effects().p_interaction[0]:.3g}" in capsys.readouterr().out
    assert "p, interaction" in (text := text_of(tmp_path / "r.html"))
    assert "among those with site = north" in text
    assert "failed" not in text


def test_refusals(people):
    with pytest.raises(kg.DataError, match="age > 99 has no seen outcome where arm = drug"):
        kg.plan(MODEL, kg.Subgroups("age", [99]), people)
    with pytest.raises(kg.SpecError, match="holds labels, so it cannot be cut"):
        kg.plan(MODEL, kg.Subgroups("site", {"site": [1]}), people)
    with pytest.raises(kg.DataError, match="'age' is missing"):
        kg.plan(MODEL, ASKED, people.assign(age=people.age[1:]), settings=kg.Settings(missing="indicator"))
    with pytest.raises(kg.NotIdentified):
        kg.identify(kg.Model.from_roles("arm", "y_8", followup="y_4"), kg.Subgroups("y_4"))
