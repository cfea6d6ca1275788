"""Who was there, and when, however the table says it."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import kgraph as kg
from kgraph.results import provenance

VISITS = [1, 2, 3]
JUMP = kg.ReferenceBased(kg.ATE(), 0, "jump_to_reference")


def trial(n=600):
    """A row for every person and visit. `there` says whether they attended it."""
    rng = np.random.default_rng(0)
    d, base, there, rows = rng.integers(2, size=n), rng.normal(size=n), np.ones(n, bool), []
    for visit in VISITS:
        x = rng.normal(size=n)
        y = base + 0.3 * x - visit * d + rng.normal(size=n)
        columns = {"visit": visit, "d": d, "base": base, "x": x, "y": y, "there": there}
        rows.append(pd.DataFrame({"id": np.arange(n), **columns}))
        there = there & (rng.random(n) < expit(1 + 0.2 * y))
    return pd.concat(rows).sort_values(["id", "visit"], ignore_index=True)


def emptied(table):
    return table.assign(x=table.x.where(table.there), y=table.y.where(table.there))


def long(visits=VISITS, **columns):
    return kg.Model.from_long("id", "visit", visits, "d", "y", ["base"], **columns)


def left(result):
    return [(row["left"], row["gaps"]) for row in provenance(result)["retention"]]


@pytest.mark.filterwarnings("ignore::kgraph.KGraphWarning")
def test_covariates_that_are_carried_forward_bring_nobody_back():
    table, model = trial(), long(before=["x"])
    padded = emptied(table).assign(x=lambda t: t.groupby("id").x.ffill())
    absent, missed = kg.estimate(model, JUMP, table[table.there]), (~table.there[table.visit == 3]).sum()
    with pytest.warns(kg.KGraphWarning, match=f"At {missed} of {missed} .* taken to be carried forward"):
        found = kg.estimate(model, JUMP, padded)
    assert left(found) == left(absent)
    np.testing.assert_allclose(found.ci, absent.ci)


@pytest.mark.filterwarnings("ignore:.*shifts only the outcomes of earlier visits")
def test_nor_do_they_where_the_visit_of_leaving_has_its_own():
    table, model = trial(), long(before=["x"])
    came = table.there | table.groupby("id").there.shift(fill_value=True)
    measured = table.assign(x=table.x.where(came), y=table.y.where(table.there))
    found = kg.estimate(model, JUMP, measured.assign(x=measured.groupby("id").x.ffill()))
    assert not any(gaps for _, gaps in left(found))
    np.testing.assert_allclose(found.ci, kg.estimate(model, JUMP, measured[came]).ci)


def test_covariates_that_only_some_carry_forward_are_doubted():
    table = trial()
    padded = table.assign(x=table.x.where(table.there | (table.id < 200)), y=table.y.where(table.there))
    with pytest.warns(kg.KGraphWarning, match=r"'x' only repeats the last visit. Those values are used"):
        kg.plan(long(before=["x"]), kg.ATE(), padded.assign(x=padded.groupby("id").x.ffill()))


def test_what_is_measured_at_the_visit_of_leaving_still_counts():
    """Those with a high x leave before their outcome is taken, and x is all that says so."""
    rng, n = np.random.default_rng(1), 3000
    x = rng.normal(size=(n, 2))
    y = np.where(
        (rng.random((n, 2)) < expit(1 - 1.5 * x)) | [True, False], x + rng.normal(size=(n, 2)), np.nan
    )
    table = pd.DataFrame(
        {"id": np.repeat(np.arange(n), 2), "t": np.tile([1, 2], n), "x": x.ravel(), "y": y.ravel()}
    )
    last = kg.estimate(kg.Model.from_long("id", "t", [1, 2], None, "y", before=["x"]), kg.Mean(), table).sel(
        visit=2
    )
    assert np.nanmean(y[:, 1]) < -0.3
    assert abs(last.estimate) < 3 * last.std_error


@pytest.mark.filterwarnings("ignore:.*shifts only the outcomes of earlier visits")
@pytest.mark.parametrize("estimand", [kg.ATE(), JUMP, kg.Sensitivity(kg.ATE(), [0, 1])], ids=repr)
def test_long_padded_and_wide_tables_give_one_result(estimand):
    table = emptied(trial(300))
    never_came = table.id < 10
    table.loc[never_came, ["x", "y"]] = np.nan
    # A join with the table of baselines leaves such people one row, with no visit.
    joined = pd.concat([table[table.y.notna()], table[never_came & (table.visit == 1)].assign(visit=np.nan)])
    wide = table.pivot(index=["id", "d", "base"], columns="visit", values=["x", "y"])
    wide.columns = [f"{name}_{visit}" for name, visit in wide.columns]
    by_visit = kg.Model.from_visits("d", [f"y_{v}" for v in VISITS], ["base"], [[f"x_{v}"] for v in VISITS])
    expected = kg.estimate(by_visit, estimand, wide.reset_index())
    for each in (table, joined, table.reindex(range(-3, len(table) + 3))):
        found = kg.estimate(long(followup=["x"]), estimand, each)
        np.testing.assert_allclose(found.ci, expected.ci, rtol=1e-9)


def late_joiners(n=2000, dose=False):
    """Half can join only at a later visit, and only if they are free of the event by then."""
    rng = np.random.default_rng(2)
    d = rng.random(n) if dose else rng.integers(2, size=n)
    event, first = rng.geometric(0.3 - 0.15 * d), rng.choice([1, 1, 2, 3], n)
    rows = [(i, t, d[i], int(t == event[i])) for i in range(n) for t in range(first[i], min(event[i], 3) + 1)]
    return pd.DataFrame(rows, columns=["id", "visit", "d", "y"])


EVENTS = kg.Model.from_long("id", "visit", VISITS, "d", "y", event=True)


def test_those_who_join_late_give_the_life_table():
    table = late_joiners()
    joined = table.groupby("id").visit.min().gt(1).sum()
    with pytest.warns(kg.KGraphWarning, match=f"The {joined:,} people .* joined late"):
        found = kg.estimate(EVENTS, kg.ATE(), table)
    hazard, at_risk = (table.pivot_table("y", "d", "visit", how).to_numpy() for how in ("mean", "count"))
    survival = np.cumprod(1 - hazard, axis=1)
    greenwood = survival * np.sqrt(np.cumsum(hazard / (at_risk * (1 - hazard)), axis=1))
    np.testing.assert_allclose(found.estimate, 1 - survival, atol=1e-6)
    np.testing.assert_allclose(found.std_error, greenwood, rtol=0.02)
    retention = pd.DataFrame(provenance(found)["retention"])
    assert retention.at_risk.tolist() == at_risk.T.ravel().tolist()
    assert (retention.joined.sum(), retention.gaps.sum()) == (joined, 0)


@pytest.mark.filterwarnings("ignore:.*joined late")
@pytest.mark.parametrize(
    "estimand", [kg.ATE([0.2, 0.8]), kg.Sensitivity(kg.ATE([0.2, 0.8]), [0, 1])], ids=repr
)
def test_those_who_join_late_do_not_lower_a_doses_risks(estimand):
    found = kg.estimate(EVENTS, estimand, late_joiners(4000, dose=True))
    truth = 1 - (0.7 + 0.15 * found.d) ** found.visit
    assert (abs(found.estimate - truth) < 3 * found.std_error).all()


@pytest.mark.filterwarnings("ignore:.*joined late")
def test_the_report_counts_those_who_join_late(tmp_path):
    table = late_joiners(300)
    kg.write_report(tmp_path / "report.html", EVENTS, kg.ATE(), table)
    page, first = (tmp_path / "report.html").read_text("utf-8"), table[table.d == 1].groupby("id").visit.min()
    assert f"{len(first)} people" in page
    assert f"{first.gt(1).sum()} had joined late" in page


@pytest.mark.filterwarnings("ignore::kgraph.KGraphWarning")
@pytest.mark.parametrize("method", ["jump_to_reference", "copy_increments"])
def test_a_constant_outcome_at_an_early_visit_changes_nothing(method):
    table = trial().query("there").assign(y=lambda t: t.y.where(t.visit > 1, 0.0))
    estimand = kg.ReferenceBased(kg.ATE(), 0, method)
    found = kg.estimate(long(), estimand, table)
    without = kg.estimate(
        long([2, 3]),
        estimand,
        table.assign(visit=table.visit.where(table.visit > 1), y=table.y.where(table.visit > 1)),
    )
    np.testing.assert_allclose(found.estimate.sel(visit=1), 0, atol=1e-9)
    np.testing.assert_allclose(
        found.estimate.sel(visit=[2, 3]), without.estimate, atol=0.2 * float(without.std_error.min())
    )


DAYS = [datetime.date(2024, 1, 15), datetime.date(2024, 2, 1), datetime.date(2024, 3, 4)]
SPELLINGS = {
    "dates": (DAYS, DAYS),
    "timestamps": (DAYS, pd.to_datetime(DAYS)),
    "an array of dates": (np.array(DAYS, "datetime64[ns]"), DAYS),
    "day first": (DAYS, ["15/01/2024", "01/02/2024", "04/03/2024"]),
    "month first": (["15.01.2024", "01.02.2024", "04.03.2024"], ["1/15/24", "2/1/24", "3/4/24"]),
    "months by name": (DAYS, ["15JAN2024", "01FEB2024", "04MAR2024"]),
    "serial numbers": (DAYS, [45306, 45323, 45355]),
    "case and spaces": (["Week 2", "Week 4", "Week 12"], ["WEEK 2", "week4", " Week  12"]),
    "numbers": ([0.5, 1, 2], ["0,5", "01", "2.0"]),
}


@pytest.mark.parametrize(("listed", "stored"), SPELLINGS.values(), ids=SPELLINGS)
def test_a_visit_is_found_however_it_is_spelt(listed, stored):
    table = trial(100).query("there")
    respelt = table.assign(visit=table.visit.map(dict(zip(VISITS, stored, strict=True))))
    found = kg.estimate(long(listed), kg.ATE(), respelt)
    np.testing.assert_array_equal(found.estimate, kg.estimate(long(), kg.ATE(), table).estimate)


def test_visits_that_could_swap_with_their_day_and_month_are_refused():
    table = trial(100).query("there & visit < 3")
    respelt = table.assign(visit=table.visit.map({1: "01/02/2024", 2: "02/01/2024"}))
    with pytest.raises(kg.DataError, match="whether its day or its month"):
        kg.plan(long(["2024-01-02", "2024-02-01"]), kg.ATE(), respelt)


def test_a_spec_file_takes_dates_for_visits(tmp_path):
    spec = '[from_long]\nid = "id"\nvisit = "visit"\ntreatment = "d"\noutcome = "y"\nbaseline = ["base"]\n'
    (tmp_path / "spec.toml").write_text(spec + "visits = [2024-01-15, 2024-02-01, 2024-03-04]")
    assert kg.read_model(tmp_path / "spec.toml") == long(DAYS)


@pytest.mark.parametrize(
    "visits",
    [
        ["Week 12", "Week 2"],
        ["Baseline", "V10", "V2"],
        ["Day 28", "Month 3", "Week 6"],
        ["Cycle 2 Day 1", "Cycle 1 Day 8"],
        [12, 2],
        DAYS[::-1],
        ["01FEB2024", "15JAN2024"],
    ],
    ids=str,
)
def test_visits_out_of_order_are_doubted(visits):
    with pytest.warns(kg.KGraphWarning, match="visits are taken in the order given"):
        long(visits)


def test_columns_out_of_order_are_doubted():
    with pytest.warns(kg.KGraphWarning, match="outcomes are taken in the order given, 'y12', 'y2'"):
        kg.Model.from_visits("d", ["y12", "y2"])


@pytest.mark.parametrize(
    "visits",
    [
        ["Day -7", "Day -1", "Week 2", "Month 1"],
        ["V-1", "V-2"],
        ["2 weeks before", "1 weeks before"],
        ["01/02/2024", "02/01/2024"],
        ["early", "late"],
    ],
    ids=str,
)
def test_visits_in_order_are_not(visits):
    with warnings.catch_warnings(action="error"):
        assert long(visits).visits == tuple(visits)
