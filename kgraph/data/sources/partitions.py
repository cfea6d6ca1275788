"""A table as numbered partitions that can be mapped and reduced, whether held or streamed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

from kgraph.data.cleaning.cells import Frame

P = TypeVar("P", covariant=True)
Q = TypeVar("Q")
T = TypeVar("T")


class Stream(Protocol):
    """Frames that are read anew on every pass."""

    def reduce(self, fn: Callable[[int, Frame], T], merge: Callable[[T, T], T]) -> T:
        """Merge `fn(number, frame)` over the frames, keeping their order."""


class Partitions(Protocol[P]):
    def map(self, fn: Callable[[int, P], Q | None]) -> "Partitions[Q]":
        """The partitions transformed by `fn(number, partition)`, without those for which it gives None."""

    def reduce(self, fn: Callable[[int, P], T], merge: Callable[[T, T], T]) -> T:
        """Merge `fn(number, partition)` over the partitions, keeping their order."""


@dataclass(frozen=True)
class Held(Generic[P]):
    """A single partition in memory: each step is taken once, at once."""

    partition: P

    def map(self, fn: Callable[[int, P], Any]) -> "Held[Any]":
        return Held(fn(0, self.partition))

    def reduce(self, fn: Callable[[int, P], T], merge: Callable[[T, T], T]) -> T:
        return fn(0, self.partition)


@dataclass(frozen=True)
class Streamed:
    """The partitions of a stream: every pass takes all the steps again, so that nothing is kept."""

    stream: Stream
    steps: tuple[Callable[[int, Any], Any], ...] = ()

    def map(self, fn: Callable[[int, Any], Any]) -> "Streamed":
        return Streamed(self.stream, (*self.steps, fn))

    def reduce(self, fn: Callable[[int, Any], T], merge: Callable[[T, T], T]) -> T:
        result: T = self.stream.reduce(partial(_through, (*self.steps, fn)), partial(_merge_present, merge))
        return result


def partitioned(taken: Frame | Stream) -> Partitions[Frame]:
    return Held(taken) if isinstance(taken, Mapping) else Streamed(taken)


def _through(steps: tuple[Callable[[int, Any], Any], ...], number: int, partition: Any) -> Any:
    for step in steps:
        if (partition := step(number, partition)) is None:
            break
    return partition


def _merge_present(merge: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    return b if a is None else a if b is None else merge(a, b)
