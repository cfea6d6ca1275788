"""The tables that an analysis runs on: its own, its imputations, or the copies in the user's stack."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from kgraph._advice import argument, setting
from kgraph._warnings import listening, warn
from kgraph.data import Request, Table, load
from kgraph.data.sources.stacks import Copy, Stack
from kgraph.errors import DataError, KGraphWarning, quoted
from kgraph.estimation.imputations import imputed
from kgraph.estimation.nuisances import Nuisances
from kgraph.planning.blueprint import Blueprint, draw_up
from kgraph.planning.pinning import as_asked
from kgraph.results.pooling import distinct


def count_of(blueprint: Blueprint) -> int:
    if blueprint.stack:
        return len(blueprint.stack.labels)
    return blueprint.settings.imputations if blueprint.imputes else 1


def copies_of(blueprint: Blueprint) -> Iterator[Nuisances]:
    """A stack's copies are analysed one by one, on the first one's grids."""
    if (stack := blueprint.stack) is None:
        yield from imputed(blueprint) if blueprint.imputes else [Nuisances(blueprint)]
        return
    source = blueprint.tables["source"]
    if blueprint.imputes:
        raise DataError(
            f"The copies in the stack still have holes, in {quoted(source.holes) or 'the target'}. Complete "
            f"them where they were made, or give the original table, with {setting('missing', 'impute')} "
            f"and no {argument('imputation')}."
        )
    yield Nuisances(blueprint)
    asked = {name: replace(q.identification, estimand=as_asked(q)) for name, q in blueprint.queries.items()}
    heard = [KGraphWarning(text) for text in source.cautions]
    for at in range(1, len(stack.labels)):
        with _later_copy(stack, at, heard):
            data = Copy(stack, at), blueprint.target
            copy = draw_up(asked, *data, source.request.design, blueprint.settings, blueprint.seed)
        yield Nuisances(copy)


def tables_of(data: Any, request: Request) -> Iterator[Table]:
    """The table, or each copy in a stack."""
    if request.design.imputation is None:
        yield load(data, request)
        return
    stack = Stack(data, request.design.imputation)
    yield (first := load(Copy(stack), request))
    heard = [KGraphWarning(text) for text in first.cautions]
    for at in range(1, len(stack.labels)):
        with _later_copy(stack, at, heard):
            table = load(Copy(stack, at), request)
        yield table


@contextmanager
def _later_copy(stack: Stack, at: int, heard: list[KGraphWarning]) -> Iterator[None]:
    """An error says which copy it is about, and a warning that was `heard` before is not repeated."""
    known = len(list(distinct(heard)))
    try:
        with listening(heard.append):
            yield
    except DataError as error:
        raise DataError(f"Where '{stack.column}' is {stack.labels[at]}: {error}") from None
    for warning in list(distinct(heard))[known:]:
        warn(warning)
