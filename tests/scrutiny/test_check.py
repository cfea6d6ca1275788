"""`kg.check` keeps true graphs, names omitted edges, and respects the design and the settings."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import chi2_contingency

import kgraph as kg
from kgraph.results import provenance
from tests.benchmarks.check import curved, mediated, siblings, surveyed, uneven


def failures(result):
    return set(result["missing_edge"].values[result["rejected"].values])


def pair(a, d, **node):
    """One test, of 'a' against 'd', with nothing given."""
    nodes = [kg.Baseline("a", **node), kg.Treatment("d"), kg.Outcome("y", ["a", "d"])]
    columns = a if isinstance(a, dict) else {"a": a}
    return kg.Model(nodes), {**columns, "d": d, "y": np.arange(len(d), dtype=float)}


@pytest.fixture(scope="module")
def study():
    return curved(500, 1, edge=lambda a: 0.5 * np.cos(2 * a))[:2]


@pytest.fixture(scope="module")
def result(study):
    return kg.check(*study)


def test_an_edge_with_no_linear_correlation_is_named(result):
    assert failures(result) == {"a -> y"}


@pytest.mark.parametrize(("design", "n"), [(curved, 500), (uneven, 6000), (mediated, 300)])
def test_true_graphs_pass(design, n):
    model, data, _ = design(n, 3)
    assert not failures(kg.check(model, data))


def test_the_table_summarises_and_survives_netcdf(result, tmp_path):
    table = result.kg.summary()
    assert list(table["test"]) == ["a ⊥ d | z", "a ⊥ y | z", "d ⊥ y | z"]
    assert table.loc[1, ["left", "right", "given", "n"]].tolist() == ["a", "y", "z", 500]
    assert table["p_adjusted"][1] == pytest.approx(3 * table["p_value"][1], abs=0)
    assert result.isel(test=1).kg.summary()["missing_edge"].tolist() == ["a -> y"]
    result.to_netcdf(tmp_path / "check.nc")
    with xr.open_dataset(tmp_path / "check.nc") as stored:
        pd.testing.assert_frame_equal(stored.kg.summary(), table)
        assert provenance(stored) == provenance(result)


@pytest.mark.parametrize("method", ["contrast", "apply", "tipping_point", "plot"])
def test_methods_for_estimates_refuse_the_table(result, method):
    with pytest.raises(kg.SpecError, match=f"a table, not an estimate, so '{method}'"):
        getattr(result.kg, method)(None)


def test_a_complete_graph_gives_an_empty_table_and_says_so(study, tmp_path):
    result = kg.check(kg.Model.from_roles(treatment="d", outcome="y", baseline=["a", "z1"]), study[1])
    assert "nothing was checked" in result.attrs["verdict"]
    result.to_netcdf(tmp_path / "check.nc")
    with xr.open_dataset(tmp_path / "check.nc") as stored:
        assert stored.kg.summary().empty
        assert "p_value" in stored.kg.summary()


def test_labels_alone_agree_with_pearsons_test():
    rng = np.random.default_rng(0)
    a = rng.integers(3, size=3000)
    d = rng.random(3000) < 0.4 + 0.06 * (a == 1)
    pearson = chi2_contingency(pd.crosstab(a, d))
    result = kg.check(*pair(np.array(["red", "green", "blue"])[a], d))
    assert 2 * result["statistic"].item() == pytest.approx(pearson.statistic, rel=0.05)
    assert result["p_value"].item() == pytest.approx(pearson.pvalue, rel=0.3)


def test_selection_is_tested_from_empty_cells_and_the_outcome_on_seen_rows():
    rng = np.random.default_rng(0)
    a, d, y, e = rng.standard_normal((4, 500))
    seen = a**2 + e > 0.5
    nodes = [kg.Baseline("a"), kg.Treatment("d"), kg.Outcome("y", ["d"]), kg.Selection("s", ["d"], [])]
    result = kg.check(kg.Model(nodes), {"a": a, "d": d, "y": np.where(seen, y + d, np.nan)})
    assert failures(result) == {"a -> s"}
    assert result["n"].values.tolist() == np.where(result["right"] == "y", seen.sum(), 500).tolist()


def test_a_block_can_act_through_an_interaction():
    u, v, e = np.random.default_rng(0).standard_normal((3, 400))
    assert failures(kg.check(*pair({"u": u, "v": v}, u * v + e > 0, columns=["u", "v"]))) == {"a -> d"}


def test_a_custom_kernel_decides_what_is_tested_and_what_is_held_fixed():
    rng = np.random.default_rng(0)
    length = rng.integers(1, 9, 300)
    words = np.array(["x" * k for k in length], dtype=object)
    a, d, y = length + rng.standard_normal((3, 300))

    def similar(first, second):
        return np.exp(-(np.subtract.outer([len(w) for w in first], [len(w) for w in second]) ** 2) / 8)

    kernel = kg.kernels.Custom(similar)
    assert failures(kg.check(*pair(words, d, kernel=kernel))) == {"a -> d"}
    z = kg.Baseline("z", kernel=kernel)
    model = kg.Model([z, kg.Baseline("a", [z]), kg.Treatment("d", [z]), kg.Outcome("y", [z])])
    assert not failures(kg.check(model, {"z": words, "a": a, "d": d, "y": y}))


def test_a_side_that_cannot_vary_is_noted():
    rng = np.random.default_rng(0)
    z, d, y = rng.standard_normal((3, 200))
    for a in (np.ones(200), z > 0):
        result = kg.check(*siblings(["z"], z=z > 0, a=a, d=d, y=y))
        assert result["p_value"].values[:2].tolist() == [1, 1]
        assert "constant or fixed" in result.attrs["notes"]


def test_weights_undo_the_dependence_that_sampling_made():
    model, data, options = surveyed(1500, 0)
    assert "a -> y" in failures(kg.check(model, data, cluster="school"))
    assert not failures(kg.check(model, data, **options))


def test_copies_of_a_row_in_one_cluster_are_no_new_evidence():
    rng = np.random.default_rng(2)
    a, d = rng.standard_normal((2, 150))
    once = kg.check(*pair(a, d))["statistic"].item()
    model, data = pair(np.repeat(a, 20), np.repeat(d, 20))
    data["id"] = np.repeat(np.arange(150), 20)
    assert failures(kg.check(model, data))
    assert kg.check(model, data, cluster="id")["statistic"].item() == pytest.approx(once, rel=0.25)


def test_units_and_partitions_change_nothing(study, result):
    model, data = study
    rescaled = data.assign(a=1000 * data["a"] + 5, z1=data["z1"] / 50)
    for other in (rescaled, dd.from_pandas(data, npartitions=3)):
        np.testing.assert_allclose(kg.check(model, other)["statistic"], result["statistic"], rtol=1e-3)


def test_the_solver_and_rank_are_honoured(study, result):
    exact = kg.check(*study, settings=kg.Settings(solver="exact"))
    assert provenance(exact)["ranks"] == [None] * 3
    np.testing.assert_allclose(exact["statistic"], result["statistic"], rtol=0.1)
    assert provenance(kg.check(*study, settings=kg.Settings(rank=150)))["ranks"] == [150] * 3


def test_too_low_a_rank_is_not_taken_for_evidence():
    model, data, _ = curved(2000, 0)
    with pytest.warns(kg.KGraphWarning, match="still moved at the highest rank"):
        result = kg.check(model, data, settings=kg.Settings(rank=12))
    assert result["statistic"].min() > 5
    assert not failures(result)
    with pytest.warns(kg.KGraphWarning, match="still moved at the highest rank"):
        kg.check(model, data, settings=kg.Settings(rank=4))


def test_missing_covariates_follow_the_setting(study):
    model, data = study
    data = data.assign(z1=data["z1"].mask(data.index < 200))
    with pytest.raises(kg.DataError, match="'z1'"):
        kg.check(model, data)
    assert set(kg.check(model, data, settings=kg.Settings(missing="drop"))["n"].values) == {300}
    with pytest.warns(kg.KGraphWarning, match="condition on 'z1', whose missing values were filled"):
        kg.check(model, data, settings=kg.Settings(missing="indicator"))


def test_bad_and_idle_arguments_are_named(study):
    with pytest.raises(kg.SpecError, match="'alpha'"):
        kg.check(*study, alpha=5)
    with pytest.raises(kg.LimitError, match="solver='exact' on 500 rows"):
        kg.check(*study, settings=kg.Settings(solver="exact", memory="10MB"))
    with pytest.warns(kg.KGraphWarning, match="'tuning', 'draws' shape estimates only"):
        kg.check(*pair(np.arange(50) % 2, np.arange(50.0)), settings=kg.Settings(tuning="paper", draws=9))
