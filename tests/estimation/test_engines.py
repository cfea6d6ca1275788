"""Threads and Dask give the answer of one block in one process, and can be interrupted."""

import os
import signal
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

import kgraph as kg
from kgraph.data import Table
from kgraph.data.summed import table
from tests.estimation.studies import assert_close, model, run, study

CUTS = (0, 0, 20, 100)


def sorted_study(seed, arms):
    """Sorted, so that the first partitions lack two of the sites."""
    data = study(CUTS[-1], seed, arms).sort_values("site", ignore_index=True)
    return data.assign(w=1 + data.index % 3, school=data.index % 40)


def partitioned(data, read=lambda piece: piece):
    pieces = [dask.delayed(read)(data[a:b]) for a, b in pairwise(CUTS)]
    return dd.from_delayed(pieces, meta=data[:0], verify_meta=False)


@pytest.fixture(scope="module")
def cluster():
    # With no address the scheduler would still claim Dask's usual port for its health checks.
    options = {
        "host": "127.0.0.1",
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, silence_logs=50, **options) as local:
        yield local


@pytest.fixture
def client(cluster, monkeypatch):
    def refuse(self, protocol):
        raise AssertionError("a Table, with its samples, was sent to a worker")

    monkeypatch.setattr(Table, "__reduce_ex__", refuse, raising=False)
    with Client(cluster) as connected:
        yield connected


AT = [-0.5, 0.5]
ANALYSES = {
    "static plug-in": (False, None, kg.Distribution(kg.ATE(AT), [2.0, 3.0]), {"tuning": "paper"}),
    "dynamic plug-in": (True, None, kg.Slope(kg.CATE("x", AT, [0.0])), {"weights": "w", "solver": "lowrank"}),
    "static debiased": (False, 2, kg.ATT(), {"balance": "propensity"}),
    "dynamic debiased": (True, 2, kg.Shift(), {"cluster": "school"}),
}


def analyse(name, form):
    dynamic, arms, estimand, options = ANALYSES[name]
    target = form(sorted_study(1, arms)) if isinstance(estimand, kg.Shift) else None
    data = form(sorted_study(0, arms))
    return run(model(dynamic, ["x", "site"]), estimand, data, target=target, **{"solver": "exact", **options})


@pytest.mark.parametrize("name", ANALYSES)
def test_a_cluster_and_many_blocks_give_the_same_answer(client, monkeypatch, name):
    reference = analyse(name, lambda data: data)
    assert_close(analyse(name, partitioned), reference, 0.01)
    monkeypatch.setattr(table, "BLOCK_ROWS", 50)
    assert_close(analyse(name, lambda data: data), reference, 0.01)


def test_a_search_over_all_rows_finds_the_same_terms_on_a_cluster(client, monkeypatch):
    monkeypatch.setattr("kgraph.estimation.tuning.adjustment._SEARCH_ROWS", 40)
    data = sorted_study(0, 2).assign(
        y=lambda f: f.y + 5 * (f.z > 6), school=lambda f: "s" + (f.school // 2).astype(str)
    )
    declared = model(False, ["x", "z", "school"])
    here, there = (run(declared, kg.ATE(), each, solver="lowrank") for each in (data, partitioned(data)))
    assert "'z'" in here.attrs["terms"]
    assert there.attrs["terms"] == here.attrs["terms"]
    assert_close(there, here, 0.01)


def test_a_worker_may_die_while_fitting(client, tmp_path):
    reads = tmp_path / "reads"

    def read(piece):
        with reads.open("a") as log:
            log.write(".")
        if reads.stat().st_size == 4 * (len(CUTS) - 1) + 2:  # loading takes three passes
            os._exit(1)
        return piece

    data, arguments = sorted_study(0, None), (model(False, ["x", "site"]), kg.ATE(AT))
    before = client.run(os.getpid)
    result = run(*arguments, partitioned(data, read))
    assert client.run(os.getpid) != before
    assert_close(result, run(*arguments, data, solver="lowrank"), 0.01)


def test_ctrl_c_stops_a_fit_and_leaves_nothing_behind():
    calls = []

    def interrupting(a, b):
        calls.append(len(a))
        if len(calls) == 6:
            signal.raise_signal(signal.SIGINT)
        return np.exp(-np.abs(a[:, None] - b))

    declared, threads = model(False, ["x"], x={"kernel": kg.kernels.Custom(interrupting)}), threadpool_info()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(declared, kg.ATE(AT), study(), progress=True)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert len(calls) == 6
    assert threadpool_info() == threads
    assert np.isfinite(run(declared, kg.ATE(AT), study()).estimate).all()
