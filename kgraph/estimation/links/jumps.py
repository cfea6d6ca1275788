"""Reading the reference arm's link for someone who jumps to it.

Each of their past outcomes is first moved by the reference's mean less their own arm's, at their baseline.
Those means are estimates too, so the reading makes demands on their links, through its slope in that outcome.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from kgraph.data import Array, Rows
from kgraph.data.sums import add
from kgraph.estimation.links.fitted import Demands, FittedLink, ReadingAtRows
from kgraph.estimation.links.readings import UnderRules
from kgraph.planning.links import Part, PastOutcome

_STEP = 0.25  # of the outcome's standard deviation: wide enough to pass over a step in the fit
_MEAN = slice(1)  # the one output


@dataclass(frozen=True, eq=False)
class Move:
    """One past outcome, and its mean under the reference and under each row's own arm."""

    past: PastOutcome
    reference: UnderRules
    own: UnderRules


@dataclass(frozen=True, eq=False)
class Jump:
    reading: UnderRules
    moves: tuple[Move, ...]

    @property
    def links(self) -> list[FittedLink]:
        return [self.reading.link, *(move.own.link for move in self.moves)]

    def at(self, rows: Rows) -> "_JumpAtRows":
        means = {move: (move.reference.at(rows), move.own.at(rows)) for move in self.moves}
        for move, (reference, own) in means.items():
            gap = reference.values(move.past.part, _MEAN) - own.values(move.past.part, _MEAN)
            rows = _shifted(rows, move.past, gap[:, 0, 0])
        return _JumpAtRows(self.reading, rows, self.reading.at(rows), means)


@dataclass(frozen=True, eq=False)
class _JumpAtRows:
    reading: UnderRules
    rows: Rows
    moved: ReadingAtRows
    means: Mapping[Move, tuple[ReadingAtRows, ReadingAtRows]]

    def values(self, part: Part, outputs: slice) -> Array:
        return self.moved.values(part, outputs)

    def demands(self, part: Part, weights: Array, rule: Array) -> Demands:
        demands = self.moved.demands(part, weights, rule)
        for move, (reference, own) in self.means.items():
            through = weights * self._slope(part, move.past)
            demands = add(demands, reference.demands(move.past.part, through, rule))
            demands = add(demands, own.demands(move.past.part, -through, rule))
        return demands

    def _slope(self, part: Part, past: PastOutcome) -> Array:
        step = _STEP * past.column.sd
        up, down = (self.reading.at(_shifted(self.rows, past, by)) for by in (step, -step))
        return np.asarray((up.values(part, _MEAN) - down.values(part, _MEAN))[:, 0] / (2 * step))


def _shifted(rows: Rows, past: PastOutcome, by: Array | float) -> Rows:
    name = past.column.name
    moved = rows.columns[name] + np.where(rows.columns[past.known], by, 0.0)
    return replace(rows, columns={**rows.columns, name: moved})
