"""Tables with a row for each point of a result. A long grid is thinned."""

import math
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from kgraph.errors import quoted
from kgraph.report.blocks import Table
from kgraph.report.comparisons import Comparisons
from kgraph.results import numbers
from kgraph.results.effects import HEADERS, INTERACTION, least_p_value, tabulated
from kgraph.results.layout import DELTA_BY_ARM, is_discrete, label_text, safe_names, title
from kgraph.results.numbers import Rounding
from kgraph.results.scales import wording
from kgraph.results.tables import summary

MOST_ROWS = 120
_POINTS_SHOWN = (11, 5, 3)  # of each continuous dimension, by how many there are


def thinned(
    result: xr.Dataset, keep: Mapping[Hashable, int] | None = None, whole: Hashable = None
) -> xr.Dataset:
    """A few evenly spaced points of each long continuous dimension, and the positions to `keep`."""
    long = [
        dim
        for dim in result["estimate"].dims
        if not is_discrete(result, dim) and result.sizes[dim] > _POINTS_SHOWN[0] + 1 and dim != whole
    ]
    count = _POINTS_SHOWN[min(len(long), len(_POINTS_SHOWN)) - 1]
    spaced = {dim: np.linspace(0, result.sizes[dim] - 1, count).round().astype(int) for dim in long}
    for dim, kept in (keep or {}).items():
        if (at := spaced.get(dim)) is not None:  # a reference that joined the grid may all but touch a point
            spaced[dim] = np.union1d(at[abs(at - kept) > 1], [at[0], kept, at[-1]])
    return result.isel(spaced)


def effects_table(found: Comparisons) -> Table:
    """On each scale side by side."""
    effect, level, where = found.effect, numbers.level(found.effect), found.where
    dims = effect["estimate"].dims
    columns: list[tuple[str, Sequence[str]]] = []
    for scale, each in found.shown.items():
        table = tabulated(thinned(each, keep=where)).head(MOST_ROWS)
        rounded = Rounding.of(table, scale)
        leading = safe_names(list(map(str, dims)), HEADERS)
        columns = columns or [*numbers.points(effect, dims, table[[*leading, *table.columns.drop(leading)]])]
        estimates, bounds = table["estimate"], (table["ci_lower"], table["ci_upper"])
        p_values = [numbers.p_value(p, least_p_value(each)) for p in table["p_value"]]
        tests = (
            [("p, interaction", list(map(numbers.p_value, table[INTERACTION])))]
            if INTERACTION in table
            else []
        )
        if len(found.shown) > 1:
            cells = list(map(rounded.with_interval, estimates, *bounds))
            columns += [
                (f"{found.measure(scale)} ({level} CI)", cells),
                (f"p, {wording(scale)}", p_values),
                *tests,
            ]
            continue
        columns += [
            (found.measure(scale), rounded.each(estimates)),
            ("Std. error", rounded.each(table["std_error"])),
            (f"{level} CI", rounded.intervals(*bounds)),
            ("p", p_values),
            *tests,
        ]
    points = effect["estimate"].size - effect["estimate"].size // math.prod(effect.sizes[d] for d in where)
    notes = _thinning(len(table), points)
    if DELTA_BY_ARM in effect.coords:
        by_arm = effect[DELTA_BY_ARM]
        notes += [
            f"Deltas for {quoted([label_text(arm)])}: {', '.join(numbers.labels(row))}."
            for arm, row in zip(by_arm[by_arm.dims[0]].values, by_arm.values.tolist(), strict=True)
        ]
    if points > 1:
        notes.append("Each interval and p-value is for its own row, with no allowance for the others.")
    against = ", ".join(f"{title(effect, dim)} = {found.label(dim, at)}" for dim, at in where.items())
    caption = f"Effects on the {found.quantity}, against {against}"
    return Table(caption, columns, len(dims), note=" ".join(notes))


def estimates_table(result: xr.Dataset, quantity: str) -> Table:
    table, dims = summary(thinned(result)).head(MOST_ROWS), result["estimate"].dims
    rounded, level = Rounding.of(table), numbers.level(result)
    columns = numbers.points(result, dims, table)
    if DELTA_BY_ARM in table:
        columns.append(("This arm's delta", numbers.labels(table[DELTA_BY_ARM].tolist())))
    measures = [
        ("Estimate", rounded.each(table["estimate"])),
        ("Std. error", rounded.each(table["std_error"])),
        (f"{level} CI", rounded.intervals(table["ci_lower"], table["ci_upper"])),
        (f"{level} band", rounded.intervals(table["band_lower"], table["band_upper"])),
        ("Effective n", [f"{count:,.0f}" for count in table["effective_n"]]),
    ]
    notes = [
        *_thinning(len(table), result["estimate"].size),
        "The band holds for all points at once. The effective n is the number of seen outcomes that an "
        "estimate is worth.",
    ]
    return Table(quantity[0].upper() + quantity[1:], columns + measures, len(columns), note=" ".join(notes))


def _thinning(shown: int, points: int) -> list[str]:
    return [f"{shown} of {points:,} points are shown."] if shown < points else []
