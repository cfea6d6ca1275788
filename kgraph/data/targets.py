"""What a target's values mean, in the terms of its source."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from kgraph.data.cleaning.cells import DATE_UNIT, ZONED_UNIT
from kgraph.data.cleaning.schema import Codec
from kgraph.data.cleaning.survey import Survey
from kgraph.data.request import Field, WantedColumns


def as_in(codec: Codec, each: Field) -> Field:
    """A target's column, whose labelled values are to be those that have the same labels in the source."""
    theirs = {label: code for code, label in codec.field.value_labels.items()}
    theirs |= {level: level for level in codec.column.levels if isinstance(level, str)}
    shared = {code: label for code, label in each.value_labels.items() if label in theirs}
    return replace(each, synonyms={v: theirs[label] for code, label in shared.items() for v in (code, label)})


def unlike(codecs: Mapping[str, Codec], reading: WantedColumns, survey: Survey) -> Iterator[str]:
    """Numbers that may not mean in the target what they do in the source."""
    for each in reading.fields:
        codec = codecs[each.name]
        if codec.column.dated and not (unit := survey.profiles[each.name].unit):
            yield f"The {each} holds dates in the source, so its plain numbers are taken as {DATE_UNIT}."
        elif codec.column.dated and codec.column.zoned != (unit == ZONED_UNIT):
            where = "in the source but not here" if codec.column.zoned else "here but not in the source"
            yield (
                f"The {each} has a time zone {where}, "
                "so the times without one are taken as UTC. If they are local times, give them their zone."
            )
        if codec.field.recoded and not each.value_labels:
            yield (
                f"The {each} has no labels. The source's column was recoded from its labels, so check that "
                "this one uses the recoded values, and not the codes in the source's file."
            )
