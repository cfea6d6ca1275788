"""How large a spec or graph file may be."""

from kgraph.errors import TooLarge
from kgraph.spec.visits import MOST_ARROWS

LIMITS = {"bytes": 10_000_000, "nodes": 20_000, "edges": MOST_ARROWS, "levels of nesting": 40}


def too_many(what: str) -> TooLarge:
    return TooLarge(
        f"it has more than {LIMITS[what]:,} {what}, the limit for a spec or graph file. Check that it is "
        "the right file. One node can stand for many columns, and Python can build a larger kgraph.Model."
    )


def limit(what: str, count: int) -> None:
    """Refuse a count that is past its limit."""
    if count > LIMITS[what]:
        raise too_many(what)
