"""Columns that can be used as they are, but probably not as they were meant."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from kgraph._dates import looks_like_date
from kgraph.data.cleaning.cells import DATE_UNIT
from kgraph.data.cleaning.dates import day_text
from kgraph.data.cleaning.kinds import MANY, converting
from kgraph.data.cleaning.labelled import NO_ANSWER, Scoring, legend
from kgraph.data.cleaning.missing import declaring
from kgraph.data.cleaning.spelling import case_twins
from kgraph.data.cleaning.survey import ColumnSurvey, Survey
from kgraph.data.cleaning.suspects import suspects
from kgraph.data.request import Field
from kgraph.errors import DataError, quoted

_LONGEST_SCALE = 11  # 0 to 10


def doubts(fields: Sequence[Field], survey: Survey, *, target: bool = False) -> Iterator[str]:
    """A warning for each doubt. A value whose own label says that it is missing is an error.

    A `target` has its kinds and levels from the source, so only its values are doubted.
    """
    yield from sorted(survey.assumed)
    for each in fields:
        if (profile := survey.profiles.get(each.name)) is None:
            continue
        if (
            each.value_labels.keys() == {0, 1}
            and survey.blanked.get(each.name)
            and len(profile.annotated) == 1
        ):
            yield (
                f"The {each} is read as {legend(each.value_labels)}, and one of those was declared missing. "
                "If the code is one of the file's, give it to read_table instead."
            )
        if scores := survey.scorings.get(each.name):
            yield _scored(each, scores)
        elif not each.vouched:
            yield from _missing_codes(each, profile)
        if not target:
            yield from _levels(each, profile)
    for node in dict.fromkeys(each.node for each in fields if not (target or each.alone)):
        yield from _mixed_block([each for each in fields if each.node == node], survey.profiles)


def _scored(each: Field, scores: Scoring) -> str:
    if len(scores) == 2:
        other, event = scores
        return f"The {each} has two labels, so its mean is the risk of '{event}' rather than '{other}'."
    codes = legend({code: str(label) for label, code in scores.items()}, 12)
    return f"The {each} is read by its codes, so its mean is the mean of these codes: {codes}."


def _missing_codes(each: Field, profile: ColumnSurvey) -> Iterator[str]:
    annotated = {code: text for code, text in each.value_labels.items() if code in profile.annotated}
    unanswered = {code: text for code, text in annotated.items() if NO_ANSWER.search(text)}
    if unanswered and (profile.counts is None or len(annotated) < len(profile.counts)):
        code, text = next(iter(unanswered.items()))
        raise DataError(
            f"In the {each}, the value {code} is labelled '{text}', but is not declared missing. "
            + declaring(each.stored, list(unanswered))
        )
    lone = [code for code, text in annotated.items() if _is_lone(code, text, profile)]
    far = [] if each.kind == "discrete" else suspects(profile.ends)
    if codes := [_written(code, profile) for code in sorted({*far, *lone})]:
        shown = ", ".join(
            f"{code}" + (f" ('{annotated[code]}')" if code in annotated else "") for code in codes
        )
        yield (
            f"The {each} holds {shown}, which looks like a code for missing, but is used as a true value. "
            + declaring(each.stored, codes)
        )
    if each.part in ("treatment", "by"):
        levels = [level for level in profile.counts or () if level not in codes]
        texts = {level: str(each.value_labels.get(level, level)) for level in levels}
        if empty := {level: text for level, text in texts.items() if NO_ANSWER.search(text)}:
            stored = {text: code for code, text in each.value_labels.items()}
            yield (
                f"The {each} holds {quoted(empty.values())}, each of which is taken as a group of its own. "
                + declaring(each.stored, [stored.get(level, level) for level in empty])
            )


def _is_lone(code: float, label: str, profile: ColumnSurvey) -> bool:
    """Whether a label singles out a value of a measurement. Zeros, limits and anchors aside."""
    values = sorted(profile.ends)
    scale = len(values) <= _LONGEST_SCALE and (np.diff(values) == 1).all()
    anchored = {values[0], values[-1]} <= profile.annotated and values[0] in (0, 1)
    return not (code == 0 or scale or anchored or re.search(rf"(?<!\d){code:g}(?!\d)", label))


def _written(value: float, profile: ColumnSurvey) -> Any:
    if profile.unit.startswith(DATE_UNIT):
        return day_text(value)
    return int(value) if value == int(value) else value


def _levels(each: Field, profile: ColumnSurvey) -> Iterator[str]:
    counts = profile.counts or {}
    if (
        each.part in ("covariate", "by")
        and each.period is None
        and len(counts) == 1
        and not (profile.n_missing or each.optional)
    ):
        yield (
            f"The {each} is '{next(iter(counts))}' in every row used, so adjusting for it does nothing. "
            "Check that it was exported and filtered as you meant."
        )
    if each.part != "outcome" and len(counts) > max(MANY, (rows := sum(counts.values())) / 2):
        yield (
            f"The {each} is taken as {len(counts):,} labels in {rows:,} rows: nearly a level a row. Rows of "
            "different levels are not compared, so it is hardly adjusted for. If it is a measurement or a "
            "date, let it be continuous; otherwise group its labels."
        )
    unconverted = profile.n_text and profile.words is None and profile.order is None
    if each.kind is None and unconverted and len(counts) > MANY:
        yield (
            f"The {each} holds numbers stored as text, which are taken as unordered labels. {converting()}. "
            f"If they are labels, {each.declaring('discrete')}."
        )
    loose = each.part == "covariate" and each.kind is None and profile.order is None
    if loose and 2 * len(dates := list(filter(looks_like_date, counts))) > len(counts):
        yield (
            f"The {each} holds what look like dates, such as '{dates[0]}', but their form is unclear, so "
            "they are taken as unordered labels. Write them as YYYY-MM-DD."
        )
    if twins := case_twins(counts):
        yield (
            f"In the {each}, labels that differ only by letter case or spaces were kept apart: "
            f"{'; '.join(map(quoted, twins[:5]))}. If they mean the same, spell them alike."
        )


def _mixed_block(block: Sequence[Field], profiles: Mapping[str, ColumnSurvey]) -> Iterator[str]:
    """A kind that was meant for some columns of a node falls on the others too."""

    def is_measured(profile: ColumnSurvey) -> bool:
        values = profile.counts or {}
        fractional = len(values) > 2 and any(isinstance(value, float) for value in values)
        return not profile.n_text and profile.order is None and (fractional or len(values) > MANY)

    node, kind = block[0].node, block[0].kind
    if kind == "discrete":
        odd = [each.name for each in block if is_measured(profiles[each.name])]
        fact = f"makes unordered labels of the numbers in {quoted(odd)} too. If those are measurements"
    else:
        odd = [
            each.name for each in block if kind == "continuous" and len(profiles[each.name].order or ()) > 2
        ]
        fact = f"makes quantities of the categories of {quoted(odd)} too. If those are labels"
    if 0 < len(odd) < len(block):
        yield f"Node '{node}' is declared {kind}, which {fact}, move them to a node of their own."
