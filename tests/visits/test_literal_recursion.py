"""The chain against the recursion written out by hand: cell means where all is binary, and least squares."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import kgraph as kg

pytestmark = pytest.mark.filterwarnings("ignore::kgraph.OverlapWarning")
SATURATED = kg.Settings(ridge=1e-10, solver="lowrank", rank=256, draws=4000)


def binary_study(n, event=False, unrecorded=False):
    rng = np.random.default_rng(0)

    def coin(logit):
        return 1.0 * (rng.random(n) < expit(logit))

    x = coin(0)
    a1 = coin(x - 0.5)
    c1, m1 = coin(-2 + x) * event, coin(a1 + x - 1)
    y1 = coin(a1 - x + m1 - 1) * (1 - c1)
    a2 = coin(m1 - a1)
    c2 = coin(-2 + m1) * event
    y2 = coin(a2 + m1 - x * a1 + y1 - 1) * (1 - c2)
    data = pd.DataFrame({"x": x, "a1": a1, "c1": c1, "m1": m1, "y1": y1, "a2": a2, "c2": c2, "y2": y2})
    second = coin(1 + m1 - a2) == 0
    data.loc[second, ["c2", "y2", *["a2"] * unrecorded]] = np.nan
    data.loc[event & (y1 + c1 > 0), ["m1", "a2", "c2", "y2"]] = np.nan
    data.loc[coin(2 - x + a1) == 0, "c1":] = np.nan
    return data


def labelled(model):
    """Under indicator kernels and no penalty, each link is a table of cell means."""
    kernel = {"kernel": kg.kernels.Indicator()}
    return kg.Model(n if n.role == "selection" else n.model_copy(update=kernel) for n in model.nodes)


def by_cells(data, rule, event=False, weight=None):
    """The mean at the second visit, and its influence function."""
    data = data.assign(w=1.0 if weight is None else weight / weight.mean())
    over = event & (data.y1 + data.c1 > 0)

    def mean(values, rows, cells, read=None):
        parts = data.assign(total=values * data.w)[rows].groupby(cells)[["total", "w"]].sum()
        table = (parts["total"] / parts["w"]).rename("mean").reset_index()
        return data.assign(**read or {})[cells].merge(table, how="left")["mean"]

    first, second = rule(data)
    history, stays1, stays2 = ["x", "a1", "m1", "y1"], data.y1.notna(), data.y2.notna()
    v2 = mean(data.y2, stays2, [*history, "a2"], {"a2": second}).mask(over, data.y1)
    v1 = mean(v2, stays1, ["x", "a1"], {"a1": first})
    followed1, followed2 = stays1 & (data.a1 == first), stays2 & (data.a2 == second)
    alpha1 = followed1 / mean(followed1, data.x.notna(), ["x"])
    alpha2 = alpha1 * followed2 / mean(followed2, stays1 & ~over, history)
    theta = np.average(v1, weights=data.w)
    return theta, data.w * (v1 - theta + (alpha1 * (v2 - v1)).fillna(0) + (alpha2 * (data.y2 - v2)).fillna(0))


RULES = {
    "never": (0, lambda d: (0, 0)),
    "late": ([0, 1], lambda d: (0, 1)),
    "when": (kg.When(["x", "m1"], above=0.5, then=1, otherwise=0), lambda d: (d.x, d.m1)),
    "function": ([1, lambda history: 1 - history["m1"]], lambda d: (1, 1 - d.m1)),
}


@pytest.mark.parametrize("case", ["plain", "event", "weights", "unrecorded"])
def test_policies_equal_the_cell_means_and_their_influence(case):
    event, data = case == "event", binary_study(6000, case == "event", case == "unrecorded")
    weight = 0.5 + np.arange(len(data)) % 3 if case == "weights" else None
    marks = {"event": True, "competing": ["c1", "c2"]} if event else {}
    model = labelled(kg.Model.from_visits(["a1", "a2"], ["y1", "y2"], ["x"], [["m1"], []], **marks))
    policy, weights = (
        kg.Policy({name: rule for name, (rule, _) in RULES.items()}),
        None if weight is None else "w",
    )
    found = kg.estimate(model, policy, data.assign(w=weight), weights=weights, settings=SATURATED).sel(
        visit=2
    )

    means, influence = zip(*(by_cells(data, rule, event, weight) for _, rule in RULES.values()), strict=True)
    covariance = np.cov(influence) / len(data)
    assert found.estimate.values == pytest.approx(means, abs=1e-5)
    assert found.std_error.values == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.08)
    assert np.corrcoef(found.draws.transpose("policy", ...)) == pytest.approx(
        np.corrcoef(influence), abs=0.07
    )


def test_the_unseen_share_under_a_rule_counts_leaving_at_either_visit():
    data = binary_study(6000)
    model = labelled(kg.Model.from_visits(["a1", "a2"], ["y1", "y2"], ["x"], [["m1"], []]))
    found = kg.estimate(model, kg.Sensitivity(kg.Policy({"late": [0, 1]}), [0, 1]), data, settings=SATURATED)
    arm = data[data.a1 == 0]
    later = arm.y2.isna()[arm.a2 == 1].groupby([arm.x, arm.m1, arm.y1]).mean().rename("later")
    by_row = arm.join(later, on=["x", "m1", "y1"]).later.fillna(1.0)
    shares = [data.x.map(each.groupby(arm.x).mean()).mean() for each in (arm.y1.isna(), by_row)]
    assert found.estimate.diff("delta").values.ravel() == pytest.approx(shares, abs=1e-3)


def linear_trial(n, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "a": rng.integers(2, size=n)})
    y, there = 0.0, np.ones(n, dtype=bool)
    for t in (1, 2, 3):
        there &= rng.random(n) < expit(2 - 0.4 * y)
        y = 0.7 * y + data.x + 1.5 * data.a + rng.normal(size=n)
        data[f"y{t}"] = y.where(there)
    return data


def by_least_squares(data, method):
    """Each arm's mean at the last visit, with the unseen outcomes filled in visit by visit."""
    x, a, y = data.x.values, data.a.values, data[["y1", "y2", "y3"]].values
    seen = ~np.isnan(y)

    def design(arm, past):
        return np.column_stack([np.ones(len(x)), x, arm + 0 * x, past])

    fits = [np.linalg.lstsq(design(a, y[:, :t])[seen[:, t]], y[seen[:, t], t])[0] for t in range(3)]

    def filled(arm, start):
        out = start.copy()
        for t in range(3):
            out[:, t] = np.where(np.isnan(out[:, t]), design(arm, out[:, :t]) @ fits[t], out[:, t])
        return out

    lead = filled(a, y * np.nan) - filled(0, y * np.nan)
    last = np.column_stack([0 * x, lead])[np.arange(len(x)), seen.sum(axis=1)]
    imputed = {
        "at random": filled(a, y)[:, 2],
        "copy_reference": filled(0, y)[:, 2],
        "jump_to_reference": filled(0, y - lead)[:, 2],
        "copy_increments": filled(0, y - lead)[:, 2] + last,
    }[method]
    return np.linalg.lstsq(design(a, y[:, :0]), np.where(seen[:, 2], y[:, 2], imputed))[0][2]


