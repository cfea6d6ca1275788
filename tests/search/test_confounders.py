"""A confounder of any shape is adjusted for, and the result names the terms that did it."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import kgraph as kg
from kgraph.data import Request, load
from kgraph.results import provenance
from kgraph.search.score_bends import score_bends
from kgraph.terms.shapes import Line
from kgraph.terms.term import Term
from kgraph.terms.variables import variables
from tests.estimation.studies import model, run
from tests.estimation.studies import study as small_study

pytestmark = pytest.mark.filterwarnings("ignore::kgraph.OverlapWarning")

NAMES = ["age", "bmi", "cd4", "dbp", "egfr", "fev"]
MODEL = kg.Model.from_roles(treatment="d", outcome="y", baseline=NAMES)
SHAPES = {
    "step": (lambda z: z[0] > 0.3, r"\('age' [<>] 5[23](\.\d+)?\)"),
    "kink": (lambda z: np.abs(z[1] - 0.2), "'bmi'"),
    "product": (lambda z: z[0] * z[2], "'age' × 'cd4'"),
    "corner": (lambda z: (z[0] > 0) & (z[3] < 0.2), r"\('age' [<>] .*\) × \('dbp' [<>] 5[12].*\)"),
    "ripple": (lambda z: np.sin(3 * z[4]), "curve in 'egfr'"),
    "ridge": (lambda z: np.abs(z[0] + z[1] - z[2] + z[3]), "an index of 'age', 'bmi', 'cd4', 'dbp'"),
}


def study(shape, n=1200, arms=True, size=2.0):
    """The effect is 1, and the confounder has mean 0."""
    rng = np.random.default_rng(0)
    z = rng.standard_normal((6, n))
    u = 1.0 * shape(z)
    u = (u - u.mean()) / u.std()
    d = (u + rng.logistic(size=n) > 0).astype(int) if arms else 0.5 * u + 0.85 * rng.standard_normal(n)
    y = np.where(rng.random(n) < ndtr(0.9 + 0.3 * u), d + size * u + rng.standard_normal(n), np.nan)
    return pd.DataFrame(50 + 10 * z.T, columns=NAMES).assign(d=d, y=y, u=u)


def effect(result):
    return result.kg.contrast(0).sel(d=1)


def with_the_truth_known(data):
    seen = data.dropna()
    return np.linalg.lstsq(np.column_stack([seen.d, seen.u, np.ones(len(seen))]), seen.y)[0][0]


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("arms", [True, False], ids=["arms", "dose"])
def test_the_effect_is_that_of_a_regression_on_the_true_confounder(name, arms):
    shape, pattern = SHAPES[name]
    data = study(shape, arms=arms)
    result = kg.estimate(MODEL, kg.ATE([0, 1]), data)
    assert effect(result).estimate == pytest.approx(with_the_truth_known(data), abs=0.08)
    assert effect(result).std_error < 0.15
    assert re.search(pattern, "; ".join(provenance(result)["terms"]["regress 'y'"]["target"]))


def test_cross_fitting_has_the_terms_in_its_weights_too():
    data = study(SHAPES["corner"][0])
    declared = kg.Model.from_roles(treatment="d", outcome="y", baseline=NAMES[:4])
    result = kg.estimate(declared, kg.ATE(), data, settings=kg.Settings(method="dml"))
    assert provenance(result)["cross_fitted"]
    assert effect(result).estimate == pytest.approx(with_the_truth_known(data), abs=0.08)


def test_every_population_and_readout_is_adjusted():
    data = study(SHAPES["corner"][0]).assign(bmi=lambda f: f.bmi > 50)
    target = data.query("age > 45")
    estimands = {
        "att": kg.ATT(),
        "cate": kg.CATE("bmi"),
        "shift": kg.Shift(),
        "law": kg.Distribution(kg.ATE(), [1.0]),
    }
    tree = kg.estimate(MODEL, estimands, data, target=target[NAMES])
    known = [with_the_truth_known(group) for _, group in data.groupby("bmi")]
    np.testing.assert_allclose(effect(tree["cate"].dataset).estimate, known, atol=0.1)
    for name in "att", "shift":
        np.testing.assert_allclose(effect(tree[name].dataset).estimate, 1, atol=0.25)
    untreated = data.query("d == 0").dropna()
    level = np.polyval(np.polyfit(untreated.u, untreated.y, 1), target.u.mean())
    assert tree["shift"].estimate.sel(d=0) == pytest.approx(level, abs=0.1)
    truth = [ndtr(1 - d - 2 * data.u).mean() for d in (0, 1)]
    np.testing.assert_allclose(tree["law"].estimate.squeeze(), truth, atol=0.04)


def test_a_term_that_shows_only_in_the_treatment_is_kept():
    terms = provenance(kg.estimate(MODEL, kg.ATE(), study(SHAPES["step"][0], size=0.03)))["terms"][
        "regress 'y'"
    ]
    assert not terms["target"]
    assert "'age'" in terms["treatment"][0]


def test_all_rows_inform_the_search(monkeypatch):
    """The sample is too small to show the step."""
    monkeypatch.setattr("kgraph.estimation.tuning.adjustment._SEARCH_ROWS", 100)
    result = kg.estimate(MODEL, kg.ATE(), study(SHAPES["step"][0], n=20_000, size=0.1))
    assert any("'age'" in term for term in provenance(result)["terms"]["regress 'y'"]["target"])


def test_a_risk_that_bends_in_its_causes_gets_a_link():
    rng = np.random.default_rng(0)
    z = rng.standard_normal((6, 8000))
    score = np.cos(2 * z).sum(axis=0) * 0.8
    d = (score + rng.logistic(size=8000) > 0).astype(int)
    y = rng.random(8000) < ndtr(score - 1)
    result = kg.estimate(MODEL, kg.ATE(), pd.DataFrame(z.T, columns=NAMES).assign(d=d, y=y))
    assert any("the score for the outcome" in t for t in provenance(result)["terms"]["regress 'y'"]["target"])
    assert abs(effect(result).estimate) < 2 * effect(result).std_error


def test_a_link_is_held_level_beyond_the_fitted_scores():
    z = np.random.default_rng(0).standard_normal((6, 500))
    data = load(pd.DataFrame(z.T, columns=NAMES).assign(d=z[2] > 0, y=0.0), Request(MODEL, tuple(NAMES)))
    rows = data.collect()
    age, bmi = (next(variables(data.columns[name], "baseline", False, rows, 15)) for name in NAMES[:2])
    terms = [Term.of(Line(age)), Term.of(Line(bmi))]
    fit = SimpleNamespace(
        variances=terms, part=lambda _: SimpleNamespace(coefficients=np.c_[[0, age.scale, 0]])
    )
    space = SimpleNamespace(sample=rows, treatments=[])
    (bend,) = score_bends(space, fit, "y", rows[z[0] < 1])
    np.testing.assert_allclose(
        bend.variables[0].read(rows) + age.mean, np.minimum(z[0], z[0][z[0] < 1].max())
    )


def test_on_a_hundred_rows_the_seed_does_not_matter():
    data = study(SHAPES["kink"][0], n=100)
    first, second = (effect(kg.estimate(MODEL, kg.ATE(), data, rng=seed)) for seed in (0, 1))
    assert abs(first.estimate - second.estimate) < 0.02 * first.std_error


def test_a_tight_budget_leaves_room_for_fewer_terms():
    data = study(SHAPES["step"][0], n=5000)
    plan = kg.plan(MODEL, kg.ATE(), data, settings=kg.Settings(memory="40MB"))
    assert "explicit features, to fit the budget" in " ".join(repr(plan).split())
    assert effect(plan.run()).estimate == pytest.approx(with_the_truth_known(data), abs=0.05)


def test_a_fit_with_more_features_than_rows_does_not_interpolate():
    result = run(model(True, ["x", "z"]), kg.CATE("x", [-0.5, 0.6], [0.0]), small_study(160))
    assert provenance(result)["tuned"]["regress 'y'"]["held_out_r2"] > 0.9
    assert (result.std_error < 0.25).all()


def small_trial(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.integers(30, 80, 600), "bmi": rng.normal(27, 4, 600)})
    data["d"] = rng.integers(2, size=600)
    return data.assign(y=0.03 * data.age + 0.1 * data.bmi + 0.5 * data.d + rng.normal(size=600))


def error_of_least_squares(data):
    """The sandwich standard error of the arm's coefficient, in an analysis of covariance."""
    seen = data.dropna()
    weights = np.linalg.pinv(x := seen[["d", "age", "bmi"]].assign(one=1.0).to_numpy())
    return np.linalg.norm(weights[0] * (seen.y - x @ (weights @ seen.y)))


