"""Models in files: spec files, dagitty, DOT and GML."""

from kgraph.formats.dagitty import to_dagitty
from kgraph.formats.dot import to_dot
from kgraph.formats.files import read_model, read_spec, write_model
from kgraph.formats.schema import spec_schema
from kgraph.formats.specfile import Spec

__all__ = [
    "Spec",
    "read_model",
    "read_spec",
    "spec_schema",
    "to_dagitty",
    "to_dot",
    "write_model",
]
