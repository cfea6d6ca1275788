"""The page shows the numbers that the library and plain pandas give, and says why it lacks any."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import brentq

import kgraph as kg
from kgraph.api import workup
from kgraph.results import numbers
from kgraph.scrutiny.e_value import e_value, e_value_of_interval
from tests.report.conftest import assert_shown

QUICK = kg.Settings(tuning="paper", draws=100)
DESIGN = {"weights": "w", "level": 0.9}


def test_the_result_is_that_of_estimate(trial):
    xr.testing.assert_identical(trial.result, kg.estimate(trial.model, kg.ATE(), trial.data, **DESIGN))


def test_means_and_their_difference(trial):
    means, effect = trial.page.table("Mean estimate"), trial.page.table("All analyses").iloc[0]
    assert means.iloc[:, 0].tolist() == trial.arms
    assert_shown(means["Estimate"], trial.result["estimate"])
    assert_shown(means["90% CI"], trial.result["ci"])
    assert_shown(means["90% band"], trial.result["band"])
    placebo, drug = trial.result["estimate"].values
    difference, interval = effect["Difference (90% CI)"].strip(")").split(" (")
    assert_shown([difference], placebo - drug)
    finding = f"{trial.arms[0]} against {trial.arms[1]} on the mean estimate is {difference}"
    assert f"{finding} (90% CI {interval}; p < 0.001)" in trial.page.text["header"]


def test_the_first_page_comes_before_the_detail(trial):
    detail = "results missing robustness bounds check diagnostics methods assumptions provenance"
    assert list(trial.page.text) == ["header", "summary", "warnings", *detail.split()]


def test_bounds_and_robustness_face_the_same_way_as_the_difference(trial):
    bounds, shown = (
        kg.lee_bounds(trial.model, trial.data, **DESIGN),
        trial.page.table("Effect on estimate among"),
    )
    assert_shown(shown["Bounds"], -bounds["estimate"].values[::-1])
    assert_shown(shown["90% CI"], -bounds["ci"].values[::-1])
    values, shown = (
        kg.robustness(trial.model, kg.ATE(), trial.data, **DESIGN),
        trial.page.table("Effect on estimate,"),
    )
    assert_shown(shown["Effect"], -values["estimate"])
    assert_shown(shown["Robustness value"], 100 * values["robustness_value"])


@pytest.mark.parametrize("settings", [QUICK, None])
def test_bounds_are_from_the_first_arm_by_default(frame, write, settings):
    model = kg.Model.from_roles("drug", "pain", ["age"])
    shown = write(model, kg.ATE(), frame, settings=settings).page.table("Effect on pain among")
    assert_shown(shown["Bounds"], kg.lee_bounds(model, frame, settings=settings)["estimate"])
    assert shown["Bounds"][0].count("−") == 2  # the drug lowers pain by 3


def test_the_simpler_analyses(trial, frame):
    shown = trial.page.table("All analyses").set_index("Analysis")["Difference (90% CI)"]
    complete = kg.estimate(trial.model, kg.ATE(), trial.data.dropna(), **DESIGN).kg.effects(trial.arms[1])
    assert_shown([shown["Complete cases"]], complete[["estimate", "ci_lower", "ci_upper"]].values)
    seen = frame.dropna()
    means = (seen.pain * seen.w).groupby(seen.drug).sum() / seen.w.groupby(seen.drug).sum()
    assert_shown([shown["Unadjusted"].split()[0]], means[0] - means[1])


def test_the_tipping_point_is_that_of_a_sensitivity_analysis(trial):
    shown = trial.page.table("Tipping points")
    shifted = kg.estimate(
        trial.model, kg.Sensitivity(kg.ATE(), {trial.arms[0]: [0, 1]}), trial.data, **DESIGN
    )
    assert_shown(shown["For the 90% CI to reach 0"], shifted.kg.tipping_point(trial.arms[1]).delta[0])
    at_0, at_1 = shifted.kg.effects(trial.arms[1]).estimate
    assert_shown(shown["For the effect to reach 0"], at_0 / (at_0 - at_1))


def test_a_binary_outcome_has_both_scales_and_e_values(frame, write):
    data = frame.assign(pain=(frame.pain > -1).where(frame.pain.notna()).astype(float))
    report = write(kg.Model.from_roles("drug", "pain", ["age"]), kg.ATE(), data, checks=False)
    shown, ratio = (
        report.page.table("All analyses of the risk of pain")[:1],
        report.result.kg.effects(scale="ratio"),
    )
    assert_shown(shown["Risk difference (95% CI)"], report.result.kg.effects().iloc[0, 2:5].astype(float))
    assert_shown(shown["Risk ratio (95% CI)"], ratio.iloc[0, 2:5].astype(float))
    points = re.search(r"is (\S+) percentage points", report.page.text["header"])[1]
    assert_shown([points], 100 * report.result.kg.effects().estimate)

    def bound(rr):  # the confounder whose bounding factor is just the observed ratio
        return brentq(lambda e: e * e / (2 * e - 1) - 1 / rr, 1, 1000)

    assert_shown(
        report.page.table("E-values").iloc[0, 2:], [bound(ratio.estimate[0]), bound(ratio.ci_upper[0])]
    )
    assert "(VanderWeele and Ding 2017)" in report.page.text["methods"]
    assert not any(words in report.page.text["methods"] for words in ("robustness", "tipping", "Lee"))


def test_the_e_values_of_the_papers_example():
    """Breastfeeding and respiratory death in VanderWeele and Ding (2017): a ratio of 3.9, from 1.8 to 8.7."""
    assert (e_value(3.9), e_value_of_interval(1.8, 8.7)) == pytest.approx((7.26, 3.0), abs=0.005)
    assert e_value_of_interval(0.8, 1.3) == 1


def test_the_methods_say_what_was_run(trial, frame, write):
    text = trial.page.text["methods"]
    assert all(
        words in text
        for words in ("150 people", "weighted by w", "double selection", "are 90%", "(Lee 2009)")
    )
    assert "cross-fitting" not in text
    settings, model = kg.Settings(tuning="paper", folds=3), kg.Model.from_roles("drug", "pain", ["age"])
    other = write(
        model, kg.ATE(), frame.assign(c=frame.index // 2), cluster="c", settings=settings, checks=False
    )
    assert all(words in other.page.text["methods"] for words in ("3-fold cross-fitting", "75 clusters"))
    assert "Belloni" not in other.page.text["methods"]
    for each in (text, other.page.text["methods"]):
        paragraph, works = each.split("References")
        assert len(re.findall(r"[a-z.] (?:19|20)\d\d[;)]", paragraph)) == len(works.strip().splitlines())


def test_a_subgroup_by_date_is_named_by_its_date(frame, write):
    data = frame.assign(day=pd.date_range("2020-01-01", periods=len(frame)))
    estimand = kg.CATE("day", values=["2020-02-03", "2020-04-05"])
    report = write(kg.Model.from_roles("drug", "pain", ["day"]), estimand, data, settings=QUICK, checks=False)
    shown = report.page.table("All analyses")["Comparison"][:2]
    assert shown.tolist() == [f"drug = 1 against 0, day = {day}" for day in estimand.values]
    assert "among those with day = 2020-02-03" in report.page.text["header"]


def test_a_plain_mean_may_stand_before_a_ratio(frame, write):
    model, estimands = kg.Model.from_roles("drug", "w", ["age"]), {"all": kg.Mean(), "arms": kg.ATE()}
    report = write(model, estimands, frame, scale="ratio", checks=False)
    shown = report.page.table("All analyses").set_index("Analysis")
    ratio = report.result.kg.effects(scale="ratio")[["estimate", "ci_lower", "ci_upper"]]
    assert_shown([shown["Ratio (95% CI)"]["arms"]], ratio.values)
    assert_shown([shown["Estimate (95% CI)"]["all"].split()[0]], report.result["all"]["estimate"])


def test_a_reference_dose_joins_the_grid(frame, write):
    model = kg.Model.from_roles("dose", "pain", ["age"])
    report = write(model, kg.ATE([-1, 1]), frame, settings=QUICK, reference=0.25, checks=False)
    xr.testing.assert_identical(
        report.result, kg.estimate(model, kg.ATE([-1.0, 0.25, 1.0]), frame, settings=QUICK)
    )
    with pytest.raises(kg.SpecError, match="outside the doses of 'dose'"):
        write(model, kg.ATE(), frame, reference=50)


def test_quantiles_and_tipping_points(frame, write):
    model = kg.Model.from_roles("drug", "pain", ["age"])
    estimands = {"law": kg.Distribution(kg.ATE()), "stress/test": kg.Sensitivity(kg.ATE(), {0: 0, 1: [0, 2]})}
    report = write(model, estimands, frame, settings=QUICK, checks=False)
    quantiles = report.result["law"]["quantiles"].values
    assert_shown(report.page.table("Quantile of pain")["Estimate"], quantiles)
    assert_shown(
        report.page.table("Effects on the quantile of pain")["Difference"], quantiles[1] - quantiles[0]
    )
    tips, shown = report.result.kg.tipping_point(0), report.page.table("Tipping points, along")
    assert np.isfinite(tips["delta"][1])
    assert_shown(shown["delta"][1:], tips["delta"][1:])
    assert "were not run" in report.page.text["warnings"]


def test_a_curve_shows_its_warning_and_why_it_has_no_bounds(frame, write):
    model, doses = kg.Model.from_roles("dose", "pain", ["age"]), np.linspace(-1, 9, 41)
    report = write(model, kg.ATE(at=doses), frame, settings=QUICK)
    (warning,) = report.raised
    assert "Support is weak" in warning
    assert warning in report.page.text["warnings"]
    assert_shown(report.page.table("Mean pain")["Estimate"], report.result["estimate"][::4])
    assert "11 of 41 points" in report.page.text["results"]
    assert "bounds" not in report.page.text
    assert "'dose' is continuous" in report.page.text["provenance"]


def test_a_graph_that_the_data_contradict_is_a_warning_at_the_top(frame, write):
    edges = [("age", "dose"), ("dose", "pain"), ("dose", "seen"), ("drug", "pain"), ("drug", "seen")]
    report = write(kg.Model.from_edges(edges, "dose", "pain", "seen"), kg.ATE(at=[0]), frame, settings=QUICK)
    assert "'age -> pain'" in report.page.text["warnings"]
    assert "rejected: age -> pain?" in report.page.table("The independences")["Verdict"].tolist()
    assert sum("contradict" in warning for warning in report.raised) == 1


def test_a_part_that_fails_does_not_sink_the_report(frame, write, monkeypatch):
    monkeypatch.setattr(workup, "diagnostics", lambda *_: 1 / 0)
    monkeypatch.setattr(workup, "lee_bounds_beside", lambda *_, **__: [][0])
    plugin = kg.Settings(tuning="paper", method="plugin")
    report = write(kg.Model.from_roles("drug", "pain", ["age"]), kg.ATE(), frame, settings=plugin)
    assert_shown(report.page.table("Mean pain")["Estimate"], report.result["estimate"])
    assert all(error in report.page.text["warnings"] for error in ("ZeroDivisionError", "IndexError"))
    assert "doubly robust" in report.page.text["provenance"]
    assert sum("failed" in warning for warning in report.raised) == 2


def test_the_spec_on_the_page_is_the_analysis(trial, tmp_path):
    text = trial.page.text["provenance"]
    (tmp_path / "again.toml").write_text(text[text.index("version = 1") : text.index("Made with")], "utf-8")
    spec = kg.read_spec(tmp_path / "again.toml")
    assert (spec.model, [*spec.estimands.values()]) == (trial.model, [kg.ATE()])
    assert (spec.weights, spec.level, spec.rng) == ("w", 0.9, 0)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1234.567, 25, "1,235"),
        (-0.0001, 0.3, "0.00"),
        (-1.2347e-9, 2e-11, "−1.235e−09"),
        (0.5, 0, "0.50"),
        (-np.inf, 1, "−∞"),
        (np.nan, np.nan, "–"),
    ],
)
def test_rounding_follows_the_uncertainty(value, error, text):
    assert numbers.Rounding.to(error)(value) == text


def test_a_p_value_at_the_floor_of_its_draws_is_a_bound():
    assert [numbers.p_value(p, 2 / 1001) for p in (2 / 1001, 4 / 1001, 1e-9)] == [
        "< 0.002",
        "0.004",
        "< 0.001",
    ]


def test_labels_stay_apart():
    assert numbers.labels([2020 + 1 / 3, 2020 + 1 / 7, 0.1]) == ["2020.3", "2020.1", "0.1"]
