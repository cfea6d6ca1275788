"""Provenance: Python values written as netCDF attributes, and read back."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from kgraph._version import __version__
from kgraph.errors import DataError

FORMAT_VERSION = 1
_JSON_KEYS = "json_attributes"


def encode(values: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes netCDF can hold, stamped with the versions. All but text and numbers becomes JSON."""
    stamped = {"kgraph_version": __version__, **values, "format_version": FORMAT_VERSION}
    attrs = {key: _plain(value) for key, value in stamped.items()}
    as_json = {key: json.dumps(value) for key, value in attrs.items() if not _is_native(value)}
    return attrs | as_json | {_JSON_KEYS: json.dumps(list(as_json))}


def provenance(result: xr.Dataset | xr.DataTree) -> dict[str, Any]:
    """A result's attributes as the Python values they were made from."""
    attrs = {str(key): _plain(value) for key, value in result.attrs.items()}
    as_json = json.loads(attrs.pop(_JSON_KEYS, "[]"))
    return {key: json.loads(value) if key in as_json else value for key, value in attrs.items()}


def check_format(result: xr.Dataset) -> None:
    """Refuse what is not a result, or is one this release could misread."""
    version = result.attrs.get("format_version")
    if not isinstance(version, int | np.integer):
        raise DataError(
            "This is not a kgraph result: it has no whole-number attribute 'format_version'. Some xarray "
            "operations drop attributes, so use .kg.apply(fn) to compute with a result. A file of several "
            "estimands is opened with xarray.open_datatree."
        )
    if version > FORMAT_VERSION:
        raise DataError(
            f"This result has format_version {version}, but kgraph {__version__} reads only up to "
            f"{FORMAT_VERSION}. Upgrade kgraph to use it."
        )


def _plain(value: Any) -> Any:
    """`value` in the types JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if value is None or type(value) in (bool, int, float) else str(value)


def _is_native(value: object) -> bool:
    if isinstance(value, str):
        return "\x00" not in value
    return type(value) is float or (type(value) is int and abs(value) < 2**63)
