"""The page shows the numbers that the library and plain pandas give, and says why it lacks any."""

import re

import numpy as np
import pytest
import xarray as xr

import kgraph as kg
from kgraph.report import checks, numbers, writing

QUICK = kg.Settings(tuning="paper", draws=100)
DESIGN = {"weights": "w", "level": 0.9}


def assert_shown(cells, values):
    """Each number is right to its last digit."""
    texts = [text for cell in cells for text in re.findall(r"-?[\d.]+", cell.replace("−", "-"))]
    assert len(texts) == np.size(values)
    for text, value in zip(texts, np.ravel(values), strict=True):
        assert abs(float(text) - value) <= 0.5001 * 10.0 ** -len(text.partition(".")[2]), (text, value)


def test_the_result_is_that_of_estimate(trial):
    xr.testing.assert_identical(trial.result, kg.estimate(trial.model, kg.ATE(), trial.data, **DESIGN))


def test_means_and_their_difference(trial):
    means, effect = trial.page.table("Mean estimate"), trial.page.table("Mean estimate, difference")
    assert means.iloc[:, 0].tolist() == trial.arms
    assert_shown(means["Estimate"], trial.result["estimate"])
    assert_shown(means["90% interval"], trial.result["ci"])
    assert_shown(means["90% band"], trial.result["band"])
    placebo, drug = trial.result["estimate"].values
    assert effect.iloc[:, 0].tolist() == trial.arms[:1]
    assert_shown(effect["Difference"], placebo - drug)
    headline = f"{trial.arms[0]} against {trial.arms[1]}{effect['Difference'][0]}90% interval"
    assert headline + " " + effect["90% interval"][0] in trial.page.text["header"]


def test_who_is_missing(trial, frame):
    counts, lost = trial.page.table("Missing outcomes"), frame.pain.isna()
    assert_shown(counts["Missing"], [*lost.groupby(frame.drug).sum(), lost.sum()])
    weighted = (lost * frame.w).groupby(frame.drug).sum() / frame.w.groupby(frame.drug).sum()
    assert_shown(counts["Weighted share"][:2], 100 * weighted)
    dose = trial.page.table("How the missing differ").set_index("Covariate").loc["dose"]
    means = [np.average(frame.dose[rows], weights=frame.w[rows]) for rows in (~lost, lost)]
    variances = [np.cov(frame.dose[rows], aweights=frame.w[rows], ddof=0) for rows in (~lost, lost)]
    assert_shown(dose, [*means, (means[1] - means[0]) / np.sqrt(np.mean(variances))])


def test_bounds_and_robustness_face_the_same_way_as_the_difference(trial):
    bounds, shown = (
        kg.lee_bounds(trial.model, trial.data, **DESIGN),
        trial.page.table("Effect on estimate among"),
    )
    assert_shown(shown["Bounds"], -bounds["estimate"].values[::-1])
    assert_shown(shown["90% interval"], -bounds["ci"].values[::-1])
    values, shown = (
        kg.robustness(trial.model, kg.ATE(), trial.data, **DESIGN),
        trial.page.table("Effect on estimate,"),
    )
    assert_shown(shown["Effect"], -values["estimate"])
    assert_shown(shown["Robustness value"], 100 * values["robustness_value"])


def test_bounds_are_from_the_first_arm_by_default(frame, write):
    model = kg.Model.from_roles("drug", "pain", ["age"])
    shown = write(model, kg.ATE(), frame, settings=QUICK).page.table("Effect on pain among")
    assert_shown(shown["Bounds"], kg.lee_bounds(model, frame, settings=QUICK)["estimate"])
    assert shown["Bounds"][0].count("−") == 2  # the drug lowers pain by 3


def test_complete_cases(trial, frame):
    seen = frame.dropna()
    means = (seen.pain * seen.w).groupby(seen.drug).sum() / seen.w.groupby(seen.drug).sum()
    assert_shown(trial.page.table("Mean estimate, adjusted")["Complete case"], means)


def test_quantiles_and_tipping_points(frame, write):
    model = kg.Model.from_roles("drug", "pain", ["age"])
    estimands = {"law": kg.Distribution(kg.ATE()), "stress/test": kg.Sensitivity(kg.ATE(), {0: 0, 1: [0, 2]})}
    report = write(model, estimands, frame, settings=QUICK, checks=False)
    quantiles = report.result["law"]["quantiles"].values
    assert_shown(report.page.table("Quantile of pain")["Estimate"], quantiles)
    assert_shown(report.page.table("Quantile of pain, difference")["Difference"], quantiles[1] - quantiles[0])
    tips, shown = report.result.kg.tipping_point(0), report.page.table("Tipping points")
    assert np.isfinite(tips["delta"][1])
    assert_shown(shown["delta"][1:], tips["delta"][1:])
    assert "were not run" in report.page.text["header"]


def test_a_curve_shows_its_warning_and_why_it_has_no_bounds(frame, write):
    model, doses = kg.Model.from_roles("dose", "pain", ["age"]), np.linspace(-1, 9, 41)
    report = write(model, kg.ATE(at=doses), frame, settings=QUICK)
    (warning,) = report.raised
    assert "Support is weak" in warning
    assert warning in report.page.text["warnings"]
    assert_shown(report.page.table("Mean pain")["Estimate"], report.result["estimate"][::4])
    assert "11 of 41 points" in report.page.text["results"]
    assert all("'dose' is continuous" in report.page.text[key] for key in ("robustness", "bounds"))


def test_a_graph_that_the_data_contradict_is_a_warning_at_the_top(frame, write):
    edges = [("age", "dose"), ("dose", "pain"), ("dose", "seen"), ("drug", "pain"), ("drug", "seen")]
    report = write(kg.Model.from_edges(edges, "dose", "pain", "seen"), kg.ATE(at=[0]), frame, settings=QUICK)
    assert "'age -> pain'" in report.page.text["warnings"]
    assert "rejected: age -> pain?" in report.page.table("The independences")["Verdict"].tolist()
    assert sum("contradict" in warning for warning in report.raised) == 1


def test_a_part_that_fails_does_not_sink_the_report(frame, write, monkeypatch):
    monkeypatch.setattr(writing, "diagnosed", lambda *_: 1 / 0)
    monkeypatch.setattr(checks, "lee_bounds", lambda *_, **__: [][0])
    plugin = kg.Settings(tuning="paper", method="plugin")
    report = write(kg.Model.from_roles("drug", "pain", ["age"]), kg.ATE(), frame, settings=plugin)
    assert_shown(report.page.table("Mean pain")["Estimate"], report.result["estimate"])
    assert "ZeroDivisionError" in report.page.text["diagnostics"]
    assert "IndexError" in report.page.text["bounds"]
    assert "method='dml'" in report.page.text["robustness"]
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


def test_labels_stay_apart():
    assert numbers.labels([2020 + 1 / 3, 2020 + 1 / 7, 0.1]) == ["2020.3", "2020.1", "0.1"]
