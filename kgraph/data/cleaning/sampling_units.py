"""The sampling units of a stratified survey, as the partitions of a table show them."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from kgraph._advice import argument
from kgraph.data.cleaning.cells import Labels
from kgraph.data.rows import Array
from kgraph.errors import LimitError

MOST_CLUSTERS, MOST_STRATA = 2**18, 2**15


def within_strata(cluster: Labels, stratum: Labels) -> Labels:
    """Cluster 1 of one stratum is not cluster 1 of another."""
    width, known = len(cluster.labels), ~(cluster.missing() | stratum.missing())
    codes = np.full(len(known), -1)
    codes[known], pairs = pd.factorize(stratum.codes[known] * width + cluster.codes[known])
    labels = ((str(stratum.labels[pair // width]), str(cluster.labels[pair % width])) for pair in pairs)
    return Labels(codes, list(map(repr, labels)))


@dataclass(frozen=True)
class Units:
    """The people in each stratum, and the stratum of each cluster."""

    people: Counter[str] = field(default_factory=Counter)
    clusters: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, stratum: Labels | None, cluster: Labels | None, counts: Array | None) -> Self:
        if stratum is None:
            return cls()
        names = [str(label) for label in stratum.labels]
        counts = np.ones(len(stratum.codes), dtype=int) if counts is None else counts
        known = ~stratum.missing() & (counts > 0)
        people = Counter[str]()
        for name, count in zip(names, np.bincount(stratum.codes[known], counts[known]), strict=False):
            people[name] += int(count)
        if cluster is None:
            return cls(+people)._bounded()
        known &= ~cluster.missing()
        codes, first = np.unique(cluster.codes[known], return_index=True)
        pairs = zip(codes, stratum.codes[known][first], strict=True)
        return cls(+people, {cluster.labels[code]: names[of] for code, of in pairs})._bounded()

    def __add__(self, later: "Units") -> "Units":
        return Units(self.people + later.people, self.clusters | later.clusters)._bounded()

    def by_stratum(self) -> Counter[str]:
        """The clusters, or where there are none, the people."""
        return Counter(self.clusters.values()) if self.clusters else self.people

    def _bounded(self) -> Self:
        if len(self.people) > MOST_STRATA or len(self.clusters) > MOST_CLUSTERS:
            raise LimitError(
                f"A survey may have {MOST_STRATA:,} strata and {MOST_CLUSTERS:,} clusters, and this one has "
                f"more. Merge strata, or leave {argument('strata')} out and give each cluster a label of its "
                "own. Either tends to widen the intervals."
            )
        return self
