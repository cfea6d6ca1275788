"""Long tables as they come, each against the same study reshaped by hand."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from kgraph.cli import main
from tests.trials.conftest import OUTCOMES, VISITS, long_of, same, trial

WIDE = kg.Model.from_visits("arm", OUTCOMES, ["age", "y_0"], visits=VISITS)
LONG = kg.Model.from_long("id", "week", VISITS, "arm", "y", "age", baseline_visit=0)
PLAIN = kg.Model.from_roles("arm", "y_12", "y_0")
WINDOWS = {0: (None, 1), 4: (15, 41), 8: (42, 70), 12: (71, 97)}
ANOTHER_ORDER = 5e-3  # Dask sorts people otherwise, which acts like another rng
ADAM = {"PARAMCD": "PAIN", "DTYPE": "", "ANL01FL": "Y"}


@pytest.fixture(scope="module")
def expected(people):
    return kg.estimate(WIDE, kg.ATE(), people)


@pytest.fixture(scope="module")
def adam(people):
    """Two parameters, rows that are carried forward, and visits that were repeated."""
    rows = long_of(people).assign(**ADAM)
    filled = people.assign(**people[["y_0", *OUTCOMES]].ffill(axis=1))
    carried = (
        long_of(filled).merge(rows[["id", "week"]], how="left", indicator=True).query("_merge != 'both'")
    )
    parts = rows, carried.assign(**ADAM | {"DTYPE": "LOCF"}), rows[::7].assign(ANL01FL="", y=0.0)
    pain = pd.concat(parts).drop(columns="_merge")
    return pd.concat([pain, pain.assign(PARAMCD="MOOD", y=-pain.y)]).sample(frac=1, random_state=0)


def test_whoever_has_only_a_baseline_row_has_left_at_once(people, expected):
    assert people["y_4"].isna().any()
    found = kg.estimate(LONG, kg.ATE(), long_of(people))
    assert found.attrs["n_rows"] == len(people)
    same(found, expected)


@pytest.mark.parametrize("at_baseline", [np.nan, 0.0])
def test_a_change_says_nothing_at_the_baseline(people, at_baseline):
    rows = long_of(people.assign(base=people.y_0))
    rows["y"] = (rows.y - rows.base).where(rows.week > 0, at_baseline)
    model = kg.Model.from_long("id", "week", [0, *VISITS], "arm", "y", "base", baseline_visit=0)
    changes = people.assign(**{name: people[name] - people.y_0 for name in OUTCOMES})
    by_hand = kg.estimate(kg.Model.from_visits("arm", OUTCOMES, "y_0"), kg.ATE(), changes)
    same(kg.estimate(model, kg.ATE(), rows), by_hand, 1e-6)

    without_base = kg.Model.from_long("id", "week", [0, *VISITS], "arm", "y", baseline_visit=0)
    with pytest.warns(kg.KGraphWarning, match="Nothing at baseline is adjusted for"):
        kg.estimate(without_base, kg.ATE(), rows)


@pytest.mark.parametrize("at_baseline", [np.nan, 0.0])
def test_a_report_does_not_claim_to_adjust_for_the_change(people, at_baseline, tmp_path):
    rows = long_of(people.assign(base=people.y_0))
    rows["change"] = (rows.y - rows.base).where(rows.week > 0, at_baseline)
    model = kg.Model.from_long(
        "id", "week", VISITS, "arm", "change", "base", baseline_visit=0, randomised=True
    )
    kg.write_report(
        tmp_path / "report.html", model, kg.ATE(), rows, settings=kg.Settings(regression="linear")
    )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "We adjusted for base, for precision" in page
    assert "change = 0" not in page
    assert "gives the estimate of an unstructured mixed model" in page
    assert kg.check(model, rows).test.values.tolist() == ["base ⊥ arm"]


def test_a_baseline_that_some_lack_is_a_missing_covariate(people):
    with pytest.raises(kg.DataError, match="'y_0' is missing in 1 person's rows"):
        kg.estimate(LONG, kg.ATE(), long_of(people).query("week > 0 or id != 1"))


def test_an_unknown_visit_points_to_the_baseline(people):
    model = kg.Model.from_long("id", "week", VISITS, "arm", "y")
    with pytest.raises(kg.DataError, match=r"baseline_visit=0\. .*where=\{'week': \[4, 8, 12\]\}"):
        kg.estimate(model, kg.ATE(), long_of(people))


@pytest.mark.parametrize("form", ["frame", "csv", "parquet", "dask"])
def test_an_adam_table_in_one_call(adam, expected, form, tmp_path):
    data = dd.from_pandas(adam.reset_index(drop=True), npartitions=3) if form == "dask" else adam
    if form in ("csv", "parquet"):
        getattr(adam, f"to_{form}")(data := tmp_path / f"adam.{form}", index=False)
    found = kg.estimate(LONG, kg.ATE(), data, where=ADAM)
    same(found, expected, ANOTHER_ORDER if form == "dask" else 1e-7)
    kept = len(adam.query("PARAMCD == 'PAIN' and DTYPE == '' and ANL01FL == 'Y'"))
    assert (found.attrs["n_left_out"], found.attrs["n_rows_left_out"]) == (0, len(adam) - kept)


def test_an_adam_table_in_one_command(adam, expected, tmp_path, capsys):
    adam.to_csv(table := tmp_path / "adam.csv", index=False)
    LONG.save(spec := tmp_path / "spec.toml")
    spec.write_text('where = {PARAMCD = "MOOD", ANL01FL = "Y"}\n' + spec.read_text())
    flags = "--where PARAMCD=PAIN --where DTYPE= --format csv"
    assert main(["run", str(spec), str(table), *flags.split()]) == 0
    printed = [float(line.split(",")[2]) for line in capsys.readouterr().out.splitlines()[1:]]
    np.testing.assert_allclose(printed, expected.estimate.values.ravel())


@pytest.mark.filterwarnings("ignore::kgraph.KGraphWarning")
@pytest.mark.parametrize("form", ["frame", "csv", "dask"])
def test_repeated_visits_name_the_where_to_use(adam, people, form, tmp_path):
    def given(table):
        table.to_csv(path := tmp_path / "table.csv", index=False)
        return {"frame": table, "csv": path, "dask": dd.from_pandas(table, 1)}[form]

    with pytest.raises(kg.DataError, match=r"where=\{'PARAMCD': '\w+', 'ANL01FL': 'Y', 'DTYPE': ''\}"):
        kg.plan(LONG, kg.ATE(), given(adam))
    rows = long_of(people)
    stacked = pd.concat([rows.assign(scale="pain"), rows[10:].assign(scale="mood")], ignore_index=True)
    with pytest.raises(kg.DataError, match=r"where=\{'scale': 'pain'\}. 'scale' holds 'mood', 'pain'"):
        kg.plan(LONG, kg.ATE(), given(stacked))
    with pytest.raises(kg.DataError, match=r"visit 0\. Keep one row for each person and visit"):
        kg.plan(LONG, kg.ATE(), given(pd.concat([rows, rows[:1]], ignore_index=True)))


def test_rows_that_were_carried_forward_draw_a_warning(adam, people):
    with pytest.warns(kg.KGraphWarning, match=r"'DTYPE' holds 'LOCF'.*where=\{'DTYPE': ''\}"):
        kg.plan(LONG, kg.ATE(), adam, where={"PARAMCD": "PAIN", "ANL01FL": "Y"})
    unmarked = adam.query("PARAMCD == 'PAIN' and ANL01FL == 'Y'").drop(columns="DTYPE")
    with pytest.warns(kg.KGraphWarning, match="'y' repeats an earlier value to the last visit"):
        kg.plan(LONG, kg.ATE(), unmarked)
    with pytest.warns(kg.KGraphWarning, match=r"several parameters.*where=\{'PARAMCD': 'A'\}"):
        kg.plan(PLAIN, kg.ATE(), people.assign(PARAMCD=np.resize(["A", "B"], len(people))))


@pytest.mark.filterwarnings("error")
def test_a_score_that_often_stays_as_it_was_draws_none():
    people, rng = trial(2000, lost=0), np.random.default_rng(0)
    for earlier, name in zip(["y_0", *OUTCOMES], OUTCOMES, strict=False):
        people[name] = people[name].where(rng.random(2000) < 0.5, people[earlier])
    assert kg.plan(WIDE, kg.ATE(), people).steps


@pytest.mark.parametrize("on_dask", [False, True])
def test_people_who_are_left_out_are_counted(people, on_dask, tmp_path):
    rows, kept = long_of(people), people.query("site != 'west'")
    data = dd.from_pandas(rows, 3) if on_dask else rows
    found = kg.write_report(
        page := tmp_path / "r.html", LONG, kg.ATE(), data, where={"site": ["north", "south"]}, checks=False
    )
    same(found, kg.estimate(WIDE, kg.ATE(), kept), ANOTHER_ORDER if on_dask else 1e-7)
    assert found.attrs["n_left_out"] == len(people) - len(kept)
    assert f"{len(people) - len(kept)} do not meet the criteria" in page.read_text(encoding="utf-8")


def test_every_function_takes_where(people, tmp_path):
    where, kept = {"site": "north"}, people.query("site == 'north'")
    calls = {
        "estimate": lambda *a, **k: kg.estimate(PLAIN, kg.ATE(), *a, **k).estimate,
        "fit": lambda *a, **k: kg.fit(PLAIN, kg.ATE(), *a, **k).result.estimate,
        "diagnose": lambda *a, **k: kg.diagnose(PLAIN, kg.ATE(), *a, **k)["balance"]["before"],
        "robustness": lambda *a, **k: kg.robustness(PLAIN, kg.ATE(), *a, **k).robustness_value,
        "lee_bounds": lambda *a, **k: kg.lee_bounds(PLAIN, *a, **k).estimate,
        "check": lambda *a, **k: kg.check(PLAIN, *a, **k).attrs["n_rows"],
    }
    for name, call in calls.items():
        np.testing.assert_allclose(call(people, where=where), call(kept), err_msg=name)

    fit = kg.fit(PLAIN, kg.ATE(), people)
    for new in (people, dd.from_pandas(people, 3)):
        same(found := fit.predict(new, where=where), fit.predict(kept))
        assert found["row"].values.tolist() == kept.index.tolist()
    people.to_csv(path := tmp_path / "people.csv", index=False)
    assert kg.read_table(path, where=where)["id"].tolist() == kept["id"].tolist()


@pytest.mark.parametrize(
    ("cells", "value"),
    [
        (["008", "08"], "008"),
        ([1.0, 2.0], "1"),
        (["1", "2"], 1),
        ([True, False], "true"),
        ([None, "x"], ""),
        ([np.nan, 3.0], None),
        (pd.to_datetime(["2024-01-15", "2024-01-16"]), "2024-01-15"),
    ],
)
def test_a_value_matches_however_it_is_stored(people, cells, value):
    data = people.assign(mark=pd.Series(cells).take(people.index % 2).to_numpy())
    assert kg.estimate(PLAIN, kg.ATE(), data, where={"mark": value}).attrs["n_left_out"] == len(people) // 2


def test_a_label_matches_its_code(people):
    data = people.assign(sex=people.index % 2)
    data.attrs["value_labels"] = {"sex": {0: "female", 1: "male"}}
    assert kg.estimate(PLAIN, kg.ATE(), data, where={"sex": "male"}).attrs["n_rows"] == len(people) // 2


def test_slips_in_where(people):
    with pytest.raises(kg.DataError, match=r"no column 'sit', which where= needs\. Did you mean 'site'"):
        kg.plan(PLAIN, kg.ATE(), people, where={"sit": "north"})
    with pytest.raises(kg.DataError, match="The column holds 'north', 'south', 'west'"):
        kg.plan(PLAIN, kg.ATE(), people, where={"site": "east"})
    with pytest.warns(kg.KGraphWarning, match=r"No row has where=\{'site': 'east'\}"):
        kg.plan(PLAIN, kg.ATE(), people, where={"site": ["north", "east"]})
    with pytest.warns(kg.KGraphWarning, match="leaves out the rows that hold 'North'"):
        kg.plan(PLAIN, kg.ATE(), people.replace("south", "North"), where={"site": "north"})
    with pytest.raises(kg.SpecError, match="Map each column"):
        kg.plan(PLAIN, kg.ATE(), people, where="site == 'north'")
    row = people.index[people.site == "north"][5]
    with pytest.raises(kg.DataError, match=f"in row {row}, counting"):
        kg.plan(PLAIN, kg.ATE(), people.assign(y_0=people.y_0.drop(row)), where={"site": "north"})


@pytest.mark.parametrize("as_days", [np.asarray, lambda days: pd.to_timedelta(days, unit="D")])
def test_the_row_nearest_to_the_middle_of_a_window_counts(people, expected, as_days):
    rows = long_of(people).eval("day = 7 * week")
    further = rows[::5].eval("day = day - 6").assign(y=99.0)
    empty = rows[rows.week == 4].assign(day=27, y=np.nan)
    rows.loc[rows.week == 4, "day"] = 31
    data = pd.concat([further, rows, empty, rows[:3].assign(day=200)])
    model = kg.Model.from_long("id", "day", WINDOWS, "arm", "y", "age", baseline_visit=0)
    found = kg.estimate(model, kg.ATE(), data.assign(day=as_days(data["day"].to_numpy())))
    same(found, expected)
    assert f"{len(further) + len(empty)} of the rows are not used, because" in found.attrs["notes"]
    assert "3 of the rows lie in no window" in found.attrs["notes"]


@pytest.mark.parametrize("suffix", ["toml", "yaml", "json", "dagitty"])
def test_windows_are_saved(suffix, tmp_path):
    model = kg.Model.from_long("id", "day", WINDOWS, "arm", "y", "age", baseline_visit=0)
    model.save(path := tmp_path / f"model.{suffix}")
    assert kg.read_model(path).long == model.long


@pytest.mark.parametrize(
    ("visits", "message"),
    [
        ({0: (0, 1), 1: (1, 5)}, "share the day 1"),
        ({0: (0, 1), 1: (9, 5)}, "is no window"),
        ({0: (0, 1), 1: 5}, "is no window"),
        ({1: (2, 5)}, "some visits have no window"),
    ],
)
def test_bad_windows(visits, message):
    with pytest.raises(kg.SpecError, match=message):
        kg.Model.from_long("id", "day", visits, "arm", "y", baseline_visit=0)


@pytest.mark.parametrize("on_every_row", [False, True])
def test_one_outcome_at_the_end(people, on_every_row):
    rows = long_of(people.assign(end=2 * people.y_12))
    rows["end"] = rows["end"].where(on_every_row | (rows.week == 12))
    model = kg.Model.from_long("id", "week", VISITS, "arm", "end", "age", "y", baseline_visit=0, final=True)
    by_hand = kg.Model.from_visits("arm", "end", ["age", "y_0"], [[name] for name in OUTCOMES])
    same(kg.estimate(model, kg.ATE(), rows), kg.estimate(by_hand, kg.ATE(), people.eval("end = 2 * y_12")))
    varying = kg.Model.from_long("id", "week", VISITS, "arm", "y", baseline_visit=0, final=True)
    with pytest.raises(kg.DataError, match="leave 'final' out"):
        kg.estimate(varying, kg.ATE(), rows)
