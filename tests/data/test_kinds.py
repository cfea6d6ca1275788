"""Kinds, levels, moments, and what becomes of empty cells."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from kgraph.errors import KGraphWarning


def kinds(table):
    return {name: column.kind[0] for name, column in table.columns.items()}


def test_inferred_kinds(frame, read):
    table = read(frame)
    assert kinds(table) == {"d": "d", "y": "c", "age": "c", "visits": "c", "site": "d", "smoker": "d"}
    assert [name for name, column in table.columns.items() if column.nominal] == ["site"]
    assert table.columns["site"].levels == ("east", "north", "west")
    assert table.columns["site"].counts == tuple(frame.site.value_counts().sort_index())
    assert repr(table.columns["smoker"].levels) == "(False, True)"
    assert table.columns["smoker"].mean == pytest.approx(frame.smoker.mean())
    assert read(frame, by=("visits",)).columns["visits"].levels == (0, 1, 2, 3)


@pytest.mark.parametrize(("values", "kind"), [(5, "discrete"), (6, "continuous")])
def test_a_treatment_is_discrete_up_to_five_values(values, kind, frame, read):
    frame["d"] = np.where(frame.index < 300, 0, frame.index % values) / 2  # the first rows show one value
    table = read(frame)
    assert table.columns["d"].kind == kind
    assert list(table.arms) == ([(code,) for code in range(5)] if kind == "discrete" else [()])


def test_declared_kinds(frame, read):
    frame["code"] = 2**60 + frame.visits
    nodes = {"code": {"kind": "discrete"}, "smoker": {"kind": "continuous"}, "d": {"kind": "continuous"}}
    table = read(frame, ["code", "smoker"], nodes=nodes)
    assert kinds(table) == {"d": "c", "y": "c", "code": "d", "smoker": "c"}
    assert table.columns["code"].levels == tuple(2**60 + k for k in range(4))
    assert table.columns["code"].nominal
    np.testing.assert_array_equal(table.collect().columns["smoker"], frame.smoker)


def test_a_categorical_keeps_its_order_and_sheds_unused_levels(frame, read):
    order = ["west", "south", "north", "east"]
    as_enum = pl.from_pandas(frame).cast({"site": pl.Enum(order)})
    for data in (frame.astype({"site": pd.CategoricalDtype(order)}), as_enum):
        assert read(data).columns["site"].levels == ("west", "north", "east")
    frame["age"] = pd.cut(frame.age, [0, 9, 50, 100])
    assert read(frame).columns["age"].levels == ("(9, 50]", "(50, 100]")


@pytest.mark.parametrize("kind", [None, "discrete"])
def test_single_precision_levels_read_as_they_were_written(kind, frame, read):
    table = read(frame.assign(d=(frame.d / 10).astype("float32")), nodes={"d": {"kind": kind}})
    assert (table.columns["d"].levels, table.columns["d"].high) == ((0, 0.1, 0.2), 0.2)
    np.testing.assert_array_equal(table.collect().columns["d"], frame.d)


def test_two_doses(frame, read):
    table = read(frame, ["site"], nodes={"d": {"columns": ["smoker", "age", "d"]}})
    assert table.arms == {key: (len(arm), arm.s.sum()) for key, arm in frame.groupby(["smoker", "d"])}


@pytest.mark.parametrize("spelling", [(0, 1), (False, True), ("no", "Yes"), ("FALSE", "TRUE"), ("0", "1")])
def test_flags_are_zero_and_one(spelling, frame, read):
    event = (frame.y > 0).astype(int)
    spelt = frame.assign(y=[spelling[e] for e in event], s=[spelling[s] for s in frame.s])
    table = read(spelt)
    assert repr(table.columns["y"].levels) == "(0, 1)"
    np.testing.assert_array_equal(table.collect().columns["y"], event)
    np.testing.assert_array_equal(table.collect().seen, frame.s)


@pytest.mark.parametrize("junk", [0.0, np.inf, "n/a", "no"])
def test_unselected_outcomes_are_ignored(junk, frame, read, assert_same):
    assert_same(read(frame.assign(y=[junk if np.isnan(y) else y for y in frame.y])), read(frame))


def test_selection_from_empty_cells(frame, read, assert_same):
    table = read(frame.drop(columns="s"))
    assert_same(table, read(frame))
    assert "no column 's'" in table.notes[0]
    complete = read(frame.fillna(0), nodes={"s": {"columns": []}})
    assert complete.n_seen == len(frame)


@pytest.mark.filterwarnings("ignore:.*in every row used")
def test_constant_and_unused_columns_are_harmless(frame, read):
    data = pd.concat([frame.assign(age=0.1, site="here"), *[pd.DataFrame({"junk": [[np.inf]]})] * 2], axis=1)
    table = read(data)
    assert (table.columns["age"].levels, table.columns["age"].sd) == ((0.1,), 0)
    assert table.columns["site"].counts == (len(frame),)


def test_moments_survive_an_offset(frame, read):
    table = read(frame.assign(age=frame.age + 1e9))
    age, y = table.columns["age"], table.columns["y"]
    assert (age.mean - 1e9, age.sd) == pytest.approx((frame.age.mean(), frame.age.std(ddof=0)), rel=1e-7)
    seen = frame.y.dropna()
    assert (y.mean, y.sd, y.low, y.high) == pytest.approx(
        (seen.mean(), seen.std(ddof=0), seen.min(), seen.max())
    )


def test_indicator(frame, read):
    frame = frame.astype({"smoker": float})
    frame.loc[:9, ["age", "visits"]] = np.nan
    frame.loc[1:10, "smoker"] = np.nan
    frame.loc[:4, "site"] = " "
    table = read(frame, missing="indicator")
    rows = table.collect().columns
    assert table.imputed == {"age": 10, "visits": 10, "site": 5, "smoker": 10}
    names = [column.name for column in table.of("visits", "age", "smoker")]
    assert names == ["visits", "age", "smoker", "age (missing)", "smoker (missing)"]
    assert [column.name for column in table.of("visits")] == ["visits", "age (missing)"]
    np.testing.assert_allclose(rows["age"], frame.age.fillna(frame.age.mean()))
    np.testing.assert_array_equal(rows["smoker (missing)"], frame.smoker.isna())
    assert table.columns["site"].levels == ("east", "north", "west", "(missing)")
    assert table.columns["age"].sd == pytest.approx(rows["age"].std())
    for name in ("site", "smoker", "age (missing)"):
        assert table.columns[name].counts == tuple(np.bincount(rows[name]))


def test_removed_rows_leave_no_trace(frame, read, assert_same):
    frame.loc[:6, ["age", "site"]] = np.nan, "only here"
    frame.loc[20:22, ["w", "d", "school"]] = 0, np.nan, None
    design = {"weights": "w", "cluster": "school"}
    table = read(frame, missing="drop", **design)
    assert (table.n_dropped, table.n_zero_weight) == (7, 3)
    assert_same(table, read(frame.dropna(subset=["age", "d"]), **design))


def test_numbers_stored_as_text_warn(frame, read):
    with pytest.warns(KGraphWarning, match="'age' holds numbers stored as text") as caught:
        table = read(frame.assign(age=frame.age.astype(int).astype(str)))
    assert table.notes == (str(caught[0].message),)
    assert caught[0].filename.endswith("conftest.py")
