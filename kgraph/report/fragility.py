"""How wrong the assumptions would have to be: the E-value, the tipping point and the robustness value."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from kgraph.errors import KGraphError
from kgraph.pictures.scrutiny import figure
from kgraph.report.blocks import Absent, Block, Paragraph, Picture, Table
from kgraph.report.comparisons import Comparisons
from kgraph.report.grids import MOST_ROWS, thinned
from kgraph.results import numbers
from kgraph.results.layout import dims_with_role, long_name, title
from kgraph.results.numbers import Rounding
from kgraph.results.tipping import tipping_point, tips_in_one_arm
from kgraph.scrutiny.e_value import e_value, e_value_of_interval

_TIPPING = (
    "A tipping point is how far the unseen outcomes must lie from their prediction, in the outcome's units"
)


def has_e_values(found: Comparisons) -> bool:
    return found.analysis.may_be_confounded and found.analysis.is_risk and "ratio" in found.shown


def fragility(found: Comparisons) -> Iterator[Block]:
    analysis = found.analysis
    if found.reference is None:
        return
    if has_e_values(found):
        yield from _e_values(found)
    elif analysis.may_be_confounded:
        yield Absent("E-values are for risk ratios, and this analysis has none.")
    if dims_with_role(found.result, "delta"):
        yield from _listed_tipping_points(found)
    if isinstance(analysis.tilted, xr.Dataset):
        yield from _tipping_points(found, analysis.tilted)
    elif analysis.tilted is not None:
        yield Absent(f"No tipping point. {analysis.tilted.text}")
    if isinstance(analysis.robustness, xr.Dataset):
        yield from _robustness_values(analysis.robustness)
    elif analysis.robustness is not None:
        yield analysis.robustness


def _e_values(found: Comparisons) -> Iterator[Block]:
    values, level, rounded = (
        list(found.values(found.shown["ratio"])),
        numbers.level(found.result),
        Rounding(2),
    )
    yield Paragraph(
        "The E-value is the risk ratio that an unmeasured confounder would need, with both the treatment and "
        "the outcome and beyond what was adjusted for, to explain the effect away. At 1, none is needed."
    )
    columns = [
        ("Comparison", list(map(found.name, found.points))),
        ("Risk ratio", rounded.each(value.estimate for value in values)),
        ("E-value", rounded.each(e_value(value.estimate) for value in values)),
        (
            f"For the {level} CI to reach 1",
            rounded.each(e_value_of_interval(v.lower, v.upper) for v in values),
        ),
    ]
    yield Table("E-values", columns, note=" ".join(found.notes))


def _tipping_points(found: Comparisons, tilted: xr.Dataset) -> Iterator[Block]:
    tips = [tips_in_one_arm(tilted, point, found.where) for point in found.points]
    yield Paragraph(
        f"{_TIPPING}, to undo the effect. Those under the reference stay as predicted, and those under the "
        "other treatment are moved."
    )
    columns = [
        ("Comparison", list(map(found.name, found.points))),
        ("For the effect to reach 0", [numbers.brief(effect) for effect, _ in tips]),
        (f"For the {numbers.level(tilted)} CI to reach 0", [numbers.brief(interval) for _, interval in tips]),
    ]
    notes = found.notes + (
        ["At 0, the interval holds zero already."] if any(interval == 0 for _, interval in tips) else []
    )
    if np.isinf(tips).any():
        notes.append("∞ means that no shift would do.")
    if found.analysis.is_risk:
        notes.append(
            "A shift of 0.1 is ten percentage points. One that would take the unseen people's risk below 0 "
            "or above 1 cannot happen, and then no dropout in that arm could undo the effect."
        )
    yield Table("Tipping points", columns, note=" ".join(notes))


def _listed_tipping_points(found: Comparisons) -> Iterator[Block]:
    (delta,), visits = dims_with_role(found.result, "delta"), dims_with_role(found.result, "visit")
    result = found.result.isel({dim: [found.points[0][dim]] for dim in visits})
    try:
        table = tipping_point(thinned(result, keep=found.where, whole=delta), found.reference).head(MOST_ROWS)
    except KGraphError as error:
        yield Absent(f"No tipping points. {error}")
        return
    dims = [dim for dim in result["estimate"].dims if dim != delta]
    columns = [*numbers.points(result, dims, table), ("Direction", table["direction"].tolist())]
    columns += [(name, list(map(numbers.brief, table[name]))) for name in table.columns[len(columns) : -1]]
    columns.append(("Meaning", table["note"].tolist()))
    yield Paragraph(f"{_TIPPING}, before the interval for a difference reaches zero.")
    yield Table("Tipping points, along the listed deltas", columns, labels=len(dims) + 1, remarks=1)


def _robustness_values(found: xr.Dataset) -> Iterator[Block]:
    yield Paragraph(
        "The robustness value is the share that an unmeasured confounder would have to explain, both of what "
        "is still unexplained in the outcome and of who is treated and seen, to bring the effect to zero. "
        "The larger it is, the harder the effect is to explain away."
    )
    dims, rounded = found["estimate"].dims, Rounding.to(found["std_error"])
    points = np.meshgrid(*(found[dim].values for dim in dims), indexing="ij")
    columns = [
        (title(found, d), numbers.along(found, d, at.ravel())) for d, at in zip(dims, points, strict=True)
    ]
    columns.append(("Effect", rounded.each(found["estimate"].values.ravel())))
    for heading, name in (
        ("Robustness value", "robustness_value"),
        (f"For the {numbers.level(found)} CI to reach 0", "robustness_value_ci"),
    ):
        columns.append((heading, list(map(numbers.percent, found[name].values.ravel()))))
    yield Table(long_name(found, "estimate"), columns, len(dims))
    yield Picture.of(figure(found), "Bounds on the effect as the unmeasured confounder grows stronger")
