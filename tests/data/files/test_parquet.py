"""Parquet folders as other tools write them, at any size."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import kgraph as kg
from kgraph.data.sources import parquet


@pytest.fixture(params=["held", "streamed"], autouse=True)
def size(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(parquet, "RESIDENT_CELLS", 0)


@pytest.mark.parametrize("key", ["d", "smoker", "site"])
@pytest.mark.parametrize("writer", ["polars", "pandas"])
def test_partition_keys_keep_their_types(writer, key, frame, tmp_path, read, assert_same):
    frame = frame.assign(d=frame.d / 2, site=frame.site + " / é").sort_values(key, kind="stable")
    if writer == "polars":
        pl.from_pandas(frame).write_parquet(tmp_path / "t", partition_by=key)
    else:
        frame.to_parquet(tmp_path / "t", partition_cols=[key], index=False)
    (tmp_path / "t" / "_SUCCESS").touch()
    found, expected = read(tmp_path / "t"), read(frame)
    assert repr(found.columns[key].levels) == repr(expected.columns[key].levels)
    assert (found.columns[key].counts, found.arms) == (expected.columns[key].counts, expected.arms)
    np.testing.assert_array_equal(np.sort(found.collect().columns["age"]), np.sort(frame.age))


def halves(frame, folder, change):
    change(frame[:200]).to_parquet(folder / "0.parquet", index=False)
    frame[200:].to_parquet(folder / "1.parquet", index=False)
    return folder


@pytest.mark.parametrize("types", [{"visits": float}, {"d": "int8"}, {"site": "category"}, {"s": bool}])
def test_files_of_like_types_are_one_table(types, frame, tmp_path, read, assert_same):
    assert_same(read(halves(frame, tmp_path, lambda f: f.astype(types).iloc[:, ::-1])), read(frame))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda f: f.astype({"visits": str}),
            "'visits' is .*string in .*0.parquet' but int64 in .*1.parquet'",
        ),
        (lambda f: f.drop(columns="age"), "0.parquet' has no column 'age'"),
    ],
)
def test_files_that_disagree_are_named(change, message, frame, tmp_path, read):
    with pytest.raises(kg.DataError, match=message):
        read(halves(frame, tmp_path, change))


def test_string_views(frame, tmp_path, read, assert_same):
    table = pa.Table.from_pandas(frame.drop(columns="site"))
    table = table.append_column("site", pa.array(frame.site.tolist(), pa.string_view()))
    sources = [
        table,
        table.to_pandas(types_mapper=pd.ArrowDtype),
        dict(frame.items()) | {"site": table["site"]},
    ]
    if int(pa.__version__.split(".")[0]) > 20:  # earlier ones cannot write them
        pq.write_table(table, tmp_path / "t.parquet")
        sources.append(tmp_path / "t.parquet")
    for data in sources:
        assert_same(read(data), read(frame))
