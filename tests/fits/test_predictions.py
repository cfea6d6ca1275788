"""Answers for new rows: against least squares, known truths, and each other."""

import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

import kgraph as kg
from kgraph.results import provenance
from tests.detour_designs import Detour
from tests.visit_designs import Course

pytestmark = pytest.mark.filterwarnings("ignore::kgraph.OverlapWarning")


def table(n, seed, dose=False):
    rng = np.random.default_rng(seed)
    x1, x2, noise, push, surprise = rng.normal(size=(5, n))
    x2, site = x1 + 0.4 * x2, rng.choice(["north", "south", "west"], n)
    d = 0.4 * x1 + push if dose else 1 * (push < 0.4 * x1)
    m = 0.5 * d + surprise
    y = np.where(
        rng.random(n) < expit(1 + 0.8 * m), np.sin(x1) + (site == "west") + d * (1 + x1) + m + noise, np.nan
    )
    return pd.DataFrame({"x1": x1, "x2": x2, "site": site, "d": d, "m": m, "y": y})


def truth(new, at):
    return (np.sin(new.x1) + (new.site == "west")).values[:, None] + np.outer(1.5 + new.x1, at)


MODEL = kg.Model.from_roles("d", "y", ["x1", "x2", "site"], "m")
NEW = table(300, 1)[["x1", "x2", "site"]]


@pytest.fixture(scope="module")
def fit():
    return kg.fit(MODEL, kg.ATE(), table(3000, 0))


def test_the_result_is_the_estimates(fit):
    xr.testing.assert_identical(fit.result, kg.estimate(MODEL, kg.ATE(), table(3000, 0)))


@pytest.mark.parametrize(
    "estimand", [kg.ATT(), kg.CATE("x1"), kg.ATE(np.linspace(-1, 1, 9))], ids=lambda e: e.type
)
def test_rows_get_their_own_means(estimand):
    found = kg.fit(MODEL, estimand, table(3000, 0, dose=estimand.at is not None)).predict(NEW)
    errors = (found.estimate - truth(NEW, found.d)) / found.std_error
    assert found.estimate.dims == ("row", "d")
    assert (abs(errors) < 2).mean() > 0.88
    assert found.std_error.median() < 0.17


def test_cells_have_the_errors_of_their_means():
    data = table(8000, 2).assign(
        y=lambda t: t.y * np.where(t.site == "west", 3, 1) + 5 * t.d * (t.site == "north")
    )
    found = kg.fit(kg.Model.from_roles("d", "y", "site"), kg.ATE(), data).predict(
        {"site": ["north", "south", "west"]}
    )
    cells = data.groupby(["site", "d"]).y
    assert (abs(found.estimate - cells.mean().unstack().values) < 0.3 * found.std_error).all()
    assert found.std_error.values == pytest.approx(cells.sem().unstack().values, rel=0.1)


def test_clusters_widen_the_intervals():
    data = table(600, 3).dropna()
    model = kg.Model.from_roles("d", "y", "x1")
    once = kg.fit(model, kg.ATE(), data).predict(NEW)
    copied = kg.fit(model, kg.ATE(), pd.concat([data] * 5).reset_index(), cluster="index").predict(NEW)
    assert 0.8 < (copied.std_error / once.std_error).median() < 1.5


def test_a_band_holds_for_one_row():
    found = kg.fit(MODEL, kg.ATE(), table(1500, 0, dose=True), settings=kg.Settings(draws=4000)).predict(
        NEW[:20]
    )
    inside = (found.band.sel(ci_bound="lower") < found.draws) & (
        found.draws < found.band.sel(ci_bound="upper")
    )
    held = inside.all("d").mean("draw")
    assert ((held > 0.94) & (held < 0.98)).all()
    assert found.draws.std("draw", ddof=1).values == pytest.approx(found.std_error.values)


def test_a_reference_gives_the_contrast(fit):
    direct, later = fit.predict(NEW, reference=0), fit.predict(NEW).kg.contrast(0)
    xr.testing.assert_allclose(direct, later)
    assert direct.attrs["reference"] == later.attrs["reference"]
    assert direct.band.values == pytest.approx(direct.ci.values)  # one effect a row


def test_a_row_does_not_depend_on_its_company(fit):
    whole = fit.predict(dd.from_pandas(NEW, npartitions=3))
    xr.testing.assert_allclose(whole.isel(row=7, drop=True), fit.predict(NEW[7:8]).isel(row=0, drop=True))


def test_many_rows_stay_within_the_budget():
    fit = kg.fit(MODEL, kg.ATE(), table(1000, 0), settings=kg.Settings(memory="120MB"))
    new = pd.concat([NEW] * 400)
    tracemalloc.start()
    found = fit.predict(new, reference=0)
    assert tracemalloc.get_traced_memory()[1] < 120e6
    tracemalloc.stop()
    assert "draws" not in found
    assert found.ci.values[-300:] == pytest.approx(fit.predict(NEW, 0).ci.values)
    with pytest.raises(kg.SpecError, match=r"predict\(new, reference"):
        found.kg.contrast(1)
    with pytest.raises(kg.LimitError, match="Predict the rows in parts"):
        fit.predict(pd.concat([new] * 8))


