"""Randomness as a function of a row's position, so that any partition can draw its own share."""

import numpy as np
import pandas as pd

from kgraph.data.cleaning.cells import Labels
from kgraph.data.rows import Array


def uniform(counters: Array, *seed: int) -> Array:
    """Independent-looking draws from [0, 1): the SplitMix64 stream of `seed`, read at `counters`."""
    z = counters.astype(np.uint64)
    z *= np.uint64(0x9E3779B97F4A7C15)
    z += np.random.SeedSequence([len(seed), *seed]).generate_state(1, np.uint64)[0]
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z ^= z >> np.uint64(shift)
        z *= np.uint64(factor)
    z ^= z >> np.uint64(31)
    return (z >> np.uint64(11)).view(np.int64) * 2.0**-53


def label_keys(cells: Labels) -> Array:
    """A 64-bit hash of each label that is the same in every process."""
    text = np.array([str(label) for label in cells.labels], dtype=object)
    return np.asarray(pd.util.hash_array(text, categorize=False))
