"""What is read out of a time to an event: the hazards behind it, and the times that are asked about."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kgraph._advice import argument
from kgraph.data import Array, Rows, Table
from kgraph.data.rows import CAUSE, CENSORED, EVENT
from kgraph.data.summed.life_tables import LifeTable, Window, life_tables
from kgraph.errors import DataError, SpecError
from kgraph.planning.binding import Binding
from kgraph.planning.grids import Axis, Grid, Wish
from kgraph.planning.groups import Groups
from kgraph.planning.laws import jumps
from kgraph.planning.readouts import Completed, Hazards
from kgraph.planning.samples import AtRisk
from kgraph.planning.stages import Stage
from kgraph.results.build import PROBABILITIES
from kgraph.spec import Distribution, Estimand, RestrictedMean, Risk
from kgraph.spec.timing import Timing

_MOST_TIMES = (40, 12, 6)  # on a default grid, by the number of continuous axes beside it
_ROUND_STEPS = np.array([1, 2, 2.5, 5, 10])
_LEAST_AT_RISK, _LEAST_SHARE = 10, 0.1  # of an arm, at the end of a default grid (Pocock et al. 2002)
_THRESHOLDS = 48  # between which quantiles are read
_NONE_LEFT = 1e-9  # the chance of no event, once everyone has had one


def window_of(table: Table, timing: Timing, end: float = np.inf) -> Window:
    return Window(table.columns[timing.exit], table.columns[timing.entry] if timing.entry else None, end)


def of_event(bound: Binding, last: Stage, grid: Grid) -> tuple[Completed, tuple[Axis, ...]]:
    """The readout of an Event whose hazards have the `last` stage's inputs, and a distribution's axis."""
    assert bound.timing is not None
    estimand, table = bound.identification.estimand, bound.table
    whole = Hazards(window_of(table, bound.timing), last.inputs, "source")
    crude = list(life_tables(table, whole.window, Groups(whole.strata, {})).values())
    if asked := _asked(estimand, whole.window, table.sample):
        _check_followed(max(asked), crude, whole.window)
    times = asked or _default_times(crude, sum(not axis.discrete for axis in grid.axes))
    axes: tuple[Axis, ...] = ()
    if isinstance(estimand, Distribution):
        axes = (Axis("outcome", whole.window.exit, times),)
        times = tuple(np.union1d(times, _thresholds(crude, estimand, table.sample, whole.window)).tolist())
    hazards = replace(whole, window=replace(whole.window, end=times[-1]))
    if isinstance(estimand, RestrictedMean):
        return Completed(hazards, "area", times, estimand.horizon, base=estimand.horizon), axes
    return Completed(hazards, "risk", times), axes


def of_intervals(bound: Binding, stages: Sequence[Stage]) -> list[Completed]:
    """The readout of each period of a start–stop table."""
    estimand = bound.identification.estimand
    risks = [Completed(each, "risk", (each.window.end,)) for each in _hazards_by_period(bound, stages)]
    if not isinstance(estimand, RestrictedMean):
        return risks
    first, *later = (replace(each, measure="area", horizon=estimand.horizon) for each in risks)
    return [replace(first, base=estimand.horizon), *later]


def cuts_asked(estimand: Estimand, timing: Timing) -> tuple[float, ...]:
    if isinstance(estimand, RestrictedMean):
        return (estimand.horizon,)
    return estimand.times if isinstance(estimand, Risk) and estimand.times else timing.cuts


def with_losses(bound: Binding, stages: Sequence[Stage]) -> list[Stage]:
    """The stages of a start–stop table, each with its survival if anyone is lost before the next."""
    found = []
    for stage, hazards in zip(stages, _hazards_by_period(bound, stages), strict=True):
        if bound.tables[hazards.sample].total(partial(_lost, hazards.window)):
            stage = replace(stage, survival=Completed(hazards, "survival", (hazards.window.end,)))
        found.append(stage)
    return found


def _lost(window: Window, rows: Rows) -> int:
    return int(np.sum((rows.columns[CAUSE] == CENSORED) & (rows.columns[window.exit.name] <= window.end)))


def _hazards_by_period(bound: Binding, stages: Sequence[Stage]) -> Iterable[Hazards]:
    assert bound.timing is not None
    for stage, cut in zip(stages, bound.timing.cuts, strict=True):
        assert isinstance(stage.sample, AtRisk)
        sample = replace(stage.sample, rows=stage.sample.rows + stage.sample.seen, seen=())
        yield Hazards(window_of(bound.table, bound.timing, cut), stage.inputs, sample)


def _asked(estimand: Estimand, window: Window, sample: Rows) -> tuple[float, ...]:
    if isinstance(estimand, RestrictedMean):
        return (estimand.horizon,)
    if isinstance(estimand, Risk):
        return estimand.times or ()
    if not isinstance(estimand, Distribution):
        return ()
    times = Wish("outcome", "outcomes", (window.exit,), estimand.outcomes, sample).values(window.exit) or ()
    if any(isinstance(time, str) or time < 0 for time in times):
        raise SpecError(f"For a time to an event, {argument('outcomes')} are times. Give numbers, 0 or more.")
    return tuple(map(float, times))


def _check_followed(time: float, crude: Sequence[LifeTable], window: Window) -> None:
    if time > window.exit.high and any(each.survival[-1] > _NONE_LEFT for each in crude):
        raise DataError(
            f"Nobody is followed until {time:g}: '{window.exit.name}' ends at {window.exit.high:g}. Ask for "
            "no later time, in the units of that column."
        )


def _event_times(crude: Sequence[LifeTable]) -> Array:
    return np.unique(np.concatenate([each.times[each.exits[EVENT] > 0] for each in crude]))


def _default_times(crude: Sequence[LifeTable], beside: int) -> tuple[float, ...]:
    """Round times, or those of the events if they are few, while every arm has enough people at risk."""

    def last_time(arm: LifeTable) -> float:
        most = arm.people.max()
        enough = max(_LEAST_SHARE * most, min(_LEAST_AT_RISK, most / 2))
        return float(arm.times[arm.people >= enough][-1])

    end, count = min(map(last_time, crude)), _MOST_TIMES[min(beside, len(_MOST_TIMES) - 1)]
    events = _event_times(crude)
    if np.sum(events <= end) <= count:
        return tuple(events[events <= end].tolist()) or (end,)
    return tuple(round_times(end, count).tolist())


def round_times(end: float, count: int) -> Array:
    """At most so many multiples of a round step, up to the `end`."""
    if not end:
        return np.zeros(1)
    digits = -int(np.floor(np.log10(end / count)))
    step = _ROUND_STEPS[np.searchsorted(_ROUND_STEPS, end / count * 10.0**digits)] / 10.0**digits
    return np.asarray(np.round(step * np.arange(1, int(end / step + 1e-9) + 1), digits + 1))


def _thresholds(crude: Sequence[LifeTable], estimand: Distribution, sample: Rows, window: Window) -> Array:
    """Times over all the events. A step is exact where both its sides are among them."""
    steps = events = _event_times(crude)
    if len(events) > _THRESHOLDS:
        events = np.quantile(events, np.linspace(0, 1, _THRESHOLDS), method="inverted_cdf")
        events = np.append(events, jumps(window(sample).exit[sample.columns[CAUSE] == EVENT]))
        probabilities = np.array(estimand.quantiles or PROBABILITIES)
        steps = np.concatenate([_quantiles(each, probabilities) for each in crude[:_THRESHOLDS]])
    return np.concatenate([events, steps, np.nextafter(steps, -np.inf)]).clip(min=0.0)


def _quantiles(arm: LifeTable, probabilities: Array) -> Array:
    """Those that are reached."""
    at = np.searchsorted(arm.risk(arm.times), probabilities - 1e-12)
    return np.asarray(arm.times[at[at < len(arm.times)]])
