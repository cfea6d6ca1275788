"""On the plainest studies, intervals are those of the textbook."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import kgraph as kg

pytestmark = pytest.mark.filterwarnings("ignore::kgraph.KGraphWarning")
PLAIN = kg.Model.from_roles("d", "y")


def arms(*outcomes):
    d = np.repeat(range(len(outcomes)), [len(each) for each in outcomes])
    return pd.DataFrame({"d": d, "y": np.concatenate(outcomes)})


def events(count, n):
    return 1.0 * (np.arange(n) < count)


def effect(result, **options):
    return result.kg.effects(**options).iloc[0]


def limits(row):
    return row.ci_lower, row.ci_upper


def wilson(count, n, level=0.95):
    return np.array(stats.binomtest(count, n).proportion_ci(level, method="wilson"))


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
@pytest.mark.parametrize("sizes", [(6, 12), (3, 40), (4, 2000)], ids=str)
def test_two_means_get_students_intervals_and_their_difference_welchs(sizes, level):
    rng = np.random.default_rng(0)
    first, second = rng.normal(0, 3, sizes[0]), rng.normal(1, 1, sizes[1])
    result = kg.estimate(PLAIN, kg.ATE(), arms(first, second), level=level)
    expected = [stats.ttest_1samp(y, 0).confidence_interval(level) for y in (first, second)]
    np.testing.assert_allclose(result.ci, expected, atol=2e-3 * result.std_error.min())
    welch, found = stats.ttest_ind(second, first, equal_var=False), effect(result)
    assert limits(found) == pytest.approx(welch.confidence_interval(level), abs=2e-3 * found.std_error)
    assert np.log(found.p_value) == pytest.approx(np.log(welch.pvalue), rel=2e-3)


@pytest.mark.parametrize(("count", "n"), [(6, 12), (0, 20), (1, 50), (77, 80), (30, 30)])
def test_a_risk_gets_wilsons_interval(count, n):
    result = kg.estimate(PLAIN, kg.ATE(), arms(events(count, n), events(5, 20)))
    np.testing.assert_allclose(result.ci, [wilson(count, n), wilson(5, 20)], atol=1e-4)


@pytest.mark.parametrize(
    ("first", "second", "published"),
    [
        ((48, 80), (56, 70), (0.0524, 0.3339)),
        ((3, 10), (9, 10), (0.1705, 0.8090)),
        ((0, 29), (5, 56), (-0.0381, 0.1926)),
        ((0, 20), (0, 10), (-0.1611, 0.2775)),
        ((0, 10), (10, 10), (0.6075, 1.0)),
    ],
)
def test_a_risk_difference_gets_newcombes_interval(first, second, published):
    """The examples of Newcombe (1998), Statistics in Medicine 17, 873-890, method 10."""
    result = kg.estimate(PLAIN, kg.ATE(), arms(events(*first), events(*second)))
    assert limits(effect(result)) == pytest.approx(published, abs=2e-4)


def test_a_ratio_of_rare_risks_is_recovered_from_wilsons_limits():
    found = effect(kg.estimate(PLAIN, kg.ATE(), arms(events(2, 200), events(10, 200))), scale="ratio")
    (down, up), (below, above) = np.log(wilson(10, 200) / 0.05), np.log(wilson(2, 200) / 0.01)
    expected = 5 * np.exp([-np.hypot(down, above), np.hypot(up, below)])
    assert limits(found) == pytest.approx(expected, rel=1e-3)
    assert expected == pytest.approx([1.2, 21], rel=0.03)


def life_table(events_at, lost_at, n):
    """An arm's rows, and its Kaplan-Meier risk with Greenwood's standard error."""
    rows, at_risk, survival, total, visits = [], n, 1.0, 0.0, len(events_at)
    for visit, (had, lost) in enumerate(zip(events_at, lost_at, strict=True)):
        rows += [[0.0] * visit + [np.nan] * (visits - visit)] * lost
        rows += [[0.0] * visit + [1.0] * (visits - visit)] * had
        at_risk -= lost
        survival *= 1 - had / at_risk
        total += had / (at_risk * (at_risk - had))
        at_risk -= had
    table = pd.DataFrame(rows + [[0.0] * visits] * at_risk).add_prefix("y")
    return table, 1 - survival, survival * np.sqrt(total)


@pytest.mark.parametrize(
    ("events_at", "lost_at"),
    [([32, 14, 12, 8, 6, 5], [0] * 6), ([10, 8, 9, 4], [3, 10, 8, 12])],
    ids=["few at risk", "censored"],
)
def test_a_cumulative_risk_gets_greenwoods_standard_error(events_at, lost_at):
    table, risk, std_error = life_table(events_at, lost_at, 80)
    other = life_table([5] * len(events_at), [0] * len(events_at), 80)[0]
    data = pd.concat([table.assign(d=0), other.assign(d=1)], ignore_index=True)
    model = kg.Model.from_visits("d", list(table), event=True)
    found = kg.estimate(model, kg.ATE(), data).isel(d=0, visit=-1)
    assert found.estimate == pytest.approx(risk, abs=1e-4)
    assert found.std_error == pytest.approx(std_error, rel=0.02)
    if not any(lost_at):
        assert found.effective_n == pytest.approx(80, rel=1e-3)
        np.testing.assert_allclose(found.ci, wilson(sum(events_at), 80), atol=2e-3)


def encouraged(n, strength, seed=0):
    rng = np.random.default_rng(seed)
    z, x, u = rng.integers(2, size=n), *rng.normal(size=(2, n))
    d = 1 * (strength * z + 0.3 * x + u > 0.5)
    return pd.DataFrame({"z": z, "x": x, "d": d, "y": d + x + u + rng.normal(size=n)})


def instrumented(data, baseline=(), **options):
    edges = [("z", "d"), ("d", "y"), ("u", "d"), ("u", "y"), *((x, to) for x in baseline for to in "zdy")]
    return kg.estimate(kg.Model.from_edges(edges, "d", "y", latent="u"), kg.LATE("z"), data, **options)


@pytest.mark.parametrize("baseline", [(), ("x",)], ids=["plain", "adjusted"])
def test_the_first_stage_f_is_one_number_whatever_the_outcome(baseline):
    data = encouraged(1000, 1.0)
    strengths = [
        instrumented(each, baseline).attrs["instrument_strength"]
        for each in (data, data.assign(y=1 * (data.y > 4.5)))
    ]
    assert strengths[0] == pytest.approx(strengths[1], rel=1e-6)
    welch = stats.ttest_ind(data.d[data.z == 1], data.d[data.z == 0], equal_var=False)
    assert strengths[0] == pytest.approx(welch.statistic**2, rel=0.1 if baseline else 2e-3)


@pytest.mark.parametrize("level", [0.2, 0.6, 0.95])
def test_a_weak_instruments_interval_and_p_value_agree(level):
    data = encouraged(400, 0.1).assign(y=lambda table: table.y + 2 * table.z)
    found = effect(instrumented(data, level=level))
    assert (found.ci_lower <= 0 <= found.ci_upper) == (found.p_value > 1 - level)
    assert np.isinf(found.ci_upper) == (level > 0.2)


def schools(count, size, seed=0):
    rng = np.random.default_rng(seed)
    school = np.repeat(np.arange(count), size)
    y = rng.normal(size=count)[school] + rng.normal(size=len(school))
    return pd.DataFrame({"school": school, "d": 1 * (school >= 4), "x": rng.normal(size=len(school)), "y": y})


def test_a_trial_of_few_clusters_is_welchs_test_of_their_means():
    data = schools(10, 30)
    means = data.groupby("school").y.mean()
    welch = stats.ttest_ind(means[4:], means[:4], equal_var=False)
    found = effect(kg.estimate(PLAIN, kg.ATE(), data, cluster="school"))
    assert limits(found) == pytest.approx(welch.confidence_interval(), rel=1e-3)


def test_arms_within_few_clusters_get_the_paired_test():
    data = schools(8, 30).assign(d=np.arange(240) % 2)
    means = data.groupby(["school", "d"]).y.mean().unstack()
    found = effect(kg.estimate(PLAIN, kg.ATE(), data, cluster="school"))
    assert limits(found) == pytest.approx(stats.ttest_rel(means[1], means[0]).confidence_interval(), rel=1e-3)


def test_an_average_row_is_predicted_as_surely_as_the_mean():
    data = schools(10, 30)
    fit = kg.fit(kg.Model.from_roles("d", "y", ["x"]), kg.ATE(), data, cluster="school")
    row = fit.predict({"x": [data.x.mean()]}).isel(row=0)
    np.testing.assert_allclose(row.ci.diff("ci_bound"), fit.result.ci.diff("ci_bound"), rtol=0.25)


def test_a_points_standard_error_does_not_depend_on_the_size_of_the_grid():
    rng = np.random.default_rng(0)
    x, d = rng.normal(size=300), rng.integers(2, size=300)
    data, model = (
        pd.DataFrame({"x": x, "d": d, "y": x * d + rng.normal(size=300)}),
        kg.Model.from_roles("d", "y", ["x"]),
    )
    results = (
        kg.estimate(model, kg.CATE("x", values=np.linspace(-5, 5, size)), data) for size in (3, 511, 512)
    )
    errors = [each.kg.contrast(0).std_error.sel(d=1, x=[-5, 5]) for each in results]
    np.testing.assert_allclose(errors[1:], [errors[0]] * 2, rtol=0.01)


@pytest.mark.parametrize("outcomes", [(events(3, 40), events(0, 25)), (np.arange(6.0), np.arange(12.0) ** 2)])
def test_a_linear_function_is_a_contrast_whatever_the_rng(outcomes):
    for rng in range(3):
        result = kg.estimate(PLAIN, kg.ATE(), arms(*outcomes), rng=rng)
        applied = result.kg.apply(lambda mean: mean.sel(d=1) - mean.sel(d=0))
        np.testing.assert_allclose(applied.ci, result.kg.contrast(0).ci.sel(d=1), rtol=1e-6)


def test_few_degrees_of_freedom_widen_a_percentile_interval_to_students():
    result = kg.estimate(
        PLAIN, kg.ATE(), arms(np.arange(8.0), np.arange(30.0)), settings=kg.Settings(draws=4000)
    )
    cubed = result.kg.apply(lambda mean: mean**3)
    np.testing.assert_allclose(np.cbrt(cubed.ci), result.ci, atol=0.12 * result.std_error.max())


def test_what_an_interval_needs_survives_a_file_and_a_selection(tmp_path):
    result = kg.estimate(PLAIN, kg.ATE(), arms(events(1, 30), events(0, 9), events(6, 20)))
    result.to_netcdf(tmp_path / "means.nc", engine="h5netcdf")
    xr.load_dataset(tmp_path / "means.nc").sel(d=[0, 2]).kg.contrast(0).to_netcdf(
        tmp_path / "effect.nc", engine="h5netcdf"
    )
    found, expected = effect(xr.load_dataset(tmp_path / "effect.nc")), result.kg.effects().iloc[1]
    assert (*limits(found), found.p_value) == pytest.approx((*limits(expected), expected.p_value))


@pytest.mark.parametrize("binary", [False, True])
def test_at_a_tipping_point_the_interval_ends_at_zero(binary):
    rng = np.random.default_rng(0)
    data = arms(rng.normal(size=14), rng.normal(2, 1, size=20))
    data = data.assign(y=(1.0 * (data.y > 1) if binary else data.y).mask(data.index % 4 == 0))

    def stressed(delta):
        return kg.estimate(PLAIN, kg.Sensitivity(kg.ATE(), {0: [0, 0], 1: [0, delta]}), data)

    tip = stressed(-0.1).kg.tipping_point(0).set_index("direction").delta["negative"]
    assert stressed(tip).kg.contrast(0).ci.sel(d=1, delta=tip, ci_bound="lower") == pytest.approx(0, abs=1e-6)
