"""What a result records of the values that its outcome takes."""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from kgraph.data import Array, Column, Rows, Table
from kgraph.data.summed.census import arm_by_seen, arm_shape
from kgraph.spec import Model


def bounds(outcome: Column, table: Table) -> tuple[float, float] | None:
    """The two values of a binary outcome, between which its mean must lie."""
    if outcome.low == outcome.high:
        return (0.0, 1.0) if outcome.low in (0, 1) else None
    values, ends = (
        outcome.numbers(table.pool.columns[outcome.name][table.pool.seen]),
        (outcome.low, outcome.high),
    )
    return ends if len(outcome.levels) <= 2 and np.isin(values, ends).all() else None


def within(value: Array, limits: Array, *, cumulative: bool) -> Array:
    """Means (..., chains, outputs) within their limits. Several outputs are shares, which sum to 1.

    A `cumulative` risk has its times along the chains or the outputs. It cannot fall, though its estimate
    may. Sorting only brings that nearer.
    """
    value = value.clip(limits[..., 0], limits[..., 1])
    if cumulative:
        return np.sort(np.sort(value, axis=-1), axis=-2)
    return value / value.sum(axis=-1, keepdims=True) if value.shape[-1] > 1 else value


def meaning(outcome: Column) -> dict[str, Any]:
    """Its label, and that of the event whose risk its mean is."""
    found = {"outcome_label": outcome.label} if outcome.label else {}
    if set(outcome.levels) <= {0, 1} and (event := outcome.value_labels.get(1)):
        found["event"] = event
    return found


def outcome_name(model: Model) -> str:
    """Its column; over several visits, what their columns' names have in common."""
    names = [node.columns[0] if len(node.columns) == 1 else node.name for node in model.outcomes]
    if model.long and names[0] in model.long.columns:
        return model.long.columns[names[0]][0]
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    stem = re.sub(r"[\W\d_]+$", "", "".join(letters[0] for letters in shared))
    return names[0] if len(names) == 1 else stem or "outcome"


def extent(outcomes: Sequence[Column], table: Table) -> dict[str, Any]:
    """The range, and the arms in which the outcome is always 0 or 1. They decide which ratios exist."""
    schema, low, high = table.schema, min(c.low for c in outcomes), max(c.high for c in outcomes)
    arms, shape = [codec.column for codec in schema.arms], arm_shape(schema)

    def count(block: Rows) -> Array:
        others = np.zeros((2, int(np.prod(shape))), dtype=int)
        for outcome in outcomes:
            rows = block[block.pass_(outcome.present) if outcome.present else block.seen]
            y, arm = (
                outcome.numbers(rows.columns[outcome.name]),
                arm_by_seen(schema, rows.columns, rows.seen) // 2,
            )
            others += [np.bincount(arm[y != value], minlength=others.shape[1]) for value in (0, 1)]
        return others

    constant = []
    if low == 0 or (low > 0 and high == 1):
        others = table.total(count).reshape(2, *shape)
        for arm in table.arms:
            labels = {column.name: column.levels[code] for column, code in zip(arms, arm, strict=True)}
            constant += [{"labels": labels, "value": value} for value in (0, 1) if not others[value, *arm]]
    binary = all(each.levels and set(each.levels) <= {low, high} for each in outcomes) and low < high
    return {"outcome_range": [low, high], "constant_arms": constant} | ({"binary": True} if binary else {})


def unit_of(treatment: Column) -> str:
    """What a slope is per."""
    if not treatment.worded:
        return f"one unit of {treatment.title}"
    first, second = map(treatment.shown, treatment.levels)
    return f"{treatment.title} = {second} against {first}"
