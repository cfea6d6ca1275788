"""The columns the numerics will see, and how a partition's cells become them."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from kgraph._advice import setting
from kgraph.data.cleaning.cells import DATE_UNIT, ZONED_UNIT, Cells, Objects
from kgraph.data.cleaning.dates import day_text
from kgraph.data.cleaning.kinds import infer, require_numbers
from kgraph.data.cleaning.screened import Screened
from kgraph.data.cleaning.survey import MOST_LEVELS, ColumnSurvey, Spread, Survey
from kgraph.data.request import Field
from kgraph.data.rows import Array, Column, Gate, Rows, entered, hole, known
from kgraph.errors import DataError, quoted


@dataclass(frozen=True)
class Codec:
    """How one column is stored, and what stands in for its empty cells."""

    field: Field
    column: Column
    fill: Any = None  # a number, or one of the levels
    companion: str | None = None  # the column that marks where it was filled
    holes: int = 0  # the cells that are imputed instead

    def encode(self, cells: Cells | Objects) -> Array:
        if isinstance(cells, Objects):
            return cells.values
        if self.column.kind == "continuous":
            values, missing = cells.numbers(), cells.missing()
            return np.where(missing, self.fill or 0.0, values) if missing.any() else values
        codes = {level: code for code, level in enumerate(self.column.levels)}
        labelled = cells.labelled()
        # A label that is no level occurs only in rows that were removed.
        found = [codes.get(label, 0) for label in labelled.labels]
        return labelled.spread(found, codes.get(self.fill, 0)).astype(np.int64, copy=False)

    def filled(self, rows: Rows) -> Array:
        """The rows in which the cell was empty."""
        if self.companion:
            return np.asarray(rows.columns[self.companion] == 1)
        if self.fill is None:
            return np.zeros(len(rows), dtype=bool)
        return np.asarray(rows.columns[self.column.name] == self.column.levels.index(self.fill))

    def imputed(self, rows: Rows) -> Array:
        return rows.columns[hole(self.column.name)] if self.holes else np.zeros(len(rows), dtype=bool)

    def strange(self, cells: Cells | Objects) -> Array:
        """The rows of another table that hold what no row here did: a new label, or an empty cell."""
        found = cells.missing() & (self.fill is None)
        if isinstance(cells, Objects) or self.column.kind == "continuous":
            return np.asarray(found)
        labelled, levels = cells.labelled(), set(self.column.levels)
        return np.asarray(found | labelled.spread([label not in levels for label in labelled.labels], False))


@dataclass(frozen=True)
class Schema:
    codecs: Mapping[str, Codec]
    companions: Mapping[str, Column]

    @classmethod
    def inferred(cls, fields: Sequence[Field], survey: Survey, reserved: Collection[str]) -> Self:
        """Decide the kinds and levels. Columns missing in the same rows share one companion."""
        codecs, names = {}, dict[object, str]()
        for each in fields:
            if each.kind == "opaque":
                codecs[each.name] = Codec(each, Column(each.name, "opaque"))
                continue
            if scores := survey.scorings.get(each.name):
                each = replace(each, value_labels={code: str(label) for label, code in scores.items()})
            profile = survey.profiles[each.name]
            levels, nominal = infer(each, _pooled(each, fields, survey))
            fill: Any = None
            companion = None
            measured = profile.moments.n + profile.n_text
            if profile.n_missing and measured and (each.part != "outcome" or each.period is not None):
                if nominal and each.part in ("covariate", "reason"):
                    fill = _unused("(missing)", levels)
                    levels = (*levels, fill)
                else:
                    counts = profile.counts or {}
                    fill = (
                        max(levels, key=lambda level: counts.get(level, 0))
                        if levels
                        else profile.moments.mean
                    )
                    name = _unused(f"{each.name} (missing)", [*reserved, *names.values()])
                    companion = names.setdefault(_holes(each, profile), name)
            column = _describe(each, profile, levels, nominal, fill)
            codecs[each.name] = Codec(each, column, fill, companion, survey.holes.get(each.name, 0))
        return cls(codecs, _companions(codecs.values(), survey))

    @property
    def vacant(self) -> set[str]:
        """The nodes of a baseline visit that say nothing, as a change from baseline is empty or 0 there."""
        optional = (codec for codec in self.codecs.values() if codec.field.optional)
        return {c.field.node for c in optional if len(c.column.levels) == 1 and not c.companion}

    def for_target(self, fields: Sequence[Field], survey: Survey) -> "Schema":
        """The same kinds, levels and fills, describing another table."""
        codecs = {each.name: self.codecs[each.name] for each in fields}
        for name, codec in codecs.items():
            if codec.column.kind != "opaque":
                profile, source = survey.profiles[name], codec.column
                _check_target(codec, profile)
                column = _describe(codec.field, profile, source.levels, source.nominal, codec.fill)
                codecs[name] = replace(codec, column=column, holes=survey.holes.get(name, 0))
        return Schema(codecs, _companions(codecs.values(), survey))

    def only(self, names: Collection[str]) -> "Schema":
        """The part that makes the named columns."""
        codecs = {name: c for name, c in self.codecs.items() if name in names or c.companion in names}
        return Schema(
            codecs, {c.companion: self.companions[c.companion] for c in codecs.values() if c.companion}
        )

    @property
    def columns(self) -> dict[str, Column]:
        return {name: codec.column for name, codec in self.codecs.items()} | dict(self.companions)

    @property
    def arms(self) -> list[Codec]:
        """The discrete columns of the treatment, or of the first."""
        first = (c for c in self.codecs.values() if c.field.part == "treatment" and c.field.period is None)
        return [codec for codec in first if codec.column.kind == "discrete"]

    def encode(self, part: Screened) -> dict[str, Array]:
        columns = {name: codec.encode(part.cells[name]) for name, codec in self.codecs.items()}
        marked = {codec.companion: name for name, codec in self.codecs.items() if codec.companion}
        for mark, name in marked.items():
            columns[mark] = (part.cells[name].missing() & ~part.holes.get(name, np.False_)).astype(np.int64)
        imputed = (name for name in part.holes if self.codecs[name].holes)
        return columns | part.flags | {hole(name): part.holes[name] for name in imputed}


def _pooled(each: Field, fields: Sequence[Field], survey: Survey) -> ColumnSurvey:
    """The treatments of all periods share their kind and levels where they are alike, as do the outcomes."""
    profile = survey.profiles[each.name]
    if each.part not in ("treatment", "outcome") or all(other.period is None for other in fields):
        return profile

    def alike(other: ColumnSurvey) -> bool:
        values, others = set(profile.counts or ()), set(other.counts or ())
        if profile.n_text or other.n_text:
            return bool(values & others)
        return (values == {0, 1}) == (others == {0, 1}) or bool(
            values and others and values | others == {0, 1}
        )

    series = [
        survey.profiles[other.name] for other in fields if other.part == each.part and other.node != each.node
    ]
    pooled = reduce(lambda a, b: a.then(b, 0), filter(alike, series), profile)
    return pooled if profile.moments.n + profile.n_text or each.part == "treatment" else profile


def _holes(each: Field, profile: ColumnSurvey) -> object:
    """Later columns are profiled on rows of their own, so only those of one period and part compare."""
    return profile.holes, each.period, each.period is not None and each.part


def _present(each: Field) -> Gate:
    if each.period is None:
        return ((known(each.name), True),) if each.part == "outcome" and not each.alone else ()
    return ((entered(each.period + 1) if each.part == "covariate" else known(each.name), True),)


def _describe(
    each: Field, profile: ColumnSurvey, levels: tuple[Any, ...], nominal: bool, fill: Any
) -> Column:
    """A column as it stands once its empty cells are filled."""
    filled = 0 if fill is None else profile.n_missing
    found = profile.counts or {}
    counts = tuple(found.get(level, 0) + filled * (level == fill) for level in levels)
    dated = profile.unit.startswith(DATE_UNIT)
    column = Column(each.name, "discrete" if levels else "continuous", levels, counts, nominal, dated=dated)
    value_labels = {level: each.value_labels[level] for level in levels if level in each.value_labels}
    value_labels = {level: day_text(level) for level in levels} if dated else value_labels
    column = replace(column, present=_present(each), label=each.label, value_labels=value_labels)
    column = replace(column, zoned=profile.unit == ZONED_UNIT)
    if column.worded:
        return column
    if levels:
        moments = sum(map(Spread.repeated, levels, counts), Spread())
    else:
        moments = profile.moments + Spread.repeated(fill, filled)
    sd = math.sqrt(moments.squares / max(moments.n, 1))
    if moments.low < moments.high and not 0 < sd < math.inf:
        raise DataError(
            f"The {each} runs from {moments.low:g} to {moments.high:g}, beyond what double precision "
            "can square. Change its units."
        )
    return replace(column, mean=moments.mean, sd=sd, low=moments.low, high=moments.high)


def _companions(codecs: Iterable[Codec], survey: Survey) -> dict[str, Column]:
    first: dict[str, str] = {}
    columns = {}
    for codec in codecs:
        if codec.companion is None:
            continue
        name = codec.field.name
        profile, twin = survey.profiles[name], first.setdefault(codec.companion, name)
        if profile.holes != survey.profiles[twin].holes:
            raise DataError(
                f"'{twin}' and '{name}' are always missing together in the source, but not in the target, so "
                f"no source row is like those rows. Impute them with {setting('missing', 'impute')}, or "
                f"leave those rows out with {setting('missing', 'drop')}."
            )
        share, counts = profile.n_missing / survey.n, (survey.n - profile.n_missing, profile.n_missing)
        moments = share, math.sqrt(share * (1 - share)), float(share == 1), float(share > 0)
        column = Column(codec.companion, "discrete", (0, 1), counts, False, *moments)
        later = codec.field.period is not None and ((entered(codec.field.period + 1), True),)
        columns[codec.companion] = replace(column, present=later or ())
    return columns


def _check_target(codec: Codec, profile: ColumnSurvey) -> None:
    each, source = codec.field, codec.column
    if profile.n_missing and codec.fill is None:
        raise DataError(
            f"The {each} has {profile.n_missing:,} missing values, but none in the source, so no source row "
            f"is like those rows. Impute them with {setting('missing', 'impute')}, or leave those rows out "
            f"with {setting('missing', 'drop')}."
        )
    if source.kind == "continuous":
        require_numbers(each, profile, "it is continuous in the source")
        return
    known = set(source.levels)
    new = [label for label in profile.counts or () if label not in known]
    if profile.counts is not None and not new:
        return
    remedy = "Spell the labels as the source does, merge levels, or leave those rows out of the target."
    if profile.n_text and not source.worded:
        remedy = "They are text here but not in the source: convert them."
    elif not source.nominal:
        remedy = f"If it is a quantity, {each.declaring('continuous')}."
    what = quoted(new) if new else f"more than {MOST_LEVELS:,} levels"
    raise DataError(f"The {each} has {what}, but the source has only {quoted(source.levels)}. {remedy}")


def _unused(name: str, taken: Collection[Any]) -> str:
    while name in taken:
        name += "_"
    return name
