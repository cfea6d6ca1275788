"""Adding nested results, and reducing a stream of work on this machine's cores."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache, reduce
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

S = TypeVar("S")
T = TypeVar("T")


def add(a: Any, b: Any) -> Any:
    """The sum of two results, changing neither. Dicts add over the union of their keys; None is zero."""
    if a is None or b is None:
        return b if a is None else a
    if isinstance(a, Mapping):
        return {key: add(a.get(key), b.get(key)) for key in {**a, **b}}
    if isinstance(a, tuple | list):
        items = [add(x, y) for x, y in zip(a, b, strict=True)]
        return getattr(a, "_make", type(a))(items)
    if getattr(a, "dtype", None) == np.bool_:  # numpy would take the logical or
        return a.astype(np.int64) + b
    return a + b


def summed(fn: Callable[[S], Any], items: Iterable[S]) -> Any:
    """`fn` of each item, added up in this thread; None if there are no items."""
    return reduce(add, map(fn, items), None)


def map_reduce(fn: Callable[[S], T], merge: Callable[[T, T], T], items: Iterable[S]) -> T:
    """Merge `fn` of each item, in the items' order whichever thread finishes first."""
    rest = iter(items)
    head = list(islice(rest, 2))
    cores = _usable_cores()
    if len(head) == 1 or cores == 1:
        return reduce(merge, map(fn, chain(head, rest)))
    with one_blas_thread():
        pool = ThreadPoolExecutor(cores, thread_name_prefix="kgraph")
        try:
            started = (pool.submit(copy_context().run, fn, item) for item in chain(head, rest))
            return reduce(merge, _in_order(started, ahead=cores + 1))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def _in_order(futures: Iterator[Future[T]], ahead: int) -> Iterator[T]:
    """Results of lazily started work, with only `ahead` pieces in memory beside the one awaited."""
    running = deque(islice(futures, ahead))
    while running:
        running.extend(islice(futures, 1))
        yield running.popleft().result()


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401 - a controller sees only the libraries loaded before it

    return ThreadpoolController()


class _BlasLimit:
    """A limit on the whole process, lifted when the last of its overlapping users leaves."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit = ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.close()


one_blas_thread = _BlasLimit()
