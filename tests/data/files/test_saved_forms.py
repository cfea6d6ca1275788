"""A file as people really save it gives the clean file's values."""

import bz2
import gzip
import lzma
import unicodedata
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kgraph as kg
from tests.data.files.reading import read_table

CLEAN = "dose,âge,seen,city,y\n1234.5,30,1,Zürich,0.25\n2.25,41,0,Bern,\n-3.75,52,1,Zürich,4.5\n"
EXPECTED = pd.DataFrame(
    {
        "dose": [1234.5, 2.25, -3.75],
        "âge": [30, 41, 52],
        "seen": [1, 0, 1],
        "city": ["Zürich", "Bern", "Zürich"],
        "y": [0.25, np.nan, 4.5],
    }
)
HEADER, *ROWS = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def lines(*rows):
    return "\n".join(rows) + "\n"


def flags(yes, no):
    return CLEAN.replace(",1,", f",{yes},").replace(",0,", f",{no},")


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace("Bern,", "Bern,NA").replace(",", "   "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Trial 7, final export\nExported,2024\n\n" + CLEAN,
    "padded title": "Trial 7,,,,\n,,,,\n" + CLEAN,
    "dashes under the header": lines(HEADER, "-,-,,,-", *ROWS),
    "empty rows": lines(HEADER, ROWS[0], "", "  ", ",,,,", *ROWS[1:], ",,,,"),
    "footer": CLEAN + "\nSource: the registry, 2024\n",
    "totals": CLEAN + "Total,123,2,,4.75\n",
    "quoted": lines(*(",".join(f'"{cell}"' for cell in row.split(",")) for row in (HEADER, *ROWS))),
    "space after a quote": CLEAN.replace("Bern", '"Bern" '),
    "stray spaces": CLEAN.replace(",", " , "),
    "capital names": lines(HEADER.upper(), *ROWS),
    "label case": CLEAN.replace("Zürich,4", " ZÜRICH ,4"),
    "write.csv": lines(f'"",{HEADER}', *(f'"{i}",{row}' for i, row in enumerate(ROWS))),
    "write.table": lines(HEADER, *(f'"{i}",{row}' for i, row in enumerate(ROWS))),
    "short row": CLEAN.replace("Bern,", "Bern"),
    "trailing separators": lines(HEADER, *(f"{row}," for row in ROWS)),
    "minus sign": CLEAN.replace("-3.75", "−3.75"),
    "brackets": CLEAN.replace("-3.75", "(3.75)"),
    "whole numbers with a point": CLEAN.replace(",30,", ",30.0,"),
    **{f"marker {m}": CLEAN.replace("Bern,", f"Bern,{m}") for m in ("NA", ".", "n/a", "NaN", ".b", "#N/A")},
    **{f"flags {yes}": flags(yes, no) for yes, no in (("yes", "No"), ("TRUE", "FALSE"), ("T", "F"))},
}


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=None, name="table.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, wanted, **options)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_values(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form], list(EXPECTED)), EXPECTED)


@pytest.mark.parametrize("form", sorted(FORMS.keys() - {"capital names"}))
def test_each_form_is_recognised_without_the_names(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), EXPECTED)


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_compressed_files(read, suffix, module):
    pd.testing.assert_frame_equal(read(module.compress(CLEAN.encode()), name=f"t.CSV.{suffix}"), EXPECTED)


def test_a_zip_of_one_table(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("export/t.txt", GERMAN)
    pd.testing.assert_frame_equal(read_table(tmp_path / "t.zip"), EXPECTED)


@pytest.mark.parametrize(
    ("form", "fact"),
    [
        ("cp1252", "Windows-1252"),
        ("title", "header is on line 4"),
        ("label case", "'Zürich', 'ZÜRICH'"),
        ("totals", "Line 5"),
        ("flags yes", "'yes' = 1, 'No' = 0"),
        ("marker n/a", "'n/a' was read as missing"),
        ("short row", "first on line 3"),
    ],
)
def test_what_was_assumed_is_noted(read, form, fact):
    (note,) = read(FORMS[form], list(EXPECTED)).attrs["notes"]
    assert fact in note


def test_a_clean_file_needs_no_notes(read):
    assert read(CLEAN).attrs["notes"] == []


def test_other_columns_are_named_but_not_validated(read):
    frame = read("y,lab,lab\n1,<5,#REF!\n2,7,1\n3,8,2\n", ["y", "absent"])
    assert list(frame) == ["y", "lab"]


def test_an_exact_name_beats_a_loose_one(read):
    frame = read("Y,y\n1,2\n", ["y"])
    assert frame["y"].tolist() == [2]


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["DE", "NA", "ZA"], ["DE", "NA", "ZA"]),
        (["EMEA", "NA", "APAC"], ["EMEA", "NA", "APAC"]),
        (["mild", "None", "severe"], ["mild", "None", "severe"]),
        (["Ann", "Nan", "Bo"], ["Ann", "Nan", "Bo"]),
        (["Europe", "NA", ""], ["Europe", "NA", None]),
        (["male", "NA", "female"], ["male", None, "female"]),
        (["male", ".", "female"], ["male", None, "female"]),
        (["N", "T", "N"], ["N", "T", "N"]),
        (["<5", "5-10", ">10"], ["<5", "5-10", ">10"]),
        (["1_1", "1_2", "11_1"], ["1_1", "1_2", "11_1"]),
        (["9007199254740992", "9007199254740993"], ["9007199254740992", "9007199254740993"]),
    ],
)
def test_real_labels_stay_labels(read, cells, labels):
    frame = read(lines("x,group", *(f"{i},{cell}" for i, cell in enumerate(cells))))
    assert [None if pd.isna(label) else label for label in frame["group"]] == labels
    assert "NA" not in cells or "'NA'" in frame.attrs["notes"][0]


