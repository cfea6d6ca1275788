"""A policy's rules on one table. A user's function is tried out first, to learn what it looks at.

Tables are read a block at a time, which would give a function such as `x > x.median()` another median in each
block. So a function whose answer for a row changes with the other rows is shown the whole table, once.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kgraph._warnings import ignoring
from kgraph.data import Array, Column, Rows, Table
from kgraph.data.rows import POSITION, Gate, entered
from kgraph.errors import SpecError
from kgraph.identification.sequential import column_read
from kgraph.planning import rules
from kgraph.planning.rules import Assigned, Computed, Earlier, Rule
from kgraph.spec import Policy
from kgraph.spec.periods import Period
from kgraph.spec.rules import in_period

_TRIED_ROWS, _TRIED_ALONE = 1024, 4


def rules_by_treatment(policy: Policy, periods: Sequence[Period], table: Table) -> list[tuple[Rule, ...]]:
    """For each period that has a treatment, each of the policy's rules."""
    model, found = table.request.model, list[tuple[Rule, ...]]()
    treated = [(at, period) for at, period in enumerate(periods) if period.treatment]
    for given, (at, period) in enumerate(treated):
        at_risk = ((entered(at), True),) if at else ()
        declared = {name: in_period(rule, given, len(treated), name) for name, rule in policy.rules.items()}
        treatment = table.columns[model[str(period.treatment)].columns[0]]
        found.append(tuple(_bound(*each, treatment, period, table, at_risk) for each in declared.items()))
    return found


def _bound(name: str, declared: Any, treatment: Column, period: Period, table: Table, at_risk: Gate) -> Rule:
    model = table.request.model

    def earlier(key: str, column: str) -> Earlier:
        return Earlier(key, table.columns[column], table.schema.codecs[column])

    def read(column: str) -> Earlier:
        return earlier(column, column_read(model, column, period, name))

    def computed(fn: Callable[..., Any]) -> Rule:
        names = {column: column for node in period.history for column in model[node].columns}
        repeated = model.long.columns if model.long else {}
        names |= {repeated[c][0]: c for c in names if c in repeated}  # the latest, by its long name
        history = tuple(earlier(*each) for each in names.items())
        return _tried(Computed(name, treatment, fn, history), table, at_risk)

    rule = rules.bound(declared, name, treatment, read, computed)
    rule(table.sample[table.sample.pass_(treatment.present)])  # one that cannot work fails before any fit
    return rule


def _tried(rule: Computed, table: Table, at_risk: Gate) -> Rule:
    """The rule itself if it treats each row on its own; otherwise what it makes of the whole table."""
    rows = table.sample[table.sample.pass_(at_risk)]
    if not len(rows):
        return rule
    if table.held:
        given = _of_whole_table(rule, table.collect(), [at_risk])[rows.columns[POSITION]]
    else:
        given = rule.of(rule.frame(rows))
    frame, given = rule.frame(rows[:_TRIED_ROWS]), given[:_TRIED_ROWS]
    with ignoring(), np.errstate(all="ignore"):
        rule = replace(rule, reads=_columns_read(rule, frame, _attempt(rule, frame), rule.history))
        subsets = _subsets(frame[[each.name for each in rule.reads]], given)
        if all(_same(_attempt(rule, frame.iloc[some]), given[some]) for some in subsets if len(some)):
            return rule
    if not table.held:
        raise SpecError(
            f"The rule '{rule.name}' looks at other rows, as a median or a rank does, or is random. This "
            "table is read a part at a time, so no call can show it all the rows. Compute the cut first and "
            "write it into the rule, as in kg.When('x', above=cut, then=1, otherwise=0); or pass a pandas "
            "DataFrame."
        )
    # Those who have left count too, as far as the columns that it reads are known for them.
    known = tuple(flag for each in rule.reads for flag in each.column.present)
    return Assigned(rule.treatment, _of_whole_table(rule, table.collect(), [at_risk, known]), rule.reads)


def _of_whole_table(rule: Computed, rows: Rows, gates: Sequence[Gate]) -> Array:
    """Each row's treatment. Rows that pass none of the gates keep their own."""
    shown = np.any([rows.pass_(gate) for gate in gates], axis=0)
    given = rows.columns[rule.treatment.name].copy()
    given[shown] = rule.of(rule.frame(rows[shown]))
    return given


def _columns_read(
    rule: Computed, frame: pd.DataFrame, given: Array | None, among: Sequence[Earlier]
) -> tuple[Earlier, ...]:
    """Those without which it fails or answers otherwise, found by halving."""
    if not among or _same(_attempt(rule, frame.drop(columns=[each.name for each in among])), given):
        return ()
    if len(among) == 1:
        return (among[0],)
    within, half = partial(_columns_read, rule, frame, given), len(among) // 2
    return within(among[:half]) + within(among[half:])


def _subsets(read: pd.DataFrame, given: Array) -> Iterator[Array]:
    """Sets of rows in which any summary is unlike that of them all."""
    everyone = np.arange(len(given))
    yield everyone[::-1]
    yield from everyone[:_TRIED_ALONE, None]
    yield from (everyone[rows] for rows in (given == given.min(), given == given.max()))
    for _, column in read.select_dtypes("number").items():
        low, empty = (column < column.median()).to_numpy(), column.isna().to_numpy()
        yield from (everyone[rows] for rows in (low | empty, ~low, empty))


def _attempt(rule: Computed, frame: pd.DataFrame) -> Array | None:
    """None if the function fails, in whatever way, on a frame that it was never meant for."""
    try:
        return rule.of(frame.reset_index(drop=True))
    except Exception:
        return None


def _same(first: Array | None, second: Array | None) -> bool:
    return first is not None and second is not None and np.allclose(first, second, rtol=1e-9, atol=1e-12)
