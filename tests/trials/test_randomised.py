"""What declaring a trial changes: the graph, the assumptions, the estimate and the report."""

import re

import numpy as np
import pytest
import statsmodels.formula.api as smf

import kgraph as kg
from tests.events.conftest import cohort
from tests.trials.conftest import LINEAR, OUTCOMES, same, trial

EDGES = [("site", "y"), ("age", "y"), ("arm", "y")]
BUILT = {
    "roles": lambda **k: kg.Model.from_roles("arm", "y", "age", **k),
    "visits": lambda **k: kg.Model.from_visits("arm", ["y1", "y2"], "age", **k),
    "long": lambda **k: kg.Model.from_long("id", "week", [1, 2], "arm", "y", "age", **k),
    "intervals": lambda **k: kg.Model.from_intervals("id", "a", "b", "s", "arm", "age", cuts=[1, 2], **k),
    "edges": lambda **k: kg.Model.from_edges(EDGES, "arm", "y", **k),
    "networkx": lambda **k: kg.Model.from_networkx(
        kg.Model.from_edges(EDGES, "arm", "y").graph, "arm", "y", **k
    ),
}


def text_of(path):
    page = re.sub(r"(?s)<(style|svg).*?</\1>|<[^>]+>", " ", path.read_text(encoding="utf-8"))
    return " ".join(page.replace("&#39;", "'").split())


@pytest.mark.parametrize("build", BUILT.values(), ids=BUILT)
def test_only_its_strata_cause_the_treatment(build, tmp_path):
    assert build(randomised=True).treatment.parents == ()
    model = build(randomised=["site"])
    assert model.treatment.parents == ("site",)
    assert set(kg.identify(model).baseline) == {"site", "age"}
    assert "site" in kg.identify(model, kg.ATE(adjust=["age"])).baseline
    assert "assigned at random, within strata of 'site'" in str(kg.identify(model).assumptions[0])
    for suffix in ("toml", "dagitty", "dot"):
        model.save(path := tmp_path / f"model.{suffix}")
        assert kg.read_model(path).treatment == model.treatment


def test_an_arrow_into_a_randomised_treatment_is_refused():
    with pytest.raises(kg.SpecError, match="has an arrow from 'age'"):
        kg.Model.from_edges([*EDGES, ("age", "arm")], "arm", "y", randomised=True)
    nodes = [kg.Baseline("site"), kg.Treatment("arm", randomised=["site"]), kg.Outcome("y", ["arm"])]
    assert kg.Model(nodes).treatment.parents == ("site",)
    assert kg.Model.from_roles(nodes[1], "y").strata == ("site",)


def test_a_small_trial_is_all_but_the_analysis_of_covariance():
    people = trial(40, lost=0)
    found = kg.estimate(kg.Model.from_roles("arm", "y_4", ["y_0", "age"], randomised=True), kg.ATE(), people)
    ancova = smf.ols("y_4 ~ arm + y_0 + age", people).fit(cov_type="HC2")
    effect = found.kg.effects().iloc[0]
    assert effect.estimate == pytest.approx(ancova.params.iloc[1], abs=0.05 * effect.std_error)
    assert effect.std_error == pytest.approx(ancova.bse.iloc[1], rel=0.02)


@pytest.mark.parametrize("n", [60, 900])
@pytest.mark.parametrize("regression", ["learned", "linear"])
def test_a_score_and_its_change_give_one_effect(n, regression):
    people = trial(n)
    people[OUTCOMES] = people[OUTCOMES].add(0.1 * (people.y_0 - 20) ** 2, axis=0)
    people["y_4"] = people.y_4.mask(people.y_8.notna() & (people.id % 9 == 0))
    changes = people.assign(**people[OUTCOMES].sub(people.y_0, axis=0))
    model = kg.Model.from_visits("arm", OUTCOMES, ["y_0", "age"], randomised="site")
    asked = {"at random": kg.ATE(), "jump": kg.ReferenceBased(kg.ATE(), "placebo", "jump_to_reference")}
    settings = kg.Settings(regression=regression)
    score, change = (
        kg.estimate(model, asked, each, settings=settings).kg.effects() for each in (people, changes)
    )
    same(score, change, 1e-3 if regression == "learned" else 1e-8)


