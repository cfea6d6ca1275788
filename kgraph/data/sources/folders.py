"""Which of a folder's Parquet files make up its table. Some programs leave older versions there."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from kgraph.data.sources.inquiry import Inquiry
from kgraph.errors import DataError

_LOG = "_delta_log"
_CHECKPOINT = re.compile(r"(\d{20})\.checkpoint(?:\.\d+\.(\d+))?\.parquet")
_COMMIT = re.compile(r"(\d{20})\.json")


def live_files(root: Path, inquiry: Inquiry) -> list[Path]:
    """The files of its current version, but for hidden ones and markers such as _SUCCESS."""
    from pyarrow import fs

    listed = fs.LocalFileSystem().get_file_info(fs.FileSelector(str(root), recursive=True))
    files = {Path(each.path).relative_to(root) for each in listed if each.is_file}
    if any("_temporary" in file.parts for file in files):
        raise inquiry.error(
            "it is still being written, or its writer failed: it holds '_temporary'. Save it again."
        )
    visible = {file for file in files if not any(part.startswith((".", "_")) for part in file.parts)}

    table = root.resolve()
    while "=" in table.name or (table.name == "data" and _is_iceberg(table.parent)):  # a part of a table
        table = table.parent
    if (table / ".hoodie").is_dir() or _is_iceberg(table):
        raise _needs_its_library("an Iceberg" if _is_iceberg(table) else "a Hudi", "", inquiry)
    if (table / _LOG).is_dir():
        within = root.resolve().relative_to(table)
        live = _of_delta_log(table / _LOG, inquiry)
        visible = {file.relative_to(within) for file in live if file.is_relative_to(within)}
        _check_present(visible - files, "its log", inquiry)
    elif Path("_metadata") in files and (summarised := _of_summary(root / "_metadata")):
        _check_present(summarised - files, "its '_metadata'", inquiry)
        if spare := sorted(visible - summarised):
            inquiry.note(
                f"{len(spare):,} files, such as '{spare[0]}', were read though '_metadata' does not list "
                "them. If they are left from an earlier save, delete them.",
                grave=True,
            )
    return [root / file for file in visible]


def _is_iceberg(table: Path) -> bool:
    return any(table.glob("metadata/*.metadata.json"))


def _of_summary(path: Path) -> set[Path]:
    from pyarrow.parquet import read_metadata

    summary = read_metadata(path)
    named = (summary.row_group(at).column(0).file_path for at in range(summary.num_row_groups))
    return set(map(Path, filter(None, named)))


def _check_present(lacking: set[Path], lister: str, inquiry: Inquiry) -> None:
    if lacking:
        raise inquiry.error(
            f"{lister} lists '{min(lacking)}', which is not there. Copy the whole folder again."
        )


def _of_delta_log(log: Path, inquiry: Inquiry) -> set[Path]:
    """Replay the log of a Delta Lake table, as its protocol describes."""
    live: dict[str, Mapping[str, Any]] = {}
    renamed = False
    for actions in _versions(log, inquiry):
        # One version may remove a file and add it again, with some rows deleted.
        for removed in filter(None, (action.get("remove") for action in actions)):
            live.pop(unquote(removed["path"]), None)
        live |= {unquote(added["path"]): added for action in actions if (added := action.get("add"))}
        for described in filter(None, (action.get("metaData") for action in actions)):
            renamed = (
                dict(described.get("configuration") or ()).get("delta.columnMapping.mode", "none") != "none"
            )
    if renamed or any(added.get("deletionVector") or "://" in path for path, added in live.items()):
        raise _needs_its_library(
            "a Delta Lake", " with deleted rows, renamed columns or files elsewhere", inquiry
        )
    return set(map(Path, live))


def _versions(log: Path, inquiry: Inquiry) -> Iterator[list[Mapping[str, Any]]]:
    """The actions of the last whole checkpoint, and then of each later commit."""
    from pyarrow.parquet import read_table

    names = [path.name for path in log.iterdir()]
    commits = {int(match[1]): match[0] for match in map(_COMMIT.fullmatch, names) if match}
    checkpoints: dict[tuple[int, int], list[str]] = {}
    for match in filter(None, map(_CHECKPOINT.fullmatch, names)):
        checkpoints.setdefault((int(match[1]), int(match[2] or 1)), []).append(match[0])
    whole = {version: found for (version, parts), found in checkpoints.items() if len(found) == parts}
    # From the first commit on, the log needs no checkpoint.
    start = (
        -1
        if sorted(commits) == list(range(max([*commits, *whole], default=0) + 1))
        else max(whole, default=-1)
    )
    later = range(start + 1, max([*commits, start, 0]) + 1)
    actions = [row for name in whole.get(start, ()) for row in read_table(log / name).to_pylist()]
    if not commits.keys() >= set(later) or any(action.get("sidecar") for action in actions):
        raise _needs_its_library("a Delta Lake", " whose log is not whole", inquiry)
    yield actions
    for version in later:
        try:
            yield [
                json.loads(line)
                for line in (log / commits[version]).read_bytes().splitlines()
                if line.strip()
            ]
        except ValueError:
            raise _needs_its_library("a Delta Lake", " whose log is damaged", inquiry) from None


def _needs_its_library(kind: str, detail: str, inquiry: Inquiry) -> DataError:
    return inquiry.error(
        f"it is {kind} table{detail}, so its files do not say which rows are current. Read it with its own "
        "library and pass the frame, or export it as plain Parquet."
    )
