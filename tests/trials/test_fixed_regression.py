"""A regression that is fixed in advance, against statsmodels and literal formulas."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit
from statsmodels.duration.hazard_regression import PHReg

import kgraph as kg
from tests.events.conftest import cohort, model_of
from tests.trials.conftest import LINEAR, OUTCOMES, VISITS, normal_model, same, trial

FAMILIES = {"logistic": sm.families.Binomial(), "log": sm.families.Poisson()}
MODEL = kg.Model.from_roles("d", "y", ["x", "site"])


def fixed(regression, **settings):
    return {"settings": kg.Settings(regression=regression, **settings)}


def study(regression, n=1500, dose=False):
    rng = np.random.default_rng(0)
    x, site = rng.gamma(3, size=n) / 2, rng.choice(list("abc"), n)
    d = x / 2 + rng.normal(size=n) if dose else rng.binomial(1, expit(x - 1.5))
    index = 0.5 * d + 0.7 * x + 0.4 * (site == "a") - 2
    y = {"linear": index + x * rng.normal(size=n), "logistic": rng.binomial(1, expit(index))}
    y["log"] = rng.poisson(np.exp(index))
    return pd.DataFrame({"x": x, "site": site, "d": d, "y": y[regression], "w": rng.uniform(0.5, 2, n)})


def standardised(fit, data, d):
    """The mean prediction, and each row's influence on it, by the delta method."""
    x = fit.model.exog.copy()
    x[:, fit.model.exog_names.index("d")] = d
    means, family = fit.predict(data.assign(d=d)).to_numpy(), fit.model.family
    gradient = family.variance(means) @ x / len(data)
    through = fit.model.score_obs(fit.params) @ np.linalg.solve(-fit.model.hessian(fit.params), gradient)
    return means.mean(), (means - means.mean()) / len(data) + through


def test_linear_is_least_squares_with_robust_errors():
    data = study("linear", 200)
    found = kg.estimate(MODEL, kg.ATE(), data, **LINEAR).kg.effects().iloc[0]
    ols = smf.ols("y ~ d + x + site", data).fit(cov_type="HC2")
    assert (found.estimate, found.std_error) == pytest.approx((ols.params["d"], ols.bse["d"]), rel=1e-6)


@pytest.mark.parametrize("dose", [False, True])
@pytest.mark.parametrize("regression", FAMILIES)
def test_a_link_function_is_standardised(regression, dose):
    data = study(regression, dose=dose)
    glm = smf.glm("y ~ d + x + site", data, family=FAMILIES[regression]).fit()
    (low, of_low), (high, of_high) = (standardised(glm, data, d) for d in (0, 1))
    found = kg.estimate(MODEL, kg.ATE([0, 1]), data, **fixed(regression))
    np.testing.assert_allclose(found.estimate, [low, high], rtol=1e-7)
    assert found.kg.effects().std_error[0] == pytest.approx(np.linalg.norm(of_high - of_low), rel=0.02)


def test_the_slope_of_a_logistic_regression_is_its_average_marginal_effect():
    data = study("logistic", dose=True)
    glm = smf.glm("y ~ d + x + site", data, family=FAMILIES["logistic"]).fit()
    risks = glm.predict(data.assign(d=1))
    found = kg.estimate(MODEL, kg.Slope(kg.ATE([1.0])), data, **fixed("logistic"))
    assert found.estimate.item() == pytest.approx(glm.params["d"] * np.mean(risks * (1 - risks)), rel=1e-6)


@pytest.mark.parametrize("coded", [{0: 1, 1: 2}, {0: "ill", 1: "well"}])
def test_a_binary_outcome_may_be_coded_otherwise(coded):
    data = study("logistic", 400)
    expected = kg.estimate(MODEL, kg.ATE(), data, **fixed("logistic")).kg.effects().estimate[0]
    found = kg.estimate(MODEL, kg.ATE(), data.assign(y=data.y.map(coded)), **fixed("logistic"))
    assert found.kg.effects().estimate.iloc[-1] == pytest.approx(expected)


