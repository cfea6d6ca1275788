"""Lee's bounds equal literal trimming, and their standard errors those of resampling it."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import kgraph as kg
from kgraph.results import provenance
from tests.scrutiny.studies import QUICK, attrition, literal_lee, roles


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_plain_bounds_are_literal_trimming(flipped, weighted):
    data = attrition(1500, 0).assign(w=np.random.default_rng(1).uniform(0.2, 3, 1500))
    data["d"] = data.d ^ flipped
    found = kg.lee_bounds(roles(), data, weights="w" if weighted else None)
    bounds, share = literal_lee(data, data.w if weighted else None)
    assert found.estimate.values == pytest.approx(bounds, abs=1e-3)
    assert found.trimmed_share.item() == pytest.approx(share)
    assert found.trimmed_arm.item() == 1 - flipped


@pytest.mark.parametrize("coarsen", [np.round, np.sign, lambda y: 1e6 + 1e-3 * np.round(y)])
def test_ties_are_split_exactly(coarsen):
    data = attrition(600, 2)
    data["y"] = coarsen(data.y)
    assert kg.lee_bounds(roles(), data).estimate.values == pytest.approx(literal_lee(data)[0], rel=1e-5)


def test_standard_errors_match_the_bootstrap_and_the_interval_is_imbens_and_manskis():
    data, rng = attrition(1500, 3), np.random.default_rng(0)
    found = kg.lee_bounds(roles(), data, level=0.9)
    resampled = [literal_lee(data, rng.exponential(size=len(data)))[0] for _ in range(200)]
    assert found.std_error.values == pytest.approx(np.std(resampled, axis=0), rel=0.12)
    z = (found.ci - found.estimate).values / found.std_error.values
    width = np.ptp(found.estimate.values) / found.std_error.values.max()
    assert (-z[0], ndtr(z[1] + width) - ndtr(-z[1])) == pytest.approx((z[1], 0.9), rel=1e-3)


def test_copies_within_a_cluster_add_no_precision():
    data = attrition(500, 4).assign(person=range(500))
    once, copied = (
        kg.lee_bounds(roles(), data),
        kg.lee_bounds(roles(), pd.concat([data] * 4), cluster="person"),
    )
    assert copied.std_error.values == pytest.approx(once.std_error.values, rel=0.03)


def test_with_nothing_missing_both_bounds_are_the_difference_in_means():
    data = attrition(600, 5).dropna()
    found, arms = kg.lee_bounds(roles(), data), data.groupby("d").y
    assert found.estimate.values == pytest.approx([arms.mean().diff().iloc[1]] * 2)
    assert found.std_error.values == pytest.approx([np.hypot(*arms.sem())] * 2, rel=0.03)


def test_a_confounded_treatment_is_adjusted_for_though_the_outcome_causes_selection():
    data = attrition(4000, 6, confounding=2.0)
    edges = [("x", "d"), ("x", "y"), ("x", "s"), ("d", "y"), ("d", "s"), ("y", "s")]
    model = kg.Model.from_edges(edges, treatment="d", outcome="y", selection="s")
    found = kg.lee_bounds(model, data, settings=QUICK)
    chance = data.groupby("x").d.transform("mean")
    weighted, _ = literal_lee(data, 1 / np.where(data.d, chance, 1 - chance))
    assert found.estimate.values == pytest.approx(weighted, abs=0.015)
    assert np.abs(literal_lee(data)[0] - weighted).min() > 0.5
    assert found.ci[0] < 0.5 < found.ci[1]
    recorded = provenance(found)
    assert kg.Model.model_validate(recorded["spec"]) == model
    names = {assumption["name"] for assumption in recorded["assumptions"]}
    assert "monotone selection" in names
    assert "missing at random" not in names


def test_arms_that_do_not_overlap_warn():
    data = attrition(300, 7).assign(x=np.linspace(-3, 3, 300))
    data["d"] = (np.random.default_rng(0).random(300) < expit(30 * data.x)).astype(int)
    with pytest.warns(kg.OverlapWarning, match="almost never gets"):
        kg.lee_bounds(roles("x"), data, settings=kg.Settings(method="plugin"))


def test_what_has_no_bounds_is_refused():
    data = attrition(200, 8)
    with pytest.raises(kg.SpecError, match=r"two arms.*'d' has 3 levels"):
        kg.lee_bounds(roles(), data.assign(d=data.d + data.x))
    with pytest.raises(kg.NotIdentified, match="'x'"):
        kg.lee_bounds(roles("x"), data, adjust=[])
    with pytest.raises(kg.SpecError, match="no selection"):
        kg.lee_bounds(kg.Model.from_edges([("d", "y")], treatment="d", outcome="y"), data)
