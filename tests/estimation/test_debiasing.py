"""The debiased estimate is the cross-fitted mean of a doubly robust score."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from kgraph.estimation.estimate.chains import estimate_chain
from kgraph.estimation.weights.cross_fitted import CrossFitted
from tests import literal
from tests.estimation.studies import model, prepared, run, study

RIDGE, FOLDS, BASELINE = 0.01, 3, ["x", "site"]
SETTINGS = {"tuning": "paper", "ridge": RIDGE, "folds": FOLDS}


def balanced(seed, shift=0.0):
    """Arms, seen and unseen, that the folds divide exactly, so that all training sets are alike in size."""
    data = study(200, seed, arms=2, shift=shift)
    parts = [rows[: 12 if unseen else 33] for (_, unseen), rows in data.groupby([data.d, data.y.isna()])]
    return pd.concat([rows[: len(rows) // FOLDS * FOLDS] for rows in parts]).sort_index(ignore_index=True)


def case(population):
    arms = [0, 1]
    match population:
        case "ate":
            return kg.ATE(), [{"held": {"d": d}} for d in arms]
        case "att":
            return kg.ATT(), [{"held": {"d": d}, "given": {"d": r}} for d in arms for r in arms]
        case "cate":
            sites = ["west", "east"]
            points = [{"held": {"d": d, "site": v}, "given": {"site": v}} for d in arms for v in sites]
            return kg.CATE("site", values=sites), points
        case "shift":
            return kg.Shift(), [{"held": {"d": d}, "law": "target"} for d in arms]
    return kg.Shift(differs=BASELINE), [{"held": {"d": d}} for d in arms]


@pytest.mark.parametrize("dynamic", [False, True], ids=["static", "dynamic"])
@pytest.mark.parametrize(
    ("population", "balance"),
    [
        *((name, "riesz") for name in ("ate", "att", "cate", "shift", "shift of the baseline")),
        *((name, "propensity") for name in ("ate", "att", "cate")),
    ],
)
def test_estimate_and_covariance_match_a_literal_rewrite(population, balance, dynamic):
    data, (estimand, points) = balanced(0), case(population)
    target = balanced(1, 0.3)[: -FOLDS * 5] if isinstance(estimand, kg.Shift) else None
    declared, settings = model(dynamic, BASELINE), {**SETTINGS, "balance": balance}
    chain, fits = prepared(declared, estimand, data, settings, target=target)
    folds = {name: table.collect().fold[:, 0] for name, table in fits.tables.items()}
    paper = literal.Paper(
        data.assign(fold=folds["source"]), ["d", *BASELINE], ["m"] * dynamic, RIDGE, {"d": literal.indicator}
    )
    common = {"propensities": balance == "propensity"}
    if target is not None:
        common["target"] = target.assign(fold=folds["target"])
    values, influences = zip(*(literal.CrossFit(paper, **point, **common)() for point in points), strict=True)
    influence = np.array([np.concatenate(list(each.values())) for each in influences])

    result = run(declared, estimand, data, target=target, **settings)
    np.testing.assert_allclose(result.estimate.values.ravel(), values, rtol=0, atol=1e-8)
    noise = np.concatenate(list(estimate_chain(chain, fits).estimate.influence.values()))
    np.testing.assert_allclose(noise[..., 0].T @ noise[..., 0], influence @ influence.T, rtol=0, atol=1e-8)
    assert (result.std_error.values.ravel() >= np.linalg.norm(influence, axis=1)).all()


def test_repeats_average_over_fresh_drawings_of_so_many_folds():
    data, settings = balanced(0), {**SETTINGS, "repeats": 4}
    _, fits = prepared(model(False, BASELINE), kg.ATE(), data, settings)
    drawings = fits.tables["source"].collect().fold.T
    assert len(np.unique(drawings, axis=0)) == 4
    assert all(np.bincount(folds).tolist() == [len(data) // FOLDS] * FOLDS for folds in drawings)
    papers = (
        literal.Paper(data.assign(fold=folds), ["d", *BASELINE], [], RIDGE, {"d": literal.indicator})
        for folds in drawings
    )
    values = [[literal.CrossFit(paper, **point)()[0] for point in case("ate")[1]] for paper in papers]
    result = run(model(False, BASELINE), kg.ATE(), data, **settings)
    np.testing.assert_allclose(result.estimate, np.mean(values, axis=0), rtol=0, atol=1e-8)


def test_clustered_covariance_is_the_sandwich_of_the_scores():
    data = balanced(0).assign(y=lambda f: f.y.fillna(2.0), school=lambda f: np.arange(len(f)) % 30)[:60]
    chain, fits = prepared(model(True, BASELINE), kg.ATT(), data, SETTINGS, cluster="school")
    data["fold"] = fits.tables["source"].collect().fold[:, 0]
    assert (data.groupby("school").fold.nunique() == 1).all()
    paper = literal.Paper(data, ["d", *BASELINE], ["m"], RIDGE, {"d": literal.indicator})
    influence = np.array([literal.CrossFit(paper, **point)()[1]["source"] for point in case("att")[1]])
    noise = estimate_chain(chain, fits).estimate.influence["source"][..., 0]
    np.testing.assert_allclose(noise.T @ noise, literal.sandwich(influence.T, data.school), rtol=0, atol=1e-8)


def tabulated(rate):
    """A table whose frequencies are exactly the law's, with a noise-free outcome. 'x' is 1 at the `rate`."""
    rows = []
    for x, d, m, seen in np.ndindex(2, 2, 2, 2):
        chances = rate, (1 + 2 * x) / 4, (1 + d + x) / 4, (1 + m + x) / 4
        share = np.prod([p if value else 1 - p for p, value in zip(chances, (x, d, m, seen), strict=True)])
        rows.append({"x": x, "d": d, "m": m, "y": outcome(d, x, m) if seen else np.nan, "w": share})
    return pd.DataFrame(rows * 10)