def test_weights_and_dask():
    data = study("logistic")
    glm = smf.glm("y ~ d + x + site", data, family=FAMILIES["logistic"], var_weights=data.w).fit()
    found = kg.estimate(MODEL, kg.ATE(), data, weights="w", **fixed("logistic"))
    means = [np.average(glm.predict(data.assign(d=d)), weights=data.w) for d in (0, 1)]
    np.testing.assert_allclose(found.estimate, means, rtol=1e-7)
    spread = dd.from_pandas(data, 3)
    same(
        kg.estimate(MODEL, kg.ATE(), spread, weights="w", **fixed("logistic", solver="lowrank")), found, 1e-7
    )


@pytest.mark.parametrize("regression", ["linear", "logistic"])
def test_predictions_are_the_models_and_can_be_saved(regression, tmp_path):
    data = study(regression)
    glm = smf.glm("y ~ d + x + site", data, family=FAMILIES.get(regression)).fit(cov_type="HC0")
    kg.fit(MODEL, kg.ATE(), data, **fixed(regression)).save(tmp_path / "fit.nc")
    found = kg.load_fit(tmp_path / "fit.nc").predict(data[:5]).sel(d=1)
    expected = glm.get_prediction(data[:5].assign(d=1))
    np.testing.assert_allclose(found.estimate, expected.predicted_mean, rtol=1e-6)
    np.testing.assert_allclose(found.std_error, expected.se_mean, rtol=0.02)


def test_linear_links_over_visits_are_the_mixed_model(people):
    model = kg.Model.from_visits("arm", OUTCOMES, ["y_0", "site"], visits=VISITS)
    found = kg.estimate(model, kg.ATE(), people, **LINEAR).kg.effects("placebo")
    coefficients, _ = normal_model(people, "drug + y_0 + site")
    np.testing.assert_allclose(found.estimate, coefficients.loc["drug"], atol=1e-6)


def test_arm_by_stratum():
    people = trial(200, lost=0)
    model = kg.Model.from_roles("arm", "y_4", "y_0", randomised="site")
    ols = smf.ols("y_4 ~ arm * site + y_0", people).fit()
    means = [ols.predict(people.assign(arm=arm)).mean() for arm in ("drug", "placebo")]
    np.testing.assert_allclose(kg.estimate(model, kg.ATE(), people, **LINEAR).estimate, means)

    lone = people[(people.site != "west") | (people.arm == "drug")]
    found = kg.estimate(model, kg.ATE(), lone, **LINEAR).kg.effects()
    others = kg.estimate(model, kg.ATE(), lone.query("site != 'west'"), **LINEAR).kg.effects()
    assert found.estimate[0] == pytest.approx(others.estimate[0], abs=0.2 * others.std_error[0])
    assert found.std_error[0] == pytest.approx(others.std_error[0], rel=0.1)


def test_mediation_is_the_product_of_coefficients():
    data = study("linear", 300).eval("m = 2 * d + 3 * w").eval("y = y + m")
    model = kg.Model.from_roles("d", "y", "x", "m")
    parts = kg.estimate(model, kg.Mediation("m"), data, **LINEAR).kg.decompose(0).sel(d=1).estimate
    of_m, of_y = (smf.ols(formula, data).fit().params for formula in ("m ~ d + x", "y ~ d + x + m"))
    np.testing.assert_allclose(parts.sel(effect=["direct", "indirect"]), [of_y["d"], of_m["d"] * of_y["m"]])


@pytest.mark.parametrize(
    "estimand",
    [
        kg.ATT(),
        kg.CATE("site"),
        kg.CATE("x", values=[1, 2]),
        kg.Subgroups("site"),
        kg.Mean(),
        kg.Policy({"if low": kg.When("x", below=1, then=1, otherwise=0), "never": 0}),
        kg.Sensitivity(kg.ATE(), [0, 0.1]),
        kg.ReferenceBased(kg.ATE(), 0, "jump_to_reference"),
        kg.Distribution(kg.ATE()),
        kg.PerUnit(),
    ],
    ids=str,
)
def test_every_estimand_is_near_the_learned_one_where_the_model_is_right(estimand):
    data = study("logistic")
    data["y"] = data.y.where(data.w < 1.7)
    found, learned = (kg.estimate(MODEL, estimand, data, **fixed(each)) for each in ("logistic", "learned"))
    assert (abs(found.estimate - learned.estimate) <= learned.std_error + 1e-9).all()
    assert (found.std_error <= 1.1 * learned.std_error + 1e-9).all()
    assert (found.std_error >= 0.5 * learned.std_error - 1e-9).all()


