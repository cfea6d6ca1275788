"""What may be asked of a time to an event, and what its risks mean."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from kgraph._advice import either
from kgraph.errors import SpecError, quoted
from kgraph.identification.assumptions import Assumption, given_words
from kgraph.identification.render import Formula, latex_name
from kgraph.spec import (
    Distribution,
    Estimand,
    Model,
    ReferenceBased,
    RestrictedMean,
    Risk,
    Sensitivity,
)
from kgraph.spec.estimands import instrument_of, mean_of
from kgraph.spec.timing import Timing, timing_of


def check_estimand(model: Model, estimand: Estimand) -> None:
    """Refuse what needs an event time that the model lacks, and what an event time cannot serve."""
    timing, name = timing_of(model), type(estimand).__name__
    if timing is None:
        if isinstance(estimand, Risk | RestrictedMean):
            declaring = either("kg.Event(time, status=...)", "an event, with --status COLUMN")
            bare = (
                f"Estimate {type(estimand.estimand).__name__} on its own, which gives the cumulative risk at "
                "each visit."
            )
            raise SpecError(
                f"{name} is for a time to an event, and '{model.outcome.name}' is none. "
                + (bare if model.event else f"Declare the outcome as {declaring}.")
            )
        return
    if instrument_of(mean := mean_of(estimand)):
        raise SpecError(
            f"{type(mean).__name__} does not serve a time to an event by an instrument. For the "
            "intention-to-treat effect, declare the instrument as the treatment and estimate a Risk. Or "
            "choose a time before which nobody is censored, and declare as the outcome whether the event had "
            "happened by then."
        )
    if isinstance(estimand, Sensitivity | ReferenceBased):
        raise SpecError(
            f"{name} moves outcomes that are unseen, and does not serve censored times. To see how much "
            "censoring may matter, cut the time into visits, declare them with Model.from_visits(..., "
            "event=True), and use Sensitivity."
        )
    if isinstance(estimand, Distribution) and estimand.samples:
        raise SpecError("Follow-up ends before everyone's event, so no 'samples' can be drawn. Leave it out.")
    if timing.cuts and isinstance(estimand, Risk | RestrictedMean):
        asked = (estimand.times or ()) if isinstance(estimand, Risk) else (estimand.horizon,)
        if between := [time for time in asked if time not in timing.cuts]:
            raise SpecError(
                f"{name} asks for the time {between[0]:g}, but a start–stop table is read at its cuts: "
                f"{', '.join(f'{cut:g}' for cut in timing.cuts)}. Add that time to 'cuts'."
            )


def with_hazards(formula: Formula, model: Model, estimand: Estimand, *, readout_shown: bool) -> Formula:
    """Conditioning on being uncensored is done time by time, and not by leaving the censored out."""

    def remarks(name: Callable[[str], str], words: Callable[[str], str], at_most: str) -> Iterator[str]:
        time = name(model.outcome.name)
        if not readout_shown:
            readout = f"min({time}, t)" if isinstance(estimand, RestrictedMean) else f"1({time}{at_most}t)"
            yield time + words(" stands for ") + readout
        if model.selection:
            yield (
                words("the law of ") + time + words(" is built from its hazards among those still uncensored")
            )

    text = ",  where ".join([formula, *remarks(str, str, " ≤ ")])
    return Formula(
        text, r", \quad ".join([formula.latex, *remarks(latex_name, r"\text{{{}}}".format, r" \le ")])
    )


def for_times(
    assumptions: Iterable[Assumption], timing: Timing, given: tuple[str, ...]
) -> Iterator[Assumption]:
    """The `assumptions` in the words of censoring, which depends on no more than the `given` nodes."""
    past = "Given the history at the start of each period" if timing.cuts else given_words(given)
    restated = {
        "missing at random": (
            "independent censoring",
            f"{past}, being censored says nothing about when the event would have come.",
        ),
        "selection overlap": (
            "follow-up overlap",
            f"{past}, everyone has some chance of being followed to each time that is asked about.",
        ),
    }
    for each in assumptions:
        name, statement = restated.get(each.name, (each.name, each.statement))
        yield replace(each, name=name, statement=statement)
    if timing.entry:
        statement = (
            f"{past}, the time of entry ('{timing.entry}') says nothing about later events. The risks are "
            "for people with the covariates of those who entered, followed from time 0."
        )
        yield Assumption("late entry", statement, proved=False)
    if timing.cuts:
        statement = (
            "The treatment and follow-up are read at the start of each period. A policy sets the treatment "
            "then, and leaves any change within the period as it happened."
        )
        yield Assumption("periods", statement, proved=False)


def competing(status: str, values: Iterable[object]) -> Assumption:
    statement = (
        f"Where '{status}' is {quoted(values)}, a competing event has ruled the event out. The risk is the "
        "share who have the event first, in a world where competing events still happen. So a treatment "
        "can lower it by causing competing events. A restricted mean is the horizon less the time lost to "
        "this event alone."
    )
    return Assumption("competing events", statement, proved=False)


def never_at_risk(count: int) -> Assumption:
    statement = (
        f"{count:,} people have an event at the very time that they enter. They were never at risk, so those "
        "events are not counted. If they should be, move their entry a little earlier."
    )
    return Assumption("events at entry", statement, proved=False)


def first_entry(column: str, time: float) -> Assumption:
    statement = (
        f"Nobody enters before '{column}' is {time:g}, so nothing is known of earlier events. The risks are "
        "for those who are free of events until then."
    )
    return Assumption("first entry", statement, proved=False)


def cut_at_gaps(count: int) -> Assumption:
    statement = (
        f"{count:,} people have a gap between two of their intervals, and are censored where it begins. "
        "If they were at risk during it, make each interval start where the one before it stops."
    )
    return Assumption("gaps", statement, proved=False)


def first_events(count: int) -> Assumption:
    statement = (
        f"{count:,} people have intervals after an event. Only the first event counts, and those "
        "intervals are left out. If the status of a person's last interval is repeated on the others, make "
        "those censored."
    )
    return Assumption("first events", statement, proved=False)


def switches(count: int) -> Assumption:
    statement = (
        f"For {count:,} people the treatment changes within a period. They count under the treatment "
        "that they had at its start, which blurs the difference between policies. Finer 'cuts' would "
        "lessen that."
    )
    return Assumption("changes within a period", statement, proved=False)
