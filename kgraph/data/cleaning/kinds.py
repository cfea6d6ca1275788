"""Deciding from a column's profile whether it is continuous or discrete, and refusing what is unclear."""

import math
from collections.abc import Mapping
from typing import Any

from kgraph._advice import argument, either
from kgraph.data.cleaning.cells import number
from kgraph.data.cleaning.survey import FEW, MOST_LEVELS, ColumnSurvey, label_order
from kgraph.data.request import Field
from kgraph.errors import DataError

MANY = 20  # text with more labels than this may be an identifier, or numbers never converted
MOSTLY = 0.8


def infer(each: Field, profile: ColumnSurvey) -> tuple[tuple[Any, ...], bool]:
    """The column's levels, of which a continuous one has none, and whether they are nominal."""
    if not profile.moments.n + profile.n_text:
        if each.part == "covariate" and (
            each.period is not None or each.optional
        ):  # not measured at that visit
            return (0,), False
        if each.part == "reason":  # nobody has left
            return (0,), False
        what = "it" if each.period is None else "that visit"
        raise DataError(f"The {each} is empty in every row. Leave {what} out of the model.")
    if each.kind == "continuous":
        require_numbers(each, profile, "it is declared continuous")
        return (), False
    nominal = each.kind == "discrete" or profile.n_text > 0 or profile.order is not None
    most = FEW if each.part in ("treatment", "by") else 2
    if not nominal and (profile.counts is None or len(profile.counts) > most):
        return (), False
    if each.kind is None and profile.n_text and profile.order is None:
        _refuse_stray_text(each, profile)
    if profile.counts is None:
        raise DataError(f"The {each} has more than {MOST_LEVELS:,} levels. {_fewer_levels(profile)}")
    n = sum(profile.counts.values())
    if each.kind is None and len(profile.counts) > max(MANY, n / 2):
        raise DataError(
            f"The {each} has {len(profile.counts):,} different labels in {n:,} rows, so it looks like an "
            f"identifier, and few rows would resemble any other. {_fewer_levels(profile)} "
            f"If they truly are groups, {each.declaring('discrete')}."
        )
    return _levels(profile.counts, profile.order), nominal


def require_numbers(each: Field, profile: ColumnSurvey, because: str) -> None:
    if profile.words is not None:
        raise DataError(
            f"The {each} holds text in {profile.words}, but {because}. Replace the text with numbers. "
            f"If all are labels, {each.declaring('discrete')}."
        )
    if profile.n_text:
        raise DataError(f"The {each} holds numbers stored as text, but {because}. {converting()}.")


def converting() -> str:
    return either("Convert it, as pandas.to_numeric does", "Save it as numbers")


def _refuse_stray_text(each: Field, profile: ColumnSurvey) -> None:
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
            "number, or if it means missing, declare it with "
            f"{either('kg.Settings(na_values=...)', '--na')}. If all are labels, "
            f"{each.declaring('discrete')}."
        )


def _fewer_levels(profile: ColumnSurvey) -> str:
    if profile.words is None:
        return f"If it is a measurement, let it be continuous. {converting()}."
    return (
        "If it only names the rows, leave it out; if it confounds, group its labels. "
        f"{argument('cluster')} allows for dependent rows, but adjusts for nothing."
    )


def _levels(counts: Mapping[Any, int], order: tuple[Any, ...] | None) -> tuple[Any, ...]:
    rank = {label: place for place, label in enumerate(order or ())}
    levels = sorted(counts, key=lambda label: (rank.get(label, len(rank)), label_order(label)))
    if any(isinstance(level, float) for level in levels):
        return tuple(level if isinstance(level, str) else float(level) for level in levels)
    return tuple(levels)
