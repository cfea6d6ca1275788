"""An analysis of each completed copy of a table. Terms and kernels are chosen once, and serve them all."""

import gc
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, repeat

from kgraph.data.summed.sampling import SAMPLE_ROWS
from kgraph.estimation.nuisances import Nuisances
from kgraph.imputation import completed_copies
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.links import Link, searched_link
from kgraph.planning.readouts import Completed
from kgraph.planning.samples import Tables
from kgraph.terms.term import Term


def imputed(blueprint: Blueprint) -> Iterator[Nuisances]:
    """A first imputation shows the search enough to find the terms that later ones must keep."""
    if blueprint.settings.fixed:
        yield from map(Nuisances, islice(_copies(blueprint, (), 0), blueprint.settings.imputations))
        return
    first = Nuisances(next(_copies(blueprint, (), 0)))
    for copy in islice(_copies(blueprint, _chosen(first), 1), blueprint.settings.imputations):
        yield Nuisances(copy, like=first)


def _copies(blueprint: Blueprint, terms: Sequence[Term], stream: int) -> Iterator[Blueprint]:
    own = {name: blueprint.tables[name] for name in ("source", "target") if name in blueprint.tables}
    copies = [
        completed_copies(table, terms, (blueprint.seed, 6, stream, at)) if table.holes else repeat(table)
        for at, table in enumerate(own.values())
    ]
    for tables in zip(*copies, strict=False):
        if any(table.n > SAMPLE_ROWS for table in tables):
            gc.collect()  # the fits of an earlier copy refer to one another, and would keep its table alive
        yield blueprint.on(Tables(zip(own, tables, strict=True)))


def _chosen(nuisances: Nuisances) -> list[Term]:
    links = [step for step in nuisances.blueprint.steps if isinstance(step, Link) and not step.embedded]
    links += [searched_link(each.readout.hazards) for each in links if isinstance(each.readout, Completed)]
    models = (model for link in links for model in nuisances.adjuster.adjustment(link).found.values())
    return list(dict.fromkeys(replace(term, prior="wide") for model in models for term in model.chosen))
