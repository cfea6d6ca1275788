"""The third pass: the bounded samples from which kernels are tuned and centres chosen."""

import numpy as np

from kgraph.data.rows import Array, Rows
from kgraph.data.sources.partitions import Partitions
from kgraph.data.summed.census import Layout, arm_by_seen

SAMPLE_ROWS = 32_768
FEWEST_A_GROUP = 1024
SPARE = 1.5  # partitions offer this multiple of the rows needed, and the driver keeps the first


def draw(partitions: Partitions[Rows], layout: Layout) -> tuple[Rows, Rows]:
    """The first rows by priority, and the first rows of every arm, seen and unseen."""
    counts = layout.people
    quota = max(SAMPLE_ROWS // int(np.count_nonzero(counts)), FEWEST_A_GROUP)
    sample_cut = SPARE * SAMPLE_ROWS / counts.sum()
    pool_cut = SPARE * quota / np.maximum(counts, 1)

    def groups(rows: Rows) -> Array:
        return arm_by_seen(layout.schema, rows.columns, rows.seen)

    def offer(number: int, rows: Rows) -> list[tuple[Rows, Array]]:
        return [layout.early(number, rows, np.maximum(pool_cut, sample_cut)[groups(rows)])]

    blocks, priorities = zip(*partitions.reduce(offer, lambda a, b: a + b), strict=True)
    rows, priority = Rows.concat(blocks), np.concatenate(priorities)
    order = np.argsort(priority, kind="stable")
    priority, group = priority[order], groups(rows)[order]
    pooled = np.zeros(len(order), dtype=bool)
    for s in np.flatnonzero(counts):
        pooled[np.flatnonzero(group == s)[:quota]] = True
    return rows[order[priority < sample_cut][:SAMPLE_ROWS]], rows[order[pooled]]
