"""The compiled parser reads the middle of a file exactly as the careful one would."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kgraph.data.sources import delimited
from kgraph.errors import DataError
from tests.data.files.reading import read_table

PIECES = [
    "1",
    "2.5",
    "a",
    "NA",
    "",
    " ",
    '"',
    '""',
    '"a,b"',
    ' "a,b"',
    '"a\nb"',
    ",",
    ",",
    ",",
    "\n",
    "é",
    "7,8,a\n",
]


def outcome(path):
    try:
        frame = read_table(path, ["x", "z"])
    except DataError as error:
        return str(error)
    return frame[["x", "z"]].to_json(), frame.attrs


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(
    pieces=st.lists(st.sampled_from(PIECES), max_size=9),
    separator=st.sampled_from(",\t "),
    stretch=st.sampled_from([1, 20, 1000]),
)
def test_any_text_in_the_middle(tmp_path_factory, pieces, separator, stretch):
    path = tmp_path_factory.getbasetemp() / "middle.csv"
    path.write_text(
        ("x,y,z\n" + "1,2,a\n" * 9 + "".join(pieces) + "\n" + "3,4,b\n" * 40).replace(",", separator), "utf-8"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "HEAD", 5)
        patch.setattr(delimited, "STRETCH", stretch)
        quick = outcome(path)
        patch.setattr(delimited._Cursor, "_block", lambda *_: None)
        assert quick == outcome(path)


def test_only_the_ends_of_a_plain_file_are_read_row_by_row(tmp_path, monkeypatch):
    frame = pd.DataFrame({"x": range(5000), "z": ['say "a, b"', "c"] * 2500})
    frame.to_csv(tmp_path / "t.csv", index=False)
    original, blocks = delimited._Cursor._block, []
    monkeypatch.setattr(
        delimited._Cursor, "_block", lambda *given: blocks.append(original(*given)) or blocks[-1]
    )
    pd.testing.assert_frame_equal(read_table(tmp_path / "t.csv"), frame)
    assert sum(len(block.lines) for block in blocks) > 4700


def test_a_fault_deep_in_a_file_is_given_its_line(tmp_path):
    (tmp_path / "t.csv").write_text("x,z\n\n" + "1,2\n" * 3000 + "1,<5\n" + "1,2\n" * 3000)
    with pytest.raises(DataError, match="line 3003, column 'z': '<5'"):
        read_table(tmp_path / "t.csv", ["x", "z"])
