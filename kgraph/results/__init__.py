"""Results as xarray objects. Importing this package registers the `kg` accessor."""

from kgraph.results.attributes import provenance
from kgraph.results.build import bundle, curve, distribution
from kgraph.results.gaussian import Gaussian
from kgraph.results.layout import Axis

__all__ = ["Axis", "Gaussian", "bundle", "curve", "distribution", "provenance"]
