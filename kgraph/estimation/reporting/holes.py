"""Which assumptions the holes in a table call for, and which of them deserve a warning."""

from collections.abc import Iterator
from typing import NamedTuple

from kgraph.data import Table
from kgraph.data.rows import partly
from kgraph.estimation.reporting.visits import retention
from kgraph.identification import holes
from kgraph.identification.assumptions import Assumption
from kgraph.planning.lowering import Query
from kgraph.planning.rules import moves
from kgraph.planning.samples import AtRisk

_FEW = 0.02  # a share of the people too small to bias much


class Needed(NamedTuple):
    assumption: Assumption
    warns: bool = False


def needed_by_holes(query: Query, table: Table) -> Iterator[Needed]:
    if table.n_dropped:
        yield Needed(holes.complete_covariates(table.n_dropped, table.n))
    if table.imputed:
        yield Needed(holes.INDICATORS)
    if query.columns and any(chain.regression.sample != "source" for chain in query.means):
        yield Needed(holes.COLUMNS_APART)
    if table.request.model.is_sequential:
        yield from _over_visits(query, table)


def _over_visits(query: Query, table: Table) -> Iterator[Needed]:
    model, retained = table.request.model, retention(table)
    if table.request.gaps == "indicator" and any(each["gaps"] for each in retained):
        yield Needed(holes.gaps(event=model.event), warns=model.event)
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
