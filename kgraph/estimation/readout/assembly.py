"""From the estimates of a query's chains to its labelled result and its warnings."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from kgraph import results
from kgraph.data import Array
from kgraph.errors import KGraphWarning, OverlapWarning
from kgraph.estimation.fit.targets import Law
from kgraph.estimation.intervals.covariance import Estimate
from kgraph.estimation.readout.herding import herd
from kgraph.estimation.readout.outcomes import bounds, extent, meaning
from kgraph.estimation.readout.provenance import chosen_terms, declared, label_notes
from kgraph.estimation.runner import Outcome, tolerance
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.grids import Axis, Grid
from kgraph.planning.lowering import Query
from kgraph.planning.steps import Chain, LawOf, MeanOf
from kgraph.spec import Distribution

_NAMED_POINTS, _MOST_LINES = 6, 12


def assemble(
    query: Query, outcomes: Mapping[Chain, Outcome], blueprint: Blueprint, level: float
) -> tuple[xr.Dataset, list[KGraphWarning]]:
    found = [outcomes[chain] for chain in query.chains]
    warnings = list(warnings_of(query, found, blueprint))
    table, chain = blueprint.tables["source"], query.chains[0]
    attrs = declared(query, blueprint)
    attrs["notes"] += [*label_notes(chain, found[0].fits), *_ordinary(query, found[0])]
    attrs |= {
        "terms": chosen_terms(chain, found[0].fits),
        "tuned": {name: record for outcome in found for name, record in outcome.tuned.items()},
        "n_censored": sum(outcome.estimate.censored for outcome in found),
        "warnings": [
            *(text for each in blueprint.tables.values() for text in each.cautions),
            *map(str, warnings),
        ],
    }
    if blueprint.solver.name == "lowrank":
        attrs["rank"] = max(outcome.rank or 0 for outcome in found)
        attrs["approximation_error"] = max(outcome.movement for outcome in found)
    outcome = query.identification.model.outcome
    if len(outcome.columns) == 1:
        attrs |= extent(column := table.columns[outcome.columns[0]], table) | meaning(column)
    common = {
        "outcome": outcome.columns[0] if len(outcome.columns) == 1 else outcome.name,
        "level": level,
        "draws": blueprint.settings.draws,
        "rng": np.random.default_rng([blueprint.seed, 2]),
        "attrs": attrs,
    }
    estimate = found[0].estimate
    if isinstance(readout := query.chains[0].regression.readout, LawOf):
        return _distribution(query, estimate, Law.of(readout, blueprint.tables["source"]), common), warnings
    assert isinstance(readout, MeanOf)
    if not chain.slope and (limits := bounds(readout.outcome, table)):
        estimate, common["bounds"] = replace(estimate, value=estimate.value.clip(*limits)), limits
    if query.deltas:
        return _sensitivity(query, estimate, found[1].estimate, common), warnings
    gaussian = _gaussian(estimate, query.grid.shape, query.grid.shape)
    kind = "slope" if query.chains[0].slope else "mean"
    return results.curve(result_axes(query.grid.axes), gaussian, readout=kind, **common), warnings  # type: ignore[arg-type]


def result_axes(axes: tuple[Axis, ...]) -> list[results.Axis]:
    several = sum(axis.role == "received" for axis in axes) > 1

    def name(axis: Axis) -> str:
        if axis.role != "received":
            return axis.column.name
        return f"received_{axis.column.name}" if several else "received"

    def label(axis: Axis) -> str:
        return axis.column.label and axis.column.label + " received" * (axis.role == "received")

    return [
        results.Axis(name(a), a.role, a.labels, a.discrete, label(a), a.column.value_labels) for a in axes
    ]


def _gaussian(estimate: Estimate, shape: tuple[int, ...], count_shape: tuple[int, ...]) -> results.Gaussian:
    factor = np.concatenate([*estimate.noise.values(), estimate.bias])
    value = estimate.value[:, : factor.shape[-1]]
    return results.Gaussian(
        value.reshape(shape), factor.reshape(-1, *shape), estimate.effective_n.reshape(count_shape)
    )


def _sensitivity(query: Query, mean: Estimate, unseen: Estimate, common: dict[str, Any]) -> xr.Dataset:
    """θ + δ · share unseen. Both sketches put a unit in the same bucket, so their covariance is kept."""
    grid, deltas = query.grid, np.array(query.deltas)
    labels = deltas[0]
    if len(deltas) > 1:
        arms = grid.axes[0].column
        varying = [row for row in deltas if len(set(row)) == len(row)]
        labels = max(varying, key=lambda row: np.abs(row).max()) if varying else np.arange(deltas.shape[1])
        common["attrs"]["delta"] = dict(zip(arms.levels, deltas.tolist(), strict=True))
        deltas = deltas[grid.held.rows.columns[arms.name][grid.held.index]]
    value = mean.value + deltas * np.clip(unseen.value, 0.0, 1.0)
    noise = {sample: sketch + deltas * unseen.noise[sample] for sample, sketch in mean.noise.items()}
    bias = np.concatenate([mean.bias * np.ones_like(deltas), deltas * unseen.bias])
    tilted = Estimate(value, noise, bias, mean.effective_n, mean.units)
    axes = [*result_axes(grid.axes), results.Axis("delta", "delta", labels.tolist(), False)]
    return results.curve(
        axes, _gaussian(tilted, (*grid.shape, len(labels)), (*grid.shape, 1)), readout="mean", **common
    )


def _distribution(query: Query, estimate: Estimate, law: Law, common: dict[str, Any]) -> xr.Dataset:
    estimand, readout, shape = query.identification.estimand, law.readout, query.grid.shape
    assert isinstance(estimand, Distribution)
    count, outcome_shape = len(readout.thresholds), Grid(query.outcome_axes).shape
    _, embedding, at_candidates = np.split(estimate.value, [count, count + prod(outcome_shape)], axis=1)
    samples = None
    if estimand.samples:
        candidates = np.array(readout.candidates)
        chosen = herd(at_candidates, law.gram(candidates, candidates), estimand.samples)
        samples = candidates[chosen].reshape(*shape, estimand.samples, -1)
    column = readout.outcome.columns[0]
    return results.distribution(
        result_axes(query.grid.axes),
        _gaussian(estimate, (*shape, count), (*shape, 1)) if count else None,
        outcome_axes=tuple(result_axes(query.outcome_axes)),
        thresholds=np.array(readout.thresholds),
        support=(column.low, column.high),
        probabilities=estimand.quantiles,
        embedding=embedding.reshape(*shape, *outcome_shape),
        samples=samples,
        effective_n=estimate.effective_n.reshape(shape),
        **common,
    )


def warnings_of(query: Query, found: list[Outcome], blueprint: Blueprint) -> Iterator[KGraphWarning]:
    if weaknesses := [weakness for weakness in found[0].weaknesses if weakness.grave]:
        lines = [f"  At {_named(query.grid, weakness.points)}: {weakness.reason}." for weakness in weaknesses]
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
    readout, fits = query.chains[0].regression.readout, found[0].fits
    if fits.with_terms and (lost := fits.tuner.adjuster.adjustment(query.chains[0].regression).left_out):
        yield KGraphWarning(
            f"The fit had no room for {len(lost)} of the terms that it chose, among them {lost[0]}, so "
            "it may be left confounded. Raise 'memory', or adjust for fewer columns."
        )
    if isinstance(readout, MeanOf) and readout.outcome.low == readout.outcome.high:
        yield KGraphWarning(
            f"Every seen value of '{readout.outcome.name}' is {readout.outcome.low:g}. "
            "The intervals allow only for a rare event of size 1."
        )


def _ordinary(query: Query, found: Outcome) -> list[str]:
    """Gaps in support that are worth recording, but not a warning."""
    slight = (weakness for weakness in found.weaknesses if not weakness.grave)
    return [f"At {_named(query.grid, weakness.points)}: {weakness.reason}." for weakness in slight]


def _named(grid: Grid, mask: Array) -> str:
    points = np.flatnonzero(mask)
    if len(points) <= _NAMED_POINTS:
        return "; ".join(grid.describe(int(point)) for point in points)
    shown = points[np.linspace(0, len(points) - 1, _NAMED_POINTS).astype(int)]
    return f"{len(points)} of {grid.size} points, among them " + "; ".join(
        grid.describe(int(point)) for point in shown
    )
