"""Which new rows are unlike any that the fit learned from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kgraph.data import Array, Column, Rows
from kgraph.data.cleaning.dates import day_text
from kgraph.estimation.links.readouts import Treatments
from kgraph.estimation.nuisances import Nuisances
from kgraph.estimation.overlap.counterparts import LevelCounts
from kgraph.estimation.overlap.weakness import MARGIN, RARE
from kgraph.kernels.coordinates import Coordinates
from kgraph.planning.steps import Chain
from kgraph.ridge.basis import Design
from kgraph.terms.variables import Label


@dataclass(frozen=True, eq=False)
class Support:
    """The ranges of the `numbers`, an ellipsoid around them all, and where each arm is given."""

    numbers: Coordinates
    centre: Array
    whitener: Array  # takes the farthest row of a sample to a length of 1
    propensity: Design | None
    coefficients: Array  # (size, arms): of each arm's chance, over its share
    lacking: tuple[tuple[Label, Array], ...] = ()  # the levels of labels in which an arm is never seen

    @classmethod
    def of(cls, columns: Sequence[Column], chain: Chain, nuisances: Nuisances) -> "Support":
        table, step = nuisances.tables["source"], chain.propensities.treatment
        numbers = Coordinates.warped([c for c in columns if c.kind == "continuous"], table.sample)
        x = numbers(table.sample) if numbers else np.zeros((len(table.sample), 0))
        centred, n = x - x.mean(axis=0), len(x)
        sizes, axes = np.linalg.eigh(centred.T @ centred / n)
        whitener = axes / np.sqrt(sizes.clip(1e-6))
        farthest = np.sum((centred @ whitener) ** 2, axis=1).max()
        whitener /= np.sqrt(farthest / max(1 - (farthest + 1) / n, 1e-3)) or 1.0  # were that row left out

        arms = tuple(a.column for a in chain.grid.axes if a.role == "treatment")
        if not (step.inputs and arms and all(column.levels for column in arms)):
            return cls(numbers, x.mean(axis=0), whitener, None, np.zeros(0))
        treatments, ridge = Treatments.of(arms, table), nuisances.propensity(step)
        asked = treatments.in_arm(chain.grid.points("treatment").rows).any(axis=0)
        counted = LevelCounts.of_each(nuisances.adjuster.labels(step), treatments, table)
        lacking = tuple((c.label, np.flatnonzero(c.lacking(RARE)[:, asked].any(axis=1))) for c in counted)
        chances = (ridge.coefficients / treatments.shares)[:, asked]
        return cls(numbers, x.mean(axis=0), whitener, ridge.basis, chances, lacking)

    def outside(self, rows: Rows) -> Iterator[tuple[str, Array]]:
        """Each reason, and the rows that it is the first to apply to."""
        found = np.zeros(len(rows), dtype=bool)
        for reason, where in self._reasons(rows):
            yield reason, where & ~found
            found |= where

    def _reasons(self, rows: Rows) -> Iterator[tuple[str, Array]]:
        for column in (item.column for item in self.numbers.items):
            values = rows.columns[column.name]
            beyond = np.maximum(column.low - values, values - column.high) > MARGIN * column.sd
            low, high = (day_text(x) if column.dated else f"{x:.4g}" for x in (column.low, column.high))
            yield f"'{column.name}' lies beyond its range, {low} to {high}", beyond
        if len(self.numbers) > 1:
            far = np.sum(((self.numbers(rows) - self.centre) @ self.whitener) ** 2, axis=1) > 1
            yield "the covariates never occur in such a combination", far
        for label, levels in self.lacking:
            yield f"one of the arms is never seen at that level of {label.name}", np.isin(label(rows), levels)
        if self.propensity is not None:
            rare = (self.propensity(rows) @ self.coefficients < RARE).any(axis=1)
            yield "such rows almost never get one of the arms", np.asarray(rare)
