"""What a result records of the values that its outcome takes."""

from typing import Any

import numpy as np

from kgraph.data import Array, Column, Rows, Table
from kgraph.data.summed.census import arm_shape, strata


def bounds(outcome: Column, table: Table) -> tuple[float, float] | None:
    """The two values of a binary outcome, between which its mean must lie."""
    if outcome.low == outcome.high:
        return (0.0, 1.0) if outcome.low in (0, 1) else None
    values, ends = (
        outcome.numbers(table.pool.columns[outcome.name][table.pool.seen]),
        (outcome.low, outcome.high),
    )
    return ends if len(outcome.levels) <= 2 and np.isin(values, ends).all() else None


def meaning(outcome: Column) -> dict[str, Any]:
    """Its label, and that of the event whose risk its mean is."""
    found = {"outcome_label": outcome.label} if outcome.label else {}
    if set(outcome.levels) <= {0, 1} and (event := outcome.value_labels.get(1)):
        found["event"] = event
    return found


def extent(outcome: Column, table: Table) -> dict[str, Any]:
    """Its range, and the arms in which it is always 0 or always 1. They decide which ratios exist."""
    schema = table.schema
    arms, shape = [codec.column for codec in schema.arms], arm_shape(schema)

    def count(block: Rows) -> Array:
        rows = block[block.seen]
        y, arm = outcome.numbers(rows.columns[outcome.name]), strata(schema, rows.columns, rows.seen) // 2
        return np.array([np.bincount(arm[y != value], minlength=int(np.prod(shape))) for value in (0, 1)])

    constant = []
    if outcome.low == 0 or (outcome.low > 0 and outcome.high == 1):
        others = table.total(count).reshape(2, *shape)
        for arm in table.arms:
            labels = {column.name: column.levels[code] for column, code in zip(arms, arm, strict=True)}
            constant += [{"labels": labels, "value": value} for value in (0, 1) if not others[value, *arm]]
    return {"outcome_range": [outcome.low, outcome.high], "constant_arms": constant}
