"""From the estimates of a query's chains to its labelled result and its warnings."""

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from kgraph import results
from kgraph.data import Array
from kgraph.errors import KGraphWarning, quoted
from kgraph.estimation.estimate.estimate import Estimate, side_by_side
from kgraph.estimation.links.readouts import Law
from kgraph.estimation.reporting.cautions import slight_gaps, unreached, warnings_of
from kgraph.estimation.reporting.events import event_attributes, eventless, followed_shares
from kgraph.estimation.reporting.outcomes import bounds, extent, meaning, outcome_name, unit_of, within
from kgraph.estimation.reporting.provenance import chosen_terms, declared, label_notes, tuned_values
from kgraph.estimation.reporting.visits import retention
from kgraph.estimation.runner import SolvedChain, SolvedChains
from kgraph.estimation.transforms.compliers import Ratios
from kgraph.estimation.transforms.deltas import tilted_by, times_added
from kgraph.estimation.transforms.herding import herd
from kgraph.identification.formula import FrontDoor
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.grids import Axis, Grid
from kgraph.planning.lowering import Query
from kgraph.planning.readouts import Completed, LawOf, MeanOf
from kgraph.planning.steps import Chain
from kgraph.planning.strategies import leavers
from kgraph.results.attributes import encode, provenance
from kgraph.results.deltas import delta_axis
from kgraph.results.layout import COLUMN
from kgraph.spec import Distribution, RestrictedMean
from kgraph.spec.estimands import instrument_of, reference_based_of
from kgraph.spec.timing import timing_of


def assemble(
    query: Query, solved: SolvedChains, blueprint: Blueprint, level: float
) -> tuple[xr.Dataset, list[KGraphWarning]]:
    found = [solved[chain] for chain in query.chains]
    model, chain, ratios = query.identification.model, query.means[-1], _ratios(query, found)
    warnings, readout = list(warnings_of(query, found, blueprint)), chain.readout
    if ratios and isinstance(readout, MeanOf):
        instrument = model[str(instrument_of(query.identification.mean))].columns[0]
        ratios.check(instrument)
        warnings += map(KGraphWarning, ratios.doubts(instrument, readout.outcome))
    common: dict[str, Any] = {
        "outcome": outcome_name(model),
        "level": level,
        "draws": blueprint.settings.draws,
        "rng": np.random.default_rng([blueprint.seed, 2]),
        "attrs": _attributes(query, found, blueprint, warnings),
    }
    if ratios:
        common["attrs"] |= ratios.record
        return _by_instrument(query, ratios, limits_of(query, blueprint)[0, 0], common), warnings
    axes = [_with_columns(axis, chain) for axis in result_axes(query.grid.axes)] + chain_axes(query)
    shape = tuple(len(axis.values) for axis in axes)
    estimate = side_by_side([solved[each].estimate for each in query.means])
    if isinstance(readout, LawOf):
        laws = [Law.of(c.readout, blueprint.tables["source"]) for c in query.means]  # type: ignore[arg-type]
        return _distribution(query, axes, estimate, laws, common), warnings
    counts = estimate.effective_n.reshape(query.grid.size, -1)
    if query.times and not isinstance(query.identification.estimand, RestrictedMean):
        counts = counts * followed_shares(query, found[0].nuisances)
        estimate = estimate.without(eventless(query, found[0].nuisances))
    if query.outcome_axes:
        result = _event_times(query, axes, estimate, counts, common)
        warnings += unreached(result, query)
        recorded = [*common["attrs"]["warnings"], *map(str, unreached(result, query))]
        return result.assign_attrs(encode(provenance(result) | {"warnings": recorded})), warnings
    if not chain.slope:
        limits = limits_of(query, blueprint)
        value = within(
            estimate.value.reshape(-1, *limits.shape[:2]), limits, cumulative="cumulative" in common["attrs"]
        )
        estimate = replace(estimate, value=value.reshape(estimate.value.shape))
        if not isinstance(query.identification.estimand, RestrictedMean):  # which is bounded, but is no risk
            common["bounds"] = np.tile(limits, (query.grid.size, 1, 1)).reshape(*shape, -1, 2)
    if query.deltas:
        shares = ([solved[each].estimate for each in chains] for chains in (query.unseen, query.left))
        unseen = side_by_side(times_added(*shares))
        return _sensitivity(query, axes, estimate, unseen, common), warnings
    if column := query.labelled:
        axes.append(results.Axis(common["outcome"], "label", column.levels, True, column.label))
    elif "bounds" in common:
        common["bounds"] = common["bounds"][..., 0, :]
    gaussian = _gaussian(estimate, tuple(len(axis.values) for axis in axes), counts)
    return results.curve(axes, gaussian, readout="slope" if chain.slope else "mean", **common), warnings


