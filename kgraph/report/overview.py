"""The first page's table of all the analyses, and its one figure."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import xarray as xr

from kgraph.errors import KGraphError
from kgraph.pictures.forest import ForestRow, forest
from kgraph.report.blocks import Absent, Block, Picture, Table
from kgraph.report.comparisons import Comparisons, Point, Value
from kgraph.report.effects import is_curve, picture
from kgraph.results import numbers
from kgraph.results.effects import least_p_value
from kgraph.results.layout import MISSING_INFORMATION, dims_with_role, role
from kgraph.results.numbers import Rounding
from kgraph.results.scales import Scale, null

Measure = tuple[str, str]  # of an effect, and the quantity that it is on

_SIMPLER = {
    "Complete cases": "Complete cases are analysed in the same way, as if nobody else had taken part.",
    "Unadjusted": "The unadjusted figure is from the outcomes that were seen, with no regard to covariates.",
}
_LIFE_TABLE = "The unadjusted figure is from the life table, with no regard to covariates."


@dataclass(frozen=True)
class Line:
    """One analysis at one point, on each of its scales."""

    analysis: str
    found: Comparisons
    point: Point
    values: Mapping[Scale, Value]
    simpler: bool = False

    @property
    def first(self) -> tuple[Scale, Value]:
        return next(iter(self.values.items()))

    @property
    def title(self) -> str:
        """The analysis, with any delta that it supposes."""
        deltas = [dim for dim in dims_with_role(self.found.effect, "delta") if not self.simpler]
        return ", ".join([self.analysis, *(self.found.equation(dim, self.point[dim]) for dim in deltas)])

    @property
    def comparison(self) -> str:
        return self.found.name(self.point, without=("delta", "time"))

    @property
    def quantity(self) -> str:
        times = (self.found.label(dim, self.point[dim]) for dim in dims_with_role(self.found.effect, "time"))
        return " by time ".join([self.found.quantity, *times])

    def measure(self, scale: Scale) -> Measure:
        return self.found.measure(scale), self.found.quantity


@dataclass(frozen=True)
class Overview:
    """The first of the analyses is the main one."""

    analyses: Mapping[str, Comparisons]

    @property
    def main(self) -> Comparisons:
        return next(iter(self.analyses.values()))

    @cached_property
    def lines(self) -> list[Line]:
        lines: list[Line] = []
        for name, found in self.analyses.items():
            lines += _lines(name if len(self.analyses) > 1 else "Main analysis", found, found.shown)
        others = self.main.analysis.complete, self.main.analysis.unadjusted
        for name, other in zip(_SIMPLER, others, strict=True):
            if isinstance(other, xr.Dataset):
                lines += _lines(name, self.main, dict(_on_each_scale(self.main, other)), simpler=True)
        return sorted(lines, key=lambda line: line.found.quantity != self.main.quantity)

    def rounding(self, found: Comparisons, scale: Scale, times: float = 1.0) -> Rounding:
        """One for each measure, so that figures which are compared have the same digits."""
        measure = found.measure(scale), found.quantity
        alike = [e.values[scale] for e in self.lines if scale in e.values and e.measure(scale) == measure]
        table = {
            "std_error": [times * v.std_error for v in alike],
            "ci_lower": [times * v.lower for v in alike],
        }
        return Rounding.of(table, scale)

    def blocks(self) -> Iterator[Block]:
        if self.lines:
            yield self._table()
            yield self._figure()
        simpler = zip(_SIMPLER, (self.main.analysis.complete, self.main.analysis.unadjusted), strict=True)
        yield from (Absent(f"{name}: {each.text}") for name, each in simpler if isinstance(each, Absent))

    def _table(self) -> Table:
        lines = self.lines
        columns: list[tuple[str, Sequence[str]]] = [("Analysis", [line.title for line in lines])]
        caption = "All analyses"
        for heading, link, texts in (
            ("Quantity", " of the ", [line.quantity for line in lines]),
            ("Comparison", ": ", [line.comparison for line in lines]),
        ):
            if len(set(texts)) > 1:
                columns.append((heading, texts))
            elif texts[0]:
                caption += link + texts[0]
        labels = len(columns)
        columns += self._estimates()
        if any(null(line.found.effect) is not None for line in lines):
            floors = (least_p_value(line.found.effect) for line in lines)
            columns.append(
                ("p", [numbers.p_value(e.first[1].p_value, f) for e, f in zip(lines, floors, strict=True)])
            )
        if "n_imputations" in self.main.result.attrs:
            columns.append(("Missing information", list(map(_missing_information, lines))))
        return Table(caption, columns, labels, note=" ".join(self._notes()))

    def _estimates(self) -> Iterator[tuple[str, list[str]]]:
        """A column for each scale, and one for plain means that are compared with nothing."""
        measures: dict[str, set[str]] = {}
        cells: dict[str, list[str]] = {}
        for at, line in enumerate(self.lines):
            for scale, value in line.values.items():
                kind = "estimate" if line.found.reference is None else scale.replace("_", " ")
                measures.setdefault(kind, set()).add(line.found.measure(scale))
                cells.setdefault(kind, [""] * len(self.lines))[at] = self._written(line, scale, value)
        for kind, names in measures.items():
            heading = names.pop() if len(names) == 1 else kind.capitalize()
            yield f"{heading} ({numbers.level(self.main.result)} CI)", cells[kind]

    def _notes(self) -> Iterator[str]:
        main, shown = self.main, {line.analysis for line in self.lines if line.simpler}
        texts = _SIMPLER | ({"Unadjusted": _LIFE_TABLE} if main.analysis.query.times else {})
        yield from (text for name, text in texts.items() if name in shown)
        if "Unadjusted" in shown and dims_with_role(main.result, "policy"):
            yield "It does hold fixed whatever any of the rules reads."
        if "Complete cases" in shown and main.analysis.query.columns:
            yield "Complete cases have every one of the outcome's columns."
        if "n_imputations" in main.result.attrs:
            yield "Missing information is the share of the variance that is owed to imputed values."
        yield from dict.fromkeys(note for found in self.analyses.values() for note in found.notes)

    def _written(self, line: Line, scale: Scale, value: Value) -> str:
        return self.rounding(line.found, scale).with_interval(value.estimate, value.lower, value.upper)

    def _figure(self) -> Block:
        """The main analysis along its doses, visits, times or subgroups; else the table as a forest plot."""
        main, scale = self.main, self.lines[0].first[0]
        if is_curve(main.result):
            return picture(main.effect if dims_with_role(main.result, "subgroup") else main.result)
        groups: dict[str, list[ForestRow]] = {}
        for line in self.lines:
            if scale in line.values and line.measure(scale) == self.lines[0].measure(scale):
                value = line.values[scale]
                row = ForestRow(
                    line.title, value.estimate, value.lower, value.upper, self._written(line, scale, value)
                )
                groups.setdefault(line.comparison, []).append(row)
        heading = f"{main.measure(scale)} ({numbers.level(main.result)} CI)"
        quantity = self.lines[0].quantity
        subject = quantity if main.reference is None else f"effect on the {quantity}"
        return Picture.of(forest(groups, heading, null(main.effect)), f"The {subject}, by each analysis")


def _lines(
    name: str, found: Comparisons, effects: Mapping[Scale, xr.Dataset], *, simpler: bool = False
) -> Iterator[Line]:
    """A simpler analysis has no deltas, so it stands only beside the first of those."""
    values = zip(*(found.values(effect) for effect in effects.values()), strict=True)
    for point, on_scales in zip(found.points, values, strict=False):
        shifted = any(
            role(found.effect, d) == "delta" and at != found.points[0][d] for d, at in point.items()
        )
        if not (simpler and shifted):
            yield Line(name, found, point, dict(zip(effects, on_scales, strict=True)), simpler)


def _on_each_scale(found: Comparisons, other: xr.Dataset) -> Iterator[tuple[Scale, xr.Dataset]]:
    for scale in found.shown:
        try:
            yield scale, found.of(other, scale)
        except KGraphError:  # such as a ratio to a risk of 0
            continue


def _missing_information(line: Line) -> str:
    effect = line.found.effect
    if line.simpler or MISSING_INFORMATION not in effect:
        return ""
    return numbers.percent(float(effect[MISSING_INFORMATION].isel(line.point)))
