"""A Dask DataFrame gives the table that its rows give in memory, however they are partitioned."""

import itertools
import os

import cloudpickle
import dask
import dask.dataframe as dd
import numpy as np
import pytest
from distributed import Client, LocalCluster

from kgraph.data import load_target
from kgraph.data.summed import clusters, sampling
from kgraph.errors import DataError, LimitError

CUTS = (0, 0, 1, 30, 30, 90, 100, 180, 260, 330, 400, 400)


def split(frame, change=lambda piece: piece):
    pieces = [dask.delayed(change(frame[a:b])) for a, b in itertools.pairwise(CUTS)]
    return dd.from_delayed(pieces, meta=change(frame[:0]), verify_meta=False)


@pytest.fixture(scope="module")
def cluster():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=1, threads_per_worker=2, silence_logs=50, **options) as local:
        yield local


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        yield connected


@pytest.mark.parametrize(
    "arguments",
    [
        {"missing": "indicator", "repeats": 2},
        {"missing": "drop", "weights": "w"},
        {"missing": "indicator", "weights": "w", "cluster": "school", "repeats": 2},
    ],
)
def test_partitioning_changes_nothing(arguments, frame, read, assert_same, monkeypatch):
    monkeypatch.setattr(sampling, "SAMPLE_ROWS", 60)
    monkeypatch.setattr(sampling, "FEWEST_A_GROUP", 15)
    frame = frame.sort_values(["site", "d"], ignore_index=True).assign(age=lambda f: f.age + 1e9)
    frame.loc[20:95, ["age", "visits"]] = np.nan
    frame.loc[300:305, ["site", "w"]] = None, 0
    table = read(split(frame), **arguments)
    assert table.distributed
    assert len(table.sample) == 60
    assert_same(table, read(frame, **arguments))


def test_pooled_clusters_do_not_depend_on_partitioning(frame, read, assert_same, monkeypatch):
    monkeypatch.setattr(clusters, "MOST_CLUSTERS", 32)
    assert_same(read(split(frame), cluster="school"), read(frame, cluster="school"))


def test_unknown_categories(frame, read, assert_same):
    frame = frame.sort_values("site", ascending=False)
    data = split(frame).astype({"site": "category"})
    assert not data.site.cat.known
    source = read(frame)
    assert_same(read(data), source)
    assert_same(*(load_target(target, source, ("site",), treatment=True) for target in (data, frame)))


def test_faults_are_counted_over_the_whole_table(frame, read):
    frame.loc[[95, 350], "age"] = np.nan
    with pytest.raises(DataError, match=r"'age' is missing in 2 rows \(first in row 95,"):
        read(split(frame))
    frame["age"] = frame.age.astype(object).fillna("<5")
    with pytest.raises(DataError, match=r"'age' is mostly numbers.* 2 rows \(first '<5' in row 95,"):
        read(split(frame))


def test_rows_that_move_between_passes_are_noticed(frame, read):
    seeds = itertools.count()
    data = split(frame).map_partitions(lambda piece: piece.sample(frac=1, random_state=next(seeds)))
    with pytest.raises(DataError, match=r"changed between two passes.*persist"):
        read(data)


def test_on_a_cluster(client, frame, read, assert_same, tmp_path):
    table, driver, died = read(split(frame)), os.getpid(), tmp_path / "died"
    assert_same(table, read(frame))

    def fail(rows):
        raise LimitError("too big")

    with pytest.raises(LimitError, match=r"^too big$"):
        table.total(fail)

    def total_and_die_once(rows):
        assert len(rows)
        assert os.getpid() != driver
        if 200 in rows.unit and not died.exists():
            died.touch()
            os._exit(1)
        return {"age": rows.columns["age"].sum(), "n": len(rows)}

    assert table.total(total_and_die_once) == {"age": pytest.approx(frame.age.sum()), "n": len(frame)}
    assert died.exists()


def test_the_function_is_shipped_once_a_pass(frame, read):
    table, copies = read(split(frame)), []

    class Counted:
        def __call__(self, rows):
            return len(rows)

        def __reduce__(self):
            copies.append(1)
            return object, ()

    def ship(graph, keys, **_):
        tasks = graph.__dask_graph__() if hasattr(graph, "__dask_graph__") else graph
        for task in tasks.values():  # as a scheduler does, one task at a time
            cloudpickle.dumps(task)
        return dask.get(tasks, keys)

    with dask.config.set(scheduler=ship):
        assert table.total(Counted()) == len(frame)
    assert len(copies) == 1


def test_a_partition_with_only_yes_and_no_shares_the_others_labels(frame, read):
    answers = frame.assign(
        s=1, y=np.r_[np.resize(["yes", "no"], 200), np.resize(["yes", "no", "maybe"], 200)]
    )
    assert (
        read(dd.from_pandas(answers, 2)).columns["y"].counts
        == read(answers).columns["y"].counts
        == (66, 167, 167)
    )
