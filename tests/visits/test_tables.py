"""Who leaves and who has a gap, and the errors that name the person, visit or column."""

import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from kgraph.results import provenance

LONG = kg.Model.from_long("id", "week", [0, 4, 8], "arm", "y", "age")
WIDE = kg.Model.from_visits(["a1", "a2"], ["y1", "y2"], "x", [["m"], []])
EVENTS = kg.Model.from_visits("a1", ["e1", "e2"], "x", event=True, competing=["c1", "c2"])


def long():
    """Of 30 in each arm, person 0 misses week 4 and returns, 1 leaves after week 0, and 2 after week 4."""
    rng = np.random.default_rng(0)
    rows = [(f"p{i}", week, "AB"[i % 2], 40 + i % 17) for i in range(60) for week in (0, 4, 8)]
    table = pd.DataFrame(rows, columns=["id", "week", "arm", "age"]).assign(y=rng.normal(size=180))
    return table.drop([1, 4, 5, 8])


def wide():
    rng = np.random.default_rng(0)
    numbers = {name: rng.normal(size=80) for name in ("x", "m", "y1", "y2")}
    e1, e2 = rng.random((2, 80)) < 0.2
    events = {"e1": 1.0 * e1, "e2": 1.0 * (e1 | e2), "c1": 0.0, "c2": 0.0}
    return pd.DataFrame(numbers | events | {name: rng.integers(2, size=80) for name in ("a1", "a2")})


def counts(**settings):
    result = kg.estimate(LONG, kg.ATE(), long(), settings=kg.Settings(**settings))
    return [
        (row["at_risk"], row["left"], row["gaps"], row["seen"]) for row in provenance(result)["retention"]
    ]


def test_leavers_and_gaps_are_counted_by_visit_and_arm():
    start = [(30, 0, 0, 30), (30, 0, 0, 30)]
    assert counts() == [*start, (30, 0, 1, 29), (30, 1, 0, 29), (30, 1, 0, 29), (29, 0, 0, 29)]
    assert counts(gaps="truncate") == [*start, (30, 1, 1, 29), (30, 1, 0, 29), (29, 1, 0, 28), (29, 0, 0, 29)]


def test_truncating_is_deleting_what_follows_a_gap():
    truncated = kg.estimate(LONG, kg.ATE(), long(), settings=kg.Settings(gaps="truncate"))
    assert truncated.estimate.values == pytest.approx(
        kg.estimate(LONG, kg.ATE(), long().drop(2)).estimate.values
    )


def test_an_empty_row_is_an_absent_one_and_order_does_not_matter():
    absent, empty = long().drop(20), long().assign(y=lambda table: table.y.mask(table.index == 20))
    found = [kg.estimate(LONG, kg.ATE(), table).estimate.values for table in (absent, empty[::-1])]
    assert found[0] == pytest.approx(found[1])


def test_cells_after_an_event_may_be_empty():
    data = wide()
    blank = data.assign(e2=data.e2.mask(data.e1 == 1), c2=data.c2.mask(data.e1 == 1))
    found = [kg.estimate(EVENTS, kg.ATE(adjust=None), table) for table in (data, blank)]
    assert found[0].estimate.values == pytest.approx(found[1].estimate.values)
    assert {row["left"] for row in provenance(found[1])["retention"]} == {0}


def changed(table, row, **cells):
    table = table.copy()
    table.loc[row, list(cells)] = list(cells.values())
    return table


def policy(rule):
    return lambda: kg.plan(WIDE, kg.Policy({"mine": rule}), wide())