def _ratios(query: Query, found: list[SolvedChain]) -> Ratios | None:
    estimates, readout = [each.estimate for each in found], query.means[-1].readout
    if query.compliers and isinstance(readout, MeanOf):
        return Ratios.of_compliers(estimates, readout.outcome)
    return Ratios.of_slopes(*estimates) if query.first_stage else None


def _by_instrument(query: Query, ratios: Ratios, limits: Array, common: dict[str, Any]) -> xr.Dataset:
    value = np.vstack([ratios.values, np.zeros(len(ratios.freedom))])
    gaussian = results.JointNormal(value, ratios.factor, ratios.effective_n, ratios.freedom)
    if not query.compliers:
        return results.by_instrument([], gaussian, bounds=np.array([-np.inf, np.inf]), **common)
    return results.by_instrument(
        result_axes((query.compliers, *query.grid.axes[1:])), gaussian, bounds=limits, **common
    )


def _attributes(
    query: Query, found: list[SolvedChain], blueprint: Blueprint, warnings: list[KGraphWarning]
) -> dict[str, Any]:
    model, table, last = query.identification.model, blueprint.tables["source"], found[len(query.means) - 1]
    attrs, chain = declared(query, blueprint), query.means[-1]
    if isinstance(tree := query.identification.tree, FrontDoor):
        attrs["notes"].append(
            f"No adjustment set exists, so the front-door formula is used, through {quoted(tree.through)}."
        )
    attrs["notes"] += [*label_notes(chain, last.nuisances), *slight_gaps(query, last)]
    attrs["notes"] += dict.fromkeys(text for each in query.means for text, _ in last.nuisances.remarks(each))
    cautions = (text for each in blueprint.tables.values() for text in each.cautions)
    attrs |= {
        "terms": {
            k: v
            for c, each in zip(query.means, found, strict=False)
            for k, v in chosen_terms(c, each.nuisances).items()
        },
        "tuned": {
            k: v
            for c, each in zip(query.chains, found, strict=True)
            for k, v in tuned_values(c, each.fits).items()
        },
        "n_censored": sum(each.estimate.censored for each in found),
        "warnings": [*cautions, *map(str, warnings)],
    }
    if blueprint.solver.name == "lowrank":
        attrs["rank"] = max(each.rank or 0 for each in found)
        attrs["approximation_error"] = max(each.movement for each in found)
    if chain.per_unit:
        attrs["per_unit"] = unit_of(table.treatment[0])
    if (based := reference_based_of(query.identification.estimand)) and based.reason:
        attrs["reasons"] = leavers(based, table)
    if timing := timing_of(model):
        return attrs | event_attributes(query, table, timing)
    if query.labelled:
        attrs |= {"outcome_range": [0, 1], "constant_arms": []} | meaning(query.labelled)
    elif len(model.outcome.columns) == 1:
        columns = [table.columns[node.columns[0]] for node in model.outcomes]
        attrs |= extent(columns, table) | (meaning(columns[0]) if model.long or len(columns) == 1 else {})
    if model.is_sequential:
        attrs |= {"retention": retention(table)} | ({"cumulative": True} if model.event else {})
    return attrs


def limits_of(query: Query, blueprint: Blueprint) -> Array:
    """(chains, outputs, 2): the values of a binary outcome, between which a mean must lie; else infinite."""

    def limits(chain: Chain) -> tuple[float, float]:
        step = chain.regression
        if isinstance(step.readout, Completed) and step.readout.measure == "area":
            return 0.0, step.readout.horizon
        if query.identification.model.event or not isinstance(step.readout, MeanOf):
            return 0.0, 1.0
        return bounds(step.readout.outcome, blueprint.tables[step.sample]) or (-np.inf, np.inf)

    return np.array([[limits(chain)] * chain.outputs for chain in query.means])


def chain_axes(query: Query) -> list[results.Axis]:
    """The dimension, if any, along which its chains or its times lie."""
    if query.times:
        if isinstance(query.identification.estimand, RestrictedMean | Distribution):
            return []
        return [results.Axis("time", "time", query.times, False)]
    if columns := query.columns:
        labels = {column.name: column.label for column in columns if column.label}
        return [results.Axis(COLUMN, "column", [column.name for column in columns], True, "", labels)]
    visits = query.identification.model.visits
    return [results.Axis("visit", "visit", visits, True)] if visits else []


