"""Opening a file, unpacking it, and handing it to the reader of its format."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Collection
from pathlib import Path, PurePath
from typing import Any

import pandas as pd

from kgraph._io import StrPath
from kgraph.data.files.delimited import read_delimited
from kgraph.data.files.excel import read_excel
from kgraph.data.files.labelled import read_labelled
from kgraph.data.files.request import Request
from kgraph.errors import LimitError, quoted, suggestion

MAX_BYTES = 2 * 10**9

_TEXT = {".csv", ".tsv", ".txt", ".tab", ".dat", ".psv", ".xls", ""}  # many an ".xls" export is text
_PACKED = {".gz", ".bz2", ".xz", ".zip"}
_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def read_table(
    path: StrPath, wanted: Collection[str] | None = None, verbatim: Collection[str] = ()
) -> pd.DataFrame:
    """Read a table from a file, with its `wanted` columns (by default all) cleaned and typed.

    A wanted column takes the wanted spelling, and holds numbers (flags become 0 and 1) or text, with
    missing cells as NaN. One that the file lacks is absent. The other columns are not read: they are
    present by name, and empty. `frame.attrs["notes"]` lists what the user should know of the reading.
    Text in the `verbatim` columns, such as those of a custom kernel, is only stripped of outer spaces.
    """
    file = Path(path).expanduser()
    request = Request(str(path), wanted, verbatim)
    try:
        raw, suffix = _unpack(_contents(file, request), file, request)
    except _DAMAGE as error:
        raise request.error(f"it is damaged or locked ({error}). Save or copy it again.") from error
    if raw.startswith(b"PK\3\4"):
        return read_excel(raw, request)
    if raw.startswith((b"$FL2", b"$FL3")) or suffix in {".sav", ".zsav"}:
        return read_labelled(raw, "SPSS", request)
    if raw.startswith(b"<stata_dta>") or suffix == ".dta":
        return read_labelled(raw, "Stata", request)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise request.error("it is an old or password-protected Excel file. Save it as plain .xlsx, or CSV.")
    if suffix in {".xlsx", ".xlsm"}:
        raise request.error("it is not an Excel workbook, despite its name. If it is text, name it .csv.")
    if suffix not in _TEXT:
        raise request.error(
            f"'{suffix}' is not a known kind of table. "
            "Save it as .csv, .tsv, .txt, .parquet, .xlsx, .dta or .sav."
        )
    return read_delimited(raw, request)


def _contents(file: Path, request: Request) -> bytes:
    try:
        _limit(file.stat().st_size, request)
        return file.read_bytes()
    except FileNotFoundError:
        nearest = suggestion(file.name, (other.name for other in file.parent.glob(f"*{file.suffix}")))
        raise request.error(f"there is no such file. {nearest or 'Check the path.'}") from None
    except OSError as error:
        raise request.error(f"{error.strerror}. Give the path of a file that you can read.") from error


def _unpack(raw: bytes, file: PurePath, request: Request) -> tuple[bytes, str]:
    """The table's own bytes and suffix, from within an archive if need be."""
    suffix = file.suffix.lower()
    if raw.startswith(b"PK\3\4"):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            _limit(sum(member.file_size for member in archive.infolist()), request)
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
            if "[Content_Types].xml" in names:
                return raw, suffix
            if len(names) != 1:
                raise request.error(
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
                    _limit(unpacked.tell(), request)
            return unpacked.getvalue(), suffix
    return raw, suffix


def _limit(size: int, request: Request) -> None:
    if size > MAX_BYTES:
        raise LimitError(
            f"'{request.name}' holds more than {MAX_BYTES / 1e9:g} GB, the limit for a table that is read "
            "whole. Convert it to Parquet, or pass a Dask DataFrame."
        )
