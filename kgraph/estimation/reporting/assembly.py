"""From the estimates of a query's chains to its labelled result and its warnings."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from kgraph import results
from kgraph.data import Array
from kgraph.errors import KGraphWarning, OverlapWarning, quoted
from kgraph.estimation.estimate.estimate import Estimate, side_by_side
from kgraph.estimation.links.readouts import Law
from kgraph.estimation.overlap.weakness import Weakness
from kgraph.estimation.reporting.outcomes import bounds, extent, meaning, outcome_name, within
from kgraph.estimation.reporting.provenance import chosen_terms, declared, label_notes, tuned_values
from kgraph.estimation.reporting.visits import of_records, retention
from kgraph.estimation.runner import Outcome, tolerance
from kgraph.estimation.transforms.compliers import Ratios
from kgraph.estimation.transforms.herding import herd
from kgraph.identification.formula import FrontDoor
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.grids import Axis, Grid
from kgraph.planning.lowering import Query
from kgraph.planning.readouts import LawOf, MeanOf
from kgraph.planning.steps import Chain
from kgraph.results.layout import COLUMN
from kgraph.spec import Distribution

_NAMED_POINTS, _MOST_LINES = 6, 12


def assemble(
    query: Query, outcomes: Mapping[Chain, Outcome], blueprint: Blueprint, level: float
) -> tuple[xr.Dataset, list[KGraphWarning]]:
    found = [outcomes[chain] for chain in query.chains]
    model, chain, ratios = query.identification.model, query.means[-1], None
    warnings, readout = list(warnings_of(query, found, blueprint)), chain.readout
    if query.compliers and isinstance(readout, MeanOf):
        instrument = query.grid.axes[0].column.name
        ratios = Ratios.of([each.estimate for each in found], readout.outcome, instrument)
        warnings += map(KGraphWarning, ratios.doubts(instrument, readout.outcome))
    common: dict[str, Any] = {
        "outcome": outcome_name(model),
        "level": level,
        "draws": blueprint.settings.draws,
        "rng": np.random.default_rng([blueprint.seed, 2]),
        "attrs": _attributes(query, found, blueprint, warnings),
    }
    if ratios and query.compliers:
        common["attrs"] |= {"complier_share": ratios.share, "instrument_strength": ratios.strength}
        gaussian = results.JointNormal(
            np.append(ratios.means, 0.0), ratios.factor, ratios.effective_n, ratios.freedom
        )
        (arms,), limits = result_axes((query.compliers,)), limits_of(query, blueprint)[0, 0]
        return results.compliers(arms, gaussian, bounds=limits, **common), warnings
    axes = result_axes(query.grid.axes) + chain_axes(query)
    shape = tuple(len(axis.values) for axis in axes)
    estimate = side_by_side([outcomes[each].estimate for each in query.means])
    if isinstance(readout, LawOf):
        laws = [Law.of(c.readout, blueprint.tables["source"]) for c in query.means]  # type: ignore[arg-type]
        return _distribution(query, axes, estimate, laws, common), warnings
    if not chain.slope:
        limits = limits_of(query, blueprint)
        value = within(estimate.value.reshape(-1, *limits.shape[:2]), limits, cumulative=model.event)
        estimate = replace(estimate, value=value.reshape(estimate.value.shape))
        common["bounds"] = np.tile(limits, (query.grid.size, 1, 1)).reshape(*shape, -1, 2)
    if query.deltas:
        unseen = side_by_side([outcomes[each].estimate for each in query.unseen])
        return _sensitivity(query, axes, estimate, unseen, common), warnings
    counts = (*shape, *[1] * bool(query.labelled))
    if column := query.labelled:
        axes.append(results.Axis(common["outcome"], "label", column.levels, True, column.label))
    elif "bounds" in common:
        common["bounds"] = common["bounds"][..., 0, :]
    gaussian = _gaussian(estimate, tuple(len(axis.values) for axis in axes), counts)
    return results.curve(axes, gaussian, readout="slope" if chain.slope else "mean", **common), warnings


def _attributes(
    query: Query, found: list[Outcome], blueprint: Blueprint, warnings: list[KGraphWarning]
) -> dict[str, Any]:
    model, table, last = query.identification.model, blueprint.tables["source"], found[len(query.means) - 1]
    attrs, chain = declared(query, blueprint), query.means[-1]
    if isinstance(tree := query.identification.tree, FrontDoor):
        attrs["notes"].append(
            f"No adjustment set exists, so the front-door formula is used, through {quoted(tree.through)}."
        )
    attrs["notes"] += [*label_notes(chain, last.nuisances), *_ordinary(query, last)]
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
        "n_censored": sum(outcome.estimate.censored for outcome in found),
        "warnings": [*cautions, *map(str, warnings)],
    }
    if blueprint.solver.name == "lowrank":
        attrs["rank"] = max(outcome.rank or 0 for outcome in found)
        attrs["approximation_error"] = max(outcome.movement for outcome in found)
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
        if query.identification.model.event or not isinstance(step.readout, MeanOf):
            return 0.0, 1.0
        return bounds(step.readout.outcome, blueprint.tables[step.sample]) or (-np.inf, np.inf)

    return np.array([[limits(chain)] * chain.outputs for chain in query.means])


def chain_axes(query: Query) -> list[results.Axis]:
    """The dimension, if any, along which its chains lie."""
    if columns := query.columns:
        labels = {column.name: column.label for column in columns if column.label}
        return [results.Axis(COLUMN, "column", [column.name for column in columns], True, "", labels)]
    visits = query.identification.model.visits
    return [results.Axis("visit", "visit", visits, True)] * bool(visits)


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


def _gaussian(
    estimate: Estimate, shape: tuple[int, ...], count_shape: tuple[int, ...]
) -> results.JointNormal:
    factor = estimate.factor
    value = estimate.value[:, : factor.shape[-1]]
    counts, freedom = estimate.effective_n.reshape(count_shape), estimate.freedom.reshape(count_shape)
    return results.JointNormal(value.reshape(shape), factor.reshape(-1, *shape), counts, freedom)


def _sensitivity(
    query: Query, axes: list[results.Axis], mean: Estimate, unseen: Estimate, common: dict[str, Any]
) -> xr.Dataset:
    """θ + δ · share unseen. Both sketches put a unit in the same bucket, so their covariance is kept."""
    grid, deltas = query.grid, np.array(query.deltas)
    labels = deltas[0]
    if len(deltas) > 1:
        arms = grid.axes[0].column
        varying = [row for row in deltas if len(set(row)) == len(row)]
        labels = max(varying, key=lambda row: np.abs(row).max()) if varying else np.arange(deltas.shape[1])
        common["attrs"]["delta"] = dict(zip(arms.levels, deltas.tolist(), strict=True))
        deltas = deltas[grid.held.rows.columns[arms.name][grid.held.index]].repeat(len(query.means), axis=0)
    value = mean.value + deltas * np.clip(unseen.value, 0.0, 1.0)
    noise = {sample: sketch + deltas * unseen.influence[sample] for sample, sketch in mean.influence.items()}
    bias = np.concatenate([mean.bias * np.ones_like(deltas), deltas * unseen.bias])
    tilted = Estimate(value, noise, bias, mean.effective_n, mean.freedom)
    shape, delta = [len(axis.values) for axis in axes], results.Axis("delta", "delta", labels.tolist(), False)
    gaussian = _gaussian(tilted, (*shape, len(labels)), (*shape, 1))
    return results.curve([*axes, delta], gaussian, readout="mean", **common)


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
        _gaussian(estimate, (*shape, count), (*shape, 1)) if count else None,
        outcome_axes=tuple(outcome_axes),
        thresholds=np.array(readout.thresholds),
        support=(min(c.low for c in columns), max(c.high for c in columns)),
        probabilities=estimand.quantiles,
        embedding=embedding.reshape(*shape, *outcome_shape),
        samples=samples,
        effective_n=estimate.effective_n.reshape(shape),
        **common,
    )


def warnings_of(query: Query, found: list[Outcome], blueprint: Blueprint) -> Iterator[KGraphWarning]:
    weaknesses = (
        weakness for each in found[: len(query.means)] for weakness in each.weaknesses if weakness.grave
    )
    if lines := list(dict.fromkeys(f"  {_at(query.grid, w)}" for w in weaknesses)):
        if len(lines) > _MOST_LINES:
            lines[_MOST_LINES - 1 :] = [f"  And {len(lines) - _MOST_LINES + 1} more such gaps."]
        yield OverlapWarning(
            "\n".join(["Support is weak, so these estimates lean on the model more than on data.", *lines])
            + "\n  Narrow the grid or the population, and see the result's 'effective_n'."
        )
    if (worst := max(found, key=lambda outcome: outcome.movement)).movement > tolerance(blueprint):
        limit = "'rank'" if blueprint.settings.rank else "'memory', or set a higher 'rank'"
        yield KGraphWarning(
            f"The rank stopped at {worst.rank} before the estimate settled: the last doubling moved it by "
            f"{worst.movement:.2g} standard errors. The intervals allow for that much. Raise {limit}."
        )
    for _, statement, grave in of_records(query, blueprint.tables["source"]):
        yield from [KGraphWarning(f"The estimate assumes this. {statement}")] * grave
    readout, adjustment = query.chains[0].readout, found[0].nuisances.adjustment(query.chains[0].regression)
    if adjustment and (lost := adjustment.left_out):
        yield KGraphWarning(
            f"The fit had no room for {len(lost)} of the terms that it chose, among them {lost[0]}, so "
            "it may be left confounded. Raise 'memory', or adjust for fewer columns."
        )
    if isinstance(readout, MeanOf) and readout.outcome.low == readout.outcome.high and len(query.means) == 1:
        yield KGraphWarning(
            f"Every seen value of '{readout.outcome.name}' is {readout.outcome.low:g}. "
            "The data then cannot say how far others might differ, so do not rely on the intervals."
        )


def _ordinary(query: Query, found: Outcome) -> list[str]:
    """Gaps in support that are worth recording, but not a warning."""
    slight = (weakness for weakness in found.weaknesses if not weakness.grave)
    return [_at(query.grid, weakness) for weakness in slight]


def _at(grid: Grid, weakness: Weakness) -> str:
    return f"{f'At {_named(grid, weakness.points)}' if grid.axes else 'Overall'}: {weakness.reason}."


def _named(grid: Grid, mask: Array) -> str:
    points = np.flatnonzero(mask)
    if len(points) <= _NAMED_POINTS:
        return "; ".join(grid.describe(int(point)) for point in points)
    shown = points[np.linspace(0, len(points) - 1, _NAMED_POINTS).astype(int)]
    return f"{len(points)} of {grid.size} points, among them " + "; ".join(
        grid.describe(int(point)) for point in shown
    )
