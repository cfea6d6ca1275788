"""What cannot be read with certainty is an error that names the place and the remedy."""

import gzip
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kgraph.data.sources import files
from kgraph.errors import DataError, LimitError
from tests.data.files.reading import read_table

CASES = [
    ("Title\n\nx,y\n1,7\n2,<5\n3,9\n", "line 5, column 'y': '<5' is not a number"),
    ('x,y,z\n1,7,"a\nb"\n2,ND,c\n3,9,d\n', "line 4, column 'y': 'ND'"),
    ("x,y\n" + "1,ND\n" * 6 + "2,1.5\n3,2.5\n4,3.5\n", "line 2, column 'y': 'ND'"),
    ("x,y\nmg,kg\n1,2\n3,4\n", "row of units"),
    ("x,y\n1,2\n3,4\nx,y\n5,6\n", "line 4 repeats the header"),
    ("x,y\n1,2\n3,#DIV/0!\n", "line 3, column 'y': '#DIV/0!' is a spreadsheet error"),
    ("x;y\n1;1.234\n2;987\n", "'1.234' could be 1.234 or 1234"),
    ("x\ty\n1\t1.234\n2\t987\n", "'1.234' could be 1.234 or 1234"),
    ('x,y\n1,"1,234"\n2,987\n', "'1,234' could be 1.234 or 1234"),
    ("x;y\n1;2.5\n2;1,234\n3;3.75\n", "line 3, column 'y': '1,234' could be"),
    ("x;y\n1;2.5\n2;1,5\n3;3.75\n", "line 3, column 'y': '1,5' has another decimal mark"),
    ("x,y\n1,2,5\n2,3,5\n", "line 2 has 3 cells, but the header has 2"),
    ("x y z\n1 2 3\n4   6\n7 8 9\n", "line 3 has 2 cells"),
    ('x,y,z\n1,2,"a\n3,4,b\n', r'quotation mark \("\) on line 2'),
    ('x,y,z\n1,2,"\n3,4,"\n5,6,c\n', r'quotation mark \("\) on line 2'),
    ("x,y\n1,2\n2,3\n3,4\n4,5\n10,14\n", "line 6 holds the totals"),
    ("x,y\n" + "".join(f"{i},{i} kg\n" for i in range(30)), "a number with a unit"),
    ("x,y,y\n1,2,3\n", "2 columns could be 'y'"),
    ("x,Y,Y \n1,2,3\n", "2 columns could be 'y'"),
    ("x,y\n1,Москва\n".encode("cp1251"), "unknown encoding. Save the file as UTF-8"),
    ("1,2\n3,4\n", "no column names"),
    ("x,y\n", "no rows of data"),
    ("", "it is empty"),
    (bytes(range(256)), "it is not text"),
    (gzip.compress(b"x,y\n1,2\n")[:-6], "damaged"),
    (b"\xd0\xcf\x11\xe0", "not a sound Excel file"),
    (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "password-protected"),
    (
        "x,y\n01/02/2020,1\n03/04/2020,2\n",
        "line 2, column 'x': '01/02/2020' could be 2020-02-01 or 2020-01-02",
    ),
    ("x,y\n13/02/2020,1\n03/14/2020,2\n", "has its day first, but '03/14/2020' its month"),
    ("x,y\n2020-01-01,1\n2020-02-30,2\n", "line 3, column 'x': '2020-02-30' is no date"),
]


@pytest.mark.parametrize(("content", "message"), CASES, ids=[message for _, message in CASES])
def test_the_cause_is_named(tmp_path, content, message):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(DataError, match=message):
        read_table(path, ["x", "y"])


def test_a_wrong_path(tmp_path):
    (tmp_path / "trial.csv").touch()
    (tmp_path / "trial.mat").touch()
    for name, message in [
        ("trail.csv", "Did you mean 'trial.csv'"),
        ("trial.mat", "not a known kind"),
        ("", ""),
    ]:
        with pytest.raises(DataError, match=f"Cannot read .*{message}"):
            read_table(tmp_path / name)


def test_the_limit_holds_after_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(b"x,y\n" + b"1,2\n" * 1000))
    with pytest.raises(LimitError, match="Parquet"):
        read_table(tmp_path / "t.csv.gz")


PIECES = [*'xy,;\t "\n\n\n.-015', "NA", "yes", "Total", "é", "%", "inf", "1,234", "sep=", "\0", "x,y\n"]


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(pieces=st.lists(st.sampled_from(PIECES), max_size=30), wanted=st.sampled_from([None, ["x", "y"]]))
def test_any_text_is_a_table_or_a_data_error(tmp_path_factory, pieces, wanted):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_text("".join(pieces), encoding="utf-8")
    with suppress(DataError):
        assert len(read_table(path, wanted)) <= "".join(pieces).count("\n")
