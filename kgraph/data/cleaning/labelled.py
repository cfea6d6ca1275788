"""What labelled and ordered values mean as numbers."""

import re
from collections.abc import Mapping
from typing import Any

from kgraph.data.cleaning.cells import Labels

Scoring = Mapping[Any, float]  # the number that each label of an outcome stands for

NO_ANSWER = re.compile(
    r"missing|refus(ed|al$)|unknown|n.t know|(not |in)(applicable|asked|stated|known)|no answer|^n/?a$",
    re.IGNORECASE,
)


def scoring(cells: Labels, value_labels: Mapping[Any, str]) -> Scoring | None:
    """Two categories are 0 and 1. More are their codes, or else their places in an order, from 0."""
    if not cells.categorical:
        return None
    codes = {label: float(code) for code, label in value_labels.items() if not isinstance(code, str)}
    coded = codes.keys() >= set(cells.labels)
    if coded and len(cells.labels) > 2:
        return {label: codes[label] for label in cells.labels}
    if cells.ordered or len(cells.labels) == 2:
        return {label: float(place) for place, label in enumerate(cells.labels)}
    return None


def legend(value_labels: Mapping[Any, str], most: int = 8) -> str:
    pairs = [f"{f'{c:.12g}' if isinstance(c, float) else c} = '{text}'" for c, text in value_labels.items()]
    return ", ".join(pairs[:most]) + (f" and {len(pairs) - most} more" if len(pairs) > most else "")
