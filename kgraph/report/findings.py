"""The results: for each estimand its plot, its table and its contrasts."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from kgraph.errors import KGraphError, quoted
from kgraph.estimation.readout.outcomes import outcome_name
from kgraph.pictures.estimates import figure
from kgraph.report import numbers
from kgraph.report.blocks import Absent, Block, Headline, Paragraph, Picture, Table
from kgraph.report.numbers import Rounding
from kgraph.results.contrast import locate
from kgraph.results.layout import (
    DELTA_BY_ARM,
    compared_along,
    dims_with_role,
    equation,
    is_discrete,
    label_text,
    long_name,
    title,
)
from kgraph.results.scales import Scale
from kgraph.spec import (
    ATT,
    CATE,
    LATE,
    Distribution,
    Estimand,
    Mean,
    Mediation,
    Model,
    Plain,
    Policy,
    ReferenceBased,
    Sensitivity,
    Shift,
    Slope,
)
from kgraph.spec.values import listed

_COMPARED = {"difference": "Difference in mean", "ratio": "Ratio of mean", "odds_ratio": "Odds ratio of"}
_MOST_HEADLINES = 4
_POINTS_SHOWN = (11, 5, 3)  # of each continuous dimension, by how many there are
_MOST_ROWS = 120


def in_words(estimand: Estimand, model: Model) -> str:
    """The question that an estimand answers."""
    y, d = f"'{outcome_name(model)}'", quoted((node.name for node in model.treatments), 4)
    y += " at each visit" * bool(model.visits)
    d += " throughout" * (len(model.treatments) > 1)
    match estimand if isinstance(estimand, Plain) else estimand.estimand:
        case ATT():
            who = f"those who received one value of {d} had all been given another, or the same"
        case CATE(by=by):
            who = f"everyone with one value of {quoted(listed(by, 'by'))} were given the same {d}"
        case Shift():
            who = f"everyone in the target population were given the same {d}"
        case Mediation(through=through):
            who = f"everyone were given one {d}, while {quoted(through)} stayed as under another or the same"
        case LATE(instrument=instrument):
            who = f"all those whose {d} follows '{instrument}' were given the same {d}"
        case Mean():
            who = "any treatment stayed as it was given"
        case Policy():
            who = "everyone were treated by the same rule"
        case _:
            who = f"everyone were given the same {d}"
    if isinstance(estimand, ReferenceBased):
        fate = estimand.method.replace("_", " ")
        who += f", and those who leave fared like the arm '{estimand.reference}' ({fate})"
    elif model.selection is not None:
        who += ", and every outcome were seen"
    mean = "cumulative risk" if model.event else "mean"
    match estimand:
        case Slope():
            return f"How fast the {mean} of {y} would change with the dose, if {who}."
        case Distribution():
            return f"The distribution of {y} if {who}."
        case Sensitivity():
            return f"The {mean} of {y} if {who}, with unseen outcomes above their prediction by delta."
    return f"The {mean} of {y} if {who}."


@dataclass(frozen=True)
class Finding:
    """One estimand's result, and the reference that the user asked for, if any."""

    result: xr.Dataset
    asked: Any = None
    scale: Scale = "difference"

    def blocks(self) -> Iterator[Block]:
        result = self.result
        yield _picture(result)
        if "estimate" not in result:
            yield Absent("An outcome of several columns has no CDF or intervals, only the embedding above.")
            return
        yield _table(self._view(result))
        if self._decomposed is not None:
            yield _picture(self._decomposed)
            yield _table(self._decomposed, without=locate(self._decomposed, self._origin))
            yield Paragraph(
                "The direct effect keeps the mediators as under the reference, and the indirect effect is "
                "the rest. The share is the indirect effect over the total."
            )
            return
        if self._reference is None:
            if dims_with_role(result, "delta"):
                yield Absent("Tipping points need a reference value of the treatment, and none was given.")
            return
        effect = self._view(result.kg.contrast(self._reference, self.scale))
        if effect["estimate"].ndim > 1 or not self._has_arms:
            yield _picture(effect)
        yield _table(effect, without=locate(result, self._reference))
        if dims_with_role(result, "delta"):
            yield from self._tipping_points()

    def headlines(self) -> list[Headline]:
        """A few comparisons of means: between arms, or between the ends of a curve, at the last visit."""
        result, reference = self.result, self._reference
        if result.attrs["readout"] != "mean" or dims_with_role(result, "delta"):
            return []
        if self._decomposed is not None:
            return self._parts(self._decomposed)
        last = dict.fromkeys(dims_with_role(result, "visit"), -1)
        when = "".join(f", {equation(result.isel(last), dim)}" for dim in last)
        result = result.isel(last, drop=True)
        if result["estimate"].ndim == 1 and not self._has_arms:
            (dose,) = result["estimate"].dims
            doses = result[dose].values
            reference = doses.min() if reference is None else reference
            shown = np.union1d([doses.argmin(), doses.argmax()], list(locate(result, reference).values()))
            result = result if len(doses) <= _MOST_HEADLINES else result.isel({dose: shown})
        if reference is None or result["estimate"].size > 2 * _MOST_HEADLINES:
            return []
        effect, where = result.kg.contrast(reference, self.scale), locate(result, reference)
        table, dims = _rows(effect, where), effect["estimate"].dims
        rounded, names = Rounding.to(table["std_error"]), [title(effect, dim) for dim in dims]
        base = {dim: numbers.along(result, dim)[i] for dim, i in where.items()}
        points = zip(
            *(numbers.along(effect, dim, table.iloc[:, i]) for i, dim in enumerate(dims)), strict=True
        )
        subjects = [
            ", ".join(
                f"{name} = {label}" + (f" against {base[dim]}" if dim in base else "")
                for dim, name, label in zip(dims, names, point, strict=True)
            )
            for point in points
        ]
        intervals = rounded.intervals(table["ci_lower"], table["ci_upper"])
        if len(table) > _MOST_HEADLINES:
            return []
        outcome = result.attrs.get("outcome_label", result.attrs["outcome"])
        outcome += f" = {result.attrs['event']}" if "event" in result.attrs else ""
        return [
            Headline(
                f"{_COMPARED[self.scale]} {outcome}: {subject}{when}",
                rounded(value),
                f"{numbers.level(result)} interval {interval}",
            )
            for subject, value, interval in zip(subjects, table["estimate"], intervals, strict=True)
        ]

    def _parts(self, effects: xr.Dataset) -> list[Headline]:
        """Of the value furthest along the grid from the reference."""
        ((dose, at),), (effect,) = locate(effects, self._origin).items(), dims_with_role(effects, "effect")
        last = effects.isel({dose: 0 if 2 * at >= effects.sizes[dose] else -1, effect: slice(3)})
        table, compared = (
            last.kg.summary(),
            f"{equation(last, dose)} against {numbers.along(effects, dose)[at]}",
        )
        rounded, level = Rounding.to(table["std_error"]), numbers.level(effects)
        rows = zip(
            table[effect],
            table["estimate"],
            rounded.intervals(table["ci_lower"], table["ci_upper"]),
            strict=True,
        )
        return [
            Headline(f"{n.title()} effect: {compared}", rounded(v), f"{level} interval {i}")
            for n, v, i in rows
        ]

    @property
    def _origin(self) -> Any:
        (dose,) = compared_along(self.result)
        return self.result[dose].values[0] if self.asked is None else self.asked

    @cached_property
    def _decomposed(self) -> xr.Dataset | None:
        mediated = dims_with_role(self.result, "mediators_at") and self.result.attrs["readout"] == "mean"
        return (
            self.result.kg.decompose(self._origin) if mediated and self.result["estimate"].size > 1 else None
        )

    @property
    def _has_arms(self) -> bool:
        return all(is_discrete(self.result, dim) for dim in compared_along(self.result))

    @cached_property
    def _reference(self) -> Any:
        """By default the first arm; a curve has none."""
        doses = [self.result[dim] for dim in compared_along(self.result)]
        if all(dose.size == 1 for dose in doses):
            return None
        if self.asked is not None or not self._has_arms:
            return self.asked
        return {dose.name: dose.values[0] for dose in doses}

    @staticmethod
    def _view(result: xr.Dataset) -> xr.Dataset:
        """Quantiles say more in a table than a CDF does."""
        view: xr.Dataset = result.kg.quantiles() if "quantiles" in result else result
        return view

    def _tipping_points(self) -> Iterator[Block]:
        (delta,) = dims_with_role(self.result, "delta")
        try:
            shown = thinned(self.result, keep=locate(self.result, self._reference), whole=delta)
            table = shown.kg.tipping_point(self._reference).head(_MOST_ROWS)
        except KGraphError as error:
            yield Absent(f"No tipping points. {error}")
            return
        dims = [dim for dim in self.result["estimate"].dims if dim != delta]
        columns = numbers.points(self.result, dims, table)
        columns.append(("Direction", table["direction"].tolist()))
        columns += [
            (name, list(map(numbers.brief, table[name]))) for name in table.columns[len(columns) : -1]
        ]
        columns.append(("Meaning", table["note"].tolist()))
        yield Paragraph(
            "A tipping point is how far the unseen outcomes must lie from their prediction, in the outcome's "
            "units, before the interval for a difference reaches zero."
        )
        yield Table("Tipping points", columns, labels=len(dims) + 1, remarks=1)


