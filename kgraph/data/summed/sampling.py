"""The third pass: the bounded samples from which kernels are tuned and centres chosen."""

import numpy as np

from kgraph.data.rows import Array, Rows
from kgraph.data.sources.partitions import Partitions
from kgraph.data.summed.census import Layout, strata

SAMPLE_ROWS = 32_768
FEWEST_A_STRATUM = 1024
SPARE = 1.5  # partitions offer this multiple of the rows needed, and the driver keeps the first


def draw(partitions: Partitions[Rows], layout: Layout) -> tuple[Rows, Rows]:
    """The first rows by priority, and the first rows of every stratum."""
    counts = layout.counts
    quota = max(SAMPLE_ROWS // int(np.count_nonzero(counts)), FEWEST_A_STRATUM)
    sample_cut = SPARE * SAMPLE_ROWS / counts.sum()
    pool_cut = SPARE * quota / np.maximum(counts, 1)

    def offer(number: int, rows: Rows) -> list[tuple[Rows, Array, Array]]:
        priority, stratum = layout.priority(number, rows), strata(layout.schema, rows.columns, rows.seen)
        early = np.flatnonzero(priority < np.maximum(pool_cut, sample_cut)[stratum])
        return [(rows[early], priority[early], stratum[early])]

    blocks, priorities, stratums = zip(*partitions.reduce(offer, lambda a, b: a + b), strict=True)
    rows, priority, stratum = Rows.concat(blocks), np.concatenate(priorities), np.concatenate(stratums)
    order = np.argsort(priority, kind="stable")
    priority, stratum = priority[order], stratum[order]
    pooled = np.zeros(len(order), dtype=bool)
    for s in np.flatnonzero(counts):
        pooled[np.flatnonzero(stratum == s)[:quota]] = True
    return rows[order[priority < sample_cut][:SAMPLE_ROWS]], rows[order[pooled]]
