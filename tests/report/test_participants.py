"""The flow of participants and Table 1, against pandas and statsmodels."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.weightstats import DescrStatsW

import kgraph as kg
from tests.report.conftest import assert_shown

QUICK = {"settings": kg.Settings(tuning="paper", draws=50, missing="indicator"), "checks": False}


def smd(first, second, variance):
    return (second.mean() - first.mean()) / np.sqrt((variance(first) + variance(second)) / 2)


@pytest.fixture(scope="module")
def holes(frame):
    site = pd.Series(np.array(["east", "north", "west"])[frame.index % 3]).where(frame.index % 11 > 0)
    return frame.assign(age=(1e6 + 10 * frame.age).where(frame.index % 7 > 0), site=site)


@pytest.mark.parametrize(
    "kind", [pd.DataFrame, lambda data: dd.from_pandas(data, npartitions=3)], ids=["pandas", "dask"]
)
def test_table_1_describes_the_known_values(holes, write, kind):
    page = write(
        kg.Model.from_roles("drug", "pain", ["age", "sex", "site"], "dose"), kg.ATE(), kind(holes), **QUICK
    ).page
    for caption, groups in (("Table 1. ", holes.drug), ("Table 1 by dropout", holes.pain.isna())):
        table, parts = (
            page.table(caption).set_index("Characteristic"),
            [part for _, part in holes.groupby(groups)],
        )
        assert_shown([name.split("n = ")[1] for name in table.columns[:3]], [150, *map(len, parts)])
        ages = [part.age.dropna() for part in (holes, *parts)]
        assert_shown(
            table.loc["age"],
            [*(x for age in ages for x in (age.mean(), age.std())), smd(*ages[1:], pd.Series.var)],
        )
        for row, flag in (
            ("sex = m", lambda part: part.sex == "m"),
            ("site = north", lambda part: part.site.dropna() == "north"),
            ("site, not recorded", lambda part: part.site.isna()),
            ("age, not recorded", lambda part: part.age.isna()),
        ):
            flags = [flag(part) for part in (holes, *parts)]
            cells = [x for each in flags for x in (each.sum(), 100 * each.mean())]
            assert_shown(table.loc[row], [*cells, smd(*flags[1:], lambda each: each.var(ddof=0))])
        assert ("dose" in table.index) == ("dropout" in caption)  # it follows the treatment


def test_table_1_is_weighted(trial, frame):
    row = trial.page.table("Table 1 by dropout").set_index("Characteristic").loc["dose"]
    parts = [frame, frame.dropna(), frame[frame.pain.isna()]]
    means = [DescrStatsW(part.dose, part.w).mean for part in parts]
    variances = [np.cov(part.dose, aweights=part.w) for part in parts]
    gap = (means[2] - means[1]) / np.sqrt(np.mean(variances[1:]))
    assert_shown(row, [*np.column_stack([means, np.sqrt(variances)]).ravel(), gap])


def test_of_three_arms_the_largest_difference_is_shown(holes, write):
    data = holes.dropna(subset="site")
    page = write(kg.Model.from_roles("site", "pain", ["dose"]), kg.ATE(), data, **QUICK).page
    doses = [part for _, part in data.groupby("site").dose]
    assert_shown(page.table("Table 1. ")["SMD"], max(smd(a, b, pd.Series.var) for a in doses for b in doses))


def test_who_is_missing(trial, frame):
    counts, lost = trial.page.table("Missing outcomes"), frame.pain.isna()
    assert_shown(counts["Missing"], [*lost.groupby(frame.drug).sum(), lost.sum()])
    weighted = (lost * frame.w).groupby(frame.drug).sum() / frame.w.groupby(frame.drug).sum()
    assert_shown(counts["Weighted share"][:2], 100 * weighted)


def test_the_flow_says_who_was_lost_and_when(holes, write):
    data = holes.assign(later=(holes.pain + holes.dose).where(holes.index % 5 > 0))
    model = kg.Model.from_visits("drug", ["pain", "later"], ["age"])
    text = write(model, kg.ATE(), data, settings=kg.Settings(missing="drop"), checks=False).page.text[
        "missing"
    ]
    kept = data.dropna(subset="age")
    expected = ["150 in the data", f"{150 - len(kept)} left out", f"{len(kept)} analysed"]
    for _, arm in kept.groupby("drug"):
        first, both = arm.pain.isna().sum(), arm.later.isna().sum()
        expected += [f"{len(arm)} people", f"{first} at visit 1", f"{both - first} at visit 2"]
        expected += [f"{both} lost", f"{len(arm) - both} followed to the end"]
    assert [words for words in expected if words not in text] == []


def test_truncated_gaps_and_competing_events_are_told_as_they_were_taken(frame, write):
    later = (frame.index % 4 == 0).astype(float)
    first = pd.Series(0.0, frame.index).mask(frame.index % 10 == 1).mask(frame.index % 10 == 2, 1.0)
    rival = (frame.index % 10 == 3).astype(float)
    ended = (first == 1) | (rival == 1)
    data = frame.assign(
        e1=first, c1=np.where(first.isna(), np.nan, rival), e2=np.where(ended, np.nan, later), c2=0
    )
    model = kg.Model.from_visits("drug", ["e1", "e2"], ["age"], event=True, competing=["c1", "c2"])
    page = write(model, kg.ATE(), data, settings=kg.Settings(gaps="truncate"), checks=False).page
    assert page.table("Retention")[["Gaps", "Competing"]].astype(int).sum().tolist() == [15, 15]
    assert "competing event occurred in 15" in page.text["methods"]
    assert "ended at the first missed visit" in page.text["methods"]
    assert "indicator" not in page.text["methods"]


def test_each_of_several_outcomes_has_its_own_count(frame, write):
    data = frame.assign(sleep=frame.dose.where(frame.index % 3 > 0))
    page = write(kg.Model.from_roles("drug", ["pain", "sleep"], ["age"]), kg.ATE(), data, checks=False).page
    for section in ("missing", "methods"):
        assert f"pain in {frame.pain.isna().sum()} (" in page.text[section]
        assert "sleep in 50 (33.3%)" in page.text[section]
