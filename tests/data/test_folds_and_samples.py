"""Folds are balanced, samples are uniform, and neither depends on units or spelling."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from kgraph.data.summed import clusters, sampling


@pytest.mark.parametrize("folds", [2, 5, 7])
def test_folds_are_balanced_within_strata(folds, frame, read):
    fold = read(frame, folds=folds, repeats=3).collect().fold
    for repeat in fold.T:
        sizes = pd.crosstab([frame.d, frame.s], repeat).to_numpy()
        assert sizes.shape == (6, folds)
        assert np.ptp(sizes, axis=1).max() <= 1


def test_repeats_and_seeds_are_independent(study, read):
    frame = study(5000)
    a, b = (read(frame, repeats=2, seed=seed).collect().fold for seed in (0, 1))
    for other in (a[:, 1], b[:, 0], b[:, 1], np.arange(len(frame)) % 5):
        assert stats.chi2_contingency(pd.crosstab(a[:, 0], other)).pvalue > 0.001


@pytest.mark.parametrize("cluster", [None, "school"])
def test_units_and_spelling_change_nothing(cluster, frame, read):
    respelt = frame.assign(d=frame.d.map({0: "z", 1: "a", 2: "m"}), school=frame.school.str[::-1])
    a, b = read(frame, cluster=cluster), read(respelt.assign(age=3 - frame.age / 12), cluster=cluster)
    for x, y in [(a.collect(), b.collect()), (a.sample, b.sample), (a.pool, b.pool)]:
        np.testing.assert_array_equal(x.fold, y.fold)
        np.testing.assert_array_equal(x.unit, y.unit)
        np.testing.assert_array_equal(x.columns["y"], y.columns["y"])


def test_sample_is_uniform_and_pool_keeps_rare_strata(study, read):
    frame = study(80_000)
    table = read(frame, ["age"])
    assert len(set(table.sample.unit)) == len(table.sample) == 32_768
    for prefix in (300, 32_768):
        assert stats.kstest(table.sample.unit[:prefix] / len(frame), "uniform").pvalue > 0.001
    pooled = frame.iloc[table.pool.unit].groupby(["d", "s"]).size()
    pd.testing.assert_series_equal(pooled, frame.groupby(["d", "s"]).size().clip(upper=32_768 // 6))
    np.testing.assert_array_equal(table.pool.unit[:5000], table.sample.unit[:5000])


def test_a_small_table_is_sampled_whole(frame, read):
    table = read(frame)
    assert sorted(table.sample.unit) == sorted(table.pool.unit) == list(frame.index)


def test_clusters_stay_whole(frame, read):
    frame["d"] = pd.factorize(frame.school)[0] % 4 == 0
    table = read(frame, cluster="school", weights="w", repeats=2)
    rows, totals = table.collect(), frame.groupby("school").w.sum()
    np.testing.assert_array_equal(rows.unit, pd.factorize(frame.school)[0])
    assert table.n_units == len(totals)
    assert table.effective_units == pytest.approx(totals.sum() ** 2 / (totals**2).sum())
    for repeat in rows.fold.T:
        dealt = frame.assign(fold=repeat).drop_duplicates(["school", "fold"])
        assert len(dealt) == len(totals)
        assert np.ptp(pd.crosstab(dealt.d, dealt.fold).to_numpy(), axis=1).max() <= 1
    assert np.count_nonzero(np.diff(table.sample.unit)) == len(totals) - 1


def test_large_clusters_take_turns(study, read):
    frame = study(20_000).assign(school=np.arange(20_000) % 40)
    unit = read(frame, cluster="school").sample.unit[:800]
    assert len(set(unit)) > 25
    assert np.bincount(unit).max() < 48


def test_cluster_size_does_not_bias_the_sample(study, read, monkeypatch):
    monkeypatch.setattr(sampling, "SAMPLE_ROWS", 4000)
    frame = study(20_000).assign(school=np.maximum(np.arange(20_000), 10_000))  # half the rows in one
    assert np.mean(read(frame, cluster="school").sample.unit == 0) == pytest.approx(0.5, abs=0.03)


def test_past_the_bound_clusters_are_pooled(study, read, monkeypatch):
    monkeypatch.setattr(clusters, "MOST_CLUSTERS", 1024)
    frame = study(12_000).assign(school=np.arange(12_000) // 2)
    table = read(frame, cluster="school")
    rows = table.collect()
    assert table.n_units == pytest.approx(6000, rel=0.1)
    assert table.effective_units == pytest.approx(table.n_units)
    assert rows.unit.max() < 1024
    np.testing.assert_array_equal(rows.unit[::2], rows.unit[1::2])
    np.testing.assert_array_equal(rows.fold[::2], rows.fold[1::2])