def test_rows_outside_the_support_are_flagged(fit):
    new = pd.DataFrame(
        {"x1": [0, 9, 1.5, 0, np.nan], "x2": [0, 9, -1.5, 0, 0], "site": ["west"] * 3 + ["east", "west"]}
    )
    with pytest.warns(
        kg.OverlapWarning, match=r"4 of the 5(.|\n)*'site' holds(.|\n)*beyond its range(.|\n)*combin"
    ):
        found = fit.predict(new, reference=0)
    assert found.outside_support.values.tolist() == [False, True, True, True, True]
    assert found.estimate.sel(d=1).isnull().values.tolist() == [False, False, False, True, True]
    assert found.kg.summary()["outside_support"].sum() == 8
    assert fit.predict(NEW).outside_support.mean() < 0.02


def test_an_arm_that_such_rows_never_get_is_flagged():
    data = table(2000, 0).assign(d=lambda t: t.d * (t.site != "west"))
    found = kg.fit(MODEL, kg.ATE(), data).predict(NEW)
    assert (found.outside_support.values == (NEW.site == "west")).mean() > 0.9


def test_risks_stay_risks():
    data = table(800, 0).assign(y=lambda t: (t.y > 3).where(t.y.notna()).astype(float))
    fit = kg.fit(MODEL, kg.ATE(), data)
    found = fit.predict(NEW)
    assert ((found.band >= 0) & (found.band <= 1)).all()
    assert fit.predict(NEW, 0, scale="ratio").ci.values == pytest.approx(
        found.kg.contrast(0, "ratio").ci.values
    )


def test_policies_and_visits_average_to_the_result():
    course = Course(1, varying=True, count=2)
    data, rules = course.data(2000), {"never": 0, "when": kg.When(["m0", "m1"], above=0, then=1, otherwise=0)}
    fit = kg.fit(course.model(), {"rules": kg.Policy(rules), "as given": kg.Mean()}, data)
    for name, found in fit.predict(data).items():
        result = fit.result[name]
        assert found.estimate.dims == ("row", *result.estimate.dims)
        assert (abs(found.estimate.mean("row") - result.estimate) < result.std_error).all()


@pytest.mark.parametrize(("kind", "estimand"), [("mediation", kg.Mediation("m")), ("front-door", kg.ATE())])
def test_past_the_back_door_too(kind, estimand):
    study = Detour(1, kind)
    fit = kg.fit(study.model, estimand, data := study.data(1500))
    assert (abs(fit.predict(data).estimate.mean("row") - fit.result.estimate) < fit.result.std_error).all()


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (NEW.drop(columns="x2"), "table of new rows has no column 'x2'"),
        (NEW.assign(site=1), "holds numbers in the new rows"),
        (NEW.assign(x1="high"), "holds text"),
        (NEW[:0], "no rows"),
    ],
)
def test_bad_rows_are_refused(fit, new, message):
    with pytest.raises(kg.DataError, match=message):
        fit.predict(new)


def test_what_is_no_mean_is_refused():
    with pytest.raises(kg.SpecError, match="which a Distribution is not"):
        kg.fit(MODEL, kg.Distribution(kg.ATE()), table(200, 0))


@pytest.mark.parametrize("levels", [["F", "M"], ["N", "S", "E"], ["1", "2a", "2b"], ["NA", "EU", "AS"]])
def test_a_file_of_one_row_is_read_in_the_fits_labels(levels, tmp_path):
    data = table(200, 0).assign(site=np.resize(levels, 200))
    fit = kg.fit(kg.Model.from_roles("d", "y", ["x1", "site"]), kg.ATE(), data)
    (tmp_path / "new.csv").write_text(f"x1,site\n0.5,{levels[0]}\n")
    expected = fit.predict({"x1": [0.5], "site": levels[:1]})
    assert np.isfinite(expected.estimate).all()
    xr.testing.assert_allclose(fit.predict(tmp_path / "new.csv"), expected)


def test_a_label_that_is_spelt_otherwise_is_taken_with_a_warning(fit, tmp_path):
    (tmp_path / "new.csv").write_text("x1,x2,site\n0,0,North.\n")
    with pytest.warns(kg.KGraphWarning, match=r"'North\.' as 'north'"):
        found = fit.predict(tmp_path / "new.csv")
    xr.testing.assert_allclose(found, fit.predict({"x1": [0], "x2": [0], "site": ["north"]}))


def test_times_with_a_zone_on_one_side_only_draw_a_warning(tmp_path):
    times = pd.date_range("2021-01-01", periods=200, freq="7h", tz="Asia/Tokyo")
    fit = kg.fit(kg.Model.from_roles("d", "y", ["time"]), kg.ATE(), table(200, 0).assign(time=times))
    with pytest.warns(kg.KGraphWarning, match="time zone in the source but not here"):
        fit.predict(pd.DataFrame({"time": times[50:51].tz_localize(None)}))
    (tmp_path / "new.csv").write_text(f"time,other\n{times[50]},1\n")
    from_file = fit.predict(tmp_path / "new.csv")
    assert provenance(from_file)["warnings"] == provenance(fit.result)["warnings"]
    xr.testing.assert_allclose(from_file, fit.predict(pd.DataFrame({"time": times[50:51]})))


def test_predictions_decompose_row_by_row():
    found = kg.fit(MODEL, kg.Mediation("m"), table(400, 0)).predict(NEW[:3])
    parts, alone = found.kg.decompose(0), found.isel(row=2).kg.decompose(0)
    assert parts.estimate.dims == ("row", "d", "effect")
    for name in ("estimate", "std_error", "ci", "effective_n"):
        xr.testing.assert_allclose(parts[name].isel(row=2), alone[name])
