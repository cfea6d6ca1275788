"""The table of effects: its numbers against the formulas, its rows, and how it prints."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, t, ttest_ind

import kgraph as kg

COLUMNS = ["estimate", "ci_lower", "ci_upper", "std_error", "p_value"]
ARMS = ["a placebo with a name of quite some length", "the drug, at the dose that was licensed in the end"]


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 300
    x, u, z = *rng.normal(size=(2, n)), rng.integers(2, size=n)
    d = 1 * (0.6 * z + u > 0.3)
    m = d + rng.normal(size=n)
    y = 0.2 * d + 0.2 * m + x + rng.normal(size=n)
    columns = {"x": x, "z": z, "d": d, "m": m, "y": y, "event": 1 * (y > 0.5), "dose": x + rng.normal(size=n)}
    return pd.DataFrame(columns).assign(arm=np.array(ARMS)[d], sex=rng.choice(["f", "m"], n))


def estimate(data, estimand=None, treatment="d", outcome="y", **options):
    model = kg.Model.from_roles(treatment, outcome, ["x", "sex"], ["m"])
    return kg.estimate(model, estimand or kg.ATE(), data, **options)


def test_a_difference_of_plain_means_is_welchs(data):
    result = kg.estimate(kg.Model.from_roles("d", "y"), kg.ATE(), data)
    table, groups = result.kg.effects(), data.groupby("d").y
    assert list(table) == ["d", "reference", *COLUMNS]
    (row,) = table.itertuples()
    assert (row.d, row.reference) == (1, 0)
    assert row.estimate == pytest.approx(groups.mean().diff()[1], abs=1e-6)
    assert row.std_error == pytest.approx(np.sqrt((groups.var() / groups.size()).sum()))
    assert row.p_value == pytest.approx(ttest_ind(*(y for _, y in groups), equal_var=False).pvalue)


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds_ratio"])
def test_the_interval_at_one_less_p_ends_at_no_effect(data, scale):
    p = estimate(data, outcome="event").kg.effects(1, scale).p_value[0]
    again = estimate(data, outcome="event", level=1 - p).kg.effects(1, scale)
    assert again.d.tolist() == [0]
    assert min(abs(again[["ci_lower", "ci_upper"]].iloc[0] - (scale != "difference"))) < 1e-8


def test_the_compliers_p_value_is_that_of_the_instrument(data):
    model = kg.Model.from_edges([("z", "d"), ("d", "y"), ("u", "d"), ("u", "y")], "d", "y", latent="u")
    found = kg.estimate(model, kg.LATE("z"), data).kg.effects()
    assigned = kg.estimate(kg.Model.from_roles("z", "y"), kg.ATE(), data).kg.effects()
    assert norm.isf(found.p_value[0] / 2) == pytest.approx(norm.isf(assigned.p_value[0] / 2), rel=0.05)


def test_a_quantiles_p_value_counts_the_draws(data):
    effect = estimate(data, kg.Distribution(kg.ATE(), quantiles=0.5)).kg.contrast(0).kg.quantiles()
    draws = effect.draws.sel(d=1).values
    beyond = min((draws <= 0).sum(), (draws >= 0).sum())
    z, freedom = norm.ppf((beyond + 1) / 1001), effect.degrees_of_freedom.sel(d=1)
    assert effect.kg.effects().p_value.tolist() == pytest.approx(2 * t.cdf(z, freedom))


def test_a_mediation_is_decomposed(data):
    result = estimate(data, kg.Mediation("m"))
    table, parts = result.kg.effects(), result.kg.decompose(0).sel(d=1)
    assert table.effect.tolist() == ["total", "direct", "indirect", "share"]
    assert table.estimate.tolist() == pytest.approx(parts.estimate.values)
    student = 2 * t.sf(abs(parts.estimate / parts.std_error), parts.degrees_of_freedom)
    assert table.p_value[:3].tolist() == pytest.approx(student[:3])


def test_no_reference_row_is_left_after_two_contrasts(data):
    result = estimate(data, kg.CATE("sex"))
    by_sex = result.kg.effects()
    assert by_sex[["d", "sex"]].values.tolist() == [[1, "f"], [1, "m"]]
    pd.testing.assert_frame_equal(result.kg.contrast(0).kg.effects(), by_sex)
    assert result.kg.contrast(0).kg.effects({"sex": "f"}).estimate.tolist() == pytest.approx(
        [by_sex.estimate.diff()[1]]
    )
    assert len(result.kg.effects({"d": 0, "sex": "f"})) == 3


def test_a_curve_starts_from_its_first_dose_and_a_slope_from_zero(data):
    tree = estimate(
        data, {"curve": kg.ATE([-1, 0, 1]), "slope": kg.Slope(kg.ATE([0])), "all": kg.Mean()}, "dose"
    )
    assert tree["curve"].kg.effects()[["dose", "reference"]].values.tolist() == [[0, -1], [1, -1]]
    assert tree["slope"].kg.effects().estimate[0] == tree["slope"].estimate.item()
    assert tree.kg.effects().estimand.tolist() == ["curve", "curve", "slope"]
    with pytest.raises(kg.SpecError, match="an effect already"):
        tree["slope"].kg.effects(scale="ratio")
    with pytest.raises(kg.SpecError, match="no two values"):
        tree["all"].kg.effects()


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_it_prints_whole_in_80_columns(data, size):
    table = estimate(data.assign(y=size * data.y), kg.ATT(), "arm").kg.effects()
    text = repr(table)
    assert max(map(len, text.splitlines())) <= 80
    assert all(words in " ".join(text.split()) for words in (*ARMS, *COLUMNS))
    last = [float(cell) for cell in text.splitlines()[-1].split()[-5:]]
    assert last[:4] == pytest.approx(table[COLUMNS[:4]].iloc[-1].tolist(), abs=0.01 * table.std_error.min())
    assert type(table.round(2)) is pd.DataFrame


def test_a_ratio_of_the_codes_1_and_2_draws_a_warning(data):
    with pytest.warns(kg.KGraphWarning, match="no risk ratio"):
        estimate(data.assign(event=data.event + 1), outcome="event").kg.effects(scale="ratio")


@pytest.mark.filterwarnings("ignore::kgraph.OverlapWarning")
def test_a_risk_difference_stays_within_one():
    data = {"d": [0, 0, 0, 1, 1, 1], "y": [0, 0, 1, 0, 1, 1]}
    row = kg.estimate(kg.Model.from_roles("d", "y"), kg.ATE(), data).kg.effects().iloc[0]
    assert row.estimate + 1.96 * row.std_error > 1 > row.ci_upper
