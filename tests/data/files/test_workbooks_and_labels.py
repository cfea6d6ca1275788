"""Excel, Stata and SPSS files give the values that their own programs show."""

import datetime
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import kgraph as kg
from kgraph.errors import DataError
from tests.data.files.reading import read_table

ROWS = [["Dose ", "seen", "y"], [1.234, True, 0.1], [2.125, False, "#N/A"], [3.001, True, "4.5"]]
EXPECTED = pd.DataFrame({"dose": [1.234, 2.125, 3.001], "seen": [1, 0, 1], "y": [0.1, np.nan, 4.5]})


@pytest.fixture
def workbook(tmp_path):
    def workbook(hidden=(), **sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title in hidden else "visible"
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return read_table(tmp_path / "book.xlsx", list(EXPECTED))

    return workbook


def test_the_table_is_found_among_sheets_and_titles(workbook):
    data = [["Trial 7"], [], *ROWS, [], ["Source: the registry"]]
    frame = workbook(codebook=[["dose", "in mg"], ["y", "in kg"]], data=data, old=ROWS, hidden=["old"])
    pd.testing.assert_frame_equal(frame, EXPECTED)
    assert "'data' was read" in frame.attrs["notes"][0]


def test_two_likely_sheets_are_refused(workbook):
    with pytest.raises(DataError, match="'raw', 'cleaned' could each be the table"):
        workbook(raw=ROWS, cleaned=ROWS)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("#VALUE!", "spreadsheet error"),
        ("=A2*2", "formula with no value"),
        (datetime.datetime(2024, 5, 1), "'2024-05-01' is not a number"),
    ],
)
def test_a_bad_cell_is_named(workbook, cell, message):
    with pytest.raises(DataError, match=f"row 5, column 'y': .*{message}"):
        workbook(data=[*ROWS, [4, True, cell]])


def test_a_sheet_is_chosen_by_name_or_position(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        EXPECTED[:2].to_excel(book, sheet_name="raw", index=False)
        EXPECTED.to_excel(book, sheet_name="Clean", index=False)
    for sheet in ("Clean", "clean", 1):
        pd.testing.assert_frame_equal(kg.read_table(tmp_path / "t.xlsx", sheet=sheet), EXPECTED)
    with pytest.raises(DataError, match=r"no sheet 'claen'. Did you mean 'Clean'"):
        kg.read_table(tmp_path / "t.xlsx", sheet="claen")
    EXPECTED.to_csv(tmp_path / "t.csv")
    with pytest.raises(DataError, match="no workbook"):
        kg.read_table(tmp_path / "t.csv", sheet="raw")


@pytest.mark.parametrize(
    ("results", "recalculate", "refused"),
    [((0, 0), True, True), ((0, 4), True, False), ((0, 0), False, False)],
)
def test_formulas_that_hold_a_placeholder(tmp_path, results, recalculate, refused):
    book = openpyxl.Workbook()
    for row in (["x", "y"], [0, "=A2*2"], [2, "=A3*2"]):
        book.active.append(row)
    book.calculation.fullCalcOnLoad = recalculate
    book.save(tmp_path / "blank.xlsx")
    stored = iter(results)
    with zipfile.ZipFile(tmp_path / "blank.xlsx") as old, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(
                name, re.sub(rb"<v ?/>|<v></v>", lambda _: b"<v>%d</v>" % next(stored), old.read(name))
            )
    if refused:
        with pytest.raises(DataError, match=r"row 2, column 'y'.*never calculated"):
            kg.read_table(tmp_path / "t.xlsx")
    else:
        assert tuple(kg.read_table(tmp_path / "t.xlsx")["y"]) == results


@pytest.mark.parametrize(("suffix", "write"), [("dta", pyreadstat.write_dta), ("sav", pyreadstat.write_sav)])
@pytest.mark.parametrize(
    ("codes", "labels", "values"),
    [
        ([1, 2, 1], {1: "Yes", 2: "No"}, [1, 0, 1]),
        ([0, 1, 0], {0: "yes", 1: "no"}, [1, 0, 1]),
        ([0, 1, 0], {0: "dropped out", 1: "followed"}, [0, 1, 0]),
        ([1, 2, 3], {1: "north", 2: "south", 3: "None"}, ["north", "south", "None"]),
        ([1, 2, 3], {1: "10", 2: "20", 3: "40"}, [10, 20, 40]),
        ([1, 2, 3], {1: "1", 2: "2", 3: "3 or more"}, ["1", "2", "3 or more"]),
        ([1, 4, 7], {1: "worst", 7: "best"}, [1, 4, 7]),
    ],
)
def test_value_labels(tmp_path, suffix, write, codes, labels, values):
    path = tmp_path / f"table.{suffix}"
    write(pd.DataFrame({"X": codes}), str(path), variable_value_labels={"X": labels})
    assert read_table(path, ["x"])["x"].tolist() == values


def test_declared_missing_codes_are_missing(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"y": [1.5, 99, 2]}), str(tmp_path / "t.sav"), missing_ranges={"y": [99]}
    )
    pyreadstat.write_dta(
        pd.DataFrame({"y": [1.5, "a", 2.0]}), str(tmp_path / "t.dta"), missing_user_values={"y": ["a"]}
    )
    for name in ("t.sav", "t.dta"):
        np.testing.assert_array_equal(read_table(tmp_path / name)["y"], [1.5, np.nan, 2])


def test_single_precision_gives_the_number_that_was_typed(tmp_path):
    pd.DataFrame({"y": np.float32([0.1, 72.35])}).to_stata(tmp_path / "t.dta", write_index=False)
    assert read_table(tmp_path / "t.dta")["y"].tolist() == [0.1, 72.35]


@pytest.mark.parametrize(
    "name", ["t.dta", "t.sav", "t.xlsx", "t.por", "t.xpt", "t.sas7bdat", "t.rds", "t.feather"]
)
def test_a_damaged_file(tmp_path, name):
    (tmp_path / name).write_text("not what it seems")
    with pytest.raises(DataError, match="it is not a"):
        read_table(tmp_path / name)


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    (tmp_path / "t.dta").touch()
    with pytest.raises(DataError, match=r'pip install "\.\[formats\]"'):
        read_table(tmp_path / "t.dta")
