"""The bias at points where the data cannot speak, which no fit's prior can be trusted to know."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from kgraph.data import Array, Table
from kgraph.estimation.overlap.weakness import Weakness
from kgraph.planning.grids import Axis
from kgraph.planning.readouts import Completed, MeanOf
from kgraph.planning.steps import Chain

_MOST_CELLS = 64  # along one axis. Points that lie so many cells apart share an error.


def unsupported_bias(chain: Chain, weaknesses: Sequence[Weakness], table: Table) -> Array:
    """A factor (any, points, outputs): the outcome's spread, times the share that has no support.

    Different arms or subgroups err independently. Along a dose, the error changes over a standard deviation.
    """
    share = reduce(np.maximum, (weakness.share for weakness in weaknesses), np.zeros(chain.grid.size))
    points = np.flatnonzero(share)
    factor = np.ones((1, len(points)))
    positions = np.unravel_index(points, chain.grid.shape) if chain.grid.axes else ()
    for axis, at in zip(chain.grid.axes, positions, strict=True):
        own = _loadings(axis, at)
        factor = (factor[:, None] * own).reshape(len(factor) * len(own), len(points))
        factor = factor[factor.any(axis=1)]
    bias = np.zeros((len(factor), chain.grid.size, chain.outputs))
    bias[:, points] = (factor * share[points] * _spread(chain, table))[:, :, None]
    return bias


def _loadings(axis: Axis, at: Array) -> Array:
    """(cells, points), of unit length at each point. They depend on its value, and not on the grid."""
    cell, past = np.divmod(axis.stored[at] / (1.0 if axis.discrete else axis.column.sd or 1.0), 1.0)
    cell, loadings = (cell % _MOST_CELLS).astype(int), np.zeros((_MOST_CELLS, len(at)))
    loadings[cell, np.arange(len(at))] = np.sqrt(1 - past)
    loadings[(cell + 1) % _MOST_CELLS, np.arange(len(at))] = np.sqrt(past)
    return loadings[loadings.any(axis=1)]


def _spread(chain: Chain, table: Table) -> float:
    """The outcome's standard deviation, or the most that a share has. For a slope, over the dose's."""
    spread = (chain.readout.outcome.sd or 1.0) if isinstance(chain.readout, MeanOf) else 0.5
    if isinstance(chain.readout, Completed) and chain.readout.measure == "area":
        spread *= chain.readout.horizon
    return spread / (table.columns[chain.slope].sd or 1.0) if chain.slope else spread
