"""Results as tidy tables."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from kgraph.results.deltas import column_of, deltas_by_arm, is_grid, moved_arms
from kgraph.results.layout import (
    BOUND,
    DELTA_BY_ARM,
    OUTSIDE,
    label_text,
    role,
    safe_name,
    safe_names,
    shown,
    spread,
    value_labels,
)
from kgraph.results.views import embedding_view


def is_table(result: xr.Dataset) -> bool:
    """Whether a result holds labelled columns, rather than an estimate and its uncertainty."""
    return bool(result.attrs.get("readout") == "table")


def summary(result: xr.Dataset) -> pd.DataFrame:
    """One row a point: its labels, then the estimate and its uncertainty, or a table's own columns."""
    if is_table(result):
        if not result.dims:  # one row was selected
            return pd.DataFrame([{name: result[name].item() for name in (*result.coords, *result.data_vars)}])
        return result.to_dataframe().reset_index()
    result = embedding_view(result)
    columns = {name: result[name].variable for name in ("estimate", "std_error") if name in result}
    for name in ("ci", "band"):
        if name in result:
            for side in ("lower", "upper"):
                columns[f"{name}_{side}"] = result[name].sel({BOUND: side}).variable
    columns |= {name: result[name].variable for name in ("effective_n", OUTSIDE) if name in result}

    table = with_deltas(labels(result["estimate"], taken=columns), result)
    for name, column in columns.items():
        table[name] = spread(column, result["estimate"]).ravel()
    table = with_value_labels(table, result)
    if result.attrs.get("regime") == "front-door":
        table[safe_name("formula", table.columns)] = "front-door"
    return table


def with_value_labels(table: pd.DataFrame, result: xr.Dataset) -> pd.DataFrame:
    """A table of the result's points, with a last column for each coordinate whose values have labels."""
    coded = (name for name in result["estimate"].coords if role(result, name) != "delta")
    for dim in (name for name in coded if value_labels(result, name)):
        values = spread(result[dim].variable, result["estimate"]).ravel()
        table[safe_name(f"{dim}_label", table.columns)] = list(map(label_text, shown(result, dim, values)))
    return table


def with_deltas(table: pd.DataFrame, result: xr.Dataset) -> pd.DataFrame:
    """The labels of a result's points, with each arm's delta where more than one arm is moved.

    A grid's scenarios are only numbered, so there `delta` becomes that of the row's own arm.
    """
    name, by_arm = deltas_by_arm(result)
    estimate = result["estimate"]
    if name not in estimate.coords or len(moved := moved_arms(result)) < 2 or not by_arm:
        return table
    if is_grid(result):
        table = table.assign(**{str(name): table.get(DELTA_BY_ARM, np.nan)})
    deltas = {column_of(arm): xr.Variable(result[name].dims, by_arm[arm]) for arm in moved}
    return table.assign(**{header: spread(values, estimate).ravel() for header, values in deltas.items()})


def labels_by_codes(table: pd.DataFrame) -> pd.DataFrame:
    """People read a value's label beside it. Programs find it last, where it moves no other column."""
    places = {name: at for at, name in enumerate(table.columns)}
    return table[sorted(places, key=lambda name: places.get(name.removesuffix("_label"), places[name]))]


def labels(array: xr.DataArray, taken: Collection[str]) -> pd.DataFrame:
    """The labels of an array's points, in the order of its flattened values, in columns not `taken`."""
    coords = array.coords.to_dataset()
    selected = [name for name in array.coords if name not in array.dims]
    names = [*(name for name in selected if role(coords, name)), *array.dims]
    names += [name for name in selected if name == DELTA_BY_ARM]
    columns = [spread(array[name].variable, array).ravel() for name in names]
    headers = safe_names([str(name) for name in names], taken)
    return pd.DataFrame(dict(zip(headers, columns, strict=True)), index=range(array.size))


def stacked(tables: Mapping[str, pd.DataFrame], first_value: str) -> pd.DataFrame:
    """Tables one under another: the estimand's name, all labels, then the columns from `first_value` on."""
    label_columns = dict.fromkeys(
        name for table in tables.values() for name in table.columns[: table.columns.get_loc(first_value)]
    )
    parts = {}
    for estimand, table in tables.items():
        # Labels stay as they are where pandas would turn them into floats to match another table's.
        mixed = [
            name
            for name in label_columns
            if name in table
            and table[name].dtype.kind in "biu"
            and any(name not in other or other[name].dtype != table[name].dtype for other in tables.values())
        ]
        parts[estimand] = table.astype(dict.fromkeys(mixed, object))
    key = safe_name("estimand", label_columns)
    whole = pd.concat(parts, names=[key, None]).reset_index(level=0).reset_index(drop=True)
    return whole[list(dict.fromkeys([key, *label_columns, *whole.columns]))]
