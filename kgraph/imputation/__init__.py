"""Multiple imputation by chained equations, with predictive mean matching."""

from kgraph.imputation.chained import completed_copies, filled_at_random

__all__ = ["completed_copies", "filled_at_random"]
