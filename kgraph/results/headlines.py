"""A tree of diagnostics in a few lines: the worst, or the largest, of each."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from kgraph.results.layout import label_text
from kgraph.results.views import embedding_view

Line = tuple[str, float, str]  # what is measured, its value, and where it is found


_PLAINLY = {
    "regress the tails of": "model of the tails of",
    "regress being unseen": "model of dropout",
    "regress on": "model given",
    "regress": "model of",
    "embed the law of": "model of the distribution of",
    "embed": "model of",
    "carry back through": "model of later outcomes at",
    "impute from": "prediction from",
}


def plainly(component: str) -> str:
    """A fit's name in the plan, for readers."""
    start = next((words for words in _PLAINLY if component.startswith(words)), "")
    return _PLAINLY.get(start, "") + component.removeprefix(start)


def is_diagnostics(tree: xr.DataTree) -> bool:
    return bool(tree.attrs.get("readout") == "diagnostics")


def headlines(tree: xr.DataTree) -> pd.DataFrame:
    lines = [
        (name, *line)
        for name, read in _READERS.items()
        if name in tree.children
        for line in read(tree.children[name].to_dataset())
    ]
    return pd.DataFrame(lines, columns=["diagnostic", "measure", "value", "where"])


def _extreme(measure: str, values: xr.DataArray, size: xr.DataArray) -> Iterator[Line]:
    """The value at which `size` is greatest, if there is any."""
    if size.notnull().any():
        at = dict(zip(size.dims, np.unravel_index(np.nanargmax(size.values), size.shape), strict=True))
        names = {dim: f"{size[dim].attrs['long_name']} = " for dim in at if "long_name" in size[dim].attrs}
        where = (names.get(dim, "") + label_text(size[dim].values[index]) for dim, index in at.items())
        yield measure, float(values.isel(at)), ", ".join(where)


def _retention(table: xr.Dataset) -> Iterator[Line]:
    yield from _extreme("lowest share retained", table["retained"], -table["retained"])


def _balance(table: xr.Dataset) -> Iterator[Line]:
    for name in ("before", "after"):
        yield from _extreme(f"largest difference {name} weighting", table[name], abs(table[name]))


def _overlap(table: xr.Dataset) -> Iterator[Line]:
    yield from _extreme("largest share missing", table["missing_share"], table["missing_share"])
    for score in table["score"].values:
        if score.startswith("P("):
            at = table.sel(score=score)
            yield from _extreme(f"lowest {score}", at["minimum"], -at["minimum"])
            if score != "P(seen)":
                yield from _extreme(f"highest {score}", at["maximum"], at["maximum"])


def _fit(table: xr.Dataset) -> Iterator[Line]:
    for component, r2 in zip(table["component"].values, table["held_out_r2"].values, strict=True):
        yield "held-out R²", float(r2), plainly(str(component))


def _relevance(table: xr.Dataset) -> Iterator[Line]:
    for shares in table["fit_share"]:
        yield from _extreme(f"largest share in: {plainly(shares['component'].item())}", shares, shares)


def _naive(both: xr.Dataset) -> Iterator[Line]:
    estimates = embedding_view(both)["estimate"]
    (analysis,) = (dim for dim in estimates.dims if "role" not in estimates[dim].attrs)
    gap = estimates.isel({analysis: 1}) - estimates.isel({analysis: 0})
    yield from _extreme("largest gap, complete case less adjusted", gap, abs(gap))


_READERS = {
    "retention": _retention,
    "balance": _balance,
    "overlap": _overlap,
    "fit": _fit,
    "relevance": _relevance,
    "naive": _naive,
}
