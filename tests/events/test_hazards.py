"""The hazards against a peer, the completed outcome against its formula, and risks against a known truth."""

import numpy as np
import pytest
from statsmodels.duration.hazard_regression import PHReg

import kgraph as kg
from kgraph.data.rows import CENSORED, EVENT, Rows
from kgraph.estimation.hazards import fitting
from kgraph.estimation.hazards.regression import Slots
from kgraph.estimation.nuisances import Nuisances
from kgraph.planning.groups import Groups
from kgraph.ridge.cox import PartialLikelihood, Runs
from kgraph.ridge.generalised import maximise
from kgraph.ridge.moments import Sample
from tests.events.conftest import cohort, model_of, true_risks


def prepared(data, estimand, **event):
    blueprint = kg.plan(model_of(["x", "z"], **event), estimand, data)._blueprint
    (query,) = blueprint.queries.values()
    return Nuisances(blueprint), query.means[0].readout, blueprint.tables["source"]


def test_the_partial_likelihood_is_coxs(monkeypatch):
    monkeypatch.setattr("kgraph.data.summed.table.BLOCK_ROWS", 70)
    data = cohort(300, late=True, ties=True)
    nuisances, readout, table = prepared(data, kg.Risk(kg.ATE(), 5), entry="entry")
    hazards = readout.hazards
    slots = Slots.of(hazards.window, Groups(hazards.strata, {}), EVENT, nuisances.hazards.crude(hazards))

    def design(rows):
        return np.column_stack([rows.columns["x"], rows.columns["z"]])

    fit = maximise(PartialLikelihood(table, design, slots, slots.count), np.zeros(2), np.zeros(2))
    events = data.status * (data.time <= 5)
    peer = PHReg(data.time, data[["x", "z"]], events, entry=data.entry + 1e-6, strata=data.d).fit()
    np.testing.assert_allclose(fit.coefficients, peer.params, rtol=1e-6)
    np.testing.assert_allclose(np.linalg.inv(fit.lower @ fit.lower.T), peer.cov_params(), rtol=1e-4)


def test_coxs_fit_recovers_from_a_step_that_drowns_risk_sets_in_rounding():
    """Three people have the event in turn. The first one's hazard soon dwarfs the last one's."""
    x, turn = np.array([1.0, 0.0, -1.0]), np.arange(3)
    rows = Rows({}, np.ones(3, bool), np.ones(3), turn, np.zeros((3, 1), int))
    runs = Runs(np.zeros(3, int), turn + 1, np.ones(3, bool))
    likelihood = PartialLikelihood(Sample(rows), lambda _: x[:, None], lambda _: runs, 3)
    literal = sum(2 * x[k] - np.log(np.exp(2 * x[k:]).sum()) for k in turn)
    assert likelihood(np.array([2.0])).value == pytest.approx(literal)
    assert likelihood(np.array([25.0])).value == -np.inf
    far, near = (maximise(likelihood, np.ones(1), np.array([start])) for start in (25.0, 0.0))
    np.testing.assert_allclose(far.coefficients, near.coefficients, rtol=1e-6)


def test_the_completed_outcome_is_the_augmented_one():
    """Y*(t) = F(t) + Σ w(u) [dM₁(u) − (F(t) − F(u)) / S(u) dM(u)], person by person and time by time."""
    data, end = cohort(300, competing=True, ties=True), 3.0
    nuisances, readout, table = prepared(data, kg.Risk(kg.ATE(), end))
    found = nuisances.hazards.reader(readout)(table.collect())[:, 0]
    ratios = nuisances.hazards.fitted(readout.hazards).relative(table.collect())
    assert ratios[:, [EVENT, CENSORED]].std(axis=0).min() > 0.3

    for _, arm in data.groupby("d"):
        times, relative = np.arange(0.25, end + 0.01, 0.25)[:, None], ratios[arm.index].T
        at_risk, ends = arm.time.values >= times, arm.time.values == times
        first, other, censored = (ends & (arm.status.values == code) for code in (1, 2, 0))
        size, either = at_risk.sum(axis=1), (first | other).sum(axis=1)
        typical = at_risk @ relative.T / size[:, None]

        step = -np.log(1 - either / size) / np.maximum(either, 1)
        own = [
            np.outer(step * each.sum(axis=1) / typical[:, k], relative[k])
            for k, each in enumerate((first, other))
        ]
        hazard = 1 - np.exp(-own[0] - own[1])
        of_first = hazard * own[0] / (own[0] + own[1] + 1e-300)
        survival = np.cumprod(1 - hazard, axis=0)
        before = survival / (1 - hazard)
        risk = np.cumsum(before * of_first, axis=0)

        leaving = -np.log(1 - censored.sum(axis=1) / (size - either)) / typical[:, CENSORED]
        weight = at_risk * np.exp(np.outer(leaving.cumsum() - leaving, relative[CENSORED] - 1))
        weight *= (before.sum(axis=1) / weight.sum(axis=1))[:, None]
        residuals = (first - of_first) - (risk[-1] - risk) / survival * ((first | other) - hazard)
        np.testing.assert_allclose(found[arm.index], risk[-1] + np.sum(weight * residuals, axis=0), atol=1e-9)


