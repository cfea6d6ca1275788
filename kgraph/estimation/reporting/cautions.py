"""The warnings and notes that a result carries about its fits."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from kgraph._advice import setting
from kgraph.data import Array
from kgraph.errors import KGraphWarning, OverlapWarning
from kgraph.estimation.overlap.follow_up import follow_up_weaknesses
from kgraph.estimation.overlap.weakness import Weakness
from kgraph.estimation.reporting.holes import needed_by_holes
from kgraph.estimation.runner import SolvedChain, tolerance
from kgraph.identification.detour_words import listed_order
from kgraph.identification.formula import Mediated
from kgraph.planning import strategies
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.grids import Grid
from kgraph.planning.lowering import Query
from kgraph.planning.readouts import MeanOf
from kgraph.results.layout import PROBABILITY
from kgraph.spec.estimands import reference_based_of

_NAMED_POINTS, _MOST_LINES = 6, 12


def warnings_of(query: Query, found: list[SolvedChain], blueprint: Blueprint) -> Iterator[KGraphWarning]:
    weaknesses = [
        weakness for each in found[: len(query.means)] for weakness in each.weaknesses if weakness.grave
    ]
    weaknesses += follow_up_weaknesses(query, found[0].nuisances)
    if lines := list(dict.fromkeys(f"  {_at(query.grid, w)}" for w in weaknesses)):
        if len(lines) > _MOST_LINES:
            lines[_MOST_LINES - 1 :] = [f"  And {len(lines) - _MOST_LINES + 1} more such gaps."]
        yield OverlapWarning(
            "\n".join(["Support is weak, so these estimates lean on the model more than on data.", *lines])
            + "\n  Treat these with caution, or ask about treatments and people that the data cover better."
        )
    if (worst := max(found, key=lambda each: each.movement)).movement > tolerance(blueprint):
        limit = "'rank'" if blueprint.settings.rank else "'memory', or set a higher 'rank'"
        yield KGraphWarning(
            f"The rank stopped at {worst.rank} before the estimate settled: the last doubling moved it by "
            f"{worst.movement:.2g} standard errors. The intervals allow for that much. Raise {limit}."
        )
    doubted = [each.assumption for each in needed_by_holes(query, blueprint.tables["source"]) if each.warns]
    if isinstance(tree := query.identification.tree, Mediated):
        doubted += listed_order(tree, query.identification.model)
    yield from (KGraphWarning(each.statement) for each in doubted)
    if based := reference_based_of(query.identification.estimand):
        yield from map(KGraphWarning, strategies.doubts(based, blueprint.tables["source"]))
    remarks = (remark for chain in query.means for remark in found[0].nuisances.remarks(chain))
    yield from map(KGraphWarning, dict.fromkeys(text for text, grave in remarks if grave))
    readout, adjustment = query.chains[0].readout, found[0].nuisances.adjustment(query.chains[0].regression)
    if adjustment and (lost := adjustment.left_out):
        yield KGraphWarning(
            f"The fit had no room for {len(lost)} of the terms that it chose, among them {lost[0]}, so it "
            f"may be left confounded. Raise {setting('memory')}, or leave out covariates that are not "
            "confounders."
        )
    if isinstance(readout, MeanOf) and readout.outcome.low == readout.outcome.high and len(query.means) == 1:
        yield KGraphWarning(
            f"Every seen value of '{readout.outcome.name}' is {readout.outcome.low:g}. "
            "The data then cannot say how far others might differ, so do not rely on the intervals."
        )


def unreached(result: xr.Dataset, query: Query) -> list[KGraphWarning]:
    """The quantiles of a time to an event that follow-up ends short of."""
    lacking = result["quantiles"].isnull().values.reshape(query.grid.size, -1)
    lines = [
        f"{'The median' if p == 0.5 else f'The {p:g} quantile'} is not reached"
        + (f" at {_named(query.grid, points)}." if query.grid.axes else ".")
        for p, points in zip(result[PROBABILITY].values, lacking.T, strict=True)
        if points.any()
    ]
    reason = (
        f"The risk is still below that level at the last event, at {query.times[-1]:g}, so the quantile is "
        "left empty. Report a Risk or a RestrictedMean."
    )
    return [KGraphWarning(" ".join([*lines, reason]))] if lines else []


def slight_gaps(query: Query, found: SolvedChain) -> list[str]:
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
