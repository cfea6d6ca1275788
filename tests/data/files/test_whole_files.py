"""A file that holds more than one table, less than a whole one, or files that are no longer live."""

import gzip
import json
import struct
from contextlib import suppress

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import kgraph as kg
from tests.data.files.writers import WRITERS, r_vector

MODEL = kg.Model.from_roles("d", "y", ["x"])
_rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": _rng.normal(size=61), "d": np.arange(61) % 2, "y": _rng.normal(size=61)})


def rows(data):
    return kg.estimate(MODEL, kg.ATE(), data).attrs["n_rows"]


def transport(folder, version, **tables):
    """Each table's file but the first loses the three records that describe a library."""
    parts = []
    for name, table in tables.items():
        pyreadstat.write_xport(table, folder / "one.xpt", table_name=name, file_format_version=version)
        parts.append((folder / "one.xpt").read_bytes()[240 if parts else 0 :])
    (path := folder / "tables.xpt").write_bytes(b"".join(parts))
    return path


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_of_two_tables_offers_the_choice(version, tmp_path):
    path = transport(tmp_path, version, FIRST=TABLE, SECOND=TABLE[:40])
    with pytest.raises(kg.DataError, match="'FIRST', 'SECOND' could each be the table"):
        rows(path)
    pd.testing.assert_frame_equal(kg.read_table(path, sheet="first"), TABLE)
    assert len(kg.read_table(path, sheet=1)) == 40
    assert rows(transport(tmp_path, version, OTHER=TABLE[["x"]].set_axis(["z"], axis=1), STUDY=TABLE)) == 61


def test_so_does_a_workspace_of_r(tmp_path):
    def named(name, table):
        own = {"class": r_vector(["data.frame"]), "row.names": r_vector([None, -len(table)])}
        frame = r_vector([r_vector(table[c].tolist()) for c in table], names=r_vector(list(table)), **own)
        return struct.pack(">iiii", 0x402, 1, 0x8009, len(name)) + name.encode() + frame

    head = b"RDX2\nX\n" + struct.pack(">iii", 2, 0x40300, 0x20300)
    content = head + named("all", TABLE) + named("some", TABLE[:40]) + struct.pack(">i", 254)
    (path := tmp_path / "both.RData").write_bytes(gzip.compress(content))
    with pytest.raises(kg.DataError, match="'all', 'some' could each be the table"):
        rows(path)
    assert len(kg.read_table(path, sheet="some")) == 40


def write_stream(table, path):
    with pa.ipc.new_stream(path, pa.table(table).schema) as stream:
        stream.write_table(pa.table(table), max_chunksize=8)


BINARY = {form: write for form, write in WRITERS.items() if form != "csv"} | {"arrows": write_stream}


@pytest.mark.parametrize("form", BINARY)
def test_a_file_that_is_cut_short_is_never_read_as_fewer_rows(form, tmp_path):
    BINARY[form](TABLE, str(path := tmp_path / f"table.{form}"))
    whole, read = path.read_bytes(), []
    # An older pyreadstat states no count of rows, and a cut after a whole row could then not be seen.
    rows_follow = b"OBSV8   HEADER RECORD!!!!!!!"
    whole = whole.replace(rows_follow + b"0" * 15, rows_follow + b"61".rjust(15))
    assert len(kg.read_table(path)) == 61
    for size in {*range(len(whole) - 1200, len(whole), 37), *range(0, len(whole), 80)} - {*range(-1200, 600)}:
        path.write_bytes(whole[:size])
        with suppress(kg.DataError):
            read.append(len(kg.read_table(path)))
    assert set(read) <= {61}


def test_a_cport_file_is_named(tmp_path):
    (path := tmp_path / "table.xpt").write_bytes(b"**COMPRESSED** " * 4 + b"**COMPRESSED********" + bytes(80))
    with pytest.raises(kg.DataError, match=r"PROC CPORT.*PROC CIMPORT"):
        rows(path)


def test_an_arrow_stream_is_read_from_a_file_or_from_memory(tmp_path):
    write_stream(TABLE, path := tmp_path / "table.arrow")
    stream = pa.table(TABLE).to_reader()
    assert rows(path) == rows(stream) == rows(stream) == 61
    path.write_bytes(path.read_bytes() * 2)
    with pytest.raises(kg.DataError, match="more than one Arrow stream"):
        rows(path)