@pytest.fixture(scope="module")
def large():
    return cohort(12_000, seed=1)


def test_confounding_and_informative_censoring_are_undone(large):
    times = np.array([1.0, 3.0])
    adjusted, crude = (kg.estimate(model_of(x), kg.Risk(kg.ATE(), times), large) for x in ("x", ()))
    assert (abs(adjusted["estimate"] - true_risks(times)) < 3 * adjusted["std_error"]).all()
    assert (abs(crude["estimate"] - true_risks(times)) > 4 * crude["std_error"]).all()


@pytest.mark.parametrize("spoilt", [EVENT, CENSORED])
def test_either_model_is_enough(large, spoilt, monkeypatch):
    whole = fitting.log_hazard_ratios
    trial, times = large[large.d == 1], [4.0]
    model = kg.Model.from_roles(outcome=kg.Event("time", status="status"), baseline="x")

    def errors(causes):
        monkeypatch.setattr(
            fitting,
            "log_hazard_ratios",
            lambda b, slots, *rest: whole(b, slots, *rest) * (slots.cause not in causes),
        )
        found = kg.estimate(model, kg.Risk(kg.Mean(), times), trial)
        return found["estimate"].item(), found["std_error"].item()

    (both, error), (one, _), (neither, _) = errors([]), errors([spoilt]), errors([EVENT, CENSORED])
    assert abs(one - both) < 0.5 * error
    assert abs(neither - both) > 2 * error


def test_censoring_that_follows_what_comes_after_treatment():
    data = cohort(6000, seed=2).rename(columns={"x": "m"})
    model = kg.Model.from_roles("d", kg.Event("time", status="status"), followup="m")
    found = kg.estimate(model, kg.Risk(kg.ATE(), 4.0), data)
    truth = [true_risks(np.array([4.0]), arm.m)[d] for d, arm in data.groupby("d")]
    assert found.attrs["regime"] == "dynamic"
    assert (abs(found["estimate"] - truth) < 2.5 * found["std_error"]).all()


def test_populations_policies_and_rows(large):
    times, data, model = np.array([2.0]), large[:4000], model_of("x")
    target, policy = data[data.x > 0], kg.Policy({"if high": kg.When("x", above=0, then=1, otherwise=0)})
    asked = {
        "att": kg.ATT(received=[1]),
        "shift": kg.Shift(),
        "policy": policy,
        "cate": kg.CATE("x", values=[1]),
    }
    found = kg.estimate(
        model, {name: kg.Risk(mean, times) for name, mean in asked.items()}, data, target=target
    )
    share = np.mean(data.x > 0)
    truths = {
        "att": true_risks(times, data.x[data.d == 1]),
        "shift": true_risks(times, target.x),
        "policy": share * true_risks(times, target.x)[1]
        + (1 - share) * true_risks(times, data.x[data.x <= 0])[0],
        "cate": true_risks(times, [1.0]),
    }
    for name, truth in truths.items():
        errors = found[name]["estimate"].values.ravel() - truth.ravel()
        assert (np.abs(errors) < 3 * found[name]["std_error"].values.ravel()).all(), name

    times = np.array([1.0, 2.0])
    rows = kg.fit(model, kg.Risk(kg.ATE(), times), data).predict({"x": np.array([-1.0, 1.0])})
    assert rows["estimate"].dims == ("row", "d", "time")
    assert (abs(rows["estimate"] - [true_risks(times, [x]) for x in (-1, 1)]) < 3 * rows["std_error"]).all()


def test_a_dose_and_its_slope():
    data = cohort(4000, seed=4).query("d == 0").drop(columns="d").rename(columns={"x": "d"})
    doses, model = np.array([-1.0, 0.0, 0.5]), model_of()
    found = kg.estimate(model, {"risk": kg.ATE(doses), "slope": kg.Slope(kg.ATE(doses))}, data)
    risk, slope = (found[name].to_dataset().sel(time=2, method="nearest") for name in ("risk", "slope"))
    hazard = 0.3 * np.exp(0.7 * doses) * risk.time.item()
    assert (abs(risk["estimate"] + np.expm1(-hazard)) < 3 * risk["std_error"]).all()
    assert (abs(slope["estimate"] - 0.7 * hazard * np.exp(-hazard)) < 3 * slope["std_error"]).all()


def test_an_estimate_does_not_depend_on_the_unit_of_time(people):
    years = kg.estimate(model_of("x"), kg.RestrictedMean(kg.ATE(), 3), people)
    days = kg.estimate(
        model_of("x"), kg.RestrictedMean(kg.ATE(), 3 * 256), people.assign(time=256 * people.time)
    )
    for name in ("estimate", "std_error"):
        np.testing.assert_allclose(days[name], 256 * years[name], rtol=1e-4)
