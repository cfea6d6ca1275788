"""Outcomes that look as if the last observation was carried forward.

A true value may repeat the visit before, but hardly more often than it moves by any one amount. And a true
repeat is as a rule followed by a change, where a value that is carried forward repeats to the end.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc

from kgraph.data.cleaning.where import written
from kgraph.data.request import DERIVED
from kgraph.data.rows import Array, known
from kgraph.data.summed.table import Table

_BY_CHANCE = 1e-4
_MOST_USUAL = 2  # times as often as the commonest change, that true values are taken to stay as they were


def doubts(table: Table) -> Iterator[str]:
    model, rows = table.request.model, table.sample
    columns = [table.columns[node.columns[0]] for node in model.outcomes]
    if len(columns) < 2 or any(column.kind != "continuous" for column in columns):
        return
    if any(DERIVED in text for text in table.cautions):  # the table says so itself
        return
    values = np.array([np.where(rows.columns[known(c.name)], rows.columns[c.name], np.nan) for c in columns])
    at_an_end = (values == np.nanmin(values)) | (values == np.nanmax(values))  # a floor holds people there
    changes = np.where(at_an_end[1:], np.nan, np.diff(values, axis=0))
    lasting = np.logical_and.accumulate((changes == 0)[::-1])[::-1]
    if _repeats_too_often(changes[-1]) and not _repeats_too_often(changes[~lasting]):
        name = table.schema.codecs[columns[-1].name].field.stored
        yield (
            f"For {np.mean(lasting[-1]):.0%} of people, '{name}' repeats an earlier value to the last visit. "
            "If it was carried forward, it hides their dropout. Empty those cells, or if a column marks "
            f"their rows, leave those out, as in {written({DERIVED: ''})}."
        )


def _repeats_too_often(changes: Array) -> bool:
    repeats = int(np.sum(changes == 0))
    others = np.unique(changes[np.abs(changes) > 0].round(9), return_counts=True)[1].max(initial=0)
    return bool(bdtrc(repeats - 1, repeats + others, _MOST_USUAL / (_MOST_USUAL + 1)) < _BY_CHANCE)