def outcome(d, x, m):
    return 1.0 + d + 3 * x + 2 * m * (1 + x)


class Flat:
    """Weights that ignore the covariates."""

    def __init__(self, right):
        self.right = right

    def __call__(self, fold, rows):
        return 2.0 * (np.abs(self.right(fold, rows)[0]) > 0), 0


def zeroed(link):
    return replace(link, read_from=replace(link.read_from, coefficients=0 * link.read_from.coefficients))


@pytest.fixture(params=["ate", "att", "shift"])
def saturated(request):
    """Fits that are exactly right in every fold, and the true means."""
    estimand, target, rates = {
        "ate": (kg.ATE(), None, [0.5]),
        "att": (kg.ATT(), None, [0.25, 0.75]),
        "shift": (kg.Shift(), tabulated(0.8), [0.8]),
    }[request.param]
    declared = model(True, ["x"], x={"kind": "discrete"}, m={"kind": "discrete"})
    settings = {"tuning": "paper", "ridge": 1e-10}

    def with_copies(table):  # each copy of the law is a cluster, and so lies whole in one fold
        return None if table is None else table.assign(copy=np.arange(len(table)) // 16)

    with pytest.warns(kg.KGraphWarning, match="clusters"):
        chain, fits = prepared(
            declared,
            estimand,
            with_copies(tabulated(0.5)),
            settings,
            target=with_copies(target),
            weights="w",
            cluster="copy",
        )

    def omega(d, x):
        return outcome(d, x, (1 + d + x) / 4)

    truth = [(1 - rate) * omega(d, 0) + rate * omega(d, 1) for d in (0, 1) for rate in rates]
    return chain, fits, truth


def spoiled(chain, fits, wrong):
    """The estimate, with some of the fits or weights made `wrong`."""
    right, steps = CrossFitted.of(chain, fits), {"first": chain.first, "second": chain.regression}
    readings = right.readings
    if "regression" in wrong:
        readings = [replace(each, regression=zeroed(each.regression)) for each in readings]
    if "followup" in wrong:
        readings = list(map(zeroed, readings))
    flat = {step: Flat(right.by_link[step]) for name, step in steps.items() if name in wrong}
    weighting = replace(right, readings=readings, by_link=right.by_link | flat)
    return estimate_chain(chain, fits, weighting).estimate.value[:, 0]


def test_either_the_fits_or_the_weights_may_be_wrong(saturated):
    chain, fits, truth = saturated
    singly = ["regression"], ["followup"], ["first"], ["second"]
    for wrong in [], *singly, ["regression", "followup"], ["first", "second"], ["followup", "second"]:
        value = spoiled(chain, fits, wrong)
        np.testing.assert_allclose(value, truth, atol=1e-5, err_msg=f"wrong: {wrong}")
    for wrong in ["regression", "second"], ["followup", "first"]:
        assert np.abs(spoiled(chain, fits, wrong) - truth).max() > 0.1
