"""The values of the outcome at which its distribution is read."""

import numpy as np
from scipy.special import ndtr

from kgraph.data import Array, Rows, Table
from kgraph.errors import SpecError
from kgraph.kernels.choice import Inputs
from kgraph.planning.grids import Axis, Grid, check_size
from kgraph.planning.readouts import LawOf
from kgraph.spec import Distribution

_CANDIDATES = 400  # values that herding chooses from


def law_of(estimand: Distribution, axes: tuple[Axis, ...], seen: Rows, high: float, table: Table) -> LawOf:
    """The readout of a distribution that is reported on the outcome's `axes`, and whose top is `high`."""
    columns = tuple(axis.column for axis in axes)
    values = np.column_stack([column.numbers(seen.columns[column.name]) for column in columns])
    if len(axes) > 1:
        if estimand.quantiles is not None:
            raise SpecError("An outcome of several columns has no 'quantiles'. Ask for 'samples' instead.")
        thresholds, candidates = np.zeros(0), values[:_CANDIDATES]
    elif axes[0].discrete:
        thresholds = np.sort(np.array(columns[0].levels, dtype=float))
        candidates = thresholds[:, None]
    else:  # quantiles are read between the thresholds, so more rows call for more of them
        inner = _spread(values, 41 if table.n_seen < 20_000 else 81, 2.8)
        thresholds = np.union1d(axes[0].labels, [*inner, *jumps(values), high])
        candidates = _spread(values, _CANDIDATES, 3.2)[:, None]
    check_size(Grid(axes).size, "'outcomes'")
    meshes = np.meshgrid(*(np.array(axis.labels, dtype=float) for axis in axes), indexing="ij")
    points = np.column_stack([mesh.ravel() for mesh in meshes])
    herded = np.unique(candidates, axis=0) if estimand.samples else ()
    outcome = Inputs("outcome", columns, table.request.model.outcome.kernel)
    return LawOf(outcome, tuple(thresholds.tolist()), tuple(map(tuple, points)), tuple(map(tuple, herded)))


def jumps(values: Array) -> Array:
    """Both sides of each common value, such as a count or a cap, so that a quantile there is that value."""
    distinct, counts = np.unique(values, return_counts=True)
    common = distinct[counts >= max(0.01 * len(values), 3)]
    return np.append(common, np.nextafter(common, -np.inf))


def _spread(values: Array, count: int, reach: float) -> Array:
    """Seen values at evenly spaced normal scores."""
    return np.asarray(np.quantile(values, ndtr(np.linspace(-reach, reach, count)), method="inverted_cdf"))
