"""Plain means within the cells of some discrete columns, as an unpenalised regression on their indicators."""

import numpy as np

from kgraph.data import Rows, Table
from kgraph.estimation.links.embedding import no_target
from kgraph.kernels.factors import Equality
from kgraph.kernels.product import Kernel
from kgraph.planning.grids import Axis, Grid
from kgraph.planning.links import Link
from kgraph.planning.steps import Average
from kgraph.ridge.basis import Basis
from kgraph.ridge.fit import Prior, Ridge
from kgraph.ridge.moments import Moments, Split, Targets

_PENALTY = 1e-12  # only keeps an empty cell from making the system singular


def cell_means(step: Average | Link, cells: Rows, table: Table, targets: Targets, split: Split) -> Ridge:
    factors = tuple(Equality(item.columns[0]) for item in step.inputs)
    kernel = Kernel(factors, tuple(item.group for item in step.inputs))
    basis = Basis.choose(kernel, cells, None, np.random.default_rng(0))
    moments = Moments.gather(table, basis, targets, targets(table.sample[:1]).shape[1], split, step.seen_only)
    return Ridge.fit(basis, moments, Prior.ridge(basis, _PENALTY), clustered=table.cluster is not None)


def population_means(table: Table, split: Split, step: Average) -> Ridge:
    """Only its weights are used, so it has no target."""
    levels = Grid(tuple(Axis("received", c, c.levels) for item in step.inputs for c in item.columns))
    return cell_means(step, levels.given.rows, table, no_target, split)
