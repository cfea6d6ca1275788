"""From a graph and an estimand to an immutable formula tree, with no data."""

from kgraph.identification.assumptions import Assumption
from kgraph.identification.bounds import identify_bounds
from kgraph.identification.compiler import identify
from kgraph.identification.independence import Independence, independences
from kgraph.identification.render import Chain, Embedding, Formula
from kgraph.identification.result import Identification

__all__ = [
    "Assumption",
    "Chain",
    "Embedding",
    "Formula",
    "Identification",
    "Independence",
    "identify",
    "identify_bounds",
    "independences",
]
