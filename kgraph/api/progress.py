"""A progress bar on standard error."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kgraph.estimation.runner import Report

_PATIENCE = 1.0  # seconds of work before a bar that was not asked for appears


@contextmanager
def progress_bar(wanted: bool | None) -> Iterator["Report"]:
    """With None, only long work in a terminal or a notebook gets a bar."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    if wanted is False or not (wanted or console.is_terminal or console.is_jupyter):
        yield lambda *_: None
        return
    columns = (
        SpinnerColumn(),
        BarColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    bar = Progress(*columns, console=console, transient=not wanted, redirect_stdout=False)
    task, due = bar.add_task("starting", total=1.0), time.monotonic() + (0 if wanted else _PATIENCE)

    def report(doing: str, share: float) -> None:
        bar.update(task, description=doing, completed=share)
        if time.monotonic() >= due:
            bar.start()

    try:
        yield report
        bar.update(task, description="done", completed=1.0)
    finally:
        if bar.live.is_started:
            bar.stop()
