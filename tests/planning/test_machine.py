"""The default budget is half of the tightest limit on this process."""

from types import SimpleNamespace

import pytest

from kgraph.planning import machine


@pytest.mark.parametrize(
    ("membership", "limits", "budget"),
    [
        (None, {}, 4000),  # as on Windows and macOS
        ("0::/", {"memory.max": "2000"}, 1000),
        (
            "0::/jobs/7/step",
            {"jobs/memory.max": "600", "jobs/7/memory.max": "900", "jobs/7/step/memory.max": "max"},
            300,
        ),
        (
            "5:cpu:/other\n4:memory:/jobs/7",
            {"memory/jobs/7/memory.limit_in_bytes": "500", "other/memory.max": "2"},
            250,
        ),
        ("0::/jobs", {"jobs/memory.max": "99999"}, 4000),
    ],
)
def test_the_default_budget(membership, limits, budget, tmp_path, monkeypatch):
    for name, text in (limits | ({"cgroup": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine.psutil, "virtual_memory", lambda: SimpleNamespace(total=8000))
    assert machine.default_budget() == budget
