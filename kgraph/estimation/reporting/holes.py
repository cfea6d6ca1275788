"""Which assumptions the holes in a table call for, and which of them deserve a warning."""

import operator
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from kgraph.data import Rows, Table
from kgraph.data.rows import CAUSE, CENSORED, COMPETING, IRREGULAR, entered, partly
from kgraph.estimation.reporting.events import values_of
from kgraph.estimation.reporting.visits import retention
from kgraph.identification import events, holes
from kgraph.identification.assumptions import Assumption
from kgraph.planning.lowering import Query
from kgraph.planning.rules import Rule, holes_read, looks_at_other_rows, moves
from kgraph.planning.samples import AtRisk
from kgraph.planning.steps import Watched
from kgraph.spec import Policy
from kgraph.spec.timing import Timing, timing_of

_FEW = 0.02  # a share of the people too small to bias much


class Needed(NamedTuple):
    assumption: Assumption
    warns: bool = False


def needed_by_holes(query: Query, table: Table) -> Iterator[Needed]:
    if table.n_dropped:
        yield Needed(holes.complete_covariates(table.n_dropped, table.n))
    if table.holes:
        yield from _of_imputed(table)
    if table.request.design.imputation:
        yield Needed(holes.OWN_IMPUTATIONS)
    if table.imputed:
        yield Needed(holes.INDICATORS)
    if query.columns and any(chain.regression.sample != "source" for chain in query.means):
        yield Needed(holes.COLUMNS_APART)
    if timing := timing_of(table.request.model):
        yield from _of_follow_up(table, timing)
    elif table.request.model.is_sequential:
        yield from _over_visits(query, table)
    if isinstance(policy := query.identification.mean, Policy):
        yield from _of_rules(list(policy.rules), query.means[-1].periods, table)


def _of_imputed(table: Table) -> Iterator[Needed]:
    model = table.request.model
    declared = {column for node in model.holes for name in node.reveals for column in model[name].columns}
    if silent := [name for name in table.holes if name not in declared]:
        yield Needed(holes.at_random(silent))
    mostly = [name for name, count in table.holes.items() if count > table.n / 2]
    yield Needed(holes.imputation_model(mostly), warns=bool(mostly))


def _of_follow_up(table: Table, timing: Timing) -> Iterator[Needed]:
    if values := values_of(COMPETING, table, timing):
        yield Needed(events.competing(timing.status, values))
    if timing.entry:
        enters = table.columns[timing.entry]
        if never := table.total(partial(_never_at_risk, timing.exit, timing.entry)):
            yield Needed(events.never_at_risk(never), warns=True)
        if enters.low > 0:
            yield Needed(
                events.first_entry(enters.name, enters.low),
                warns=enters.low > _FEW * table.columns[timing.exit].mean,
            )
    if timing.cuts:
        gaps, outlasting, switches = table.count(*(((flag, True),) for flag in IRREGULAR))
        if gaps:
            yield Needed(events.cut_at_gaps(gaps), warns=True)
        if outlasting:
            yield Needed(events.first_events(outlasting), warns=True)
        if switches:
            yield Needed(events.switches(switches), warns=switches > _FEW * table.n)


def _never_at_risk(leaves: str, enters: str, rows: Rows) -> int:
    return int(
        np.sum(
            (rows.columns[leaves] == rows.columns[enters])
            & (rows.columns[enters] > 0)
            & (rows.columns[CAUSE] != CENSORED)
        )
    )


def _of_rules(names: Sequence[str], periods: Sequence[Watched], table: Table) -> Iterator[Needed]:
    has_holes = any(codec.fill is not None for codec in table.schema.codecs.values())
    for index, name in enumerate(names):
        rules = {at: period.rules[index] for at, period in enumerate(periods) if period.rules}
        if any(map(looks_at_other_rows, rules.values())):
            yield Needed(holes.fixed_cuts(name), warns=True)
        if has_holes:
            by_period = table.total(partial(_holes_by_period, rules))
            # A cell that is read in several periods counts once.
            if counts := reduce(operator.or_, map(Counter, by_period), Counter[str]()):
                yield Needed(holes.holes_read(name, counts), warns=True)


def _holes_by_period(rules: Mapping[int, Rule], rows: Rows) -> list[dict[str, int]]:
    return [holes_read(rule, rows[rows.columns[entered(at)]] if at else rows) for at, rule in rules.items()]


def _over_visits(query: Query, table: Table) -> Iterator[Needed]:
    model, retained = table.request.model, retention(table)
    if table.request.gaps == "indicator" and any(each["gaps"] for each in retained):
        yield Needed(holes.gaps(event=model.event), warns=model.event)
    if joined := sum(each.get("joined", 0) for each in retained):
        yield Needed(holes.late_entry(joined), warns=True)
    counts = table.count(*(((partly(at), True),) for at in range(len(model.studied))))
    if any(counts):
        yield Needed(holes.partly_seen_visits(sum(counts)), warns=max(counts) > _FEW * table.n)
    if model.event and all(each["events"] == each["seen"] for each in retained):
        yield Needed(holes.CENSORING, warns=True)
    periods = query.means[-1].periods
    blind = [period for period in periods if isinstance(period.sample, AtRisk) and period.sample.blind]
    unknown = [p.treatment.name for p in blind if p.treatment and (query.unseen or any(map(moves, p.rules)))]
    if unknown:
        # In a long table, an absent row says that the person had gone.
        yield Needed(holes.unrecorded_treatments(unknown), warns=model.long is None)
