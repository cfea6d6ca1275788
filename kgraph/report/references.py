"""Finding out before a long fit that a reference is off the grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from kgraph.data import Column
from kgraph.errors import SpecError
from kgraph.estimation.readout.assembly import result_axes
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.grids import Axis, level_of
from kgraph.planning.lowering import Query
from kgraph.planning.steps import MeanOf
from kgraph.results.contrast import locate
from kgraph.results.layout import coordinates
from kgraph.results.scales import Scale, check_range, wording


def checked_reference(reference: Any, scale: Scale | None, blueprint: Blueprint) -> Any:
    """The reference with its levels spelt as in the data, if `contrast` will find it for every estimand.

    Where a `scale` is asked for, the reference defaults to the first arm.
    """
    if scale is not None:
        reference = _on_scale(reference, scale, blueprint)
    if reference is None:
        return None
    for query in blueprint.queries.values():
        axes = _compared(query)
        columns = {
            axis.name or axis.column.name: axis.column if axis.role == "treatment" else None for axis in axes
        }
        if isinstance(reference, Mapping):
            reference = {name: _spelt(label, columns.get(name)) for name, label in reference.items()}
        elif len(columns) == 1:
            reference = _spelt(reference, *columns.values())
        locate(xr.Dataset(coords=coordinates(result_axes(axes))), reference)
    return reference


def _compared(query: Query) -> tuple[Axis, ...]:
    return tuple(axis for axis in query.grid.axes if axis.role in ("treatment", "policy"))


def _on_scale(reference: Any, scale: Scale, blueprint: Blueprint) -> Any:
    for chain in (chain for query in blueprint.queries.values() for chain in query.means):
        if isinstance(readout := chain.regression.readout, MeanOf) and not chain.slope:
            check_range(readout.outcome.name, (readout.outcome.low, readout.outcome.high), scale)
    if reference is not None:
        return reference
    axes = _compared(next(iter(blueprint.queries.values())))
    if not all(axis.discrete for axis in axes):
        raise SpecError(
            f"The {wording(scale)} of a curve needs a dose to compare with. Give it as the reference."
        )
    return {axis.name or axis.column.name: axis.labels[0] for axis in axes}


def _spelt(label: Any, column: Column | None) -> Any:
    if column is None or column.kind != "discrete" or np.ndim(label):
        return label
    return level_of(label, column, "reference")
