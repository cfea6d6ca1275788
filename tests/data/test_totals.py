"""Sums over blocks in one process."""

import signal
import threading
import time
from collections import Counter

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from kgraph.data import sums
from kgraph.data.summed import table as table_module


@pytest.fixture
def table(frame, read, monkeypatch):
    monkeypatch.setattr(table_module, "BLOCK_ROWS", 7)
    monkeypatch.setattr(sums, "_usable_cores", lambda: 3)
    return read(frame)


def test_nested_results(table, frame):
    def summarise(rows):
        assert 0 < len(rows) <= 7
        x = np.column_stack([rows.columns["age"], rows.columns["visits"]])
        return len(rows), [x.T @ x, {"arms": dict(Counter(rows.columns["d"].tolist()))}]

    n, (gram, nested) = table.total(summarise)
    x = frame[["age", "visits"]].to_numpy()
    assert (n, nested) == (len(frame), {"arms": frame.d.value_counts().to_dict()})
    np.testing.assert_allclose(gram, x.T @ x)


def test_order_is_fixed_whichever_block_finishes_first(table):
    def label(rows):
        time.sleep(0.002 * (rows.unit[0] % 3 == 0))
        return "".join(f"{unit}," for unit in rows.unit)

    assert table.total(label) == "".join(f"{unit}," for unit in range(table.n))


def test_results_are_not_written_to(table):
    shared = np.ones(2)
    assert table.total(lambda _: shared).tolist() == [58, 58]
    assert shared.tolist() == [1, 1]


def test_blas_has_one_thread_and_then_gets_the_others_back(table):
    def most(_=None):
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    with threadpool_limits(2):
        assert table.total(lambda rows: most() if rows.unit[0] == 0 else 0) == 1
        assert most() == 2


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_an_interrupt_abandons_the_remaining_blocks(table):
    started, release, caller = [], threading.Event(), threading.main_thread()

    def block(rows):
        started.append(rows)
        if rows.unit[0] == 0:
            signal.pthread_kill(caller.ident, signal.SIGINT)
        return release.wait(10)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            table.total(block)
    finally:
        signal.signal(signal.SIGINT, previous)
        release.set()
    assert len(started) <= 3