def result_axes(axes: tuple[Axis, ...]) -> list[results.Axis]:
    several = sum(axis.role == "received" for axis in axes) > 1

    def name(axis: Axis) -> str:
        if axis.role != "received":
            return axis.name or axis.column.name
        return f"received_{axis.column.name}" if several else "received"

    def label(axis: Axis) -> str:
        return axis.column.label and axis.column.label + {
            "received": " received",
            "mediators_at": " for the mediators",
        }.get(axis.role, "")

    return [
        results.Axis(name(a), a.role, a.labels, a.discrete, label(a), a.column.value_labels, a.column.dated)
        for a in axes
    ]


def _with_columns(axis: results.Axis, chain: Chain) -> results.Axis:
    """Each subgroup knows the column that it is a level of."""
    if axis.role != "subgroup":
        return axis
    partitions = next(item.subgroups for item in chain.first.inputs if item.subgroups)
    return replace(axis, columns=[each.columns[0].title for each in partitions for _ in range(each.size)])


def _gaussian(estimate: Estimate, shape: tuple[int, ...], counts: Array | None = None) -> results.JointNormal:
    """The `counts` of effective outcomes are by point, or by point and output."""
    factor = estimate.factor
    points, outputs = factor.shape[1:]
    counts, freedom = (
        np.broadcast_to(each.reshape(points, -1), (points, outputs)).reshape(shape)
        for each in (estimate.effective_n if counts is None else counts, estimate.freedom)
    )
    value = estimate.value[:, :outputs]
    return results.JointNormal(value.reshape(shape), factor.reshape(-1, *shape), counts, freedom)


def _sensitivity(
    query: Query, axes: list[results.Axis], mean: Estimate, unseen: Estimate, common: dict[str, Any]
) -> xr.Dataset:
    grid, deltas = query.grid, np.array(query.deltas)
    delta = results.Axis("delta", "delta", query.deltas[0], False)
    if len(deltas) > 1:
        arms = grid.axes[0].column
        common["attrs"]["delta"] = by_arm = dict(zip(arms.levels, deltas.tolist(), strict=True))
        delta = delta_axis(by_arm)
        deltas = deltas[grid.held.rows.columns[arms.name][grid.held.index]].repeat(len(query.means), axis=0)
    shape = [len(axis.values) for axis in axes]
    gaussian = _gaussian(tilted_by(deltas, mean, unseen), (*shape, len(delta.values)))
    return results.curve([*axes, delta], gaussian, readout="mean", **common)


def _event_times(
    query: Query, axes: list[results.Axis], estimate: Estimate, counts: Array, common: dict[str, Any]
) -> xr.Dataset:
    """The law of a time to an event, as far as it was followed."""
    estimand, shape = query.identification.estimand, tuple(len(axis.values) for axis in axes)
    assert isinstance(estimand, Distribution)
    return results.distribution(
        axes,
        _gaussian(estimate, (*shape, len(query.times)), counts),
        outcome_axes=tuple(result_axes(query.outcome_axes)),
        thresholds=np.array(query.times),
        support=(0.0, np.inf),
        probabilities=estimand.quantiles,
        embedding=None,
        samples=None,
        effective_n=estimate.effective_n.reshape(shape),
        **common,
    )


def _distribution(
    query: Query, axes: list[results.Axis], estimate: Estimate, laws: list[Law], common: dict[str, Any]
) -> xr.Dataset:
    estimand, readout, shape = (
        query.identification.estimand,
        laws[-1].readout,
        tuple(len(a.values) for a in axes),
    )
    assert isinstance(estimand, Distribution)
    count, outcome_shape = len(readout.thresholds), Grid(query.outcome_axes).shape
    _, embedding, at_candidates = np.split(estimate.value, [count, count + prod(outcome_shape)], axis=1)
    samples = None
    if estimand.samples:
        candidates = np.array(readout.candidates)
        grams = (law.gram(candidates, candidates) for law in laws)
        chosen = [
            herd(at_candidates[at :: len(laws)], gram, estimand.samples) for at, gram in enumerate(grams)
        ]
        samples = candidates[np.stack(chosen, axis=1)].reshape(*shape, estimand.samples, -1)
    columns, outcome_axes = [law.readout.outcome.columns[0] for law in laws], result_axes(query.outcome_axes)
    if len(outcome_axes) == 1:
        outcome_axes = [replace(outcome_axes[0], name=common["outcome"])]
    return results.distribution(
        axes,
        _gaussian(estimate, (*shape, count)) if count else None,
        outcome_axes=tuple(outcome_axes),
        thresholds=np.array(readout.thresholds),
        support=(min(c.low for c in columns), max(c.high for c in columns)),
        probabilities=estimand.quantiles,
        embedding=embedding.reshape(*shape, *outcome_shape),
        samples=samples,
        effective_n=estimate.effective_n.reshape(shape),
        **common,
    )
