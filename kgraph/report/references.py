"""Finding out before a long fit that a reference is off the grid."""

from typing import Any

import xarray as xr

from kgraph.planning.blueprint import Blueprint
from kgraph.results import Axis
from kgraph.results.contrast import locate
from kgraph.results.layout import coordinates


def check_reference(reference: Any, blueprint: Blueprint) -> None:
    """Refuse a reference that `contrast` would refuse along the treatment of any estimand."""
    if reference is None:
        return
    for query in blueprint.queries.values():
        doses = [axis for axis in query.grid.axes if axis.role == "treatment"]
        axes = [Axis(axis.column.name, axis.role, axis.labels, axis.discrete) for axis in doses]
        locate(xr.Dataset(coords=coordinates(axes)), reference)
