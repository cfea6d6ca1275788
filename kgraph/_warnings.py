"""Raising and hearing warnings without `warnings.catch_warnings`, whose state all threads share."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from kgraph.errors import KGraphWarning

_PACKAGE = Path(__file__).parent
_listener: ContextVar[Callable[[KGraphWarning], None] | None] = ContextVar("listener", default=None)


def warn(warning: KGraphWarning | str) -> None:
    """Tell whoever is listening in this thread, or else warn at the user's own line."""
    warning = KGraphWarning(warning) if isinstance(warning, str) else warning
    if listener := _listener.get():
        listener(warning)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def listening(listener: Callable[[KGraphWarning], None]) -> Iterator[None]:
    """Hand this thread's warnings from kgraph to the `listener`, in place of raising them."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def ignoring(message: str = "", module: str = "") -> Iterator[None]:
    """Silence a library's warnings by their patterns. Only this filter is added and removed."""
    entry = ("ignore", re.compile(message), Warning, re.compile(module), 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(entry)
