"""Cox's partial likelihood, from sums over rows, with Breslow's rule for ties.

Event times are numbered as slots, stratum after stratum. A row is at risk in a run of slots, so sums over
those at risk are cumulative sums of what rows add where their runs start and stop. With d events in a slot,
S₀ = Σ w exp(η) and S₁ = Σ w exp(η) x over those at risk, and Λ a row's Σ d / S₀ over its run,

    score = Σ w δ x − Σ d S₁ / S₀,        information = Σ w exp(η) Λ xxᵀ − Σ d S₁S₁ᵀ / S₀²
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from kgraph.data import Array, Rows
from kgraph.data.sums import summed
from kgraph.ridge.generalised import Likelihood
from kgraph.ridge.moments import CHUNK, Source, gram_of

MOST_LOG_RATIO = 30.0  # beyond which a relative hazard would drown all the others in rounding
_ROUNDING = 1e-10  # a risk set below this share of the running sums keeps under six digits


class Runs(NamedTuple):
    """Rows are at risk from slot `first` to just before `stop`. Any event is in the last of those."""

    first: Array
    stop: Array
    event: Array


@dataclass(frozen=True)
class PartialLikelihood:
    """Two passes over the `source`: for the sums at risk, and then for what needs their totals."""

    source: Source
    design: Callable[[Rows], Array]  # (rows, coefficients)
    runs: Callable[[Rows], Runs]
    slots: int

    def __call__(self, coefficients: Array) -> Likelihood:
        of_events, events, changes = self._total(_at_risk, self.slots, coefficients)
        at_risk, happens = changes.cumsum(axis=0)[: self.slots], events > 0
        size = at_risk[happens, 0]
        # A step so long that some risk set is lost in the rounding of the running sums counts as a loss.
        if (size <= _ROUNDING * np.abs(changes[:, 0]).max(initial=0.0)).any():
            return Likelihood(-np.inf, np.zeros_like(coefficients), np.zeros((len(coefficients),) * 2))
        means, hazard = at_risk[happens, 1:] / size[:, None], np.zeros(self.slots)
        hazard[happens] = events[happens] / size
        squares = self._total(_squares, np.r_[0.0, hazard.cumsum()], coefficients)
        return Likelihood(
            float(of_events @ coefficients - events[happens] @ np.log(size)),
            of_events - events[happens] @ means,
            squares - gram_of(means, events[happens]),
        )

    def _total(self, fn: Callable[..., Any], *arguments: Any) -> Any:
        return self.source.total(partial(_in_chunks, partial(fn, *arguments), self.design, self.runs))


def relative_hazard(design: Array, coefficients: Array) -> Array:
    return np.asarray(np.exp((design @ coefficients).clip(-MOST_LOG_RATIO, MOST_LOG_RATIO)))


def _in_chunks(
    fn: Callable[[Array, Runs, Array], Any],
    design: Callable[[Rows], Array],
    runs: Callable[[Rows], Runs],
    block: Rows,
) -> Any:
    return summed(lambda rows: fn(design(rows), runs(rows), rows.weight), block.chunks(CHUNK))


def _at_risk(slots: int, coefficients: Array, x: Array, runs: Runs, weight: Array) -> tuple[Array, ...]:
    """Σ w δ x; the events in each slot; and how S₀ and S₁ change from each slot to the next."""
    risk, rows = weight * relative_hazard(x, coefficients), np.arange(len(x))
    places = np.r_[runs.first, runs.stop], np.r_[rows, rows]
    moves = csr_array((np.r_[risk, -risk], places), shape=(slots + 1, len(x)))
    events = np.bincount(runs.stop[runs.event] - 1, weight[runs.event], slots)
    return (weight * runs.event) @ x, events, np.column_stack([moves.sum(axis=1), moves @ x])


def _squares(cumulative: Array, coefficients: Array, x: Array, runs: Runs, weight: Array) -> Array:
    exposure = cumulative[runs.stop] - cumulative[runs.first]
    return gram_of(x, weight * relative_hazard(x, coefficients) * exposure)
