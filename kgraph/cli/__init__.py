"""The `kgraph` command."""

from kgraph.cli.process import main

__all__ = ["main"]
