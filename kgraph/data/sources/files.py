"""Opening a file, unpacking it, and handing it to the reader of its format."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePath
from typing import Any

import pandas as pd

from kgraph._advice import either
from kgraph.data.sources.arrow_files import STREAM, read_feather, read_stream
from kgraph.data.sources.delimited import read_delimited
from kgraph.data.sources.inquiry import Inquiry
from kgraph.data.sources.packages import read_package
from kgraph.data.sources.r_files import read_r
from kgraph.data.sources.transport import CPORT, LIBRARY, read_transport, refuse_cport
from kgraph.data.sources.workbooks import read_xls, read_xlsx
from kgraph.errors import LimitError, quoted, suggestion

MAX_BYTES = 2 * 10**9

Reader = Callable[[bytes, Inquiry], pd.DataFrame]

# A format is known by its first bytes, or else by its suffix. Many an ".xls" export is text.
_FORMATS: tuple[tuple[Reader, tuple[bytes, ...], set[str]], ...] = (
    (read_xlsx, (b"PK\3\4",), {".xlsx", ".xlsm"}),
    (read_xls, (b"\xd0\xcf\x11\xe0",), set()),
    (partial(read_package, "sav"), (b"$FL2", b"$FL3"), {".sav", ".zsav"}),
    (partial(read_package, "por"), (), {".por"}),
    (partial(read_package, "dta"), (b"<stata_dta>",), {".dta"}),
    (partial(read_package, "sas7bdat"), (bytes(12) + b"\xc2\xea\x81\x60",), {".sas7bdat"}),
    (refuse_cport, CPORT, {".cpt", ".cport"}),
    (read_transport, (LIBRARY,), {".xpt"}),
    (read_r, (b"X\n\0\0\0", b"RDX2\n", b"RDX3\n"), {".rds", ".rda", ".rdata"}),
    (read_feather, (b"ARROW1", b"FEA1\0"), {".feather", ".arrow", ".ipc"}),
    (read_stream, (STREAM,), {".arrows"}),
    (read_delimited, (), {".csv", ".tsv", ".txt", ".tab", ".dat", ".psv", ".xls", ""}),
)
_PACKED = {".gz", ".bz2", ".xz", ".zip"}
_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def read_file(inquiry: Inquiry) -> pd.DataFrame:
    """Read a table whole, with its wanted columns cleaned and typed.

    A wanted column takes the wanted spelling, and one that the file lacks is absent. The other columns are
    present by name, and empty.
    """
    file = Path(inquiry.name).expanduser()
    try:
        raw, suffix = _unpack(_contents(file, inquiry), file, inquiry)
    except _DAMAGE as error:
        raise inquiry.error(f"it is damaged or locked ({error}). Save or copy it again.") from error
    readers = [read for read, marks, _ in _FORMATS if raw.startswith(marks)]
    readers += [read for read, _, suffixes in _FORMATS if suffix in suffixes]
    if not readers:
        raise inquiry.error(
            f"'{suffix}' is not a known kind of table. Save it as .csv, .tsv, .txt, .parquet, .feather, "
            ".xlsx, .dta, .sav, .sas7bdat, .xpt or .rds."
        )
    if readers[0] is read_xlsx and not raw.startswith(b"PK"):
        raise inquiry.error("it is not an Excel workbook, despite its name. If it is text, name it .csv.")
    if readers[0] not in (read_xlsx, read_xls, read_transport, read_r):
        refuse_sheet(inquiry)
    return readers[0](raw, inquiry)


def refuse_sheet(inquiry: Inquiry) -> None:
    if inquiry.sheet is not None:
        raise inquiry.error(
            f"it is no workbook, so it has no sheets. Leave {either('sheet=', '--sheet')} out."
        )


def _contents(file: Path, inquiry: Inquiry) -> bytes:
    try:
        _limit(file.stat().st_size, inquiry)
        return file.read_bytes()
    except FileNotFoundError:
        nearest = suggestion(file.name, (other.name for other in file.parent.glob(f"*{file.suffix}")))
        raise inquiry.error(f"there is no such file. {nearest or 'Check the path.'}") from None
    except OSError as error:
        raise inquiry.error(f"{error.strerror}. Give the path of a file that you can read.") from error


def _unpack(raw: bytes, file: PurePath, inquiry: Inquiry) -> tuple[bytes, str]:
    """The table's own bytes and suffix, from within an archive if need be."""
    suffix = file.suffix.lower()
    if raw.startswith(b"PK\3\4"):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            _limit(sum(member.file_size for member in archive.infolist()), inquiry)
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
            if "[Content_Types].xml" in names:
                return raw, suffix
            if len(names) != 1:
                raise inquiry.error(
                    f"it is an archive of {len(names)} files ({quoted(names, 4)}). "
                    "Extract the table, or save it as .csv or .xlsx."
                )
            return archive.read(names[0]), PurePath(names[0]).suffix.lower()
    if suffix in _PACKED:
        suffix = PurePath(file.stem).suffix.lower()
    for magic, opener in _OPENERS.items():
        if raw.startswith(magic):
            unpacked = io.BytesIO()
            with opener(io.BytesIO(raw)) as stream:
                while unpacked.write(stream.read(1 << 24)):
                    _limit(unpacked.tell(), inquiry)
            return unpacked.getvalue(), suffix
    return raw, suffix


def _limit(size: int, inquiry: Inquiry) -> None:
    if size > MAX_BYTES:
        raise LimitError(
            f"'{inquiry.name}' holds more than {MAX_BYTES / 1e9:g} GB, the limit for a table that is read "
            f"whole. Convert it to Parquet{either(', or pass a Dask DataFrame', '')}."
        )
