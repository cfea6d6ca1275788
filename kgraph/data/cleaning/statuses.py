"""What each value of a status means: the event, censoring, or a competing event."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from kgraph._advice import argument, either
from kgraph.data.cleaning.cells import Labels, number_or_flag
from kgraph.data.request import Field
from kgraph.data.rows import CENSORED, COMPETING, EVENT, Array
from kgraph.errors import DataError, quoted
from kgraph.spec.timing import Timing

_NAMED_FOR_CENSORING = re.compile(r"cnsr|cens($|or|[^a-z])", re.IGNORECASE)
_WORDS_FOR_CENSORING = re.compile(r"censor|alive|lost|withdr|drop|emigr|ongoing", re.IGNORECASE)


def cause_of(value: Any, timing: Timing, value_labels: Mapping[Any, str]) -> int:
    if _is_listed(value, timing.event, value_labels):
        return EVENT
    return CENSORED if _is_listed(value, timing.censored, value_labels) else COMPETING


def causes(status: Labels, timing: Timing, value_labels: Mapping[Any, str]) -> Array:
    return status.spread([cause_of(value, timing, value_labels) for value in status.labels], CENSORED)


def _is_listed(value: Any, codes: Sequence[Any], value_labels: Mapping[Any, str]) -> bool:
    """A labelled value goes by its code and by its label."""
    spellings = [value, *(code for code, label in value_labels.items() if label == value)]
    if value in value_labels:
        spellings.append(value_labels[value])
    return not set(map(_key, spellings)).isdisjoint(map(_key, codes))


def _key(value: Any) -> float | str:
    """1, '1.0', true and 'Yes' are one value, as are 'Dead' and 'dead'."""
    number = number_or_flag(value)
    return str(value).strip().casefold() if math.isnan(number) else number


def doubts(each: Field, values: Sequence[Any], timing: Timing) -> Iterator[str]:
    """Warnings about the `values` that a status takes. If its codes are plainly others, an error."""
    meaning = {value: cause_of(value, timing, each.value_labels) for value in values}
    competing = [value for value, cause in meaning.items() if cause == COMPETING]
    holds = f"The {each} holds {quoted(_shown(each, value) for value in values)}"
    remedy = f"Say what its values mean with {argument('event')} and {argument('censored')}."
    if set(map(_key, values)) == {1, 2}:
        remedy = f"If 1 is censoring and 2 the event, as in R's survival package, give {_codes(2, 1)}."
    if EVENT not in meaning.values():
        raise DataError(f"{holds}, but never the event's value, {quoted(timing.event)}. {remedy}")
    if competing and timing.censored and CENSORED not in meaning.values():
        raise DataError(
            f"{holds}, but never the value for censoring, {quoted(timing.censored)}, so {quoted(competing)} "
            f"would be a competing event. {remedy} If nobody is censored, give "
            + either("censored=[].", "--censored ''.")
        )
    if _NAMED_FOR_CENSORING.search(each.name) and (timing.event, timing.censored) == ((1,), (0,)):
        if each.name.upper() == "CNSR":
            raise DataError(
                f"CDISC's {each} is 0 for the event and 1 for censoring, but it is declared the other way "
                f"round. Give {_codes(0, 1)}. If 1 truly is the event, rename the column."
            )
        yield (
            f"The {each} is read as 1 for the event, though it is named for censoring. If 1 marks censoring, "
            f"give {_codes(0, 1)}."
        )
    misspelt = any(  # a code that never occurs may have been meant for one of the other values
        not any(_is_listed(value, [code], each.value_labels) for value in values)
        for code in (*timing.event, *timing.censored)
    )
    for value in competing:
        if misspelt or each.name.upper() == "CNSR" or _WORDS_FOR_CENSORING.search(_shown(each, value)):
            yield (
                f"In the {each}, '{_shown(each, value)}' is read as a competing event, after which the event "
                f"cannot happen. If it is censoring or the event, add it to {argument('censored')} or "
                f"{argument('event')}."
            )


def _shown(each: Field, value: Any) -> str:
    return f"{value} ({each.value_labels[value]})" if value in each.value_labels else str(value)


def _codes(event: int, censored: int) -> str:
    return f"{argument('event', event)} and {argument('censored', censored)}"
