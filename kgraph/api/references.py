"""Settling the reference before a long fit: a level is checked, and a dose joins the grid."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from kgraph._advice import argument
from kgraph.api.analysis import Plan
from kgraph.errors import SpecError
from kgraph.estimation.reporting.assembly import result_axes
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.grids import Axis, level_of
from kgraph.planning.lowering import Lowering, Query
from kgraph.planning.pinning import pinned
from kgraph.planning.readouts import MeanOf
from kgraph.results.contrast import locate, nearly
from kgraph.results.layout import coordinates
from kgraph.results.scales import Scale, check_hazards, check_range, wording
from kgraph.spec import Plain, Risk


def with_reference(planned: Plan, reference: Any, scale: Scale | None) -> tuple[Plan, Any]:
    """A plan all of whose grids hold the reference, and the reference with its levels spelt as in the data.

    Where a `scale` is asked for, the reference defaults to the reference arm, or else the first.
    """
    blueprint = planned._blueprint
    if scale is not None:
        reference = _on_scale(reference, scale, blueprint)
    if reference is None:
        return planned, None
    if not any(map(_compared, blueprint.queries.values())):
        raise SpecError(f"A plain mean compares no treatments. Leave {argument('reference')} out.")
    queries = {}
    for name, query in blueprint.queries.items():
        axes = {axis.name or axis.column.name: axis for axis in _compared(query)}
        if isinstance(reference, Mapping):
            reference = named = {key: _spelt(label, axes.get(key)) for key, label in reference.items()}
        elif len(axes) == 1:
            reference = _spelt(reference, *axes.values())
            named = dict.fromkeys(axes, reference)
        else:
            named = {}
        joined = [replace(axis, labels=_joined(axis, named.get(key))) for key, axis in axes.items()]
        if joined != list(axes.values()):
            found = replace(query.identification, estimand=pinned(query.identification.estimand, joined))
            query = Lowering(found, blueprint.tables, blueprint.settings).query()
        if axes:
            locate(xr.Dataset(coords=coordinates(result_axes(_compared(query)))), reference)
        queries[name] = query
    return Plan(blueprint.asking(queries), planned._level, planned._several), reference


def _compared(query: Query) -> tuple[Axis, ...]:
    axes = (query.compliers,) if query.compliers else query.grid.axes
    return tuple(axis for axis in axes if axis.role in ("treatment", "policy"))


def _joined(axis: Axis, dose: Any) -> tuple[Any, ...]:
    """The axis's values, with a dose that the data span in its place among them."""
    if axis.discrete or not isinstance(dose, numbers.Real) or nearly(np.array(axis.labels), dose) is not None:
        return axis.labels
    if not (column := axis.column).low <= float(dose) <= column.high:
        raise SpecError(
            f"The reference {float(dose):g} is outside the doses of '{column.name}' in the data, which run "
            f"from {column.low:g} to {column.high:g}. Choose one within them, or to extrapolate, list it in "
            f"{argument('at')}."
        )
    joined = (*axis.labels, float(dose))
    return tuple(sorted(joined)) if list(axis.labels) == sorted(axis.labels) else joined


def _on_scale(reference: Any, scale: Scale, blueprint: Blueprint) -> Any:
    for query in blueprint.queries.values() if scale == "hazard_ratio" else ():
        of_events = bool(query.times or query.identification.model.event)
        check_hazards(of_events and isinstance(query.identification.estimand, Plain | Risk))
    for chain in (chain for query in blueprint.queries.values() for chain in query.means):
        if isinstance(readout := chain.readout, MeanOf) and not chain.slope:
            check_range(readout.outcome.name, (readout.outcome.low, readout.outcome.high), scale)
    if reference is not None:
        return reference
    if blueprint.reference_arm is not None:
        return blueprint.reference_arm
    axes = next(filter(None, map(_compared, blueprint.queries.values())), ())
    if not all(axis.discrete for axis in axes):
        raise SpecError(
            f"The {wording(scale)} of a curve needs a dose to compare with. Give it as the reference."
        )
    return {axis.name or axis.column.name: axis.labels[0] for axis in axes}


def _spelt(label: Any, axis: Axis | None) -> Any:
    if axis is None or axis.role != "treatment" or not axis.discrete or np.ndim(label):
        return label
    return level_of(label, axis.column, "reference")
