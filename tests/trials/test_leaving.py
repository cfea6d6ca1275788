"""Strategies for those who leave, against a literal imputation from the mixed model; and margins."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kgraph as kg
from kgraph.cli import main
from tests.trials.conftest import LINEAR, OUTCOMES, VISITS, conditional, design, long_of, normal_model, same

MODEL = kg.Model.from_visits("arm", OUTCOMES, "y_0", visits=VISITS, randomised=True)
METHODS = ["jump_to_reference", "copy_reference", "copy_increments", "at_random"]
MIXED = {"AE": "jump_to_reference", "no effect": "copy_increments"}


@pytest.fixture(scope="module")
def mixed_model(people):
    return normal_model(people, "drug + y_0")


def imputed(people, mixed_model, methods):
    """Each person's outcomes by Carpenter, Roger and Kenward's (2013) means, at their conditional means."""
    coefficients, covariance = mixed_model
    own, reference = (
        design(each, "drug + y_0").to_numpy() @ coefficients.to_numpy()
        for each in (people, people.assign(arm="placebo"))
    )
    filled = people[OUTCOMES].to_numpy(copy=True)
    for at, reason in enumerate(people.reason):
        unseen, lead = np.isnan(filled[at]), own[at] - reference[at]
        last_lead = lead[~unseen][-1] if not unseen.all() else 0.0
        mean = {
            "at_random": own[at],
            "copy_reference": reference[at],
            "jump_to_reference": np.where(unseen, reference[at], own[at]),
            "copy_increments": np.where(unseen, reference[at] + last_lead, own[at]),
        }[methods.get(reason, "at_random")]
        filled[at] = conditional(filled[at], mean, covariance)[0]
    return filled


def ancova(people, filled):
    return np.linalg.lstsq(design(people, "drug + y_0"), filled)[0][1]


def effects(estimand, people):
    return kg.estimate(MODEL, estimand, people, **LINEAR).kg.effects("placebo").estimate


@pytest.mark.parametrize(
    "methods", [*({"AE": each} for each in METHODS), MIXED | {"moved": "copy_reference"}], ids=str
)
def test_a_method_for_each_reason(people, mixed_model, methods):
    found = effects(kg.ReferenceBased(kg.ATE(), "placebo", methods, reason="reason"), people)
    np.testing.assert_allclose(found, ancova(people, imputed(people, mixed_model, methods)), atol=1e-6)


def test_its_standard_error_is_the_jackknifes(people):
    estimand = kg.ReferenceBased(kg.ATE(), "placebo", MIXED, "reason")
    found = kg.estimate(MODEL, estimand, people, **LINEAR).kg.effects().std_error.iloc[-1]

    def literal(rows):
        """With no gaps, the likelihood factors into a regression for each visit."""
        x, y = design(rows, "drug + y_0").to_numpy(), rows[OUTCOMES].to_numpy()
        coefficients, root = np.zeros((3, 3)), np.eye(3)
        for visit in range(3):
            seen = ~np.isnan(y[:, visit])
            fit = np.linalg.lstsq(np.c_[x, y[:, :visit]][seen], y[seen, visit])[0]
            coefficients[:, visit] = fit[:3] + coefficients[:, :visit] @ fit[3:]
            root[visit] += fit[3:] @ root[:visit]
        return ancova(rows, imputed(rows, (pd.DataFrame(coefficients), root @ root.T), MIXED))[-1]

    left_out = np.array([literal(people.drop(row)) for row in people.index])
    assert found == pytest.approx(np.sqrt((len(people) - 1) * left_out.var()), rel=0.03)


@pytest.mark.parametrize("per_visit", [False, True])
def test_a_delta_on_top(people, mixed_model, per_visit):
    based = kg.ReferenceBased(kg.ATE(), "placebo", MIXED, "reason")
    unseen = people[OUTCOMES].isna().to_numpy()
    added = 2 * (unseen.cumsum(axis=1) if per_visit else unseen)
    expected = ancova(people, imputed(people, mixed_model, MIXED) + added)
    np.testing.assert_allclose(effects(kg.Sensitivity(based, 2, per_visit), people), expected, atol=1e-6)


def test_a_gap_takes_its_delta_once(people):
    data = people.assign(y_4=people.y_4.mask(people.y_8.notna() & (people.id % 5 == 0)))
    unseen = data[OUTCOMES].isna().to_numpy()
    left = np.logical_and.accumulate(unseen[:, ::-1], axis=1)[:, ::-1]
    times = np.maximum(left.cumsum(axis=1), unseen)
    found = kg.estimate(MODEL, kg.Sensitivity(kg.ATE(), [0, 1], per_visit=True), data, **LINEAR)
    added = found.kg.contrast("placebo").estimate.sel(arm="drug").diff("delta").squeeze()
    np.testing.assert_allclose(added, ancova(data, times), atol=1e-6)


def test_one_method_for_every_reason_is_that_method(people):
    every = dict.fromkeys(["AE", "moved", "no effect"], "jump_to_reference")
    asked = {"by": kg.ReferenceBased(kg.ATE(), "placebo", every, "reason")}
    asked["all"] = kg.ReferenceBased(kg.ATE(), "placebo", "jump_to_reference")
    found = kg.estimate(MODEL, asked, people)
    same(found["by"], found["all"])


def test_reasons_are_counted_and_doubted(people):
    estimand = kg.ReferenceBased(kg.ATE(), "placebo", {"ae": "jump_to_reference"}, "reason")
    with pytest.warns(kg.KGraphWarning, match="Nobody has the reason 'ae'.*'AE', 'moved'"):
        found = kg.estimate(MODEL, estimand, people, **LINEAR)
    counts = people.query("reason == 'AE'").arm.value_counts().to_dict()
    assert {"reason": "AE", "method": "at_random", "left": counts} in kg.results.provenance(found)["reasons"]
    estimand = kg.ReferenceBased(kg.ATE(), "placebo", MIXED, "reason")
    with pytest.warns(kg.KGraphWarning, match=f"{sum(people.reason == 'moved')} of those who left have no"):
        kg.estimate(MODEL, estimand, people.replace("moved", ""), **LINEAR)
    with pytest.raises(kg.SpecError, match="needs both the mapping and the column"):
        kg.ReferenceBased(kg.ATE(), "placebo", MIXED)


def test_from_a_spec_and_from_flags(people, tmp_path, capsys):
    estimand = kg.Sensitivity(kg.ReferenceBased(kg.ATE(), "placebo", MIXED, "reason"), [0, 2], per_visit=True)
    long = {"id": "id", "visit": "week", "visits": VISITS, "treatment": "arm", "outcome": "y"}
    kg.Model.from_long(**long, baseline_visit=0).save(bare := tmp_path / "bare.toml")
    model = kg.Model.from_long(**long, baseline_visit=0, randomised=True)
    model.save(whole := tmp_path / "whole.yaml", {"a": estimand}, LINEAR["settings"])
    assert (kg.read_spec(whole).model, kg.read_spec(whole).estimands["a"]) == (model, estimand)
    long_of(people).to_csv(table := tmp_path / "rows.csv", index=False)
    flags = (
        "--randomised --regression linear --reference-based placebo --reason reason --delta 0,2 --per-visit"
    )
    strategies = [f"--strategy={reason}={method}" for reason, method in MIXED.items()]
    expected = kg.estimate(MODEL, estimand, people, **LINEAR).estimate.values.ravel()
    for arguments in ([whole, table], [bare, table, *flags.split(), *strategies]):
        assert main(["run", *map(str, arguments), "--format", "csv"]) == 0
        printed = [float(line.split(",")[3]) for line in capsys.readouterr().out.splitlines()[1:]]
        np.testing.assert_allclose(printed, expected)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_a_margin_is_welchs_test(people, alternative):
    result = kg.estimate(kg.Model.from_roles("arm", "y_4"), kg.ATE(), people)
    drug, placebo = (people.y_4[people.arm == arm].dropna() for arm in ("drug", "placebo"))
    expected = stats.ttest_ind(drug - 0.5, placebo, equal_var=False, alternative=alternative).pvalue
    for table in (
        result.kg.effects("placebo", null=0.5, alternative=alternative),
        result.kg.contrast("placebo").kg.effects(null=0.5, alternative=alternative),
    ):
        assert table.p_value[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("outcome", "scale"),
    [("y_4", "ratio"), ("high", "difference"), ("high", "ratio"), ("high", "odds_ratio")],
)
def test_a_margin_at_the_intervals_end_has_its_p_value(people, outcome, scale):
    data = people.assign(high=1 * (people.y_4 > 22))
    result = kg.estimate(kg.Model.from_roles("arm", outcome, "y_0"), kg.ATE(), data)
    row = result.kg.effects("placebo", scale).iloc[0]
    for null, alternative in ((row.ci_upper, "less"), (row.ci_lower, "greater")):
        tested = result.kg.effects("placebo", scale, null=null, alternative=alternative)
        assert tested.p_value[0] == pytest.approx(0.025, rel=1e-4)
        assert "one-sided" in tested.attrs["heading"]


def test_bad_margins(people):
    result = kg.estimate(
        kg.Model.from_roles("arm", "high"), kg.ATE(), people.assign(high=1 * (people.y_0 > 22))
    )
    for arguments, message in (({"null": "a"}, "one number"), ({"alternative": "up"}, "Choose from")):
        with pytest.raises(kg.SpecError, match=message):
            result.kg.effects(**arguments)
    with pytest.raises(kg.SpecError, match="A ratio is positive"):
        result.kg.effects(scale="ratio", null=0)
    with pytest.raises(kg.SpecError, match="from the risks themselves"):
        result.kg.contrast("placebo").kg.effects(null=0.1)