def test_events_take_coxs_model(tmp_path):
    data, asked = cohort(3000), kg.Risk(kg.ATE(), [1, 2])
    fit = kg.fit(model_of("x"), asked, data, **LINEAR)
    cox = PHReg(data.time, data[["x"]], data.status, strata=data.d).fit()
    ratios = np.exp(cox.params[0] * data.x.to_numpy())
    hazards = [np.interp([1, 2], times, total) for times, total, _ in cox.baseline_cumulative_hazard]
    risks = np.array([1 - np.exp(-np.outer(ratios, each)) for each in hazards])
    assert (abs(fit.result.estimate - risks.mean(axis=1)) < 0.5 * fit.result.std_error).all()
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(
        kg.load_fit(tmp_path / "fit.nc").predict(data[:20]).estimate, risks[:, :20].swapaxes(0, 1), atol=0.02
    )


@pytest.mark.parametrize("estimand", [kg.Risk(kg.ATE(), [1, 2]), kg.RestrictedMean(kg.ATE(), 2)])
def test_with_no_covariates_coxs_model_gives_the_life_table(estimand):
    data = cohort(300, competing=True)
    same(kg.estimate(model_of(), estimand, data, **LINEAR), kg.estimate(model_of(), estimand, data), 1e-4)


def test_a_column_that_others_determine_is_noted():
    data = study("linear", 200).eval("twice = 2 * x + 1")
    found = kg.estimate(kg.Model.from_roles("d", "y", ["x", "site", "twice"]), kg.ATE(), data, **LINEAR)
    same(found, kg.estimate(MODEL, kg.ATE(), data, **LINEAR))
    assert "leaves out 'twice', which other columns determine" in found.attrs["notes"]


def test_separation_is_noted():
    data = study("logistic", 300)
    data.loc[data.site == "b", "y"] = 0
    with pytest.warns(kg.KGraphWarning, match=f"predicts {sum(data.site == 'b')} outcomes perfectly"):
        found = kg.estimate(MODEL, kg.ATE(), data, **fixed("logistic"))
    others = kg.estimate(MODEL, kg.ATE(), data.query("site != 'b'"), **fixed("logistic"))
    np.testing.assert_allclose(found.estimate, others.estimate * np.mean(data.site != "b"), atol=1e-6)
    assert "separation" in found.attrs["notes"]


@pytest.mark.parametrize(
    ("regression", "change", "message"),
    [
        ("logistic", lambda t: t.assign(y=1 * (t.x > 1)), "which is all of them"),
        ("logistic", lambda t: t.assign(y=t.x), "has values from"),
        ("log", lambda t: t.assign(y=t.x - 1), "negative values"),
        ("linear", lambda t: t.assign(d=1 * (t.site == "a")), "treatment is determined by .*'site'"),
        ("linear", lambda t: t.groupby(["d", "site"]).head(1)[:5], "only 5 rows"),
    ],
)
def test_what_cannot_be_fitted_is_refused(regression, change, message):
    with pytest.raises(kg.DataError, match=message):
        kg.estimate(MODEL, kg.ATE(), change(study("logistic", 300)), **fixed(regression))


def test_nothing_that_it_would_ignore_is_taken():
    with pytest.raises(kg.SpecError, match="ridge= would do nothing"):
        kg.Settings(regression="linear", ridge=1.0)
    model = kg.Model.from_roles("d", "y", kg.Baseline("x", kernel=kg.kernels.Gaussian()))
    with pytest.raises(kg.SpecError, match="'x' has a kernel"):
        kg.plan(model, kg.ATE(), study("linear", 100), **LINEAR)
