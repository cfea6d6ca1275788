"""The reference that a result is compared with when none is named."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import xarray as xr

from kgraph.errors import SpecError
from kgraph.results.attributes import encode, provenance
from kgraph.results.contrast import locate
from kgraph.results.layout import compared_along, long_name

DEFAULT_REFERENCE = "default_reference"


def default_reference(result: xr.Dataset) -> dict[Hashable, Any] | None:
    """The one that it remembers, or its reference arm, or else its first level.

    None if the result has no two values of a treatment to compare.
    """
    dims, attrs = compared_along(result), provenance(result)
    if not any(result.sizes[dim] > 1 for dim in dims):
        return None
    named = attrs.get(DEFAULT_REFERENCE, attrs.get("estimand", {}).get("reference"))
    return {dim: result[dim].values[0] for dim in dims} | _labels(result, named)


def remembering(result: xr.Dataset, reference: Any) -> xr.Dataset:
    """The result with that for its default, if it is among the treatments that the result compares."""
    if not (labels := _labels(result, reference)):
        return result
    named = {long_name(result, dim): label for dim, label in labels.items()}
    return result.assign_attrs(encode(provenance(result) | {DEFAULT_REFERENCE: named}))


def _labels(result: xr.Dataset, reference: Any) -> dict[Hashable, Any]:
    """The reference's label along each of the treatment's dimensions that still holds it."""
    found: dict[Hashable, Any] = {}
    for dim in compared_along(result):
        named = isinstance(reference, Mapping)
        label = reference.get(dim, reference.get(long_name(result, dim))) if named else reference
        if label is not None:
            with suppress(SpecError):
                found[dim] = result[dim].values[locate(result, {dim: label})[dim]]
    return found
