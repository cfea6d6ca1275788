"""Finding out before a long fit that a reference is off the grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from kgraph.data import Column
from kgraph.errors import SpecError
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.grids import level_of
from kgraph.planning.steps import MeanOf
from kgraph.results import Axis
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
    table = blueprint.tables["source"]
    columns = {column.name: column for column in table.of(table.request.model.treatment.name)}
    if isinstance(reference, Mapping):
        reference = {name: _spelt(label, columns.get(name)) for name, label in reference.items()}
    elif len(columns) == 1:
        reference = _spelt(reference, *columns.values())
    for query in blueprint.queries.values():
        doses = [axis for axis in query.grid.axes if axis.role == "treatment"]
        axes = [Axis(axis.column.name, axis.role, axis.labels, axis.discrete) for axis in doses]
        locate(xr.Dataset(coords=coordinates(axes)), reference)
    return reference


def _on_scale(reference: Any, scale: Scale, blueprint: Blueprint) -> Any:
    for query in blueprint.queries.values():
        if isinstance(readout := query.chains[0].regression.readout, MeanOf) and not query.chains[0].slope:
            check_range(readout.outcome.name, (readout.outcome.low, readout.outcome.high), scale)
    if reference is not None:
        return reference
    axes = [axis for axis in next(iter(blueprint.queries.values())).grid.axes if axis.role == "treatment"]
    if not all(axis.discrete for axis in axes):
        raise SpecError(
            f"The {wording(scale)} of a curve needs a dose to compare with. Give it as the reference."
        )
    return {axis.column.name: axis.labels[0] for axis in axes}


def _spelt(label: Any, column: Column | None) -> Any:
    if column is None or column.kind != "discrete" or np.ndim(label):
        return label
    return level_of(label, column, "reference")
