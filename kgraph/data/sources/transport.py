"""SAS transport files, which may hold several tables and do not say how many rows each has.

ReadStat reads on to the end of the file, so it is handed one whole table at a time. The layout is that of
SAS's technical paper TS-140, and of its successor for version 8.
"""

import re
from itertools import pairwise

import pandas as pd

from kgraph.data.sources.inquiry import Inquiry
from kgraph.data.sources.members import chosen
from kgraph.data.sources.packages import read_package

LIBRARY = b"HEADER RECORD*******LIB"
CPORT = (b"**COMPRESSED** ", b"LIB CONTROL ")

_RECORD = 80  # bytes
_HEADER = re.compile(rb"HEADER RECORD\*{7}(MEMB|NAM|OBS)[A-Z0-9 ]{4,5}HEADER RECORD!{7}")


def refuse_cport(raw: bytes, inquiry: Inquiry) -> pd.DataFrame:
    raise inquiry.error(
        "it was written by SAS's PROC CPORT, which only SAS can read. Open it with PROC CIMPORT, and save "
        "the table as .sas7bdat, as CSV, or through LIBNAME XPORT."
    )


def read_transport(raw: bytes, inquiry: Inquiry) -> pd.DataFrame:
    starts = [start for kind, start in _headers(raw) if kind == b"MEMB"]
    if not starts:
        return read_package("xport", raw, inquiry)  # which says what is wrong with it
    if len(raw) % _RECORD:
        raise _cut_short(inquiry)
    members: dict[str, _Member] = {}
    for start, stop in pairwise([*starts, len(raw)]):
        member = _Member(raw[start:stop], inquiry)
        members[f"{member.name} ({len(members) + 1})" if member.name in members else member.name] = member
    member = members[chosen({name: each.columns for name, each in members.items()}, inquiry)]
    return read_package("xport", raw[: starts[0]] + member.raw, inquiry)


class _Member:
    """One table: its name, the names of its columns, and its bytes, which are checked to be whole."""

    def __init__(self, raw: bytes, inquiry: Inquiry) -> None:
        places = dict(_headers(raw))
        if not places.keys() >= {b"NAM", b"OBS"}:
            raise _cut_short(inquiry)
        is_version_8 = raw[20:26] == b"MEMBV8"
        self.raw, self.name = raw, _text(raw[2 * _RECORD + 8 :][: 32 if is_version_8 else 8])
        with inquiry.parsing("SAS transport"):
            size, count = int(raw[74:78]), int(raw[places[b"NAM"] + 48 : places[b"NAM"] + 58])
        first = places[b"NAM"] + _RECORD
        described = [raw[start : start + size] for start in range(first, first + count * size, size)]
        self.columns = [
            _text(each[88:120] if is_version_8 else b"") or _text(each[8:16]) for each in described
        ]

        width = max(sum(int.from_bytes(each[4:6], "big") for each in described), 1)
        start = places[b"OBS"] + _RECORD
        rows, spare = divmod(len(raw) - start, width)
        stated = raw[start - 32 : start - 17].strip() if is_version_8 else b""
        # After the last row, a record is filled up with blanks.
        if raw[len(raw) - spare :].strip(b" \0") or (stated.isdigit() and int(stated) > rows):
            raise _cut_short(inquiry)


def _headers(raw: bytes) -> list[tuple[bytes, int]]:
    return [(match[1], match.start()) for match in _HEADER.finditer(raw) if not match.start() % _RECORD]


def _text(raw: bytes) -> str:
    return raw.decode("latin-1").strip(" \0")


def _cut_short(inquiry: Inquiry) -> Exception:
    return inquiry.error("it is cut short, so some of its rows are lost. Copy or export it again.")
