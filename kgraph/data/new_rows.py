"""Rows that a fit has never seen, in the encoding of the table that it was fitted on."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np

from kgraph.data import targets, vetting
from kgraph.data.cleaning.doubts import doubts
from kgraph.data.cleaning.kinds import require_numbers
from kgraph.data.cleaning.schema import Schema
from kgraph.data.cleaning.screened import Screened
from kgraph.data.cleaning.survey import Survey
from kgraph.data.loading import open_like, surveyed
from kgraph.data.request import NaValues, WantedColumns
from kgraph.data.rows import Array, Rows
from kgraph.errors import DataError, quoted
from kgraph.spec.design import Where
from kgraph.spec.periods import Intervals, Long


@dataclass(frozen=True)
class NewRows:
    """Those that are not `seen` hold a label or an empty cell that the fit knows nothing of."""

    rows: Rows
    labels: Array  # each one's position, or of a long table its person
    strange: Counter[str]  # such cells, by column
    cautions: tuple[str, ...] = ()

    def __add__(self, later: "NewRows") -> "NewRows":
        rows, labels = Rows.concat([self.rows, later.rows]), np.concatenate([self.labels, later.labels])
        return NewRows(rows, labels, self.strange + later.strange)


@dataclass(frozen=True)
class Encoding:
    """How the columns that predictions need were read."""

    schema: Schema
    na_values: NaValues
    long: Long | Intervals | None

    def read(self, data: Any, where: Where) -> NewRows:
        """No row is dropped or moved, but that a long table has one a person, in the order of their ids."""
        fields = tuple(
            replace(c.field, part="covariate", value_labels={}) for c in self.schema.codecs.values()
        )
        asked = WantedColumns(fields, missing="indicator", every_row=True, where=where)
        source, reading = open_like(self.schema, data, asked, self.na_values, self.long, "table of new rows")
        if self.long and self.long.id in source.names:
            reading = replace(reading, person=self.long.id)
        record, (parts, survey) = vetting.Record(source), surveyed(source, reading)
        self._check_kinds(survey)
        for doubt in doubts(reading.fields, survey, target=True):
            record.caution(doubt)
        for doubt in targets.unlike(self.schema.codecs, reading, survey):
            record.caution(doubt)
        starts = [0, *accumulate(survey.given)]
        found: NewRows = parts.reduce(
            lambda number, part: self._encoded(part, starts[number]), NewRows.__add__
        )
        return replace(found, cautions=tuple(record.cautions))

    def _check_kinds(self, survey: Survey) -> None:
        for name, profile in survey.profiles.items():
            each, column = self.schema.codecs[name].field, self.schema.codecs[name].column
            if column.kind == "continuous":
                require_numbers(each, profile, "it was continuous in the fit")
            elif profile.n_text if not column.worded else profile.moments.n and not profile.n_text:
                raise DataError(
                    f"The {each} holds {'text' if profile.n_text else 'numbers'} in the new rows, but the "
                    f"fit knows it as {quoted(column.levels)}. Spell its values that way."
                )

    def _encoded(self, part: Screened, start: int) -> NewRows:
        columns, n = self.schema.encode(part), len(part)
        strange = {name: codec.strange(part.cells[name]) for name, codec in self.schema.codecs.items()}
        for name, codec in self.schema.codecs.items():
            if codec.companion:  # columns that were always missing together must be so here
                strange[name] |= part.cells[name].missing() != columns[codec.companion]
        known = ~np.any([np.zeros(n, bool), *strange.values()], axis=0)
        rows = Rows(columns, known, np.ones(n), np.zeros(n, int), np.zeros((n, 1), np.int8))
        labels = (
            part.person.spread(part.person.labels, part.person.labels[0])
            if part.person
            else start + part.origin
        )
        return NewRows(rows, labels, +Counter({name: int(mask.sum()) for name, mask in strange.items()}))
