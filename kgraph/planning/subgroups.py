"""The subgroups that an estimand asks for, on a table."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import floor, log10

import numpy as np

from kgraph._advice import argument
from kgraph.data import Array, Column, Rows, Table
from kgraph.data.partition import Partition
from kgraph.errors import DataError, SpecError, suggestion
from kgraph.planning.grids import Axis
from kgraph.spec import Subgroups
from kgraph.spec.values import to_numbers


def partitions(estimand: Subgroups, names: Sequence[str], table: Table) -> tuple[Partition, ...]:
    """One for each of the columns that it is by."""
    columns = [table.columns[name] for name in names]
    asked = estimand.cuts or {}
    if not isinstance(asked, Mapping):
        numbers = [column for column in columns if not column.nominal and len(column.levels) != 2]
        if len(numbers) != 1:
            raise SpecError(f"{argument('cuts')} must name its column, as in {{'{names[0]}': [50, 65]}}.")
        asked = {numbers[0].name: asked}
    for name in asked:
        if name not in names:
            raise SpecError(
                f"{argument('cuts')} names '{name}', which is not in 'by'. {suggestion(name, names)}"
            )
    return tuple(
        Partition((column,), _cuts(column, asked.get(column.name), table.sample)) for column in columns
    )


def _cuts(column: Column, asked: object, sample: Rows) -> tuple[float, ...]:
    if asked is not None and column.worded:
        raise SpecError(
            f"'{column.name}' holds labels, so it cannot be cut. Leave it out of {argument('cuts')}."
        )
    if asked is not None:
        return tuple(sorted(to_numbers(asked, "cuts")))
    if column.kind == "discrete":
        return ()
    values = sample.columns[column.name]
    thirds = np.quantile(values, [1 / 3, 2 / 3], method="inverted_cdf", weights=sample.weight)
    rounded = thirds.round(2 - floor(log10(column.sd)))  # round cuts make short labels
    below_the_top = np.unique(rounded[rounded < column.high]).tolist()
    return tuple(below_the_top) or (float(values[values < column.high].max()),)


def axis_of(found: Sequence[Partition]) -> Axis:
    labels = tuple(label for each in found for label in each.labels)
    if len(set(labels)) < len(labels):
        raise DataError("Two of the columns in 'by' have the same label. Give each its own.")
    return Axis("subgroup", Column("\0subgroup", "discrete", labels, nominal=True), labels, "subgroup")


def members(found: Sequence[Partition], rows: Rows) -> Array:
    """(rows, subgroups)."""
    return np.hstack([each(rows)[:, None] == np.arange(each.size) for each in found])


def check_outcomes(found: Sequence[Partition], table: Table) -> None:
    """Each arm needs two outcomes in each subgroup, for a mean and a variance."""
    arms = tuple(column for column in table.treatment if column.levels)
    by_arm = Partition(arms) if arms else None
    counts, labels = table.total(partial(_seen, found, by_arm)), axis_of(found).labels
    for subgroup, arm in np.argwhere(counts < 2):
        where = f" where {by_arm.labels[arm]}" if by_arm else ""
        raise DataError(
            f"The subgroup {labels[subgroup]} has {'only one' if counts[subgroup, arm] else 'no'} seen "
            f"outcome{where}. Merge it with another level, choose other {argument('cuts')}, or leave its "
            f"rows out with {argument('where')}."
        )


def _seen(found: Sequence[Partition], by_arm: Partition | None, block: Rows) -> Array:
    rows = block[block.seen]
    arms = members([by_arm], rows) if by_arm else np.ones((len(rows), 1))
    return np.asarray(members(found, rows).T.astype(float) @ arms)
