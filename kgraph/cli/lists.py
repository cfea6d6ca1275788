"""Lists of names and values, as they are typed after a flag."""

import csv
import re
from collections.abc import Collection, Container

import numpy as np

from kgraph.errors import LimitError, SpecError
from kgraph.spec.values import Label

_MOST_POINTS = 100_000
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER}):({_NUMBER}):(\d{{1,18}})")


def names(texts: list[str], known: Container[str]) -> list[str]:
    """Names between commas. A known name may hold commas itself."""
    return [name for text in texts for name in ([text] if text in known else _cells(text))]


def labels(texts: list[str], flag: str) -> list[Label]:
    """Numbers, words and ranges between commas."""
    return [value for text in texts for cell in _cells(text) for value in _expanded(cell, flag)]


def grid(texts: list[str], flag: str, columns: Collection[str]) -> list[Label] | dict[str, list[Label]]:
    """One list, or a list for each column that is given as COLUMN=LIST."""
    longest_first = sorted(columns, key=len, reverse=True)
    keys = [next((name for name in longest_first if text.startswith(f"{name}=")), None) for text in texts]
    if len(columns) > 1 and None in keys:
        example = " ".join(f"{flag} '{name}=...'" for name in columns)
        raise SpecError(f"{flag} must name the column, as there are several: {example}.")
    return _keyed(texts, keys, flag) if any(keys) else labels(texts, flag)


def deltas(texts: list[str]) -> list[Label] | dict[Label, list[Label]]:
    """One list, or a list for each arm that is given as ARM=LIST."""
    keys = [text.rpartition("=")[0] or None for text in texts]
    if not any(keys):
        return labels(texts, "--delta")
    arms = {label(arm): shifts for arm, shifts in _keyed(texts, keys, "--delta").items()}
    if len(arms) < len(set(keys)):
        raise SpecError("--delta spells one arm in two ways. Spell it alike each time.")
    return arms


def codes(texts: list[str]) -> list[Label] | dict[str, list[Label]]:
    """One list, or a list for each column that is given as COLUMN=LIST. A code that holds = is quoted."""
    keys = [text.partition('"')[0].rpartition("=")[0] or None for text in texts]
    return _keyed(texts, keys, "--na") if any(keys) else labels(texts, "--na")


def conditions(texts: list[str]) -> dict[str, list[str]]:
    """The values of each column that is given as COLUMN=LIST. They stay text, which any number matches."""
    found: dict[str, list[str]] = {}
    for text in texts:
        column, equals, values = text.partition("=")
        if not equals:
            raise SpecError(
                f"--where '{text}' has no value. Write COLUMN=VALUE, or COLUMN= for an empty cell."
            )
        found.setdefault(column, []).extend(_cells(values) or [""])
    return found


def label(text: str) -> Label:
    """A number if it reads as one. A code such as 007 stays text."""
    if not re.fullmatch(_NUMBER, text) or re.fullmatch(r"0\d+", text):
        return text
    return int(text) if re.fullmatch(r"[-+]?\d{1,18}", text) else float(text)


def _keyed(texts: list[str], keys: list[str | None], flag: str) -> dict[str, list[Label]]:
    lists: dict[str, list[Label]] = {}
    for text, key in zip(texts, keys, strict=True):
        if key is None:
            raise SpecError(f"{flag} '{text}' has no NAME=, though another {flag} has. Give each its name.")
        lists.setdefault(key, []).extend(labels([text.removeprefix(f"{key}=")], flag))
    return lists


def _cells(text: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([text], skipinitialspace=True, strict=True))]
    except csv.Error:
        raise SpecError(
            f"Cannot read the list '{text}'. Separate items by commas, and put double quotes around one "
            "that holds a comma."
        ) from None


def _expanded(cell: str, flag: str) -> list[Label]:
    if not (match := _RANGE.fullmatch(cell)):
        return [label(cell)]
    start, stop, count = float(match[1]), float(match[2]), int(match[3])
    if count < 2:
        raise SpecError(f"{flag} '{cell}' has fewer than two points. A range is START:STOP:COUNT.")
    if count > _MOST_POINTS:
        raise LimitError(
            f"{flag} '{cell}' is past the limit of {_MOST_POINTS:,} points. A few dozen are enough."
        )
    # 0:1:11 should hold 0.3, not 0.30000000000000004.
    return [float(f"{point:.15g}") for point in np.linspace(start, stop, count)]