def _picture(result: xr.Dataset) -> Block:
    try:
        drawn = figure(result)
    except KGraphError as error:
        return Absent(f"No plot. {error}")
    shown = "estimate" if "estimate" in result else "embedding"
    along = " and ".join(title(result, dim) for dim in result[shown].dims)
    return Picture.of(drawn, f"{long_name(result, shown)}, by {along}")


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
    return result.isel({dim: np.union1d(at, (keep or {}).get(dim, 0)) for dim, at in spaced.items()})


def _rows(result: xr.Dataset, without: Mapping[Hashable, int]) -> Any:
    """The summary of a thinned result, less the rows at the reference."""
    shown = thinned(result, keep=without)
    table, dims = shown.kg.summary(), shown["estimate"].dims
    at_reference = [table.iloc[:, dims.index(dim)] == result[dim].values[i] for dim, i in without.items()]
    return table[~np.logical_and.reduce(at_reference)] if without else table


def _table(result: xr.Dataset, without: Mapping[Hashable, int] | None = None) -> Table:
    table, dims = _rows(result, without or {}).head(_MOST_ROWS), result["estimate"].dims
    rounded, level = Rounding.to(table["std_error"]), numbers.level(result)
    columns = numbers.points(result, dims, table)
    if DELTA_BY_ARM in table and not without:
        columns.append(("This arm's delta", numbers.labels(table[DELTA_BY_ARM].tolist())))
    labels, notes = len(columns), []
    columns += [
        ("Difference" if without else "Estimate", rounded.each(table["estimate"])),
        ("Std. error", rounded.each(table["std_error"])),
        (f"{level} interval", rounded.intervals(table["ci_lower"], table["ci_upper"])),
        (f"{level} band", rounded.intervals(table["band_lower"], table["band_upper"])),
        ("Effective n", [f"{count:,.0f}" for count in table["effective_n"]]),
    ]
    points = result["estimate"].size
    points -= points // math.prod(result.sizes[dim] for dim in without) if without else 0
    if len(table) < points:
        notes.append(f"{len(table)} of {points:,} points are shown; the band holds for all of them.")
    if DELTA_BY_ARM in result.coords and without:
        by_arm = result[DELTA_BY_ARM]
        notes += [
            f"Deltas for {quoted([label_text(arm)])}: {', '.join(numbers.labels(row))}."
            for arm, row in zip(by_arm[by_arm.dims[0]].values, by_arm.values.tolist(), strict=True)
        ]
    return Table(long_name(result, "estimate"), columns, labels, note=" ".join(notes))
