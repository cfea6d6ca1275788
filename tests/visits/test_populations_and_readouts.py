"""Every population and readout at each visit, against a study whose truth is known in closed form."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit, ndtr

import kgraph as kg
from tests.visit_designs import Course, held

MODEL = kg.Model.from_visits("d", ["y1", "y2"], ["x", "v"], visits=[3, 6])
GAIN = xr.DataArray([1.0, 2.0], {"visit": [3, 6]})


def study(n, dose=False):
    """Yₜ(d) has the mean t (d + x + v). Those who fare well at the first visit leave."""
    rng = np.random.default_rng(2)
    x, v, e = rng.normal(size=n), rng.integers(2, size=n), rng.normal(size=(3, n))
    d = 0.5 * x + e[0] * 0.75**0.5 if dose else 1 * (rng.random(n) < expit(x))
    y1 = d + x + v + e[1]
    y2 = y1 + d + x + v + e[2]
    first, second = rng.random((2, n)) < expit([2 - 0.5 * x, 2 - 0.7 * y1])
    return pd.DataFrame({"x": x, "v": v, "d": d, "y1": y1, "y2": y2}).mask(
        np.column_stack([np.zeros((n, 3), bool), ~first, ~(first & second)])
    )


def assert_near(result, truth):
    assert float((abs(result.estimate - truth) / result.std_error).max()) < 3.3
    assert float(result.std_error.max()) < 0.5


def test_arms():
    data, target = study(3000), study(3000).assign(x=lambda frame: 0.5 * frame.x + 0.5)
    estimands = {"ate": kg.ATE(), "att": kg.ATT(), "cate": kg.CATE("v"), "shift": kg.Shift()}
    estimands["law"] = kg.Distribution(kg.ATE(), outcomes=[0, 2], quantiles=[0.5], samples=20)
    tree = kg.estimate(MODEL, estimands, data, target=target[["x", "v"]])
    ate, att, cate, shift, law = (tree[name].dataset for name in estimands)
    assert ate.estimate.dims == ("d", "visit")
    assert_near(ate, GAIN * (ate.d + 0.5))
    assert_near(att, GAIN * (att.d + 0.5 + 0.413 * (2 * att.received - 1)))
    assert_near(cate, GAIN * (cate.d + cate.v))
    assert_near(shift, GAIN * (shift.d + 1))
    spread = np.sqrt(GAIN**2 + GAIN)
    assert_near(law, sum(ndtr((law.y - GAIN * (law.d + v)) / spread) for v in (0, 1)) / 2)
    assert float(abs(law.samples.mean("particle") - GAIN * (law.d + 0.5)).max()) < 0.5


def test_doses():
    at = [-1.0, 0.0, 1.0]
    estimands = {"ate": kg.ATE(at), "slope": kg.Slope(kg.ATE(at)), "att": kg.ATT(at, [-1, 1])}
    estimands["cate"] = kg.CATE("x", at, [-1, 1])
    tree = kg.estimate(MODEL, estimands, study(3000, dose=True))
    ate, slope, att, cate = (tree[name].dataset for name in estimands)
    assert_near(ate, GAIN * (ate.d + 0.5))
    assert_near(slope, GAIN)
    assert_near(att, GAIN * (att.d + 0.5 + 0.5 * att.received))
    assert_near(cate, GAIN * (cate.d + 0.5 + cate.x))


def test_visits_share_one_covariance():
    """The change between visits is known far better than it would be if they were independent."""
    result = kg.estimate(MODEL, kg.ATE(), study(1000))
    change = result.kg.contrast({"visit": 3}).sel(visit=6)
    assert_near(change, change.d + 0.5)
    assert (change.std_error < 0.8 * np.sqrt((result.std_error**2).sum("visit"))).all()


def test_a_tipping_point_for_each_visit():
    data = study(1000)
    result = kg.estimate(MODEL, kg.Sensitivity(kg.ATE(), {1: [-2, 0]}), data)
    tips = result.kg.tipping_point(0).query("direction == 'negative'")
    assert tips["visit"].tolist() == [3, 6]
    for visit, delta in zip(tips["visit"], tips["delta"], strict=True):
        there = kg.estimate(MODEL, kg.Sensitivity(kg.ATE(), {1: delta}), data).kg.contrast(0)
        assert there.ci.sel(d=1, visit=visit, ci_bound="lower").item() == pytest.approx(0, abs=0.03)


def test_copies_of_a_person_in_one_cluster_add_nothing():
    data = study(500).assign(person=range(500))
    once = kg.estimate(MODEL, kg.ATE(), data)
    thrice = kg.estimate(MODEL, kg.ATE(), pd.concat([data] * 3), cluster="person")
    assert thrice.estimate.values == pytest.approx(once.estimate.values, abs=0.1)
    assert thrice.std_error.values == pytest.approx(once.std_error.values, rel=0.25)


def test_cumulative_risks_rise_and_find_the_truth():
    course = Course(5, event=True, count=4)
    result = kg.estimate(course.model(), kg.ATE(), course.data(2500))
    assert (result.estimate.diff("visit") >= 0).all()
    assert_near(result, np.array([course.truth(held(arm)) for arm in (0, 1)]))
    assert "umulative risk" in result.estimate.attrs["long_name"]


def test_dask_gives_the_same_numbers_from_a_long_table():
    wide = study(900).assign(id=range(900))
    long = pd.wide_to_long(wide, "y", "id", "visit").dropna().reset_index().sample(frac=1, random_state=0)
    model = kg.Model.from_long("id", "visit", [1, 2], "d", "y", ["x", "v"])
    estimands = {"ate": kg.ATE(), "jump": kg.ReferenceBased(kg.ATE(), 0, "jump_to_reference")}
    here, there = (
        kg.estimate(model, estimands, each) for each in (long, dd.from_pandas(long, npartitions=4))
    )
    plain = kg.estimate(MODEL, kg.ATE(), wide.dropna(subset="y1"))
    assert here["ate"].estimate.values == pytest.approx(plain.estimate.values, abs=1e-6)
    for name in estimands:
        assert there[name].estimate.values == pytest.approx(here[name].estimate.values, abs=1e-6)
        assert there[name].std_error.values == pytest.approx(here[name].std_error.values, abs=1e-6)


def test_support_is_judged_period_by_period():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a1": rng.integers(2, size=1500), "m": rng.normal(size=1500)})
    data["a2"] = (data.m > 0) * rng.integers(2, size=1500)
    data["y"] = data.a2 + data.m + rng.normal(size=1500)
    model = kg.Model.from_visits(["a1", "a2"], "y", followup=[["m"], []])
    with pytest.warns(kg.OverlapWarning) as caught:
        kg.estimate(model, kg.Policy({"never": 0, "always": 1}), data)
    (message,) = (str(warning.message) for warning in caught)
    assert "'always': at period 2" in message
    assert "'m' <" in message
    assert "'never'" not in message


def test_an_effect_that_needs_every_period_s_treatment_is_found():
    rng = np.random.default_rng(0)
    arms = {f"a{t}": 1 * (rng.random(2500) < 0.6) for t in range(6)}
    data = arms | {"y": 0.8 * np.prod(list(arms.values()), axis=0) + rng.normal(size=2500)}
    found = kg.estimate(
        kg.Model.from_visits(list(arms), "y"), kg.Policy({"always": 1, "late": [0, *[1] * 5]}), data
    )
    assert_near(found, np.array([0.8, 0]))
    assert float(found.estimate[0]) > 0.6
