"""Whether the names of visits say that they are listed out of their order in time."""

import re
from collections import defaultdict
from collections.abc import Sequence

from kgraph._dates import days_named
from kgraph._warnings import warn
from kgraph.errors import quoted
from kgraph.spec.values import Label

_NUMBER = re.compile(r"((?:(?<![^\W_])-)?\d+(?:\.\d+)?)")  # the hyphen of V-1 is no minus sign
_DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_COUNTDOWN = re.compile(r"before|prior|to go|left")


def doubt_order(names: Sequence[Label], what: str) -> None:
    """Warn unless the times in the `names` rise. Sorted as text, 'Week 12' comes before 'Week 2'."""
    if not (_dates_rise(names) and all(times == sorted(times) for times in _series(names))):
        warn(
            f"The {what} are taken in the order given, {quoted(names, 20)}. If that is not their order in "
            "time, sort them."
        )


def _dates_rise(names: Sequence[Label]) -> bool:
    """Where the day and the month could be swapped, either reading will do."""
    dates = [days for name in names if (days := days_named(str(name)))]
    day_first, month_first = [days[0] for days in dates], [days[-1] for days in dates]
    return any(days == sorted(days) for days in (day_first, month_first))


def _series(names: Sequence[Label]) -> list[list[tuple[float, ...]]]:
    """The numbers of the names that have the same words. Days, weeks and months make one series."""
    found = defaultdict[tuple[str, ...], list[tuple[float, ...]]](list)
    for name in (str(name).casefold() for name in names if not days_named(str(name))):
        parts = _NUMBER.split(name)
        words, numbers = tuple(part.strip(" _-") for part in parts[::2]), tuple(map(float, parts[1::2]))
        if _COUNTDOWN.search(name):
            numbers = tuple(-number for number in numbers)
        if len(numbers) == 1 and (unit := _DAYS.get("".join(words).removesuffix("s"))):
            words, numbers = ("days",), (numbers[0] * unit,)
        found[words].append(numbers)
    return list(found.values())
