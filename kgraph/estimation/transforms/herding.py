"""Samples from an embedded distribution, by kernel herding."""

import numpy as np

from kgraph.data import Array


def herd(embedding: Array, gram: Array, count: int) -> Array:
    """(points, count) indices of candidates, given the (points, candidates) embedding and their Gram matrix.

    Sample j maximises embedding(y) − (1/j) Σ_{l<j} k(yₗ, y), which greedily minimises the distance between
    the samples' embedding and the given one when k(y, y) is constant; the last term covers other kernels.
    """
    chosen = np.empty((len(embedding), count), dtype=int)
    taken = np.broadcast_to(gram.diagonal() / 2, embedding.shape).copy()
    for j in range(1, count + 1):
        chosen[:, j - 1] = np.argmax(embedding - taken / j, axis=1)
        taken += gram[chosen[:, j - 1]]
    return chosen
