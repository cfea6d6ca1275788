"""Estimands with their default grids written out, so that other rows cannot move them."""

from collections.abc import Sequence

from kgraph.planning.grids import Axis
from kgraph.planning.lowering import Query
from kgraph.spec import Distribution, Estimand, Plain, Risk, Subgroups


def pinned(estimand: Estimand, axes: Sequence[Axis]) -> Estimand:
    """The estimand with these axes written into it, so that no default can move them."""
    if not isinstance(estimand, Plain):
        return estimand.model_copy(update={"estimand": pinned(estimand.estimand, axes)})
    fields = dict(estimand)
    for role, field in (("treatment", "at"), ("received", "received"), ("by", "values")):
        if field in fields and (grids := {a.column.name: a.labels for a in axes if a.role == role}):
            fields[field] = grids if len(grids) > 1 else grids.popitem()[1]
    return type(estimand).model_validate(fields)


def as_asked(query: Query) -> Estimand:
    """With all of the query's points: its axes, subgroups, outcomes and times."""
    estimand = pinned(query.identification.estimand, () if query.compliers else query.grid.axes)
    partitions = (each for item in query.means[0].first.inputs for each in item.subgroups)
    if cuts := {each.columns[0].name: each.cuts for each in partitions if each.cuts}:
        estimand = _with_cuts(estimand, cuts)
    if isinstance(estimand, Distribution) and query.outcome_axes:
        grids = {axis.column.name: axis.labels for axis in query.outcome_axes}
        return estimand.model_copy(update={"outcomes": grids if len(grids) > 1 else grids.popitem()[1]})
    if query.times and isinstance(estimand, Plain | Risk) and not query.identification.model.is_sequential:
        return Risk(estimand.estimand if isinstance(estimand, Risk) else estimand, query.times)
    return estimand


def _with_cuts(estimand: Estimand, cuts: dict[str, tuple[float, ...]]) -> Estimand:
    if isinstance(estimand, Plain):
        return estimand.model_copy(update={"cuts": cuts}) if isinstance(estimand, Subgroups) else estimand
    return estimand.model_copy(update={"estimand": _with_cuts(estimand.estimand, cuts)})
