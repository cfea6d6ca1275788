"""Which leavers take which reference-based method, by their reason for leaving."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from kgraph._advice import argument
from kgraph.data import Array, Column, Rows, Table
from kgraph.data.cleaning.where import matches
from kgraph.data.rows import Gate
from kgraph.errors import DataError, quoted
from kgraph.spec import ReferenceBased

Strategies = Mapping[str, Gate]  # for each method, the leavers who take it
AT_RANDOM: Strategies = {"at_random": ()}
_NO_REASON = "(none given)"


def strategies(estimand: ReferenceBased, table: Table) -> Strategies:
    if isinstance(estimand.method, str):
        return {estimand.method: ()}
    methods, name = _methods(estimand, table), str(estimand.reason)
    return {
        each: ((name, tuple(np.flatnonzero(methods == each).tolist())),)
        for each in dict.fromkeys(methods.tolist())
    }


def _reasons(estimand: ReferenceBased, table: Table) -> list[tuple[Any, Any]]:
    """Each level of the column, as it is stored and as it is shown. An empty cell is ''."""
    codec = table.schema.codecs[str(estimand.reason)]
    if codec.column.kind != "discrete" or codec.field.period is not None:
        raise DataError(
            f"{argument('reason')} must be a column of labels, and '{estimand.reason}' is not. Name a column "
            "that holds one reason for each person who left."
        )
    return [
        ("", "") if level == codec.fill else (level, codec.column.shown(level))
        for level in codec.column.levels
    ]


def _methods(estimand: ReferenceBased, table: Table) -> Array:
    assert not isinstance(estimand.method, str)
    listed = estimand.method.items()
    found = (
        next((method for reason, method in listed if any(matches(x, reason) for x in spellings)), "at_random")
        for spellings in _reasons(estimand, table)
    )
    return np.array(list(found))


def leavers(estimand: ReferenceBased, table: Table) -> list[dict[str, Any]]:
    """How many left for each reason in each arm, and the method that they take."""
    (arms,), column = table.treatment, table.columns[str(estimand.reason)]
    counts, methods = table.total(partial(_count, arms, column)), _methods(estimand, table)
    return [
        {"reason": shown if shown != "" else _NO_REASON, "method": str(methods[at])}
        | {
            "left": {
                str(arms.shown(arm)): int(count) for arm, count in zip(arms.levels, counts[at], strict=True)
            }
        }
        for at, (_, shown) in enumerate(_reasons(estimand, table))
        if counts[at].any()
    ]


def _count(arms: Column, reasons: Column, block: Rows) -> Array:
    counts, rows = np.zeros((len(reasons.levels), len(arms.levels)), dtype=int), block[~block.seen]
    np.add.at(counts, (rows.columns[reasons.name], rows.columns[arms.name]), 1)
    return counts


def doubts(estimand: ReferenceBased, table: Table) -> Iterator[str]:
    """A reason that is misspelt would quietly be taken for one at random."""
    if isinstance(estimand.method, str):
        return
    spellings, found = [x for each in _reasons(estimand, table) for x in each], leavers(estimand, table)
    if unknown := [reason for reason in estimand.method if not any(matches(x, reason) for x in spellings)]:
        given = quoted(each["reason"] for each in found) or "none"
        yield f"Nobody has the reason {quoted(unknown)} in '{estimand.reason}'. Those who left have {given}."
    lacking = sum(sum(each["left"].values()) for each in found if each["reason"] == _NO_REASON)
    if lacking and "" not in estimand.method:
        yield (
            f"{lacking:,} of those who left have no reason in '{estimand.reason}', and are taken to have "
            "left at random. To say what becomes of them, list the reason '' in 'method'."
        )
