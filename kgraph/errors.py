"""The errors and warnings users meet, and the phrases their messages share."""

import difflib
from collections.abc import Iterable


class KGraphError(Exception):
    """The base of every error kgraph raises for a mistake in its input."""


class SpecError(KGraphError):
    """A model, estimand, setting or graph file is malformed."""


class NotIdentified(KGraphError):
    """The graph allows none of kgraph's formulas; `path` holds one open path."""

    def __init__(self, message: str, path: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.path = tuple(path)


class DataError(KGraphError):
    """A table cannot be read, or does not fit the model."""


class LimitError(KGraphError):
    """A problem is past the memory budget or a stated size limit."""


class TooLarge(LimitError, SpecError):
    """A declaration is past a limit. It is a `SpecError` too, so that one clause catches every bad file."""


class KGraphWarning(UserWarning):
    """The base of every warning kgraph raises."""


class OverlapWarning(KGraphWarning):
    """Some points of a result rest on few outcomes, or lie outside the data."""


def quoted(names: Iterable[object], most: int = 8) -> str:
    """List names in single quotes, cutting a long list short."""
    items = [f"'{name}'" for name in names]
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence offering the nearest of the `known` names, or else listing them."""
    names = {str(candidate).casefold(): str(candidate) for candidate in known}
    if nearest := difflib.get_close_matches(str(name).casefold(), names, n=1):
        return f"Did you mean '{names[nearest[0]]}'?"
    return f"Choose from {quoted(names.values())}." if names else ""
