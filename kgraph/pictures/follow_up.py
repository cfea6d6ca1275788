"""What goes with curves of risk over time: the crude curves, and the numbers at risk beneath the axis."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from typing import TYPE_CHECKING, Any

import xarray as xr

from kgraph.results.attributes import provenance
from kgraph.results.layout import role

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS, _FEW_TIMES = 7, 5
_FIRST_ROW, _ROW = 46, 12  # points below the axis, and between rows


def arms_of(result: xr.Dataset) -> dict[str, Mapping[str, Any]]:
    """The records of follow-up by arm. They are of everyone, so a subgroup or a new row has none."""
    if any(role(result, name) in ("by", "received", "row") for name in result.coords):
        return {}
    return {record["arm"]: record for record in provenance(result).get("follow_up", ())}


def as_steps(times: Sized) -> bool:
    """Between a few distant times, a step would say that nothing happens until each."""
    return len(times) > _FEW_TIMES


def crude_curve(ax: Axes, record: Mapping[str, Any], times: Any, colour: Any) -> None:
    """At the same times as the adjusted curve, so that the two can be compared."""
    risks = {0.0: 0.0} | {float(time): risk for time, risk in record["crude_risk"].items()}
    shown = [time for time in sorted({0.0, *times}) if time in risks]
    heights = [risks[time] for time in shown]
    style = "steps-post" if as_steps(times) else "default"
    ax.plot(shown, heights, drawstyle=style, color=colour, linestyle="--", linewidth=1.0)


def numbers_at_risk(
    ax: Axes, arms: Mapping[str, Mapping[str, Any]], colours: Mapping[str, Any], end: float
) -> None:
    """A row for each arm, under ticks at the recorded times."""
    if not 0 < len(arms) <= _MOST_ROWS:
        return
    ticks = [time for time in next(iter(arms.values()))["at_risk"] if float(time) <= end]
    ax.set_xticks(list(map(float, ticks)))
    ax.set_xlim(left=-0.02 * end)

    def write(text: str, row: int, time: float | None, **style: Any) -> None:
        """With no `time`, left of the axis."""
        offset = (-18 if time is None else 0, -_FIRST_ROW - _ROW * row)
        place: dict[str, Any] = {
            "xycoords": ("data", "axes fraction"),
            "textcoords": "offset points",
            "annotation_clip": False,
        }
        ax.annotate(
            text,
            (time or 0.0, 0),
            offset,
            ha="right" if time is None else "center",
            size="small",
            **place,
            **style,
        )

    write("At risk", 0, None, weight="bold")
    for row, (arm, record) in enumerate(arms.items(), 1):
        write(arm.replace("$", r"\$"), row, None, color=colours[arm])
        for time in ticks:
            write(f"{record['at_risk'][time]:,}", row, float(time), color=colours[arm])
