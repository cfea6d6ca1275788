"""Start–stop tables."""

import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from tests.event_designs import POLICIES, random_intervals
from tests.events.conftest import cohort, model_of

CUTS = [1.0, 2.5, 4.0]


def split(people, at):
    """Each person's follow-up as rows that break at these times."""
    rows = []
    for start, stop in zip([0.0, *at], [*at, np.inf], strict=True):
        there = people[people.time > start]
        rows.append(
            there.assign(
                start=start, stop=there.time.clip(upper=stop), status=there.status * (there.time <= stop)
            )
        )
    return pd.concat(rows).reset_index(names="id").sample(frac=1, random_state=0)


def model(treatment="d", **arguments):
    return kg.Model.from_intervals("id", "start", "stop", "status", treatment, **{"cuts": CUTS} | arguments)


@pytest.mark.parametrize("competing", [False, True])
def test_those_lost_part_way_count_as_in_the_life_table(competing):
    people = cohort(800, competing=competing, ties=competing)
    pooled = kg.Model.from_roles(outcome=kg.Event("time", status="status"))
    asked = {"risk": kg.Risk(kg.Mean(), CUTS), "mean": kg.RestrictedMean(kg.Mean(), 2.5)}
    expected, found = (
        kg.estimate(pooled, asked, people),
        kg.estimate(model(None), asked, split(people, [0.7, 2.5])),
    )
    for name in asked:
        np.testing.assert_allclose(found[name]["estimate"], expected[name]["estimate"], atol=1e-8)
        np.testing.assert_allclose(found[name]["std_error"], expected[name]["std_error"], rtol=0.02)


def test_a_treatment_that_never_changes_gives_each_arms_risk(people):
    expected = kg.estimate(model_of(), kg.Risk(kg.ATE(), CUTS), people)
    found = kg.estimate(model(), kg.Policy({"never": 0, "always": 1}), split(people, [2.0]))
    assert found["estimate"].dims == ("policy", "time")
    np.testing.assert_allclose(found["estimate"], expected["estimate"], atol=0.002)
    np.testing.assert_allclose(found["std_error"], expected["std_error"], rtol=0.1)


def test_policies_against_the_truth(tmp_path):
    study, policy = random_intervals(3, n=5000, lost=0.3), kg.Policy(POLICIES)
    asked = {"risk": policy, "mean": kg.RestrictedMean(policy, study.model.visits[-1])}
    fit = kg.fit(study.model, asked, study.data)
    for name, truth in (("risk", study.risks), ("mean", study.means)):
        assert (abs(fit.result[name]["estimate"] - truth) < 3 * fit.result[name]["std_error"]).all()
    fit.save(tmp_path / "fit.nc")
    rows = kg.load_fit(tmp_path / "fit.nc").predict(study.data.drop(columns="status"))["risk"]
    np.testing.assert_allclose(rows["estimate"].mean("row"), fit.result["risk"]["estimate"], atol=0.015)


@pytest.fixture(scope="module")
def rows(people):
    return split(people, [0.5, 1.0])


def changed(rows, start, /, **values):
    """With other values in one long-followed person's row that starts then."""
    chosen = (rows.id == rows.id[rows.start == 1.0].min()) & (rows.start == start)
    return rows.assign(**{name: rows[name].mask(chosen, value) for name, value in values.items()})


@pytest.mark.parametrize(
    ("start", "values", "message"),
    [
        (0.5, {"start": 0.4}, "For person '\\d+', the interval from 0.4 to 1 overlaps"),
        (0.5, {"stop": 0.2}, "from 0.5 to 0.2 stops before it starts"),
        (0.0, {"start": 0.1}, "is the first, but starts after 0"),
        (0.0, {"start": -1.0}, "'start' is empty, negative or no number in 1 of the rows"),
        (0.5, {"status": np.nan}, "'status' is empty in 1 of the rows"),
    ],
)
def test_faults_name_the_person(rows, start, values, message):
    with pytest.raises(kg.DataError, match=message):
        kg.plan(model(None), kg.Mean(), changed(rows, start, **values))


@pytest.mark.parametrize(
    ("values", "message"), [({"stop": 0.8}, "have a gap"), ({"status": 1}, "after an event")]
)
def test_follow_up_ends_at_a_gap_or_an_event(rows, values, message):
    irregular = changed(rows, 0.5, **values)
    with pytest.warns(kg.KGraphWarning, match=f"1 people .*{message}"):
        found = kg.estimate(model(None), kg.Mean(), irregular)
    ended = irregular[changed(rows, 1.0, id=-1).id >= 0]
    np.testing.assert_allclose(found["estimate"], kg.estimate(model(None), kg.Mean(), ended)["estimate"])


def test_changes_within_a_period_are_reported(rows):
    switching = rows.assign(d=rows.d.where((rows.start == 0) | (rows.id % 3 > 0), 1 - rows.d))
    with pytest.warns(kg.KGraphWarning, match="the treatment changes within a period"):
        kg.estimate(model(cuts=[1.0]), kg.ATE(), switching)


def test_times_are_among_the_cuts(rows):
    with pytest.raises(kg.SpecError, match=r"time 3, but .* Add that time to 'cuts'"):
        kg.identify(model(), kg.Risk(kg.ATE(), [1, 3]))
    with pytest.raises(kg.DataError, match="event=2 and censored=1"):
        kg.plan(model(), kg.ATE(), rows.assign(status=rows.status + 1))
    whole, some = (kg.estimate(model(None), kg.Risk(kg.Mean(), times), rows) for times in (None, [2.5]))
    np.testing.assert_allclose(some["estimate"], whole["estimate"].sel(time=[2.5]))
