"""Pooling results that the user made, one for each imputation."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from kgraph.errors import DataError, KGraphError, SpecError, quoted
from kgraph.results import bundle
from kgraph.results.pooling import check_alike, pooled
from kgraph.results.views import children, opened


def pool(results: Iterable[xr.Dataset] | Iterable[xr.DataTree]) -> Any:
    """Combine the results of one analysis on each of several imputations, by Rubin's rules.

    The whole covariance is pooled, so contrasts, bands and tipping points work as on any result.

    Args:
        results: What `estimate` returned for each completed copy of the table.

    Returns:
        A result of the same layout, with `fraction_missing_information`.
    """
    listed = [results] if isinstance(results, xr.Dataset | xr.DataTree) else results
    given: list[Any] = list(listed) if isinstance(listed, Iterable) else [listed]
    if not any(all(isinstance(each, kind) for each in given) for kind in (xr.Dataset, xr.DataTree)):
        kinds = quoted(dict.fromkeys(type(each).__name__ for each in given))
        raise SpecError(f"pool takes a list of results, all Datasets or all DataTrees. This holds {kinds}.")
    if len(given) < 2:
        raise SpecError(f"pool needs the results of at least 2 imputations, not {len(given)}. Give a list.")
    if isinstance(given[0], xr.Dataset):
        return _checked(given)
    trees, found = [children(each) for each in given], {}
    for at, tree in enumerate(trees):
        if names := tree.keys() ^ trees[0].keys():
            raise DataError(
                f"Of results 0 and {at}, only one has {quoted(sorted(names))}. Estimate it on each."
            )
    for name in trees[0]:
        try:
            found[name] = _checked([tree[name] for tree in trees])
        except KGraphError as error:
            raise type(error)(f"Estimand '{name}': {error}") from None
    return bundle(found)


def _checked(results: list[xr.Dataset]) -> xr.Dataset:
    results = list(map(opened, results))
    check_alike(results)
    return pooled(results)