def test_reference_based_effects_and_errors_match_least_squares_and_its_jackknife():
    data, methods = linear_trial(600), ["jump_to_reference", "copy_reference", "copy_increments"]
    estimands = {"at random": kg.ATE()} | {name: kg.ReferenceBased(kg.ATE(), 0, name) for name in methods}
    tree = kg.estimate(kg.Model.from_visits("a", ["y1", "y2", "y3"], ["x"]), estimands, data).kg.contrast(0)
    for name in estimands:
        found = tree[name].sel(a=1, visit=3)
        left_out = [by_least_squares(data.drop(row), name) for row in data.index]
        error = np.std(left_out) * np.sqrt(len(data) - 1)
        assert float(found.estimate) == pytest.approx(by_least_squares(data, name), abs=error), name
        assert float(found.std_error) == pytest.approx(error, rel=0.12), name


def test_a_moved_dose_in_one_period_has_its_known_mean():
    rng = np.random.default_rng(1)
    x = rng.normal(size=3000)
    d = x + rng.normal(size=3000)
    y = np.where(rng.random(3000) < expit(1 + x), d**2 + 2 * x + rng.normal(size=3000), np.nan)
    rules = {"same": kg.Add(0), "more": kg.Add(0.5), "less": kg.Scale(0.5)}
    found = kg.estimate(kg.Model.from_roles("d", "y", "x"), kg.Policy(rules), {"x": x, "d": d, "y": y})
    truth = [np.mean(dose**2 + 2 * x) for dose in (d, d + 0.5, d / 2)]
    assert found.estimate.values == pytest.approx(truth, abs=0.1)
    assert found.attrs["method"] == "dml"
