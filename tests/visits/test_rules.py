"""Rules that look at other rows, and rules that read holes."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from kgraph.data.summed import table as tables
from kgraph.results import provenance

MODEL = kg.Model.from_roles("d", "y", ["x", "g"])
FLAGS = kg.Settings(missing="indicator")


def sorted_by_x(n=2000):
    rng = np.random.default_rng(0)
    x, d = np.sort(rng.normal(size=n)), rng.integers(2, size=n)
    return pd.DataFrame({"x": x, "g": rng.integers(3, size=n), "d": d, "y": 2 * d * x + rng.normal(size=n)})


def mean(rule, table, model=MODEL, **options):
    return kg.estimate(model, kg.Policy({"mine": rule}), table, **options).estimate.values


LOOKING = {
    "median": lambda h: 1 * (h.x > h.x.median()),
    "rank": lambda h: 1 * (h.x.rank(pct=True) > 0.5),
    "thirds": lambda h: 1 * (pd.qcut(h.x, 3, labels=False) == 2),
    "standardised": lambda h: 1 * ((h.x - h.x.mean()) / h.x.std() > 0.3),
    "within groups": lambda h: 1 * (h.x > h.groupby("g").x.transform("mean")),
    "a budget": lambda h: 1 * (np.arange(len(h)) >= 900),
}


@pytest.mark.parametrize("rule", LOOKING.values(), ids=LOOKING)
def test_a_rule_that_looks_at_other_rows_sees_the_whole_table(rule, monkeypatch):
    monkeypatch.setattr(tables, "BLOCK_ROWS", 256)
    table = sorted_by_x().assign(site=np.arange(2000) // 10)
    by_hand = dict(zip(table.x, rule(table), strict=True))
    with pytest.warns(kg.KGraphWarning, match=r"'mine' looks at other rows.*takes the cuts .* as fixed"):
        found = mean(rule, table, cluster="site")
    np.testing.assert_allclose(found, mean(lambda h: h.x.map(by_hand), table, cluster="site"))
    assert found == pytest.approx(np.mean(2 * table.x * rule(table)), abs=0.12)


@pytest.mark.parametrize("rule", [LOOKING["median"], LOOKING["thirds"]], ids=["median", "thirds"])
def test_on_dask_it_is_refused_with_the_remedy(rule):
    with pytest.raises(kg.SpecError, match=r"looks at other rows.*Compute the cut first"):
        mean(rule, dd.from_pandas(sorted_by_x(), 3))


@pytest.mark.parametrize(
    "rule",
    [
        lambda h: 1 * (h.x > 0),
        lambda h: 1,
        lambda h: h.apply(lambda row: int(row.x > row.g), axis=1),
        lambda h: np.where(h[["x", "g"]] @ [0.3, -0.1] > 0, 1, 0),
    ],
)
def test_a_rule_for_each_row_alone_draws_no_warning(rule):
    table = sorted_by_x(400)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(mean(rule, table), mean(rule, dd.from_pandas(table, 3)), atol=1e-4)


def two_periods(n=1500):
    rng = np.random.default_rng(1)
    x, (a1, a2) = rng.normal(size=n), rng.integers(2, size=(2, n))
    m, stays = x + rng.normal(size=n), rng.random(n) < np.where(x > 0, 0.9, 0.5)
    later = pd.DataFrame({"m": m, "a2": a2, "y": a2 * (x + m) + rng.normal(size=n)})[stays]
    return pd.DataFrame({"x": x, "a1": a1}).join(later)


VARYING = kg.Model.from_visits(["a1", "a2"], "y", ["x"], [["m"], []])


@pytest.mark.filterwarnings("ignore:.*looks at other rows")
@pytest.mark.parametrize("column", ["x", "m"])
def test_in_a_later_period_it_sees_everyone_whose_column_is_known(column):
    table = two_periods()
    found = mean([0, lambda h: 1 * (h[column] > np.median(h[column]))], table, VARYING)
    cut = kg.When(column, above=table[column].median(), then=1, otherwise=0)
    np.testing.assert_allclose(found, mean([0, cut], table, VARYING))


def with_holes():
    table = sorted_by_x(600)
    return table.assign(x=table.x.mask(table.index % 10 == 0), g=table.g.mask(table.index % 25 == 0))


@pytest.mark.parametrize(
    ("rule", "counted"),
    [
        (kg.When("x", above=0, then=1, otherwise=0), "60 of 'x'"),
        (lambda h: 1 * (h.g > 0), "24 of 'g'"),
        (kg.When("g", above=5, then=kg.When("x", above=0, then=1, otherwise=0), otherwise=0), "24 of 'g'"),
    ],
)
def test_a_rule_says_how_many_holes_it_read(rule, counted):
    with pytest.warns(kg.KGraphWarning, match=f"'mine' reads cells that are missing: {counted}\\."):
        mean(rule, with_holes(), settings=FLAGS)


def test_holes_that_no_rule_reads_draw_no_warning():
    table = with_holes().assign(x=sorted_by_x(600).x)
    with warnings.catch_warnings(action="error"):
        found = kg.estimate(MODEL, kg.Policy({"mine": lambda h: 1 * (h.x > 0)}), table, settings=FLAGS)
    assert not provenance(found)["warnings"]


def test_the_holes_of_those_who_have_left_are_not_counted():
    table = two_periods()
    lost, rule = table.index % 7 == 0, [0, kg.When("x", above=0, then=1, otherwise=0)]
    with pytest.warns(kg.KGraphWarning, match=f"missing: {(lost & table.y.notna()).sum()} of 'x'"):
        mean(rule, table.assign(x=table.x.mask(lost)), VARYING, settings=FLAGS)
