"""A table gives the same rows whatever it is saved as."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import kgraph as kg
from tests.data.files.writers import WRITERS, r_vector, write_r_columns

COVARIATES = ("age", "site", "joined")


@pytest.fixture
def table(study):
    frame = study(60)[["age", "site", "d", "y", "s"]].round(2)
    return frame.assign(joined=pd.Timestamp("2019-12-20") + pd.to_timedelta(frame.index * 11, "D"))


@pytest.mark.filterwarnings("error::kgraph.KGraphWarning")
@pytest.mark.parametrize("suffix", WRITERS)
def test_by_path_and_by_read_table(suffix, table, tmp_path, read, assert_same):
    path = str(tmp_path / f"t.{suffix}")
    WRITERS[suffix](table, path)
    for data in (path, kg.read_table(path)):
        found = read(data, COVARIATES)
        assert_same(found, read(table, COVARIATES))
        assert found.columns["joined"].dated


@pytest.mark.filterwarnings("error::kgraph.KGraphWarning")
@pytest.mark.parametrize("suffix", WRITERS)
def test_declared_codes(suffix, table, tmp_path, read, assert_same):
    path, table = str(tmp_path / f"t.{suffix}"), table.drop(columns="s")
    WRITERS[suffix](table.fillna({"y": -99}), path)
    assert_same(read(path, COVARIATES, na_values=(-99,)), read(table, COVARIATES))
    assert_same(read(kg.read_table(path, na_values={"y": -99}), COVARIATES), read(table, COVARIATES))


def test_rs_own_classes(tmp_path):
    def classed(values, *classes, **more):
        return r_vector(values, **{"class": r_vector(classes)}, **more)

    arms = r_vector([1.0, 2.0], names=r_vector(["Placebo", "Drug"]))
    columns = {
        "grade": classed([2, None, 1], "ordered", "factor", levels=r_vector(["mild", "grave"])),
        "arm": classed([2.0, 1.0, 2.0], "haven_labelled", "vctrs_vctr", labels=arms, label=r_vector(["Arm"])),
        "at": classed([0.0, 90.5, np.nan], "POSIXct", "POSIXt"),
        "stay": classed([1.0, 2.0, 0.5], "difftime", units=r_vector(["weeks"])),
        "count": r_vector([3, None, 5]),
        "town": r_vector(["Zürich", None, "NA"]),
    }
    write_r_columns(columns, 3, tmp_path / "t.rds")
    frame = kg.read_table(tmp_path / "t.rds")
    assert frame["grade"].dtype == pd.CategoricalDtype(["mild", "grave"], ordered=True)
    assert frame["grade"].cat.codes.tolist() == [1, -1, 0]
    assert list(frame["arm"].cat.categories) == ["Placebo", "Drug"]
    assert frame["at"].tolist() == [pd.Timestamp(0), pd.Timestamp("1970-01-01 00:01:30.5"), pd.NaT]
    assert (frame["stay"] / pd.Timedelta(days=1)).tolist() == [7, 14, 3.5]
    assert frame[["count", "town"]].isna().to_numpy().tolist() == [[False] * 2, [True] * 2, [False] * 2]
    assert frame["town"][0] == "Zürich"
    assert frame.attrs["variable_labels"] == {"arm": "Arm"}


def test_an_impossible_date_matters_only_where_it_is_used(table, tmp_path, read, assert_same):
    path = str(tmp_path / "t.dta")
    pyreadstat.write_dta(table.assign(joined=9e8), path, variable_format={"joined": "%td"})
    assert_same(read(path, ["age"]), read(table, ["age"]))
    with pytest.warns(kg.KGraphWarning, match="'joined' holds an impossible date"):
        assert_same(read(kg.read_table(path), ["age"]), read(table, ["age"]))
    with pytest.raises(kg.DataError, match="'joined' holds an impossible date"):
        read(path, COVARIATES)
