"""Results as xarray objects. `figure` and `provenance` are public."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

from kgraph.results.attributes import provenance
from kgraph.results.build import bundle, by_instrument, curve, distribution
from kgraph.results.gaussian import JointNormal
from kgraph.results.layout import Axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Axis", "JointNormal", "bundle", "by_instrument", "curve", "distribution", "figure", "provenance"]


def figure(result: xr.Dataset) -> Figure:
    """The plot of a result on a bare Figure, which pyplot never sees: for reports, servers and threads."""
    from kgraph.pictures import estimates

    return estimates.figure(result)
