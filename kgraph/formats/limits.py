"""How large a spec or graph file may be."""

from kgraph.errors import LimitError, SpecError

LIMITS = {"bytes": 10_000_000, "nodes": 20_000, "edges": 200_000, "levels of nesting": 40}


class TooLarge(LimitError, SpecError):
    """A file is past a limit. It is a `SpecError` too, so that one clause catches every bad file."""


def too_many(what: str) -> TooLarge:
    return TooLarge(
        f"it has more than {LIMITS[what]:,} {what}, the limit for a spec or graph file. Check that it is "
        "the right file. One node can stand for many columns, and kgraph.Model in Python has no limit."
    )


def limit(what: str, count: int) -> None:
    """Refuse a count that is past its limit."""
    if count > LIMITS[what]:
        raise too_many(what)
