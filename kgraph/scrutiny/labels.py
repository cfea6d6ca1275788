"""Names and attributes that the tables of this package share."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import xarray as xr

from kgraph._advice import argument
from kgraph.data import Column, Table
from kgraph.errors import SpecError, quoted
from kgraph.results import Axis
from kgraph.results.attributes import encode
from kgraph.results.layout import coordinates, safe_names


def grid_coordinates(axes: Sequence[Axis], taken: Collection[str]) -> dict[str, xr.Variable]:
    """A result's coordinates, renamed where a table has a use of its own for the name."""
    coords = coordinates(axes)
    renamed = zip(safe_names(list(coords), taken), coords.values(), strict=True)
    return {name: xr.Variable(name, coord.values, coord.attrs) for name, coord in renamed}


def as_table(dataset: xr.Dataset, kind: str, attrs: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Mark a Dataset for the accessor: it summarises to its own rows, and `kind` chooses its plot."""
    return dataset.assign_attrs(encode({**(attrs or {}), "readout": "table", "table": kind}))


def binary_treatment(table: Table, function: str) -> Column:
    """The treatment's one column, if it has two levels."""
    outcome, *more = table.of(table.request.model.outcome.name)
    if more or outcome.worded:
        found = "has several columns" if more else "holds unordered labels"
        remedy = (
            "Declare a model for each column." if more else "Recode it as 1 for one label and 0 for the rest."
        )
        raise SpecError(
            f"{function} is for an outcome of one column of numbers, but this one {found}. {remedy}"
        )
    column, *others = columns = table.treatment
    if others or len(column.levels) != 2:
        found = f"has {len(column.levels)} levels" if column.levels else "is continuous"
        raise SpecError(
            f"{function} compares two arms, but the treatment {quoted(c.name for c in columns)} "
            f"{'has several columns' if others else found}. Recode it as one column of two values, or keep "
            f"the rows of two arms with {argument('where')}."
        )
    return column
