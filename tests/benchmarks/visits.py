"""Error and coverage on random studies with 2 to 8 visits, and the peers' error and time on the same."""

import time
from functools import partial

import numpy as np
import xarray as xr

import kgraph as kg
from tests.benchmarks.common import arguments, score, show, simulate
from tests.benchmarks.visit_peers import cleverly_means, sequential_boosting
from tests.visit_designs import Course, held

N = 2000
METHODS = ("jump_to_reference", "copy_reference", "copy_increments")


def scored(case, result, truth, reference=None):
    """The means, and their differences from the first along the first dimension."""
    truth = xr.DataArray(np.reshape(truth, result.estimate.shape), result.estimate.coords)
    dim = truth.dims[0]
    first = {dim: truth[dim].values[0 if reference is None else reference]}
    others = {dim: [label for label in truth[dim].values if label != first[dim]]}
    effects = result.kg.contrast(first).sel(others), (truth - truth.sel(first, drop=True)).sel(others)
    return [score(f"{case}, means", result, truth), score(f"{case}, effects", *effects)]


def arms(seed):
    """A third of the studies have gaps."""
    course = Course(seed)
    result = kg.estimate(course.model(), kg.ATE(), course.data(N, gaps=0.06 * (seed % 3 == 0)), rng=seed)
    return scored("arms by visit", result, [course.truth(held(a)) for a in (0, 1)])


def doses(seed):
    course, at = Course(seed, "dose"), np.linspace(-1.2, 1.2, 7)
    result = kg.estimate(course.model(), kg.ATE(at), course.data(N), rng=seed)
    return scored("doses by visit", result, [course.truth(held(dose)) for dose in at], 3)


def held_doses(seed):
    course, at = Course(seed, "dose", varying=True), np.linspace(-0.8, 0.8, 3)
    result = kg.estimate(course.model(), kg.ATE(at), course.data(N), rng=seed)
    return scored("a dose held throughout", result, [course.truth(held(dose)) for dose in at], 1)


def not_at_random(seed):
    course = Course(seed, marker=False)
    estimands = {method: kg.ReferenceBased(kg.ATE(), 0, method) for method in METHODS}
    tree = kg.estimate(
        course.model(), estimands | {"delta": kg.Sensitivity(kg.ATE(), {1: 2.0})}, course.data(N), rng=seed
    )
    records = []
    for method in METHODS:
        records += scored(method, tree[method].to_dataset(), [course.truth(held(a), method) for a in (0, 1)])
    truth = [course.truth(held(a)) + 2.0 * a * course.truth(held(a), unseen=True) for a in (0, 1)]
    return records + scored("a delta", tree["delta"].to_dataset(), truth)


def _policies(course):
    markers = ["m0", *course.names("m")[:-1]]
    rules = {"never": 0, "always": 1, "when high": kg.When(markers, above=0, then=1, otherwise=0)}
    return kg.Policy(rules), [held(0), held(1), lambda t, natural, marker: 1.0 * (marker > 0)]


def policies(seed):
    course = Course(seed, varying=True)
    policy, rules = _policies(course)
    result = kg.estimate(course.model(), policy, course.data(N), rng=seed)
    return scored("rules for arms", result, [course.truth(rule) for rule in rules])


def shifts(seed):
    course = Course(seed, "dose", varying=True)
    policy = kg.Policy({"as it was": kg.Add(0), "more": kg.Add(0.3), "less": kg.Scale(0.7)})
    rules = [None, lambda t, natural, marker: natural + 0.3, lambda t, natural, marker: 0.7 * natural]
    result = kg.estimate(course.model(), policy, course.data(N), rng=seed)
    return scored("moved doses", result, [course.truth(rule) for rule in rules])


def events(seed):
    course = Course(seed, varying=bool(seed % 2), event=True)
    result = kg.estimate(course.model(), kg.ATE(), course.data(N), rng=seed)
    return scored("events", result, [course.truth(held(a)) for a in (0, 1)])


def peers(seed):
    """The last visit's mean under never and always treating."""
    course = Course(seed, varying=True)
    data, truth = course.data(N), np.array([course.truth(held(a))[-1] for a in (0, 1)])
    tools = {
        "kgraph": lambda: (
            kg.estimate(course.model(every_visit=False), kg.ATE(), data, rng=seed).estimate.values
        ),
    }
    for learner in ("lightgbm", "small-lightgbm"):
        tools[f"sequential boosting, {learner}"] = partial(sequential_boosting, course, data, learner)
        tools[f"cleverly, {learner}"] = partial(cleverly_means, course, data, learner)
    records = []
    for name, tool in tools.items():
        start, error = time.process_time(), tool() - truth
        records.append(
            {"case": name, "squared_error": np.mean(error**2), "seconds": time.process_time() - start}
        )
    return records


if __name__ == "__main__":
    parts = {
        run.__name__.replace("_", "-"): run
        for run in (arms, doses, held_doses, not_at_random, policies, shifts, events, peers)
    }
    options = arguments(__doc__, 60, parts)
    for part in options.parts:
        show(simulate(parts[part], options))
