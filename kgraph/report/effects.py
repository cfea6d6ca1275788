"""One estimand's effects, beside those of simpler analyses, and then the means that they compare."""

from collections.abc import Iterator, Sequence

import xarray as xr

from kgraph.errors import KGraphError
from kgraph.pictures.estimates import figure
from kgraph.pictures.forest import ForestRow, forest
from kgraph.pictures.subgroups import as_forest
from kgraph.report import grids
from kgraph.report.blocks import Absent, Block, Paragraph, Picture, Table
from kgraph.report.comparisons import Comparisons, Value, viewed
from kgraph.results import numbers
from kgraph.results.effects import stages
from kgraph.results.layout import compared_along, dims_with_role, is_discrete, long_name, title
from kgraph.results.numbers import Rounding
from kgraph.results.scales import Scale, null

_SIMPLER = {
    "Complete cases": "The complete cases are analysed in the same way, as if nobody else had taken part.",
    "Unadjusted": "The unadjusted figure is from the outcomes that were seen, with no regard to covariates.",
}
_LIFE_TABLE = "The unadjusted figure is from the life table, with no regard to covariates."


def effects(found: Comparisons) -> Iterator[Block]:
    result, effect = found.result, found.effect
    if found.reference is not None:
        yield grids.effects_table(found)
        yield from (each for each in found.effects.values() if isinstance(each, Absent))
    if instrumented := stages(effect):
        yield Paragraph(instrumented)
    if dims_with_role(effect, "effect"):
        yield Paragraph(
            "The direct effect keeps the mediators as under the reference, and the indirect effect is "
            "the rest. The share is the indirect effect over the total."
        )
    if not (dims_with_role(result, "delta") or dims_with_role(result, "subgroup")):
        yield from _beside_simpler(found)
    # From the first dose, a curve's effects have the shape of its means.
    says_more = effect["estimate"].ndim > 1 or (found.asked is not None and not _is_arms(effect))
    if found.reference is not None and says_more:
        yield picture(effect)
    if not _is_arms(result) and as_forest(result) is None:
        yield picture(result)
    yield grids.estimates_table(viewed(result), found.quantity)


def _is_arms(result: xr.Dataset) -> bool:
    """Whether the forest plot and a table show all of it."""
    dims = result["estimate"].dims
    return len(dims) < 2 and all(dim in compared_along(result) and is_discrete(result, dim) for dim in dims)


def picture(result: xr.Dataset) -> Block:
    try:
        drawn = figure(result)
    except KGraphError as error:
        return Absent(f"No plot. {error}")
    shown = "estimate" if "estimate" in result else "embedding"
    along = " and ".join(title(result, dim) for dim in result[shown].dims)
    return Picture.of(drawn, f"{long_name(result, shown)}, by {along}")


def _beside_simpler(found: Comparisons) -> Iterator[Block]:
    others = dict(zip(_SIMPLER, (found.analysis.complete, found.analysis.unadjusted), strict=True))
    names, level = list(map(found.name, found.points)), numbers.level(found.result)
    cells: dict[str, dict[tuple[str, str], str]] = {}
    for scale, effect in found.shown.items():
        values = {"Adjusted": list(found.values(effect))}
        for name, other in others.items():
            values |= _simpler(found, other, scale, name)
        own = {
            "std_error": [v.std_error for v in values["Adjusted"]],
            "ci_lower": [v.lower for v in values["Adjusted"]],
        }
        rounded, heading = Rounding.of(own, scale), f"{found.measure(scale)} ({level} CI)"
        groups = {
            point: [_line(name, each[at], rounded) for name, each in values.items()]
            for at, point in enumerate(names)
        }
        cells[heading] = {(point, line.name): line.text for point, lines in groups.items() for line in lines}
        caption = (
            f"the {found.quantity}" if found.reference is None else f"the effect on the {found.quantity}"
        )
        yield Picture.of(
            forest(groups, heading, null(effect)),
            f"{found.measure(scale)}: {caption}, beside simpler analyses",
        )

    rows = list(next(iter(cells.values())))
    points, analyses = zip(*rows, strict=True)
    columns: list[tuple[str, Sequence[str]]] = [
        *([("Comparison", points)] if any(names) else []),
        ("Analysis", analyses),
    ]
    texts = _SIMPLER | ({"Unadjusted": _LIFE_TABLE} if found.analysis.query.times else {})
    notes = [text for name, text in texts.items() if name in analyses]
    if dims_with_role(found.result, "policy"):
        notes.append("It does hold fixed whatever any of the rules reads.")
    if found.analysis.query.columns:
        notes.append("Complete cases have every one of the outcome's columns.")
    note = " ".join(notes + found.notes)
    measures = [(heading, [own.get(row, numbers.NOTHING) for row in rows]) for heading, own in cells.items()]
    yield Table("Beside simpler analyses", columns + measures, len(columns), note=note)
    for name, other in others.items():
        if isinstance(other, Absent):
            yield Absent(f"{name}: {other.text}")


def _simpler(found: Comparisons, other: object, scale: Scale, name: str) -> dict[str, list[Value]]:
    """Nothing, where it was not run or has no value on this scale."""
    try:
        return {name: list(found.values(found.of(other, scale)))} if isinstance(other, xr.Dataset) else {}
    except KGraphError:
        return {}


def _line(name: str, value: Value, rounded: Rounding) -> ForestRow:
    ends = value.estimate, value.lower, value.upper
    return ForestRow(name, *ends, rounded.with_interval(*ends))