def test_a_large_trial_still_learns_what_lines_miss():
    people = trial(2000, lost=0)
    people["y_4"] += 8 * (people.age > 60) * (people.y_0 > 20)
    model = kg.Model.from_roles("arm", "y_4", ["y_0", "age"], randomised=True)
    learned, linear = (kg.estimate(model, kg.ATE(), people, **each).kg.effects() for each in ({}, LINEAR))
    assert learned.std_error[0] < 0.75 * linear.std_error[0]
    assert learned.estimate[0] == pytest.approx(1, abs=3 * learned.std_error[0])


def test_with_nobody_lost_each_visit_is_its_own_analysis():
    people = trial(60, lost=0)
    model = kg.Model.from_visits("arm", OUTCOMES, "y_0", randomised=True)
    found = kg.estimate(model, kg.ATE(), people, **LINEAR).kg.effects().estimate
    np.testing.assert_allclose(
        found, [smf.ols(f"{y} ~ arm + y_0", people).fit().params.iloc[1] for y in OUTCOMES]
    )


def test_strata_that_are_numbers_are_levels(people):
    model, coded = kg.Model.from_roles("arm", "y_4", randomised="site"), {"north": 1, "south": 2, "west": 30}
    numbered = people.assign(site=people.site.map(coded))
    same(kg.estimate(model, kg.ATE(), numbered, **LINEAR), kg.estimate(model, kg.ATE(), people, **LINEAR))


@pytest.mark.filterwarnings("error")
def test_a_baseline_that_predicts_the_arm_is_doubted():
    people, rng = trial(400), np.random.default_rng(0)
    model = kg.Model.from_roles("arm", "y_4", ["y_0", "age", "site"], randomised=True)
    kg.plan(model, kg.ATE(), people)
    with pytest.warns(kg.KGraphWarning, match="far beyond chance.*'age'"):
        kg.plan(model, kg.ATE(), people.assign(arm=people.age + rng.normal(0, 12, 400) > 60))

    by_site = people.assign(arm=rng.random(400) < np.where(people.site == "west", 0.8, 0.3))
    with pytest.warns(kg.KGraphWarning, match="far beyond chance.*'site'"):
        kg.plan(model, kg.ATE(), by_site)
    kg.plan(kg.Model.from_roles("arm", "y_4", ["y_0", "age"], randomised="site"), kg.ATE(), by_site)
    clinics = people.assign(clinic=people.id % 40, arm=people.id % 2).eval(
        "age = age / 100 + clinic % 7 * 9 + arm * 5"
    )
    kg.plan(model, kg.ATE(), clinics, cluster="clinic")


def test_a_trial_with_an_event():
    data = cohort(400).assign(d=np.resize([0, 1], 400))
    model = kg.Model.from_roles("d", kg.Event("time", status="status"), "x", randomised="z")
    found = kg.estimate(model, kg.Risk(kg.ATE(), 2), data).kg.effects().iloc[0]
    crude = (
        kg.estimate(kg.Model.from_roles("d", model.outcome), kg.Risk(kg.ATE(), 2), data).kg.effects().iloc[0]
    )
    assert found.std_error < crude.std_error
    assert found.estimate == pytest.approx(crude.estimate, abs=crude.std_error)


@pytest.mark.parametrize("outcome", [OUTCOMES, "high"], ids=["visits", "binary"])
def test_the_report_speaks_of_a_trial(people, outcome, tmp_path):
    data = people.assign(high=(1 * (people.y_12 > 18)).where(people.y_12.notna()))
    build = kg.Model.from_roles if outcome == "high" else kg.Model.from_visits
    model = build("arm", outcome, "y_0", randomised="site")
    asked = {
        "main": kg.ATE(),
        "by reason": kg.ReferenceBased(kg.ATE(), "placebo", {"AE": "copy_reference"}, "reason"),
    }
    margin = {"null": 0.1, "alternative": "less"}
    found = kg.write_report(tmp_path / "r.html", model, asked, data, **margin, **LINEAR)
    text = text_of(tmp_path / "r.html")
    assert not re.search("failed|unmeasured|E-value|[Rr]obustness value|no confounding", text)
    for words in (
        "Treatment was assigned at random, stratified by site",
        "Population All 150 randomised people",
        "Leaving for 'AE': copy reference, with placebo as the reference",
        "Reasons for leaving, by arm",
        "linear regression, fixed in advance",
        "one-sided, for an effect below 0.1",
    ):
        assert words in text
    p = found["main"].kg.effects(**margin).p_value.iloc[-1]
    assert float(re.search(r"; p (?:=|&lt;) ([\d.]+)", text)[1]) == pytest.approx(p, abs=0.006)
