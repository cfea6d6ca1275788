"""The work of the `kgraph` command. Its flags are in `_kgraph_command`."""

from _kgraph_command import main

__all__ = ["main"]
