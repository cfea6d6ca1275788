"""How many explicit features a fit can have, judged before any search."""

from collections.abc import Sequence
from math import prod

from kgraph.data import Table
from kgraph.kernels.choice import Inputs
from kgraph.terms.variables import AXIS_SERIES, FEW_LEVELS, MOST_LEVELS, repeated_whole_numbers

_A_COLUMN = 96  # a curve, a few steps, and a share of some products


def least_terms(inputs: Sequence[Inputs]) -> int:
    """Those along the axes, which a result cannot do without, and the lines."""
    columns = [(column, item.axis) for item in inputs if item.spec is None for column in item.columns]
    arms = prod(len(column.levels) for column, axis in columns if axis and column.levels)
    doses = sum(axis and not column.levels for column, axis in columns)
    crossed: int = (2 ** min(doses + (arms > 1), 4) - doses - 1) * (144 + 3 * arms) if doses else 0
    lines = sum(max(len(c.levels) * (len(c.levels) <= FEW_LEVELS), 2) for c, axis in columns if not axis)
    partitions = (each for item in inputs for each in (item.strata, *item.subgroups) if each)
    groups = sum(min(each.size, MOST_LEVELS) for each in partitions)
    return arms + doses * (AXIS_SERIES.count + 48) + crossed + lines + groups * (arms + 2 * doses)


def wanted_terms(inputs: Sequence[Inputs], table: Table) -> int:
    """What a search could use besides."""
    total = 0
    for column in (column for item in inputs if item.spec is None for column in item.columns):
        levels = len(column.levels or repeated_whole_numbers(table.sample.columns[column.name][:4096]))
        total += min(_A_COLUMN * (1 + 3 * column.dated), 4 * table.n) + 3 * min(levels, MOST_LEVELS)
    return total
