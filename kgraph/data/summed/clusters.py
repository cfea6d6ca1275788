"""A bounded table of clusters, and the code, fold and size that it gives each row."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from kgraph.data.cleaning.cells import Labels
from kgraph.data.cleaning.sampling_units import MOST_CLUSTERS
from kgraph.data.rows import Array
from kgraph.data.summed.hashing import label_keys, uniform


@dataclass(frozen=True, eq=False)
class Roll:
    """The clusters with the smallest hashes: all of them if `complete`, and else a uniform sample."""

    key: Array  # sorted
    first: Array  # the position of the cluster's first row
    arm: Array  # and that row's arm
    size: Array
    weight: Array
    complete: bool = True

    @classmethod
    def of(cls, labels: Labels, position: Array, arm: Array, counts: Array, weight: Array) -> Self:
        n, count = len(arm), len(labels.labels)
        first = np.full(count, n)
        np.minimum.at(first, labels.codes, np.arange(n))
        present = np.flatnonzero(first < n)
        present = present[np.argsort(first[present])]
        size, total = (np.bincount(labels.codes, each)[present] for each in (counts, counts * weight))
        first = first[present]
        return cls(label_keys(labels)[present], position[first], arm[first], size, total)._grouped()

    def __add__(self, later: Self) -> Self:
        pairs = (
            (getattr(self, name), getattr(later, name)) for name in ("key", "first", "arm", "size", "weight")
        )
        key, first, arm, size, weight = map(np.concatenate, pairs)
        return type(self)(key, first, arm, size, weight, self.complete and later.complete)._grouped()

    def _grouped(self) -> Self:
        key, earliest, group = np.unique(self.key, return_index=True, return_inverse=True)
        size, weight = np.bincount(group, self.size), np.bincount(group, self.weight)
        kept = slice(MOST_CLUSTERS)
        complete, earliest = self.complete and len(key) <= MOST_CLUSTERS, earliest[kept]
        return type(self)(
            key[kept], self.first[earliest], self.arm[earliest], size[kept], weight[kept], complete
        )

    @property
    def count(self) -> int:
        """The number of clusters; past the bound, from how densely their hashes lie, to about 0.2%."""
        k = len(self.key)
        return k if self.complete else max(k + 1, round((k - 1) * 2.0**64 / float(self.key[-1])))

    @property
    def effective(self) -> float:
        """Kish's effective number of clusters, by their total weights."""
        return float(self.count * self.weight.mean() ** 2 / np.mean(self.weight**2))


@dataclass(frozen=True, eq=False)
class Clusters:
    """Codes in order of first appearance, which owe nothing to how the labels are spelt.

    Past the bound, clusters whose hashes agree modulo the bound share a code. A union of independent
    clusters is independent of the other unions, so folds and variances stay valid.
    """

    key: Array | None  # sorted; None past the bound
    code: Array  # of each key
    size: Array  # of each code
    fold: Array  # (codes, repeats)

    @classmethod
    def dealt(cls, roll: Roll, folds: int, repeats: int, seed: tuple[int, ...]) -> Self:
        """Deal clusters to the folds like cards, sorted by arm and rough size so that folds share both."""
        order, codes = np.argsort(roll.first), np.arange(len(roll.key))
        if roll.complete:
            size, arm = roll.size[order], pd.factorize(roll.arm[order])[0]
        else:
            size, arm = np.full(len(codes), roll.size.mean() * roll.count / len(codes)), np.zeros_like(codes)
        fold = np.empty((len(codes), repeats), dtype=np.int32)
        for repeat in range(repeats):
            deck = np.lexsort((uniform(codes, *seed, repeat), np.log2(size).astype(int) // 2, arm))
            fold[deck, repeat] = codes % folds
        return cls(roll.key if roll.complete else None, np.argsort(order), size, fold)

    def codes(self, labels: Labels) -> Array:
        keys = label_keys(labels)
        if self.key is None:
            per_label = (keys % np.uint64(len(self.code))).astype(np.int64)
        else:  # a label that is no key occurs only in rows that were removed
            per_label = self.code.take(np.searchsorted(self.key, keys), mode="clip")
        return np.asarray(per_label[labels.codes])