MISTAKES = {
    "'treatment' has 2, 'outcome' has 3": lambda: kg.Model.from_visits(["a1", "a2"], ["y1", "y2", "y3"]),
    "'followup' is a list for each period": lambda: kg.Model.from_visits(
        "a", ["y1", "y2"], followup=["m", "n"]
    ),
    "'competing' needs event=True": lambda: kg.Model.from_visits("a", ["y1", "y2"], competing=["c1", "c2"]),
    "'p3' has a row for the unknown visit '5'": lambda: kg.plan(LONG, kg.ATE(), changed(long(), 10, week=5)),
    "'p3' has more than one row for visit 8": lambda: kg.plan(LONG, kg.ATE(), changed(long(), 10, week=8)),
    "'age' changes for person 'p3'": lambda: kg.plan(LONG, kg.ATE(), changed(long(), 10, age=20)),
    "'arm' changes for person 'p3'": lambda: kg.plan(LONG, kg.ATE(), changed(long(), 10, arm="A")),
    "isit 4 is missed.*person 'p0'": lambda: kg.plan(
        LONG, kg.ATE(), long(), settings=kg.Settings(gaps="error")
    ),
    "un-happens at visit 2.*row 7": lambda: kg.plan(EVENTS, kg.ATE(), changed(wide(), 7, e1=1, e2=0)),
    "after a competing event.*row 7": lambda: kg.plan(EVENTS, kg.ATE(), changed(wide(), 7, e1=0, c1=1, e2=1)),
    "'e1' is neither 0 nor 1": lambda: kg.plan(EVENTS, kg.ATE(), changed(wide(), 7, e1=2)),
    "'B' has no seen outcomes at visit 8": lambda: kg.estimate(
        LONG, kg.ATE(), long().query("week < 8 or arm == 'A'")
    ),
    "(?i)visit 8|y_8": lambda: kg.plan(LONG, kg.ATE(), long().query("week < 8")),
    "'mine' reads 'm' to set 'a1'.*not known until later": policy(kg.When("m", above=0, then=1, otherwise=0)),
    "reads 'mm', which is no column": policy(kg.When("mm", above=0, then=1, otherwise=0)),
    "'mine' failed in setting 'a1'.*may read only": policy(lambda history: history["y1"] > 0),
    "'mine' gives '2' for 'a2', which is no arm": policy([0, 2]),
    "'mine' gives '7' for 'a.'": policy(lambda history: 7 * (history["x"] > 0)),
    "'mine' lists 3 items": policy([0, 1, 1]),
    "no threshold": lambda: kg.When("m", then=1, otherwise=0),
    "not for a treatment that changes": lambda: kg.identify(
        WIDE, kg.ReferenceBased(kg.ATE(), 0, "copy_reference")
    ),
    "'C', which is no level": lambda: kg.plan(
        LONG, kg.ReferenceBased(kg.ATE(), "C", "copy_reference"), long()
    ),
    "does not serve several visits": lambda: kg.plan(
        LONG, kg.ATE(), long(), settings=kg.Settings(tuning="paper")
    ),
    "lee_bounds is for one outcome": lambda: kg.lee_bounds(LONG, long()),
    "robustness is for one treatment": lambda: kg.robustness(LONG, kg.ATE(), long()),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_the_mistake_is_named(message):
    with pytest.raises(kg.KGraphError, match=message):
        MISTAKES[message]()


def test_treatments_filled_in_for_leavers_are_no_return():
    data = wide()
    data.loc[:19, ["m", "y1", "y2"]] = np.nan
    blank = data.assign(a2=data.a2.mask(data.index < 20))
    found = [kg.estimate(WIDE, kg.ATE(), table) for table in (data, blank)]
    assert found[0].estimate.values == pytest.approx(found[1].estimate.values)
    assert sum(row["left"] for row in provenance(found[0])["retention"][:2]) == 20


def test_a_long_target_counts_each_person_once():
    table = long()
    found = kg.estimate(LONG, {"ate": kg.ATE(), "shift": kg.Shift()}, table, target=table)
    assert found["shift"].attrs["n_target"] == 60
    assert found["shift"].estimate.values == pytest.approx(found["ate"].estimate.values)


def test_a_function_is_aligned_by_its_index():
    rules = {"plain": lambda h: 1 * (h.x > 0), "sorted": lambda h: 1 * (h.sort_values("x").x > 0)}
    plain, ordered = kg.estimate(WIDE, kg.Policy(rules), wide()).estimate.values
    assert ordered == pytest.approx(plain)


def test_codes_for_missing_are_advised_by_the_long_name_and_spare_the_keys(tmp_path):
    table = changed(long().assign(id=lambda rows: rows.id.str[1:].astype(int) + 990), 30, y=999)
    table.to_csv(path := tmp_path / "long.csv", index=False)
    with pytest.warns(kg.KGraphWarning, match=r"'y': \[999\]"):
        kg.plan(LONG, kg.ATE(), path)
    assert kg.estimate(LONG, kg.ATE(), path, settings=kg.Settings(na_values=[999])).attrs["n_rows"] == 60


@pytest.mark.parametrize("labels", [["00", "04", "08"], ["2020-01-01", "2020-02-01", "2020-03-01"]])
def test_visits_are_matched_as_they_are_stored(labels):
    stored = pd.to_datetime(labels) if "-" in labels[0] else [0, 4, 8]
    table = long().assign(week=lambda rows: rows.week.map(dict(zip([0, 4, 8], stored, strict=True))))
    found = kg.estimate(kg.Model.from_long("id", "week", labels, "arm", "y", "age"), kg.ATE(), table)
    assert found.estimate.values == pytest.approx(kg.estimate(LONG, kg.ATE(), long()).estimate.values)


def test_a_follow_up_may_skip_a_visit():
    table = long().assign(lab=lambda rows: np.sin(rows.index).where(rows.week != 4))
    model = kg.Model.from_long("id", "week", [0, 4, 8], "arm", "y", "age", "lab")
    found = kg.estimate(model, kg.ATE(), table, settings=kg.Settings(missing="indicator"))
    assert found.estimate.values == pytest.approx(
        kg.estimate(LONG, kg.ATE(), long()).estimate.values, abs=0.15
    )


def lacking(table, *columns):
    return table.assign(**{name: table[name].mask(table.index < 15) for name in columns})


DOUBTS = {
    "in the order given": lambda: kg.Model.from_long("id", "t", ["Week 12", "Week 2", "Week 4"], "a", "y"),
    "At 15 visits the outcome is missing though": lambda: kg.estimate(
        kg.Model.from_visits("a1", "y1", "x", [["m"]]), kg.ATE(), lacking(wide(), "y1")
    ),
    "'a2' is not recorded": lambda: kg.estimate(
        WIDE, kg.Sensitivity(kg.ATE(), 1), lacking(wide(), "a2", "y2")
    ),
    "during a missed visit": lambda: kg.estimate(EVENTS, kg.ATE(), lacking(wide(), "e1", "c1")),
    "Write 0 where they had no event": lambda: kg.estimate(
        kg.Model.from_visits("a1", ["e1"], event=True),
        kg.ATE(),
        wide().assign(e1=lambda t: t.e1.replace(0, np.nan)),
    ),
}


@pytest.mark.parametrize("message", DOUBTS)
def test_the_doubt_is_voiced(message):
    with pytest.warns(kg.KGraphWarning, match=message):
        DOUBTS[message]()
