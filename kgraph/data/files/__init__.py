"""Tables as people save them: delimited text, Excel, Stata and SPSS."""

from kgraph.data.files.reader import read_table

__all__ = ["read_table"]
