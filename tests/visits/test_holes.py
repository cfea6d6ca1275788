"""Records with holes of every kind still find a known truth, or are refused."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import kgraph as kg

pytestmark = pytest.mark.filterwarnings("ignore::kgraph.KGraphWarning")
N = 3000
EVENTS = kg.Model.from_visits("a", ["e1", "e2", "e3"], followup=[["m"], [], []], event=True)


def assert_near(result, truth, widest):
    assert float((abs(result.estimate - truth) / result.std_error).max()) < 3.3
    assert float(result.std_error.max()) < widest


def events():
    """A hazard of a quarter at each visit."""
    rng = np.random.default_rng(0)
    had = np.maximum.accumulate(rng.random((N, 3)) < 0.25, axis=1)
    table = pd.DataFrame(1.0 * had, columns=["e1", "e2", "e3"])
    return table.assign(a=rng.integers(2, size=N), m=rng.normal(size=N)), rng.random((2, N)) < 0.25


def test_an_event_during_a_gap_is_not_taken_for_none():
    data, missed = events()
    data.loc[missed[0], ["e1", "m"]], data.loc[missed[1], "e2"] = np.nan, np.nan
    assert_near(kg.estimate(EVENTS, kg.ATE(), data), 1 - 0.75 ** np.arange(1, 4), 0.02)


def test_dropping_those_who_lack_a_later_cell_does_not_select_on_staying():
    data, missed = events()
    data.loc[missed[0], "m"] = np.nan
    dropping = kg.Settings(missing="drop")
    with pytest.raises(kg.DataError, match="overstate the risk"):
        kg.plan(EVENTS, kg.ATE(), data, settings=dropping)
    y1 = np.random.default_rng(1).normal(size=N)
    data = data.assign(
        y1=y1,
        m2=data.m.where(y1 > -1),
        y2=np.where(y1 > -1, y1, np.nan),
        y3=np.where(y1 > -1, 1 - y1, np.nan),
    )
    model = kg.Model.from_visits("a", ["y1", "y2", "y3"], followup=[[], ["m2"], []])
    assert_near(kg.estimate(model, kg.ATE(), data, settings=dropping).sel(visit=1), 0, 0.04)


def test_events_without_a_selection_node_must_be_known_while_at_risk():
    nodes = [kg.Treatment("a"), kg.Outcome("e1", "a", event=True)]
    model = kg.Model([*nodes, kg.Treatment("b", "e1"), kg.Outcome("e2", ["a", "b", "e1"], event=True)])
    data, missed = events()
    assert_near(kg.estimate(model, kg.ATE(), data.assign(b=data.a)), np.array([0.25, 0.4375]), 0.1)
    with pytest.raises(kg.DataError, match="No selection node reveals it"):
        kg.plan(model, kg.ATE(), data.assign(b=data.a, e1=data.e1.mask(missed[0])))


def care():
    """A long table that lacks a seventh of its middle rows. Under `a` throughout, y has the mean a."""
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([range(N // 2), [1, 2, 3]], names=["id", "visit"]).to_frame(
        index=False
    )
    table["bp"] = rng.normal(size=len(table))
    table["a"] = 1 * (rng.random(len(table)) < expit(table.bp))
    table["y"] = table.a + table.bp + rng.normal(size=len(table))
    model = kg.Model.from_long("id", "visit", [1, 2, 3], "a", "y", before="bp", varying=True)
    return model, table[(table.visit != 2) | (table.id % 7 > 0)]


def test_absent_rows_cost_little_precision_and_only_their_own_visit_is_unseen():
    model, table = care()
    found = kg.estimate(model, kg.Sensitivity(kg.ATE(), [0, 1]), table)
    truncated = kg.estimate(model, kg.ATE(), table, settings=kg.Settings(gaps="truncate"))
    assert_near(found.sel(delta=0), found.treatment, 1.2 * float(truncated.std_error.max()))
    unseen = found.estimate.diff("delta").values.squeeze()
    assert unseen == pytest.approx(np.tile([0, 1 / 7, 0], (2, 1)), abs=0.04)


def test_gaps_at_two_visits_keep_marks_of_their_own():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 3)), columns=["y1", "y2", "y3"]).assign(a=np.arange(200) % 2)
    data.loc[0, ["y1", "y2"]], data.loc[194:, ["y2", "y3"]] = np.nan, np.nan
    kinds = kg.plan(kg.Model.from_visits("a", ["y1", "y2", "y3"]), kg.ATE(), data).kinds
    assert {"y1 (missing)", "y2 (missing)"} <= kinds.keys()


def two_visits(*arrows):
    nodes = [kg.Latent("u"), kg.Baseline("x"), kg.Treatment("a"), kg.Selection("s1", reveals="y1")]
    nodes += [
        kg.Outcome("y1", ["a", "x"]),
        kg.Selection("s2", "a", reveals="y2"),
        kg.Outcome("y2", ["a", "x"]),
    ]
    causes = {n.name: (*n.parents, *(cause for cause, effect in arrows if effect == n.name)) for n in nodes}
    return kg.Model(node.model_copy(update={"parents": causes[node.name]}) for node in nodes)


def test_reference_based_needs_leaving_unconfounded_and_keeps_past_outcomes():
    copy = kg.ReferenceBased(kg.ATE(), 0, "copy_reference")
    confounded = two_visits(("u", "a"), ("u", "s2"))
    assert kg.identify(confounded).regime == "sequential"
    with pytest.raises(kg.NotIdentified, match="a <- u -> s2"):
        kg.identify(confounded, copy)
    shared = two_visits(("u", "y1"), ("u", "y2"))
    assert (kg.identify(shared).followup, kg.identify(shared, copy).followup) == ((), ("y1",))
    plain = kg.Model.from_edges([("a", "m"), ("m", "y"), ("a", "s")], "a", "y", "s")
    assert (kg.identify(plain).followup, kg.identify(plain, copy).followup) == ((), ("m",))


def test_a_target_is_refused_where_leaving_or_its_follow_up_would_differ():
    with pytest.raises(kg.SpecError, match="may be distributed otherwise"):
        kg.identify(
            kg.Model.from_roles("a", "y", "x", "m"), kg.ReferenceBased(kg.Shift(), 0, "copy_reference")
        )
    model, shift = two_visits(("u", "s2")), kg.Shift(differs="u")
    assert kg.identify(model, shift).regime == "sequential"
    with pytest.raises(kg.NotIdentified, match="'s2' does not carry over"):
        kg.identify(model, kg.Sensitivity(shift, 1))
