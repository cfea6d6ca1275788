"""The bias bound holds a known confounder's bias, and its ingredients equal those computed in cells."""

import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from tests.scrutiny.studies import PAPER, hidden_confounder, roles

N = 8000


@pytest.fixture(scope="module")
def data():
    return hidden_confounder(N, 0)


@pytest.fixture(scope="module")
def lossy(data):
    """Outcomes go missing by treatment and by 'm', which treatment moves."""
    rng = np.random.default_rng(1)
    m = (rng.random(N) < 0.3 + 0.4 * data.d).astype(int)
    return data.assign(m=m, y=(data.y + m).where(rng.random(N) < 0.4 + 0.4 * m + 0.1 * data.d))


def cells(data, inputs, ratio=1.0):
    """Residuals, and weights α from the frequencies in cells; `ratio` is dQ/dP(x)."""
    chance = data.groupby([name for name in inputs if name != "m"]).d.transform("mean")
    groups = data.assign(s=data.y.notna()).groupby(["d", *inputs])
    alpha = ratio * data.y.notna() / groups.s.transform("mean") / np.where(data.d, chance, chance - 1)
    return data.y - groups.y.transform("mean"), alpha


def test_a_known_confounder_moves_the_estimate_by_exactly_its_bound(data):
    (short, alpha), (long, long_alpha) = cells(data, ["x"]), cells(data, ["x", "u"])
    cf_y, cf_d = 1 - long.var() / short.var(), 1 - np.mean(alpha**2) / np.mean(long_alpha**2)
    rho = np.corrcoef(short - long, long_alpha - alpha)[0, 1]
    found = kg.robustness(roles("x"), kg.ATE(), data, cf_y=cf_y, cf_d=cf_d, rho=rho, settings=PAPER)
    assert found.estimate > 1.3
    assert found.lower.item() == pytest.approx(np.mean(long_alpha * data.y), abs=0.02)
    assert found.ci_lower < 1 < found.ci_upper


@pytest.mark.parametrize(("followup", "balance"), [([], "riesz"), (["m"], "riesz"), (["m"], "propensity")])
def test_scales_in_each_population_equal_those_of_cells(lossy, followup, balance):
    model, settings = roles("x", followup=followup), PAPER.model_copy(update={"balance": balance})
    treated = lossy.groupby("x").d.transform("mean") / lossy.d.mean()
    target = pd.DataFrame({"x": np.arange(2000) % 4 > 0}).astype(int)
    shifted = np.where(lossy.x, 0.75 / lossy.x.mean(), 0.25 / (1 - lossy.x.mean()))
    cases = [
        (kg.ATE(), {}, 1.0, lossy.x >= 0),
        (kg.ATT(received=[1]), {}, treated, lossy.x >= 0),
        (kg.CATE("x", values=[1]), {}, lossy.x / lossy.x.mean(), lossy.x == 1),
        (kg.Shift(differs=["x"]), {"target": target}, shifted, lossy.x >= 0),
    ]
    for estimand, options, ratio, member in cases if balance == "riesz" else cases[1:2]:
        found = kg.robustness(model, estimand, lossy, settings=settings, **options)
        residual, alpha = cells(lossy, ["x", *followup], ratio)
        seen = np.mean(member & lossy.y.notna())
        assert found.estimate.item() == pytest.approx(np.nansum(alpha * lossy.y) / N, abs=0.02)
        assert found.sigma2.item() == pytest.approx(np.mean(residual[member] ** 2), rel=0.01)
        assert found.nu2.item() == pytest.approx(np.mean(alpha**2) * seen, rel=0.02)


def test_at_the_robustness_values_the_bound_and_its_interval_reach_zero(data):
    first = kg.robustness(roles("x"), kg.ATE(), data, rho=0.7, settings=PAPER)
    strengths = [0, first.robustness_value_ci.item(), first.robustness_value.item()]
    options = {"cf_y": strengths, "cf_d": strengths, "rho": 0.7, "settings": PAPER}
    found = kg.robustness(roles("x"), kg.ATE(), data, reference=1, **options)
    assert [found.ci_upper[1], found.upper[2]] == pytest.approx([0, 0], abs=1e-8)
    ordinary = kg.estimate(roles("x"), kg.ATE(), data, settings=PAPER).kg.contrast(1).sel(d=0)
    assert [found.ci_lower[0], found.ci_upper[0]] == pytest.approx(ordinary.ci.values)


def test_the_bounds_standard_error_matches_the_bootstrap(data):
    data, rng = data[:2000], np.random.default_rng(0)
    found = kg.robustness(roles("x"), kg.ATE(), data, cf_y=0.9, cf_d=0.9, settings=PAPER)

    def lower(sample):
        residual, alpha = cells(sample, ["x"])
        return np.mean(alpha * sample.y) - np.sqrt(8.1 * np.mean(residual**2) * np.mean(alpha**2))

    spread = np.std([lower(data.iloc[rng.integers(2000, size=2000)]) for _ in range(150)])
    assert spread > 2 * found.std_error
    assert (found.lower - found.ci_lower).item() / 1.96 == pytest.approx(spread, rel=0.2)


def test_weights_act_as_repeated_rows(data):
    data = data.assign(w=1 + 2 * data.u)
    weighted = kg.robustness(roles("x"), kg.ATE(), data, weights="w", settings=PAPER)
    residual, alpha = cells(data.loc[data.index.repeat(data.w)].reset_index(), ["x"])
    expected = np.mean(residual**2), np.mean(alpha**2)
    assert (weighted.sigma2.item(), weighted.nu2.item()) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("estimand", "options", "message"),
    [
        (kg.ATE(at=[1]), {}, "both arms of 'd'"),
        (kg.CATE("z"), {}, "'z' is continuous"),
        (kg.Distribution(kg.ATE()), {}, "not a Distribution"),
        ({"effect": kg.ATE()}, {}, "one estimand"),
        (kg.ATE(), {"settings": kg.Settings(method="plugin")}, "method='dml'"),
        (kg.ATE(), {"reference": 2}, "no level of 'd'"),
        (kg.ATE(), {"cf_d": 1}, "'cf_d' cannot be 1"),
        (kg.ATE(), {"cf_y": [0.1, 0.2], "cf_d": [0.1, 0.2, 0.3]}, "side by side"),
        (kg.ATE(), {"rho": 1.5}, "'rho' cannot be"),
    ],
)
def test_bad_requests_are_refused(data, estimand, options, message):
    with pytest.raises(kg.KGraphError, match=message):
        kg.robustness(roles("x", "z"), estimand, data[:200].assign(z=np.linspace(0, 1, 200)), **options)
