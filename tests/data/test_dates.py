"""Dates written as text are the times that a frame would hold."""

import pandas as pd
import pyreadstat
import pytest

import kgraph as kg
from kgraph.data import load_target
from kgraph.data.cleaning.dates import UnclearDate, read_dates

FORMS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y"),
    *("%d%b%Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y"),
    *("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S.%fZ", "%m/%d/%Y %I:%M %p", "%d%b%Y:%H:%M:%S"),
]


@pytest.mark.filterwarnings("error::kgraph.KGraphWarning")
@pytest.mark.parametrize("form", FORMS)
def test_in_files_and_frames(form, frame, read, tmp_path, assert_same):
    times = pd.Series(pd.Timestamp("2019-01-01") + pd.to_timedelta(frame.index * 2003, "min"))
    times = (times if ":" in form else times.dt.floor("D")).mask(frame.index < 4)
    written = frame.assign(age=times.dt.strftime(form))
    written.to_csv(tmp_path / "t.csv", index=False)
    for data in (written, tmp_path / "t.csv"):
        assert_same(
            read(data, ["age"], missing="drop"), read(frame.assign(age=times), ["age"], missing="drop")
        )
    expected = times.dt.tz_localize("UTC") if form.endswith("Z") else times
    assert kg.read_table(tmp_path / "t.csv")["age"].tolist() == expected.tolist()


def test_zones_are_brought_to_one():
    found = read_dates(["2020-06-01T12:00:00+02:00", "2020-06-01 10:00", "2020-06-01T05:00:00-05:00"])
    assert set(pd.Series(found.moments)) == {pd.Timestamp("2020-06-01 10:00")}


@pytest.mark.parametrize(
    "labels",
    [["May", "June"], ["1-2", "3-4"], ["2020-01", "2020-02"], ["1.2.3"], ["5 mar 2020", "later", "never"]],
)
def test_other_text_stays_labels(labels):
    assert read_dates(labels) is None


def test_short_years_draw_a_warning(frame, read):
    with pytest.warns(kg.KGraphWarning, match=r"'age'.*two digits as 1969 to 2068"):
        read(frame.assign(age=["13/01/51", "14/02/73", "15/03/88", "01/04/90"] * 100))


def test_declared_labels_and_clusters_keep_their_text(frame, read, tmp_path):
    frame.assign(
        site=["01/02/2020", "03/04/2020"] * 200, school=[f"01/01/{1950 + i % 40}" for i in range(400)]
    ).to_csv(tmp_path / "t.csv")
    table = read(tmp_path / "t.csv", nodes={"site": {"kind": "discrete"}}, cluster="school")
    assert (table.columns["site"].levels, table.n_units) == (("01/02/2020", "03/04/2020"), 40)


def test_a_target_has_the_sources_dates(frame, read):
    frame = frame.assign(age=["2020-01-01", "2020-06-01"] * 200)
    assert load_target(frame[1::2], read(frame), ("age",), False).columns["age"].counts == (0, 200)


def test_a_zone_is_an_offset_or_is_refused():
    assert read_dates(["2024/01/31 2:05:00 PM GMT+1"]).moments[0] == pd.Timestamp("2024-01-31 13:05")
    with pytest.raises(UnclearDate, match="unclear time or zone"):
        read_dates(["2024-01-31 10:00:00 EST"])


def test_dates_that_stay_labels_draw_a_warning(frame, read):
    with pytest.warns(kg.KGraphWarning, match="'site' holds what look like dates"):
        read(frame.assign(site=["31.01.24", "28.02.24"] * 200))


def test_a_grid_is_given_in_dates(frame):
    model, settings = kg.Model.from_roles("d", "y", ["age"]), kg.Settings(tuning="paper", draws=20)
    for count in (2, 40):
        days = pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.index % count, "D")
        result = kg.estimate(
            model, kg.CATE("age", values=["2024-01-02"]), frame.assign(age=days), settings=settings
        )
        assert result.age.values.tolist() == [19_724]


def test_any_display_format_marks_a_date(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"x": [3653.0]}), str(tmp_path / "t.dta"), variable_format={"x": "%tdDD/NN/CCYY"}
    )
    assert kg.read_table(tmp_path / "t.dta")["x"][0] == pd.Timestamp("1970-01-01")


def test_numbers_in_a_target_are_doubted(frame, read):
    source = read(frame.assign(age=pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.index, "D")))
    with pytest.warns(kg.KGraphWarning, match="'age' holds dates in the source"):
        load_target(frame.assign(age=45_292 + frame.index), source, ("age",), False)
