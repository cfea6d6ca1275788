"""Every type of table gives the same blocks, and is left as it was."""

import datetime as dt
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

from kgraph.data.sources import parquet
from kgraph.errors import DataError
from kgraph.spec import Custom

FORMS = {
    "nullable": lambda f: f.convert_dtypes(),
    "arrow-backed": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda f: f.astype(object),
    "floats": lambda f: f.astype({"d": float, "s": float, "visits": "float32"}),
    "categorical": lambda f: f.astype({"site": "category", "s": "category", "school": "category"}),
    "repeated index": lambda f: f.set_axis(np.arange(len(f))[::-1] // 3),
    "columns in the index": lambda f: f.set_index(["school", "d"]),
    "polars": pl.from_pandas,
    "lazy polars": lambda f: pl.from_pandas(f).lazy(),
    "polars categorical": lambda f: pl.from_pandas(f).cast({"site": pl.Categorical}),
    "polars wide integers": lambda f: pl.from_pandas(f).cast({"visits": pl.Int128}),
    "arrow": pa.Table.from_pandas,
    "arrays": lambda f: {name: f[name].to_numpy() for name in f},
    "lists": lambda f: f.to_dict("list"),
    "series": lambda f: dict(f.items()),
    "polars series": lambda f: pl.from_pandas(f).to_dict(),
    "arrow arrays": lambda f: {name: pa.array(f[name]) for name in f},
    "masked": lambda f: dict(f.items()) | {"y": np.ma.masked_equal(f.y.fillna(-9).to_numpy(), -9)},
    "records": lambda f: f.to_records(),
    "xarray": lambda f: f.to_xarray(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("holes", [False, True])
def test_frame_types_agree(form, holes, frame, read, assert_same):
    if holes:
        frame = frame.astype({"smoker": object})
        for step, name in enumerate(["age", "site", "smoker"], start=7):
            frame.loc[::step, name] = None
    request = {"weights": "w", "cluster": "school", "missing": "indicator", "repeats": 2}
    assert_same(read(FORMS[form](frame), **request), read(frame, **request))


def test_blocks_decode_to_the_table(frame, read):
    table = read(frame, weights="w")
    rows = table.collect()
    for name in ("site", "smoker", "d"):
        assert [table.columns[name].levels[code] for code in rows.columns[name]] == frame[name].tolist()
    np.testing.assert_array_equal(rows.columns["age"], frame.age)
    np.testing.assert_array_equal(rows.columns["y"], frame.y.fillna(0))
    np.testing.assert_array_equal(rows.seen, frame.s)
    np.testing.assert_array_equal(rows.unit, frame.index)
    np.testing.assert_allclose(rows.weight, frame.w / frame.w.mean())
    assert table.arms == {(d,): (len(arm), arm.s.sum()) for d, arm in frame.groupby("d")}
    assert table.effective_units == pytest.approx(frame.w.sum() ** 2 / (frame.w**2).sum())


def test_data_and_table_share_nothing(frame, read):
    frame.loc[3, "age"] = np.nan
    arrays = {name: np.array(frame[name]) for name in frame}
    table = read(arrays, missing="indicator", weights="w")
    pd.testing.assert_frame_equal(pd.DataFrame(arrays), frame)
    arrays["y"][:] = arrays["age"][:] = 0
    np.testing.assert_array_equal(table.collect().columns["y"], frame.y.fillna(0))


@pytest.mark.parametrize("form", ["objects", "arrow-backed", "polars", "arrow", "lists", "xarray"])
def test_dates_and_durations_become_days(form, frame, read):
    days = np.arange(len(frame))
    frame["stay"] = pd.to_timedelta(12 * days, unit="h")
    frame["moment"] = pd.Timestamp("1970-01-11") + frame.stay
    frame["day"] = [dt.date(1970, 1, 2) + dt.timedelta(int(day)) for day in days]
    frame["price"] = [Decimal(int(day)) / 4 for day in days]
    table = read(FORMS[form](frame), ["stay", "moment", "day", "price"])
    for name, expected in {
        "stay": days / 2,
        "moment": 10 + days / 2,
        "day": days + 1,
        "price": days / 4,
    }.items():
        np.testing.assert_array_equal(table.collect().columns[name], expected)
    assert "'day' is measured in days since 1970-01-01." in table.notes


def test_custom_kernels_get_the_values_untouched(frame, read):
    curves = np.random.default_rng(0).normal(size=(len(frame), 6))
    tags = [["a"] * (row % 3) for row in range(len(frame))]
    extra = {"curve": curves, "tags": tags, "school": frame.school.tolist(), "age": frame.age.tolist()}
    nodes = {name: {"kernel": Custom(np.equal.outer, name)} for name in extra}
    table = read(dict(frame.items()) | extra, list(extra), nodes=nodes)
    assert {column.kind for column in table.of(*extra)} == {"opaque"}
    sample = table.sample
    np.testing.assert_array_equal(sample.columns["curve"], curves[sample.unit])
    assert sample.columns["tags"].tolist() == [tags[row] for row in sample.unit]
    assert sample.columns["age"].dtype == float

    cube = frame.to_xarray().assign(curve=xr.DataArray(curves.T, dims=["time", "index"]))
    np.testing.assert_array_equal(read(cube, ["curve"], nodes=nodes).collect().columns["curve"], curves)
    with pytest.raises(DataError, match="'curve' has the dimensions"):
        read(cube, ["curve"])


@pytest.mark.parametrize("resident", [0, 10**6])
@pytest.mark.parametrize("layout", ["file", "folder", "hive"])
def test_parquet_agrees(layout, resident, frame, read, assert_same, tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "RESIDENT_CELLS", resident)
    monkeypatch.setattr(parquet, "BATCH_ROWS", 90)
    frame, path = frame.sort_values("site", ignore_index=True), tmp_path / "study.parquet"
    frame.loc[:120, "age"] = np.nan
    if layout == "file":
        frame.rename(columns={"age": " Age"}).to_parquet(path, row_group_size=70)
    elif layout == "hive":
        frame.to_parquet(path, partition_cols=["site"], index=False)
    else:
        path.mkdir()
        for number in range(12):
            frame[40 * number : 40 * (number + 1)].to_parquet(path / f"part.{number}.parquet")
    table = read(path, missing="indicator")
    assert_same(table, read(frame, missing="indicator"))
    assert table.total(lambda rows: rows.columns["y"].sum()) == pytest.approx(frame.y.sum())


def test_bad_parquet(read, tmp_path):
    with pytest.raises(DataError, match="no file or folder"):
        read(tmp_path / "absent.parquet")
    with pytest.raises(DataError, match="holds no rows"):
        read(tmp_path)
    (tmp_path / "text.parquet").write_text("a,b\n1,2\n")
    with pytest.raises(DataError, match="cannot be read as Parquet"):
        read(tmp_path / "text.parquet")


def test_other_paths_are_read_as_files(frame, read, assert_same, tmp_path):
    frame = frame.round(3).astype({"smoker": int})
    frame.to_csv(tmp_path / "study.csv", index=False)
    assert_same(read(str(tmp_path / "study.csv")), read(frame))


def test_notes_of_the_reader_are_kept(frame, read):
    frame.attrs["notes"] = ["Decimal commas."]
    assert read(frame).notes == ("Decimal commas.",)


def test_importing_loads_no_dask():
    code = "import sys, kgraph.data; sys.exit('dask' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
