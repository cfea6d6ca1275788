"""Writing a file all at once, and decoding text however it was saved."""

import codecs
import errno
import io
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from kgraph.errors import KGraphError

if TYPE_CHECKING:
    import xarray as xr

StrPath = str | os.PathLike[str]

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Bytes that are not UTF-8, one by one, so that a file edited on two systems reads well too.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_CONTROLS = re.compile(r"[\x01-\x08\x0e-\x19]")


@contextmanager
def atomic_path(path: StrPath) -> Iterator[Path]:
    """Yield a temporary sibling of `path`, with its suffix, that replaces `path` if the block succeeds.

    A link is written through, and a file that is replaced keeps its permissions.
    """
    target = Path(os.path.realpath(Path(path).expanduser()))
    draft = target.with_name(f".kgraph-{uuid.uuid4().hex[:12]}{Path(path).suffix}")
    try:
        _check_writable(path, target)
        draft.touch(exist_ok=False)
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        remedy = "Choose a place that you can write to, and close any program that has the file open."
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "Make room, or choose another place. Any older file of that name is unchanged."
        raise KGraphError(f"Cannot write '{path}': {error.strerror or error}. {remedy}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_netcdf(path: StrPath, content: "xr.Dataset | xr.DataTree", **options: Any) -> None:
    """It is put together in memory, since HDF5 brings the process down when a write to disk fails."""
    buffer: Any = io.BytesIO()
    content.to_netcdf(buffer, engine="h5netcdf", **options)
    with atomic_path(path) as draft:
        draft.write_bytes(buffer.getbuffer())


def _check_writable(path: StrPath, target: Path) -> None:
    if target.is_dir():
        raise KGraphError(f"Cannot write '{path}': it is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise KGraphError(f"Cannot write '{path}': there is no folder '{target.parent}'. Create it first.")
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise KGraphError(f"Cannot write '{path}': it is read-only or no ordinary file. Choose another name.")


class Text(NamedTuple):
    """Decoded text; `assumed` names the encoding if it was a guess."""

    content: str
    assumed: str | None = None


def decode(raw: bytes) -> Text:
    """Decode by the byte-order mark, else as UTF-16 or UTF-8 if that fits, else as a Windows code page.

    Line ends become line feeds. Raises `UnicodeError` for bytes that are no text.
    """
    declared = next((name for mark, name in _MARKS if raw.startswith(mark)), None) or _unmarked_utf16(raw)
    try:
        content, assumed = raw.decode(declared or "utf-8"), None
    except UnicodeDecodeError:
        if declared:
            raise
        content, assumed = raw.decode("utf-8", "surrogateescape").translate(_WINDOWS), "Windows-1252"
    if len(_CONTROLS.findall(content, 0, 4096)) > 4:
        raise UnicodeError("it holds binary data")
    content = content.lstrip("\ufeff").rstrip("\x1a").replace("\0", "")
    if "\r" in content:
        content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Text(content, assumed)


def _unmarked_utf16(raw: bytes) -> str | None:
    """In UTF-16 text that is mostly Latin, every other byte is zero."""
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
