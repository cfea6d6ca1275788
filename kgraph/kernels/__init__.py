"""Kernels a node may ask for with `kernel=`. The modules that compute them are private."""

from kgraph.spec.kernels import Custom, Gaussian, Indicator, Linear, Matern

__all__ = ["Custom", "Gaussian", "Indicator", "Linear", "Matern"]
