"""A table of counts against the table with a row for each person."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import kgraph as kg
from kgraph.data.counts import in_pieces, over_people

MODEL = kg.Model.from_roles("d", "y", ["x", "z"])


def cells(people, seed=0):
    index = pd.MultiIndex.from_product(
        [[0, 1], ["north", "south"], [0, 1, 2], [0, 1, np.nan]], names=[*"dxzy"]
    )
    table, rng = index.to_frame(index=False), np.random.default_rng(seed)
    shares = rng.uniform(0.2, 1, len(table))
    return table.assign(
        people=rng.multinomial(people, shares / shares.sum()), w=rng.uniform(1, 2, len(table))
    )


def expanded(table):
    return table.loc[table.index.repeat(table.people)].reset_index(drop=True)


@given(st.lists(st.integers(1, 10**9), min_size=1, max_size=60))
def test_a_sum_over_people_is_the_weighted_sum(counts):
    counts, x = np.array(counts), np.arange(len(counts))
    total, (size,) = over_people(lambda rows: (x[rows].sum(), [len(x[rows])]), counts)
    assert (total, size) == (counts @ x, counts.sum())


@given(st.lists(st.integers(1, 100), min_size=1, max_size=20), st.integers(1, 7))
def test_pieces_add_up_to_their_rows(counts, most):
    rows, pieces = in_pieces(np.array(counts), most)
    assert np.bincount(rows, pieces).tolist() == counts
    assert pieces.min() >= 1
    assert np.bincount(rows).max() <= most


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"settings": kg.Settings(method="dml")}])
def test_a_small_table_gives_the_expanded_result_and_diagnostics(options):
    table = cells(900)
    short = kg.diagnose(MODEL, kg.ATE(), table, counts="people", **options)
    long = kg.diagnose(MODEL, kg.ATE(), expanded(table), **options)
    for name in long.children:
        xr.testing.assert_allclose(short[name].to_dataset(), long[name].to_dataset(), rtol=1e-5, atol=1e-7)
    assert short["estimate"].attrs["n_rows"] == 900


@pytest.mark.filterwarnings("ignore:Cluster column")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "w"},
        {"cluster": "c"},
        {"strata": "x"},
        {"strata": "x", "cluster": "c"},
        {"where": {"z": [0, 1]}},
        {"settings": kg.Settings(method="dml")},
    ],
)
def test_a_large_table_gives_the_expanded_result(options):
    """The expanded table's variance comes from a sketch, which is good to a percent."""
    table = cells(60_000).assign(c=lambda t: t.index % 7)
    short = kg.estimate(MODEL, kg.ATE(), table, counts="people", **options)
    long = kg.estimate(MODEL, kg.ATE(), expanded(table), **options)
    np.testing.assert_allclose(short.estimate, long.estimate, atol=0.05 * float(long.std_error.min()))
    np.testing.assert_allclose(short.std_error, long.std_error, rtol=0.02)
    np.testing.assert_allclose(short.effective_n, long.effective_n, rtol=0.01)
    np.testing.assert_allclose(short.ci - short.estimate, long.ci - long.estimate, rtol=0.03)
    for name in ("n_rows", "n_seen", "n_left_out"):
        assert short.attrs.get(name) == long.attrs.get(name)


@pytest.mark.parametrize("partitions", [0, 5])
def test_ten_billion_people_have_the_textbook_risks(partitions):
    table = cells(10**10)
    data = dd.from_pandas(table, partitions) if partitions else table
    result = kg.estimate(kg.Model.from_roles("d", "y"), kg.ATE(), data, counts="people")
    seen = table.dropna().assign(events=lambda t: t.y * t.people).groupby("d").sum()
    risk = seen.events / seen.people
    np.testing.assert_allclose(result.estimate, risk, rtol=1e-8)
    np.testing.assert_allclose(result.std_error, np.sqrt(risk * (1 - risk) / seen.people), rtol=1e-5)


def test_a_life_table_of_counts_gives_kaplan_and_meiers_risk():
    index = pd.MultiIndex.from_product([[0, 1], [1, 2, 3, 4], [0, 1]], names=["d", "time", "status"])
    table = index.to_frame(index=False).assign(people=np.random.default_rng(0).integers(10**4, 10**5, 16))
    model = kg.Model.from_roles("d", kg.Event("time", status="status"))
    result = kg.estimate(model, kg.Risk(kg.ATE(), 3), table, counts="people").sel(d=1)
    arm = table.query("d == 1").pivot(index="time", columns="status", values="people")
    at_risk = arm.sum(axis=1)[::-1].cumsum()[::-1]
    survival = (1 - arm[1] / at_risk)[:3].prod()
    greenwood = survival * np.sqrt((arm[1] / at_risk / (at_risk - arm[1]))[:3].sum())
    assert result.estimate.item() == pytest.approx(1 - survival)
    assert result.std_error.item() == pytest.approx(greenwood, rel=1e-3)


def test_table_1_counts_people(tmp_path):
    table = cells(200_000)
    kg.write_report(tmp_path / "r.html", MODEL, kg.ATE(), table, counts="people")
    page = (tmp_path / "r.html").read_text()
    assert f"{table.people[table.d == 1].sum():,}" in page
    assert f"{table.people[(table.d == 1) & (table.x == 'south')].sum():,} (" in page


def test_weights_that_look_like_counts_draw_a_hint():
    with pytest.warns(kg.KGraphWarning, match="If each is a number of people, give the column as .?counts"):
        kg.estimate(MODEL, kg.ATE(), cells(5000), weights="people")


@pytest.mark.parametrize(
    ("count", "message"),
    [(-1, "not a whole number"), (2.5, "Sampling weights belong in"), (np.nan, "is missing")],
)
def test_a_count_is_a_whole_number(count, message):
    table = cells(900).astype({"people": float})
    table.loc[4, "people"] = count
    with pytest.raises(kg.DataError, match=f"(?s)(?=.*row 4)(?=.*{message})"):
        kg.estimate(MODEL, kg.ATE(), table, counts="people")


def test_a_row_that_counts_nobody_is_not_there():
    table = cells(900)
    extra = pd.DataFrame({"d": [2], "x": "east", "z": np.nan, "y": 7, "people": 0})
    with_it, without = (
        kg.estimate(MODEL, kg.ATE(), each, counts="people") for each in (pd.concat([table, extra]), table)
    )
    xr.testing.assert_allclose(with_it, without)
