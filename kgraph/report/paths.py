"""Finding out before a long fit that its output has nowhere to go."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from kgraph._io import StrPath, atomic_path
from kgraph.errors import KGraphError


class _Rehearsal(Exception):
    """Ends a write before it replaces anything."""


def check_output(path: StrPath, inputs: Mapping[str, object]) -> None:
    """Refuse a path that cannot be written, or that is one of the `inputs`, whichever of them are paths."""
    for name, source in inputs.items():
        if isinstance(source, str | os.PathLike) and overlaps(path, source):
            raise KGraphError(f"Cannot write '{path}': that would change the {name}. Choose another name.")
    with suppress(_Rehearsal), atomic_path(path):
        raise _Rehearsal


def overlaps(path: StrPath, other: StrPath) -> bool:
    """Whether `path` is `other`, under any name."""
    first, second = (os.path.realpath(Path(each).expanduser()) for each in (path, other))
    with suppress(OSError):
        return os.path.samefile(first, second)
    return os.path.normcase(first) == os.path.normcase(second)
