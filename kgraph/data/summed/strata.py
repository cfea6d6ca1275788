"""A survey's strata, and the sampling units that were drawn in each.

The variance is Taylor's linearisation, with units drawn with replacement. With z a unit's influence, and n
the units drawn in its stratum,

    variance = Σ over strata of  n / (n − 1) × Σ over its units of (z − z̄)²

A unit with no row in the analysis has z = 0, and still counts in n and in z̄.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from kgraph.data.cleaning.cells import Labels
from kgraph.data.cleaning.sampling_units import Units
from kgraph.data.rows import Array


@dataclass(frozen=True, eq=False)
class Strata:
    """Those that have any row in the analysis. Their units are clusters, or else people."""

    name: str
    labels: tuple[str, ...]
    drawn: Array  # the units of each
    kept: Array  # those of them that have a row in the analysis
    sizes: Array | None  # the people in each cluster, by its code

    @classmethod
    def of(cls, name: str, drawn: Units, kept: Units, sizes: Array | None) -> Self:
        present, every = kept.by_stratum(), drawn.by_stratum()
        labels = tuple(sorted(present))
        n_drawn, n_kept = (np.array([each[label] for label in labels]) for each in (every, present))
        return cls(name, labels, n_drawn, n_kept, sizes)

    def codes(self, cells: Labels) -> Array:
        """A label that is no stratum occurs only in rows that were removed."""
        codes = {label: code for code, label in enumerate(self.labels)}
        return cells.spread([codes.get(str(label), 0) for label in cells.labels], 0)

    @property
    def lonely(self) -> list[str]:
        """Those in which one unit was drawn."""
        return [label for label, drawn in zip(self.labels, self.drawn, strict=True) if drawn == 1]

    @property
    def freedom(self) -> int:
        """Units less strata, among those that have rows."""
        return max(int(self.kept.sum()) - len(self.labels), 1)

    @property
    def scale(self) -> Array:
        """√(n / (n − 1)) for each stratum, and 1 for a lonely one."""
        return np.asarray(np.sqrt(self.drawn / np.maximum(self.drawn - 1, 1)))

    @property
    def centre(self) -> Array:
        """The share of a stratum's total that is taken from each of its kept units.

        With k of n units kept, (1 − √(1 − k / n)) / k gives the sum of squares that all n have about z̄.
        A lonely unit is measured from the mean of the whole survey, which is 0.
        """
        return np.where(self.drawn > 1, (1 - np.sqrt(1 - self.kept / self.drawn)) / self.kept, 0.0)
