"""With the paper's tuning, the plug-in estimate is the paper's closed form."""

import json
from functools import partial
from itertools import product

import numpy as np
import pytest

import kgraph as kg
from tests import literal
from tests.estimation.studies import BASELINE, model, run, study

RIDGE = 0.003
OUTCOMES = [1.0, 2.0, 3.5]
POPULATIONS = ["ate", "att", "cate", "cate by label", "shift", "shift of the baseline"]

as_printed = partial(run, tuning="paper", method="plugin", ridge=RIDGE)
assert_equal = partial(np.testing.assert_allclose, rtol=0, atol=1e-8)
every_population = pytest.mark.parametrize("population", POPULATIONS)
both_regimes = pytest.mark.parametrize("dynamic", [False, True], ids=["static", "dynamic"])


def paper_for(data, dynamic, ridge=RIDGE, inputs=("d", *BASELINE), **kernels):
    return literal.Paper(data, list(inputs), ["m"] * dynamic, ridge, kernels)


def case(population, at, target):
    """The estimand, its target, and for each point in order the arguments of the literal formula."""
    match population:
        case "ate":
            return kg.ATE(at), None, [({"d": d}, {}) for d in at]
        case "att":
            return kg.ATT(at, at[:2]), None, [({"d": d}, {"given": {"d": r}}) for d in at for r in at[:2]]
        case "cate" | "cate by label":
            by, values = ("z", [3.0, 6.0]) if population == "cate" else ("site", ["west", "east"])
            points = [({"d": d, by: v}, {"given": {by: v}}) for d in at for v in values]
            return kg.CATE(by, at, values), None, points
        case "shift":
            return kg.Shift(at), target, [({"d": d}, {"target": target, "law": target}) for d in at]
    return kg.Shift(at, differs=BASELINE), target[BASELINE], [({"d": d}, {"target": target}) for d in at]


@every_population
@both_regimes
@pytest.mark.parametrize("arms", [None, 3], ids=["dose", "arms"])
def test_means_slopes_and_distributions(population, dynamic, arms):
    data, target = study(50, arms=arms), study(35, seed=1, arms=arms, shift=0.4).drop(columns="y")
    paper = paper_for(data, dynamic, **({"d": literal.indicator} if arms else {}))
    mean, target, points = case(population, [2, 0, 1] if arms else [-0.5, 0.1, 0.8], target)
    estimands = {"mean": mean, "law": kg.Distribution(mean, OUTCOMES)}
    if not arms:
        estimands["slope"] = kg.Slope(mean)
    tree = as_printed(model(dynamic), estimands, data, target=target)

    assert tree["mean"].attrs["regime"] == ("dynamic" if dynamic else "static")
    assert_equal(tree["mean"].estimate.values.ravel(), [paper.mean(h, **p) for h, p in points])
    embedding = [paper.embedding(h, OUTCOMES, **p) for h, p in points]
    assert_equal(tree["law"].embedding.values.reshape(-1, 3), embedding)
    if not arms:
        assert_equal(tree["slope"].estimate.values.ravel(), [paper.slope(h, "d", **p) for h, p in points])


@every_population
@both_regimes
def test_cdf_of_an_outcome_with_few_values(population, dynamic):
    """Every step of this CDF is reported, so its rearrangement can be written down too."""
    data, target = study(50), study(35, seed=1, shift=0.4).drop(columns="y")
    data["y"] = data.y.round().clip(1, 4)
    mean, target, points = case(population, [-0.5, 0.8], target)
    declared = model(dynamic, y={"kind": "discrete"})
    result = as_printed(declared, kg.Distribution(mean), data, target=target)
    raw = [paper_for(data, dynamic).cdf(h, [1, 2, 3, 4], **p) for h, p in points]
    assert_equal(result.estimate.values.reshape(-1, 4), np.clip(np.sort(raw), 0, 1))


def test_cdf_of_a_continuous_outcome():
    data = study(50)
    paper, steps = paper_for(data, True, 0.5), np.sort(data.y.dropna())
    assert (np.diff(paper.cdf({"d": 0.2}, steps)) > 0).all(), "positive weights need no rearrangement"
    result = as_printed(model(True), kg.Distribution(kg.ATE([0.2]), OUTCOMES), data, ridge=0.5)
    assert_equal(result.estimate.values[0], paper.cdf({"d": 0.2}, OUTCOMES))


@both_regimes
@pytest.mark.parametrize("second", ["dose", "arm"])
def test_two_treatment_columns(dynamic, second):
    data = study(50).assign(e=lambda f: f.z > 5 if second == "arm" else np.sqrt(np.abs(f.z)))
    at = {"d": [-0.5, 0.1, 0.8], "e": [False, True] if second == "arm" else [1.5, 2.5]}
    kernels = {"e": literal.indicator} if second == "arm" else {}
    paper = paper_for(data, dynamic, inputs=["d", "e", "x"], **kernels)
    received = {name: values[:2] for name, values in at.items()}
    estimands = {"ate": kg.ATE(at), "slope": kg.Slope(kg.ATE(at), wrt="d"), "att": kg.ATT(at, received)}
    tree = as_printed(model(dynamic, ["x"], d={"columns": ["d", "e"]}), estimands, data)

    points, groups = ([{"d": d, "e": e} for d, e in product(*grid.values())] for grid in (at, received))
    assert tree["ate"].estimate.dims == ("d", "e")
    assert_equal(tree["ate"].estimate.values.ravel(), [paper.mean(h) for h in points])
    assert_equal(tree["slope"].estimate.values.ravel(), [paper.slope(h, "d") for h in points])
    assert_equal(
        tree["att"].estimate.values.ravel(), [paper.mean(h, given=g) for h in points for g in groups]
    )


