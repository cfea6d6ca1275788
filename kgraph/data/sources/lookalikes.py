"""Text that looks like numbers, but may be codes: 008 and 08 are two, as are 250.1 and 250.10."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kgraph.data.cleaning.kinds import MANY
from kgraph.data.rows import Array

_PADDED = re.compile(r"0\d")
_WHOLE = re.compile(r"[.,]0$")
_SHORTENED = re.compile(r"\d[.,]?\d*E\+\d\d")
_ROWS_A_CODE = 10


def twins(cells: Any, values: Array) -> list[list[str]]:
    """The sets of an Arrow array's cells that differ only by zeros, and so have one of the `values`.

    12 and 12.0 are no twins, since programs write whole numbers either way.
    """
    suspect = np.asarray(pc.or_(pc.starts_with(cells, "0"), pc.ends_with(cells, "0"))) & ~np.isnan(values)
    some, numbers = cells.filter(suspect), values[suspect]
    padded = np.asarray(pc.and_(pc.greater_equal(some, "00"), pc.less(some, "0:")))
    trailing = np.asarray(pc.ends_with(some, "0")) & (numbers != np.floor(numbers))
    whole = np.asarray(pc.or_(pc.ends_with(some, ".00"), pc.ends_with(some, ",00")))
    suspect[suspect.copy()] = padded | trailing | whole
    if not suspect.any():
        return []
    alike = np.asarray(pc.is_in(pa.array(values), pa.array(values[suspect]).unique()))
    table = pa.table({"value": values[alike], "cell": cells.filter(alike)})
    groups = table.group_by("value", use_threads=False).aggregate([("cell", "distinct")])["cell_distinct"]
    return _apart(groups.filter(pc.greater(pc.list_value_length(groups), 1)).to_pylist())


def twins_among(values: Iterable[tuple[str, Any]]) -> list[list[str]]:
    """The sets of texts that have one value."""
    groups = defaultdict(list)
    for text, value in values:
        groups[value].append(text)
    return [sorted(group) for group in groups.values() if len(group) > 1]


def _apart(groups: Iterable[list[str]]) -> list[list[str]]:
    return sorted(sorted(group) for group in groups if len({_WHOLE.sub("", cell) for cell in group}) > 1)


def are_codes(found: Collection[list[str]], distinct: int, rows: int) -> bool:
    """Whether a column with these twins holds codes. Codes recur, and nobody types a measurement as 008."""
    padded = any(_PADDED.match(cell) for group in found for cell in group)
    return padded or distinct <= max(MANY, rows / _ROWS_A_CODE)


def as_printed(cells: Collection[str]) -> dict[str, Any] | None:
    """The ids as numbers, if every one would be printed again just as it is written."""
    for kind in (int, float):
        try:
            numbers = {cell: kind(cell) for cell in cells}
        except ValueError:
            continue
        if all(str(number) == cell and abs(number) < 2**63 for cell, number in numbers.items()):
            return numbers
    return None


def shortened(cells: Iterable[str]) -> str | None:
    """An id that a spreadsheet has rounded, as 1.23457E+11."""
    return next(filter(_SHORTENED.fullmatch, cells), None)
