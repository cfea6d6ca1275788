"""Excel, Stata and SPSS files give the values that their own programs show."""

import datetime
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from kgraph.data.files import read_table
from kgraph.errors import DataError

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


def test_an_undeclared_missing_code_is_refused(tmp_path):
    labels = {"y": {99: "Refused"}}
    pyreadstat.write_sav(
        pd.DataFrame({"y": [1.5, 99, 2]}), str(tmp_path / "t.sav"), variable_value_labels=labels
    )
    with pytest.raises(DataError, match="99 is labelled 'Refused'"):
        read_table(tmp_path / "t.sav")


def test_single_precision_gives_the_number_that_was_typed(tmp_path):
    pd.DataFrame({"y": np.float32([0.1, 72.35])}).to_stata(tmp_path / "t.dta", write_index=False)
    assert read_table(tmp_path / "t.dta")["y"].tolist() == [0.1, 72.35]


@pytest.mark.parametrize("name", ["t.dta", "t.sav", "t.xlsx"])
def test_a_damaged_file(tmp_path, name):
    (tmp_path / name).write_text("not what it seems")
    with pytest.raises(DataError, match="it is not a"):
        read_table(tmp_path / name)


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    (tmp_path / "t.dta").touch()
    with pytest.raises(DataError, match=r'pip install "\.\[formats\]"'):
        read_table(tmp_path / "t.dta")