def shared_letters(a, b):
    return np.array([[len(set(x) & set(y)) for y in b] for x in a], dtype=float)


@pytest.mark.parametrize("nu", [1.5, 2.5])
def test_kernels_of_the_users_choice(nu):
    data = study(50).assign(z=lambda f: f.z.round(-1))
    options = {
        "d": {"kernel": kg.kernels.Matern(nu, 0.9)},
        "x": {"kernel": kg.kernels.Matern(0.5)},
        "z": {"kernel": kg.kernels.Indicator()},
        "site": {"kernel": kg.kernels.Custom(shared_letters)},
        "smoker": {"kernel": kg.kernels.Gaussian(2.0)},
        "m": {"kernel": kg.kernels.Linear()},
        "y": {"kernel": kg.kernels.Gaussian(0.7)},
    }
    centre, variance = data.m.mean(), data.m.var(ddof=0)
    paper = paper_for(
        data,
        True,
        d=literal.matern(nu, 0.9),
        x=literal.matern(0.5, literal.median_distance(data.x)),
        z=literal.indicator,
        site=shared_letters,
        smoker=literal.gaussian(2.0),
        m=lambda a, b: 1 + np.outer(a - centre, b - centre) / variance,
        y=literal.gaussian(0.7),
    )
    ate = kg.ATE([-0.5, 0.8])
    estimands = {"mean": ate, "slope": kg.Slope(ate), "law": kg.Distribution(ate, OUTCOMES)}
    tree = as_printed(model(True, **options), estimands, data)
    assert_equal(tree["mean"].estimate, [paper.mean({"d": d}) for d in ate.at])
    assert_equal(tree["slope"].estimate, [paper.slope({"d": d}, "d") for d in ate.at])
    assert_equal(tree["law"].embedding, [paper.embedding({"d": d}, OUTCOMES) for d in ate.at])


@both_regimes
@pytest.mark.parametrize("baseline", [[], ["x"]], ids=["no baseline", "one column"])
@pytest.mark.parametrize("ridge", [1e-2, 1e-4])
def test_gram_matrices_that_are_singular_to_rounding(dynamic, baseline, ridge):
    data, at = study(120), [-1.0, 0.0, 1.0]
    paper = paper_for(data, dynamic, ridge, ["d", *baseline])
    result = as_printed(model(dynamic, baseline), kg.ATE(at), data, ridge=ridge)
    assert_equal(result.estimate, [paper.mean({"d": d}) for d in at])


@pytest.mark.parametrize("outlier", [1e5, 1e8])
def test_one_value_very_far_from_the_rest(outlier):
    data = study(50)
    data.loc[data.y.first_valid_index(), "x"] = outlier
    result = as_printed(model(), kg.ATE([0.2]), data)
    assert_equal(result.estimate, [paper_for(data, False).mean({"d": 0.2})])


def test_tuned_ridges_minimise_the_leave_one_out_loss():
    data, target = study(70), study(50, seed=1, shift=0.4)
    inputs = ["d", "x", "z"]
    paper = paper_for(data, True, inputs=inputs)
    estimands = {
        "att": kg.ATT([0.0], [0.0]),
        "cate": kg.CATE("z", [0.0], [5.0]),
        "shift": kg.Shift([0.0]),
        "law": kg.Distribution(kg.ATE([0.0])),
    }
    tree = as_printed(model(True, inputs[1:]), estimands, data, target=target, ridge=None)

    def grams(given, embedded, rows=data):
        return paper.k(given, rows, rows), paper.k(embedded, rows, rows)

    y = data.y.fillna(0).to_numpy()
    problems = {
        ("att", "regress 'y'"): (paper.outcome_gram(data), np.outer(y, y)),
        ("att", "embed the follow-up"): grams(inputs, ["m"]),
        ("att", "embed the baseline given 'd'"): grams(["d"], ["x", "z"]),
        ("cate", "embed the baseline given 'z'"): grams(["z"], ["x"]),
        ("shift", "embed the follow-up in the target"): grams(inputs, ["m"], target),
        ("law", "embed the law of 'y'"): (paper.outcome_gram(data), np.nan_to_num(paper.k("y", data, data))),
    }
    ridges = np.geomspace(1e-7, 10, 161)
    for (name, step), (k, t) in problems.items():
        best = ridges[np.argmin([literal.leave_one_out_loss(k, t, ridge) for ridge in ridges])]
        recorded = json.loads(tree[name].attrs["tuned"])[step]["ridge"]
        assert np.log10(recorded / best) == pytest.approx(0, abs=0.08), step


def test_the_recorded_ridge_is_the_one_used():
    data = study(50)
    result = as_printed(model(), kg.ATE([0.2]), data, ridge=None)
    ridge = json.loads(result.attrs["tuned"])["regress 'y'"]["ridge"]
    assert_equal(result.estimate, [paper_for(data, False, ridge).mean({"d": 0.2})])


@both_regimes
def test_sensitivity_adds_delta_times_the_unseen_share(dynamic):
    data = study(50)
    share = paper_for(data.assign(y=data.y.isna() * 1.0), dynamic).mean({"d": 0.2})
    result = as_printed(model(dynamic), kg.Sensitivity(kg.ATE([0.2]), [-1, 0, 2]), data)
    assert_equal(result.estimate[0], paper_for(data, dynamic).mean({"d": 0.2}) + np.array([-1, 0, 2]) * share)
