"""Causal inference when outcomes are missing.

The public interface is the names in `kgraph.__all__`, `kgraph.kernels`, and `figure` and `provenance` of
`kgraph.results`. All else is private.

Importing the package only registers `.kg` with xarray. The rest loads on first use, so that the command's
help stays quick.
"""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING, Any

import xarray as _xr

from kgraph._version import __version__ as __version__

if TYPE_CHECKING:
    from kgraph._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name.isidentifier() and _find_spec(f"kgraph.{name}"):
            return _import_module(f"kgraph.{name}")
        public = _import_module("kgraph._public")
        if name != "__all__" and name not in public.__all__:
            raise AttributeError(f"module 'kgraph' has no attribute '{name}'")
        return getattr(public, name)

    def __dir__() -> list[str]:
        return __getattr__("__all__")


def _result_accessor(result: _xr.Dataset) -> Any:
    return _import_module("kgraph.api.accessor").ResultAccessor(result)


def _tree_accessor(tree: _xr.DataTree) -> Any:
    return _import_module("kgraph.api.accessor").TreeAccessor(tree)


_xr.register_dataset_accessor("kg")(_result_accessor)  # type: ignore[no-untyped-call]
_xr.register_datatree_accessor("kg")(_tree_accessor)  # type: ignore[no-untyped-call]
