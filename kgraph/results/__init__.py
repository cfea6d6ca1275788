"""Results as xarray objects. Importing this package registers the `kg` accessor."""

from kgraph.results.accessor import ResultAccessor, TreeAccessor
from kgraph.results.attributes import provenance
from kgraph.results.build import bundle, curve, distribution
from kgraph.results.gaussian import Gaussian
from kgraph.results.layout import Axis
from kgraph.results.plots import figure

__all__ = [
    "Axis",
    "Gaussian",
    "ResultAccessor",
    "TreeAccessor",
    "bundle",
    "curve",
    "distribution",
    "figure",
    "provenance",
]
