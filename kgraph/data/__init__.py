"""Tables to validated, typed blocks of rows, and sums over those blocks in threads or on Dask."""

from kgraph.data.cleaning.schema import Codec
from kgraph.data.loading import load, load_target
from kgraph.data.request import Request
from kgraph.data.rows import Array, Column, Rows
from kgraph.data.summed.table import Table

__all__ = ["Array", "Codec", "Column", "Request", "Rows", "Table", "load", "load_target"]
