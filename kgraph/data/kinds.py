"""Deciding from a column's profile whether it is continuous or discrete, and refusing what is unclear."""

import math
import re
from collections.abc import Mapping
from typing import Any

from kgraph.data.cells import number
from kgraph.data.request import Field
from kgraph.data.survey import FEW, MOST_LEVELS, Profile, label_order
from kgraph.errors import DataError, quoted

MANY = 20  # text with more labels than this may be an identifier, or numbers never converted
MOSTLY = 0.8
_DATE = re.compile(r"\s*(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d)([ T].*)?")


def infer(each: Field, profile: Profile) -> tuple[tuple[Any, ...], bool]:
    """The column's levels, of which a continuous one has none, and whether they are nominal."""
    if not profile.moments.n + profile.n_text:
        raise DataError(f"The {each} is empty in every row. Leave it out of the model.")
    if each.kind == "continuous":
        require_numbers(each, profile, "it is declared continuous")
        return (), False
    nominal = each.kind == "discrete" or profile.n_text > 0 or profile.order is not None
    most = FEW if each.part in ("treatment", "by") else 2
    if not nominal and (profile.counts is None or len(profile.counts) > most):
        return (), False
    if each.kind is None and profile.n_text and profile.order is None:
        _refuse_stray_text(each, profile)
        _refuse_dates(each, profile.counts or {})
    if profile.counts is None:
        raise DataError(f"The {each} has more than {MOST_LEVELS:,} levels. {_fewer_levels(profile)}")
    n = sum(profile.counts.values())
    if each.kind is None and len(profile.counts) > max(MANY, n / 2):
        raise DataError(
            f"The {each} has {len(profile.counts):,} different labels in {n:,} rows, so it looks like an "
            f"identifier, and few rows would resemble any other. {_fewer_levels(profile)} "
            f"To use the labels as they are, give node '{each.node}' kind='discrete'."
        )
    return _levels(profile.counts, profile.order), nominal


def require_numbers(each: Field, profile: Profile, because: str) -> None:
    if profile.words is not None:
        raise DataError(
            f"The {each} holds text in {profile.words}, but {because}. Replace the text with numbers, "
            f"or give node '{each.node}' kind='discrete'."
        )
    if profile.n_text:
        raise DataError(
            f"The {each} holds numbers stored as text, but {because}. Convert it, as pandas.to_numeric does."
        )


def doubt(each: Field, profile: Profile) -> str | None:
    """A warning about a column that is usable as it is, but probably not as it was meant."""
    unconverted = profile.n_text and profile.words is None and profile.order is None
    if each.kind is None and unconverted and len(profile.counts or ()) > MANY:
        return (
            f"The {each} holds numbers stored as text, which are taken as unordered labels. Convert it, as "
            f"pandas.to_numeric does, or confirm by giving node '{each.node}' kind='discrete'."
        )
    return None


def _refuse_stray_text(each: Field, profile: Profile) -> None:
    if profile.words is None:
        if profile.moments.n:
            require_numbers(each, profile, "its other cells are numbers")
        return
    n = profile.moments.n + profile.n_text
    mostly = n - profile.words.count >= MOSTLY * n
    if profile.counts is None:
        mostly = profile.words.count < n / 2 or profile.moments.n > 0
    else:  # a measurement may be below its limit of detection in most rows
        words = sum(math.isnan(number(label)) for label in profile.counts)
        mostly |= len(profile.counts) - words > max(FEW, 2 * words)
    if mostly:
        raise DataError(
            f"The {each} is mostly numbers, but holds text in {profile.words}. Replace the text with a "
            f"number or an empty cell. If all are labels, give node '{each.node}' kind='discrete'."
        )


def _refuse_dates(each: Field, counts: Mapping[Any, int]) -> None:
    dates = [label for label in counts if _DATE.fullmatch(str(label))]
    if len(dates) > len(counts) / 2:
        raise DataError(
            f"The {each} holds dates stored as text, such as {quoted(dates[:1])}. Convert them to dates or "
            f"numbers. If they are only labels, give node '{each.node}' kind='discrete'."
        )


def _fewer_levels(profile: Profile) -> str:
    if profile.words is None:
        return "If it is a measurement, make it continuous numbers, as pandas.to_numeric does."
    return "Leave it out, group its labels, pass it as cluster=, or give it a kg.kernels.Custom kernel."


def _levels(counts: Mapping[Any, int], order: tuple[Any, ...] | None) -> tuple[Any, ...]:
    rank = {label: place for place, label in enumerate(order or ())}
    levels = sorted(counts, key=lambda label: (rank.get(label, len(rank)), label_order(label)))
    if any(isinstance(level, float) for level in levels):
        return tuple(level if isinstance(level, str) else float(level) for level in levels)
    return tuple(levels)
