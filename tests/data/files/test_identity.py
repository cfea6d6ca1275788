"""Who a row belongs to, and which row it is, survive reading."""

import numpy as np
import pandas as pd
import pytest

import kgraph as kg
from kgraph.cli import main
from tests.data.files.writers import WRITERS

TEXT_FORMATS = ["csv", "xlsx", "xls", "dta", "sav", "xpt", "sas7bdat", "rds", "parquet"]
IDS = ["008", "08", "8", "250.1", "250.10", "ab", "AB"]
LONG = kg.Model.from_long("id", "t", [1, 2], "d", "y", ["x"])
FLAT = kg.Model.from_roles("d", "y", ["x"])


def study(n=60):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {"x": rng.normal(size=n).round(3), "d": np.arange(n) % 2, "y": rng.normal(size=n).round(3)}
    )


def long(ids):
    people = study().assign(id=[*ids, *map(str, range(1000, 1060 - len(ids)))])
    return pd.concat([people.assign(t=1), people.assign(t=2, y=people.y[::-1].to_numpy())], ignore_index=True)


def saved(table, form, folder):
    WRITERS[form](table, path := str(folder / f"table.{form}"))
    return path


@pytest.mark.filterwarnings("ignore:.*were kept apart")
@pytest.mark.parametrize("ids", [IDS, IDS[:3], IDS[3:5], ["007", "010"]], ids=" ".join)
@pytest.mark.parametrize("form", TEXT_FORMATS)
def test_ids_keep_their_text(form, ids, tmp_path):
    path = saved(long(ids), form, tmp_path)
    fit = kg.fit(LONG, kg.ATE(), path)
    assert fit.result.attrs["n_rows"] == 60
    assert set(fit.predict(path).row.values) == set(long(ids).id)


def test_ids_that_are_plain_numbers_stay_numbers(tmp_path):
    table = long([]).assign(id=lambda t: t.id.astype(int) + 2**60)
    found = kg.fit(LONG, kg.ATE(), table).predict(saved(table, "csv", tmp_path))
    assert found.row.values.tolist() == sorted(set(table.id))


@pytest.mark.parametrize("form", TEXT_FORMATS[:-2])
def test_clusters_keep_their_text(form, tmp_path):
    sites = [*IDS[:5], *map(str, range(100, 125))]
    with pytest.warns(kg.KGraphWarning, match="'008', '08', '8' were kept apart"):
        found = kg.estimate(
            FLAT, kg.ATE(), saved(study().assign(site=np.repeat(sites, 2)), form, tmp_path), cluster="site"
        )
    assert found.attrs["n_clusters"] == 30


def test_ids_that_a_spreadsheet_has_rounded_are_doubted(tmp_path):
    table = study().assign(site=[f"1.234{i // 2:02}E+11" for i in range(60)])
    with pytest.warns(kg.KGraphWarning, match="have lost digits"):
        kg.plan(FLAT, kg.ATE(), saved(table, "csv", tmp_path), cluster="site")


@pytest.mark.parametrize("respell", [int, "{} ".format, " {}".format, float])
def test_an_id_is_one_person_whatever_its_type_or_spaces(respell):
    table = long([]).assign(site=lambda t: t.id)
    mixed = [respell(each) if t == 2 else each for each, t in zip(table.id, table.t, strict=True)]
    found = kg.estimate(LONG, kg.ATE(), table.assign(id=mixed))
    np.testing.assert_array_equal(found.ci, kg.estimate(LONG, kg.ATE(), table).ci)
    assert kg.estimate(FLAT, kg.ATE(), table.assign(site=mixed), cluster="site").attrs["n_clusters"] == 60


@pytest.mark.parametrize(
    "codes", [["008", "08", "9"], ["250.1", "250.10", "401.9"], ["250.0", "250.00", "3"]], ids=" ".join
)
@pytest.mark.parametrize("form", TEXT_FORMATS[:-2])
def test_codes_that_are_equal_as_numbers_stay_apart(form, codes, tmp_path):
    table = study().assign(x=np.resize(codes, 60))
    with pytest.warns(kg.KGraphWarning, match="kept apart, as labels"):
        found = kg.estimate(FLAT, kg.CATE("x"), saved(table, form, tmp_path))
    assert found.x.values.tolist() == sorted(codes)


@pytest.mark.parametrize("cells", [["007", "012", "1.50"], ["12", "12.0", "3.5"]], ids=" ".join)
def test_other_text_that_looks_like_numbers_is_numbers(cells, tmp_path):
    table = study().assign(x=np.resize(cells, 60))
    assert kg.read_table(saved(table, "csv", tmp_path)).x.tolist() == table.x.astype(float).tolist()


def test_a_measurement_that_is_typed_two_ways_is_still_one(tmp_path):
    table = study().astype(str)
    table.loc[:1, ["x", "y"]] = [["1.5", "2.5"], ["1.50", "2.50"]]
    with pytest.warns(kg.KGraphWarning, match="In 'x', .* '1.5', '1.50', were read as one") as heard:
        assert kg.plan(FLAT, kg.ATE(), saved(table, "csv", tmp_path)).kinds["x"] == "continuous"
    assert len(heard) == 1


@pytest.mark.filterwarnings("ignore::kgraph.OverlapWarning")
@pytest.mark.parametrize("columns", [["x"], ["x", "d", "y"]], ids=len)
@pytest.mark.parametrize("form", ["csv", "xlsx", "dta", "parquet", "blank lines"])
def test_the_rows_of_a_prediction_match_the_rows_given(form, columns, tmp_path):
    fit, new = kg.fit(FLAT, kg.ATE(), study()), study(500)[columns]
    new.loc[[0, 7, 300, 498 if form in ("xlsx", "blank lines") else 499]] = np.nan
    if form == "blank lines":
        (path := tmp_path / "new.csv").write_text(new.to_csv(index=False).replace('""', "") + "\n\n")
    else:
        path = saved(new, form, tmp_path)
    np.testing.assert_allclose(fit.predict(path).estimate, fit.predict(new).estimate)


def test_so_they_do_through_the_command(tmp_path, capsys):
    kg.fit(FLAT, kg.ATE(), study()).save(tmp_path / "fit.nc")
    (tmp_path / "new.csv").write_text("x,z\n0.5,1\n,\n999,2\n0.1,3\n,\nSource: a register,\n")
    main(["predict", str(tmp_path / "fit.nc"), str(tmp_path / "new.csv"), "--na", "999", "--format", "csv"])
    rows = [line.split(",") for line in capsys.readouterr().out.splitlines()[1::2]]
    assert [(row[0], bool(row[2])) for row in rows] == [("0", True), ("1", False), ("2", False), ("3", True)]


def test_an_empty_record_is_a_person_where_nothing_else_is_known_of_anyone(tmp_path):
    table = study()[["y"]].mask(lambda t: t.y > 0.5)
    found = kg.estimate(kg.Model.from_roles(None, "y"), kg.Mean(), saved(table, "csv", tmp_path))
    assert (found.attrs["n_rows"], found.attrs["n_seen"]) == (60, table.y.count())


def test_a_frames_empty_rows_are_left_out_as_a_files_are():
    table = study().assign(w=1.0, site=np.arange(60) // 2)
    with pytest.warns(kg.KGraphWarning, match="4 rows are empty in every column"):
        found = kg.estimate(FLAT, kg.ATE(), table.reindex(range(-2, 62)), weights="w", cluster="site")
    np.testing.assert_array_equal(
        found.ci, kg.estimate(FLAT, kg.ATE(), table, weights="w", cluster="site").ci
    )