@pytest.mark.parametrize("slip", ["placebo.", "ｐｌａｃｅｂｏ", "\x1b[32mplacebo\x1b[0m"])
def test_a_slip_in_a_label_makes_no_new_arm(read, slip):
    frame = read(lines("x,arm", f"0,{slip}", "1,placebo", "2,drug", "3,placebo"))
    assert frame["arm"].tolist() == ["placebo", "placebo", "drug", "placebo"]


@pytest.mark.parametrize(("rare", "noted"), [("**Bern**", True), ("<b>Bern</b>", True), ("Bernau", False)])
def test_a_rare_label_that_holds_a_common_one_is_kept_and_noted(read, rare, noted):
    frame = read(lines("x,city", f"0,{rare}", "1,Bern", "2,Bern", "3,Bern"))
    assert frame["city"][0] == rare
    assert any("occurs once" in note for note in frame.attrs["notes"]) == noted


def test_verbatim_text_is_not_merged(read):
    frame = read("x,text\n1,a  b\n2,A B\n3,NA\n4,5\n", ["text"], verbatim=["text"])
    assert frame["text"].tolist() == ["a  b", "A B", "NA", "5"]


@pytest.mark.parametrize("last", ["New York,", "Total,"])
def test_a_last_subject_with_no_outcome_is_no_footer(read, last):
    assert len(read(lines("site,y", "Total,1", "Bern,2", last))) == 3


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("x;y\n1,234;0,5\n2,500;1\n", [1.234, 2.5]),
        ("x;y\n1.234;0,5\n987;1\n", [1234, 987]),
        ('x,y\n"1,234",0.5\n987,1\n', [1234, 987]),
        ("x,y\n1.234,1\n2.500,1\n", [1.234, 2.5]),
        ('x,y\n"$1,200.50",1\n$3,1\n', [1200.5, 3]),
    ],
)
def test_the_rest_of_the_file_settles_the_decimal_mark(read, text, values):
    assert read(text)["x"].tolist() == values


@pytest.mark.parametrize(
    ("form", "grave"),
    [("totals", True), ("short row", True), ("label case", True), ("title", False), ("marker NA", False)],
)
def test_what_may_change_a_number_is_a_warning_too(tmp_path, form, grave, recwarn):
    (tmp_path / "t.csv").write_text(FORMS[form], encoding="utf-8")
    notes = kg.read_table(tmp_path / "t.csv").attrs["notes"]
    assert len(notes) == 1
    assert [str(each.message) for each in recwarn] == notes * grave


@pytest.mark.parametrize(
    ("cells", "count"),
    [
        (["AA", "Aa", "aa"] * 9, 3),
        (["AA"] * 200 + ["Aa"] * 5 + ["aa"], 3),
        (["AABB", "aabb", "AaBb"] * 9, 3),
        (["A/A", "A/a", "a/a"] * 9, 3),
        (["T", "t"] * 9, 2),
        (["A", "a", "B", "b"] * 9, 4),
        (["a0Bx", "a0bX"] * 9, 2),
        (["Male", "male", "MALE", "Female"] * 9, 2),
        (["Site 1", "site 1", "Site 2"] * 9, 2),
        (["M", "W"] * 30 + ["m"], 2),
    ],
)
def test_case_is_merged_only_where_it_is_plainly_typing(read, cells, count):
    assert read(lines("x,g", *(f"{i},{cell}" for i, cell in enumerate(cells))))["g"].nunique() == count


@pytest.mark.parametrize(
    "headings",
    [
        ["How old are you?,Rate your health", '"{""ImportId"":""QID1""}","{""ImportId"":""QID2""}"'],
        ["How old are you?,Rate your health"],
    ],
)
def test_a_survey_tools_headings_become_labels(tmp_path, headings, recwarn):
    (tmp_path / "t.csv").write_text(lines("x,y", *headings, "41,2", "52,"))
    frame = kg.read_table(tmp_path / "t.csv")
    pd.testing.assert_frame_equal(frame, pd.DataFrame({"x": [41, 52], "y": [2, np.nan]}))
    assert frame.attrs["variable_labels"] == {"x": "How old are you?", "y": "Rate your health"}
    assert len(recwarn) == 2 - len(headings)


def test_a_whole_table_keeps_what_an_analysis_would_refuse(tmp_path):
    (tmp_path / "t.csv").write_text("y,lab,note,note\n1,<5,a,b\n2,7,c,d\n3,8,e,f\n")
    with pytest.warns(kg.KGraphWarning, match="'lab' is left as it is stored.*line 2"):
        frame = kg.read_table(tmp_path / "t.csv")
    assert frame.iloc[0].to_dict() == {"y": 1, "lab": "<5", "note (1)": "a", "note (2)": "b"}


def test_rows_keep_their_order_across_blocks(read):
    frame = read(lines("x,y", *(f"{i},{i / 7!r}" for i in range(1500)), "Source: made up"))
    assert frame["y"].tolist() == [i / 7 for i in range(1500)]


@settings(derandomize=True, database=None, deadline=None, max_examples=50)
@given(values=st.lists(st.floats(allow_nan=False), min_size=1, max_size=8), comma=st.booleans())
def test_floats_are_exact(tmp_path_factory, values, comma):
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    text = lines("x;y", *(f"{value!r};0.5" for value in values))
    path.write_text(text.replace(".", ",") if comma else text)
    assert read_table(path)["x"].tolist() == values


@pytest.mark.parametrize("header", [",d,y", "id,1,2", "id,Na,K"])
def test_a_wordy_first_row_is_no_header(read, header):
    assert len(read(lines(header, "P0,drug,yes", "P1,placebo,no"))) == 2
