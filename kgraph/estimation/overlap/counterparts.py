"""Naming the part of a population that has no counterparts under some treatment."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.estimation.links.readouts import Treatments
from kgraph.planning.grids import Grid
from kgraph.terms.shapes import Level, Shape, Step
from kgraph.terms.term import Features
from kgraph.terms.variables import Label, Number

_CHANCE = 0.01  # that any level would lack an arm, were arms given at random
_CUTS, _LEVELS = 32, 64  # of one variable, the most that are tried in a description
_LARGEST_TABLE = 2**22  # levels by arms


@dataclass(frozen=True)
class LevelCounts:
    """A label's levels in the source: their rows, seen outcomes by arm, and spread of treatment."""

    label: Label
    rows: Array  # (levels,)
    seen: Array  # (levels, arms), with one arm if the treatment is a dose
    within: Array  # (treatment's features,) the share of each one's variance that lies within levels

    @classmethod
    def of_each(cls, labels: Sequence[Label], treatments: Treatments, table: Table) -> list["LevelCounts"]:
        arms = max(len(treatments.arms), 1)
        labels = [label for label in labels if len(label.levels) * arms <= _LARGEST_TABLE]

        def add_up(block: Rows) -> tuple[list[Any], Array, Array]:
            given, by_label = treatments.targets(block), []
            arm = given[:, :arms].argmax(axis=1)
            for label in labels:
                level, size = label(block), len(label.levels) + 1
                seen = np.bincount((level * arms + arm)[block.seen], minlength=size * arms).reshape(
                    size, arms
                )
                totals = np.array([np.bincount(level, values, size) for values in given.T])
                by_label.append((np.bincount(level, minlength=size), seen, totals))
            return by_label, given.sum(axis=0), np.sum(given**2, axis=0)

        if not labels:
            return []
        by_label, total, squares = table.total(add_up)
        spread = np.maximum(squares - total**2 / table.n, 1e-300)
        return [
            cls(label, rows[:-1], seen[:-1], (squares - np.sum(totals**2 / rows.clip(1), axis=1)) / spread)
            for label, (rows, seen, totals) in zip(labels, by_label, strict=True)
        ]

    @property
    def expected(self) -> Array:
        """(levels, arms): the seen outcomes that each would have, were all levels alike."""
        return np.outer(self.rows, self.seen.sum(axis=0) / self.rows.sum())

    def lacking(self, rare: float) -> Array:
        """(levels, arms): where a level has next to no seen outcomes, and chance cannot be why."""
        telling = self.expected > np.log(self.seen.size / _CHANCE)
        return np.asarray(telling & (self.seen <= rare * self.expected))

    def named(self, levels: Array) -> str:
        largest = levels[np.argsort(-self.rows[levels], kind="stable")]
        shown = [repr(self.label.levels[code]) for code in np.sort(largest[: 6 if len(levels) <= 6 else 4])]
        more = f" or {len(levels) - len(shown)} other levels" if len(levels) > len(shown) else ""
        return f"{self.label.name} is {' or '.join(shown)}{more}"


def arm_of_each_point(grid: Grid, treatments: Treatments) -> Array:
    """(points,) as `Census` numbers them; −1 for an arm that nobody has."""
    if not len(treatments.arms):
        return np.zeros(grid.size, dtype=int)
    member = treatments.in_arm(grid.held.rows)
    return np.asarray(np.where(member.any(axis=1), member.argmax(axis=1), -1)[grid.held.index])


def described(part: Array, rows: Rows, variables: Sequence[Number | Label]) -> str:
    """One or two conditions that pick out most of a `part` of the rows and few others; or nothing."""
    shapes = [shape for variable in variables for shape in _conditions(variable)]
    if not shapes:
        return ""
    holds = _holding(shapes, rows)
    chosen, inside, best = [], np.ones(len(rows), dtype=bool), 0.0
    for _ in range(2):
        match = 2 * np.sum(holds & (inside & part), axis=1) / (np.sum(holds & inside, axis=1) + part.sum())
        if match.max() < best + 0.05:
            break
        best, inside = match.max(), inside & holds[match.argmax()]
        chosen.append(str(shapes[match.argmax()])[1:-1])
    return f"{'mostly' if best > 0.6 else 'often'} those with {' and '.join(chosen)}" if best > 0.3 else ""


def never(member: Array, rows: Rows, variables: Sequence[Number | Label], others: Rows) -> Array:
    """Which of the `others` lie in the largest region, of one or two conditions, that has no `member` rows.

    A fitted chance of 0 is blurred by the fit's noise, and a count is not.
    """
    shapes = [shape for variable in variables for shape in _conditions(variable)]
    if not shapes:
        return np.zeros(len(others), dtype=bool)
    holds = _holding(shapes, rows).astype(np.float32)
    sizes = (holds @ holds.T) * (holds[:, member] @ holds[:, member].T == 0)
    pair = np.unravel_index(sizes.argmax(), sizes.shape)
    telling = sizes.max() * member.mean() > np.log(sizes.size / _CHANCE)
    return np.asarray(telling & _holding([shapes[index] for index in pair], others).all(axis=0))


def _holding(shapes: Sequence[Shape], rows: Rows) -> Array:
    features = Features(rows)
    return np.array([shape(features.values(shape.variable))[0] > 0 for shape in shapes])


def _conditions(variable: Number | Label) -> Iterator[Shape]:
    if isinstance(variable, Label):
        commonest = np.argsort(-variable.shares, kind="stable")
        yield from (Level(variable, int(code)) for code in commonest[:_LEVELS])
        return
    for cut in variable.cuts[:: len(variable.cuts) // _CUTS + 1]:
        yield from (Step(variable, float(cut), above) for above in (True, False))