def delta_table(folder, *commits, first=0):
    """Three files, and a log of the given actions."""
    (log := folder / "_delta_log").mkdir()
    for name, part in (("old.parquet", TABLE), ("a b.parquet", TABLE[:20]), ("c.parquet", TABLE[20:50])):
        part.to_parquet(folder / name, index=False)
    for version, actions in enumerate(commits, first):
        (log / f"{version:020}.json").write_text("\n".join(map(json.dumps, actions)))
    return folder


def added(path, **more):
    return {"add": {"path": path, **more}}


REWRITTEN = [{"remove": {"path": "old.parquet"}}, added("a%20b.parquet"), added("c.parquet")]


def test_a_delta_table_is_its_live_files(tmp_path):
    assert rows(delta_table(tmp_path, [added("old.parquet")], REWRITTEN)) == 50


def test_its_log_may_start_from_a_checkpoint(tmp_path):
    delta_table(tmp_path, REWRITTEN[:2], first=11)
    checkpoint = pa.Table.from_pylist([added("old.parquet"), added("c.parquet")])
    pq.write_table(checkpoint, tmp_path / "_delta_log" / f"{10:020}.checkpoint.parquet")
    assert rows(tmp_path) == 50


@pytest.mark.parametrize(
    ("commits", "first", "message"),
    [
        ([[added("old.parquet", deletionVector={"cardinality": 3})]], 0, "with deleted rows"),
        ([REWRITTEN], 4, "log is not whole"),
        ([[added("gone.parquet")]], 0, "lists 'gone.parquet', which is not there"),
    ],
)
def test_a_delta_table_that_its_files_do_not_settle_is_refused(commits, first, message, tmp_path):
    with pytest.raises(kg.DataError, match=message):
        rows(delta_table(tmp_path, *commits, first=first))


@pytest.mark.parametrize(
    ("marker", "message"),
    [
        (".hoodie/hoodie.properties", "Hudi"),
        ("metadata/v1.metadata.json", "Iceberg"),
        ("_temporary/0/part", "writer failed"),
    ],
)
def test_so_are_other_folders_with_files_that_may_not_count(marker, message, tmp_path):
    TABLE.to_parquet(tmp_path / "part.parquet")
    (tmp_path / marker).parent.mkdir(parents=True)
    (tmp_path / marker).touch()
    with pytest.raises(kg.DataError, match=message):
        rows(tmp_path)


def test_a_folder_is_checked_against_its_summary(tmp_path):
    for parts in (3, 2):
        dd.from_pandas(TABLE, parts).to_parquet(tmp_path, write_metadata_file=True)
    with pytest.warns(kg.KGraphWarning, match=r"'part.2.parquet', were read though"):
        rows(tmp_path)
    (tmp_path / "part.0.parquet").unlink()
    with pytest.raises(kg.DataError, match=r"lists 'part.0.parquet', which is not there"):
        rows(tmp_path)


@pytest.mark.parametrize(
    ("levels", "keys"), [([20, 0], None), (list(range(7, 0, -1)), None), (["placebo", "drug"], ["d"])]
)
def test_an_order_of_arms_that_parquet_loses_is_said_to_be_lost(levels, keys, tmp_path):
    table = TABLE.assign(d=pd.Categorical(np.resize(levels, 61), levels))
    table.to_parquet(path := tmp_path / "table.parquet", partition_cols=keys)
    with pytest.warns(kg.KGraphWarning) as heard:
        assert kg.estimate(MODEL, kg.ATE(), path).d.values.tolist() == sorted(levels)
    assert "levels of 'd' are taken in sorted order" in str(heard[0].message)


def test_partitions_that_each_have_some_categories_keep_their_order():
    parts = [
        part.assign(d=pd.Categorical(np.resize(levels, len(part)), levels))
        for part, levels in ((TABLE[:30], ["placebo", "low"]), (TABLE[30:], ["low", "high"]))
    ]
    found = kg.estimate(MODEL, kg.ATE(), dd.from_map(lambda at: parts[at], [0, 1], enforce_metadata=False))
    assert found.d.values.tolist() == ["placebo", "low", "high"]
