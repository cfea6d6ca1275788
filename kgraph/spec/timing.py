"""Where a model's times to an event are found, whether it has an Event or a start–stop table."""

from dataclasses import dataclass

from kgraph.spec.model import Model
from kgraph.spec.nodes import Event
from kgraph.spec.periods import Intervals
from kgraph.spec.values import Label


@dataclass(frozen=True)
class Timing:
    """Names of columns, and the values of the status. A start–stop table's are of each person's last row."""

    exit: str
    status: str
    event: tuple[Label, ...]
    censored: tuple[Label, ...]
    entry: str | None = None
    cuts: tuple[float, ...] = ()  # the ends of a start–stop table's periods


def timing_of(model: Model) -> Timing | None:
    if isinstance(long := model.long, Intervals):
        return Timing(long.stop, long.status, long.event, long.censored, cuts=long.cuts)
    if isinstance(node := model.outcome, Event):
        return Timing(node.columns[0], node.status, node.event, node.censored, node.entry)
    return None
