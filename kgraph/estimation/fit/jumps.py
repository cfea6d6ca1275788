"""Reading the reference arm's link for someone who jumps to it.

Each of their past outcomes is first moved by the reference's mean less their own arm's, at their baseline.
Those means are estimates too, so the reading makes demands on their links, through its slope in that outcome.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from kgraph.data import Array, Column, Rows
from kgraph.data.sums import add
from kgraph.estimation.fit.links import Demands, Evaluated, Link, Setting

_STEP = 0.25  # of the outcome's standard deviation: wide enough to pass over a step in the fit


@dataclass(frozen=True, eq=False)
class Move:
    """One past outcome, and the first link of its visit under the reference and under each row's own arm."""

    outcome: Column
    known: str
    visit: int
    reference: Setting
    own: Setting


@dataclass(frozen=True, eq=False)
class Jump:
    setting: Setting
    moves: tuple[Move, ...]

    @property
    def links(self) -> list[Link]:
        return [self.setting.link, *(move.own.link for move in self.moves)]

    def at(self, rows: Rows) -> "_Jumped":
        means, first = {move: (move.reference.at(rows), move.own.at(rows)) for move in self.moves}, slice(1)
        for move, (reference, own) in means.items():
            gap = reference.values(move.visit, first) - own.values(move.visit, first)
            rows = _shifted(rows, move, gap[:, 0, 0])
        return _Jumped(self.setting, rows, self.setting.at(rows), means)


@dataclass(frozen=True, eq=False)
class _Jumped:
    setting: Setting
    rows: Rows
    moved: Evaluated
    means: Mapping[Move, tuple[Evaluated, Evaluated]]

    def values(self, visit: int, outputs: slice) -> Array:
        return self.moved.values(visit, outputs)

    def demands(self, visit: int, weights: Array, rule: Array) -> Demands:
        found = self.moved.demands(visit, weights, rule)
        for move, (reference, own) in self.means.items():
            step = _STEP * move.outcome.sd
            up, down = (
                self.setting.at(_shifted(self.rows, move, by)).values(visit, slice(1)) for by in (step, -step)
            )
            through = weights * (up - down)[:, 0] / (2 * step)
            found = add(
                found,
                add(reference.demands(move.visit, through, rule), own.demands(move.visit, -through, rule)),
            )
        return found


def _shifted(rows: Rows, move: Move, by: Array | float) -> Rows:
    name = move.outcome.name
    return replace(
        rows, columns={**rows.columns, name: rows.columns[name] + np.where(rows.columns[move.known], by, 0.0)}
    )
