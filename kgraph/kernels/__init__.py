"""Kernels a node may ask for with `kernel=`. The modules of this package compute Gram blocks and are private."""

from kgraph.spec.kernels import Custom, Gaussian, Indicator, Linear, Matern

__all__ = ["Custom", "Gaussian", "Indicator", "Linear", "Matern"]