@pytest.mark.parametrize("leaver", ["the oldest", "the heaviest", "the worst off", "the first"])
def test_one_leaver_moves_the_error_about_as_much_as_the_textbooks(leaver):
    data, model = small_trial(0), kg.Model.from_roles("d", "y", ["age", "bmi"])
    rows = {
        "the oldest": data.age.idxmax(),
        "the heaviest": data.bmi.idxmax(),
        "the worst off": data.y.idxmin(),
    }
    holed = data.assign(y=data.y.mask(data.index == rows.get(leaver, 0)))
    whole, without = (kg.estimate(model, kg.ATE(), each) for each in (data, holed))
    moved = (without.kg.contrast(0).std_error / whole.kg.contrast(0).std_error).sel(d=1)
    assert float(moved) == pytest.approx(
        error_of_least_squares(holed) / error_of_least_squares(data), abs=0.02
    )
    assert provenance(without)["terms"]["regress 'y'"]["selection"] == []


def test_one_wild_outcome_brings_in_no_term():
    data = small_trial(1)
    data.loc[data.bmi.idxmax(), "y"] = 1000.0
    found = kg.estimate(kg.Model.from_roles("d", "y", ["age", "bmi"]), kg.ATE(), data)
    assert provenance(found)["terms"]["regress 'y'"]["target"] == []
