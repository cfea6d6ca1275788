"""Durations are numbers in every format, and a column's dates are read one way throughout."""

import datetime

import dask.dataframe as dd
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

import kgraph as kg

MODEL = kg.Model.from_roles("d", "y", ["x"])
SECONDS = np.random.default_rng(0).integers(0, 72 * 3600, 200)


def study(x=SECONDS):
    """`x` confounds an effect of 0."""
    rng = np.random.default_rng(1)
    z = (x - x.mean()) / x.std()
    return pd.DataFrame(
        {"x": x, "d": 1 * (z + 2 * rng.normal(size=len(x)) > 0), "y": 3 * z + rng.normal(size=len(x))}
    )


def assert_read_as(data, table, model=MODEL):
    np.testing.assert_allclose(
        kg.estimate(model, kg.ATE(), data).ci, kg.estimate(model, kg.ATE(), table).ci, atol=0.01
    )


@pytest.mark.parametrize(
    ("form", "shown_as", "per_second"),
    [
        ("sav", "DTIME11", 1),
        ("sav", "TIME8", 1),
        ("xport", "TIME8.", 1),
        ("xport", "HHMM5.", 1),
        ("dta", "%tcHH:MM:SS", 1000),
    ],
)
def test_a_duration_in_a_statistics_package_does_not_wrap(form, shown_as, per_second, tmp_path):
    path = tmp_path / f"table.{form.replace('xport', 'xpt')}"
    stored = study().assign(x=1.0 * SECONDS * per_second)
    getattr(pyreadstat, f"write_{form}")(stored, path, variable_format={"x": shown_as})
    assert kg.read_table(path).x.dt.total_seconds().tolist() == SECONDS.tolist()
    assert_read_as(path, study())


@pytest.mark.parametrize("shown_as", ["[h]:mm:ss", "h:mm:ss"])
def test_nor_does_one_in_a_workbook(shown_as, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["x", "d", "y"])
    for row in study().assign(x=SECONDS / 86_400).itertuples(index=False):
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = shown_as
    book.save(tmp_path / "table.xlsx")
    assert_read_as(tmp_path / "table.xlsx", study())


WRITTEN = {
    "a clock": lambda s: f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}",
    "pandas": lambda s: str(pd.Timedelta(seconds=s - 5000)),
    "Python": lambda s: str(datetime.timedelta(seconds=s - 5000)),
    "whole days": lambda s: f"{s} days",
}


@pytest.mark.parametrize("write", WRITTEN.values(), ids=WRITTEN)
def test_durations_as_text_are_numbers(write, tmp_path):
    table = study().assign(x=list(map(write, SECONDS.tolist())))
    table.to_csv(tmp_path / "table.csv", index=False)
    for data in (table, tmp_path / "table.csv", dd.from_pandas(table, 3)):
        assert_read_as(data, study())


def test_times_of_day_are_numbers():
    table = study(SECONDS // 3)
    times = pa.array(table.x.astype("int32"), pa.time32("s"))
    assert_read_as(pa.table(table).set_column(0, "x", times), table)


def test_two_parts_are_doubted_and_arms_stay_labels():
    table = study(SECONDS // 60).assign(x=lambda t: [f"{m // 60}:{m % 60:02}" for m in t.x])
    with pytest.warns(kg.KGraphWarning, match="as hours and minutes"):
        found = kg.estimate(MODEL, kg.ATE(), table.assign(d=np.where(table.d, "20:00", "08:00")))
    assert found.d.values.tolist() == ["08:00", "20:00"]


@pytest.mark.parametrize(
    ("shown_as", "per_day"), [("DTDATE9.", 86_400), ("DATETIME20.", 86_400), ("YYMON7.", 1)]
)
def test_sas_dates_are_read_by_what_their_format_counts(shown_as, per_day, tmp_path):
    pyreadstat.write_xport(
        pd.DataFrame({"x": [23_400.0 * per_day]}), tmp_path / "t.xpt", variable_format={"x": shown_as}
    )
    assert kg.read_table(tmp_path / "t.xpt").x.item() == pd.Timestamp("1960") + pd.Timedelta(days=23_400)


def dated(form):
    """In the first half, every date could have its day or its month first."""
    rng = np.random.default_rng(2)
    days = pd.to_datetime(
        {
            "year": 2023,
            "month": rng.integers(1, 13, 200),
            "day": rng.integers(1, 13, 200) + np.repeat([0, 15], 100),
        }
    )
    table = study((days - days.min()).dt.days.to_numpy())
    return table.assign(x=days), table.assign(x=days.dt.strftime(form))


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y %H:%M"])
def test_one_partition_settles_the_order_of_day_and_month_for_all(form):
    table, written = dated(form)
    assert_read_as(dd.from_pandas(written, 4), table)


def test_partitions_that_settle_it_both_ways_are_refused():
    parts = [dated(form)[1][100:] for form in ("%d/%m/%Y", "%m/%d/%Y")]
    with pytest.raises(kg.DataError, match=r"has its day first, but .* its month"):
        kg.plan(MODEL, kg.ATE(), dd.from_pandas(pd.concat(parts, ignore_index=True), 2))


@pytest.mark.filterwarnings("ignore::kgraph.KGraphWarning")
def test_one_visit_settles_it_for_all():
    model = kg.Model.from_long("id", "t", [1, 2], "d", "y", before=["x"])
    visits = {"id": np.tile(np.arange(100), 2), "t": np.repeat([1, 2], 100), "d": np.arange(200) % 2}
    table, written = (each.assign(**visits) for each in dated("%d/%m/%Y"))
    assert_read_as(written, table, model)
