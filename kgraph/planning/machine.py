"""How much memory this process may use."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def default_budget() -> int:
    """Half of the memory of this machine, or of the container or job that it runs in."""
    return min([int(psutil.virtual_memory().total), *_group_limits()]) // 2


def _group_limits() -> Iterator[int]:
    """A control group is bound by each group above it too. Version 2 names no controller."""
    memberships = ["0::/", "0:memory:/"]
    with suppress(OSError):
        memberships += _MEMBERSHIP.read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in memberships):
        if controllers and "memory" not in controllers.split(","):
            continue
        root, name = (_GROUPS / "memory", "memory.limit_in_bytes") if controllers else (_GROUPS, "memory.max")
        group = PurePosixPath(path.lstrip("/"))
        for each in (group, *group.parents):
            with suppress(OSError, ValueError):  # a group without a limit says "max"
                yield int((root / each / name).read_text())
