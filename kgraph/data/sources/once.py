"""A file that several analyses use, and that is read once."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from kgraph.data.request import Field, NaValues, WantedColumns
from kgraph.data.sources.opening import OpenedTable, Part, open_source
from kgraph.errors import DataError


class ReadOnce(Part):
    """The first reading takes the columns that `later` ones will need too, and says nothing of those."""

    def __init__(self, path: Any, later: Iterable[Field]) -> None:
        self.path, self._later = path, tuple(later)
        self._read: OpenedTable | None = None
        self._names: set[str] = set()

    def opened(self, reading: WantedColumns, na_values: NaValues) -> OpenedTable:
        if self._read is None:
            further = (each for each in self._later if each.name not in reading.names)
            whole = replace(reading, fields=(*reading.fields, *further))
            try:
                self._read, self._names = open_source(self.path, whole, na_values), set(whole.sought)
            except DataError:  # the fault may lie in a column that only a later analysis needs
                self._read, self._names = open_source(self.path, reading, na_values), set(reading.sought)
        if not self._names.issuperset(reading.names):
            return open_source(self.path, reading, na_values)
        return _only(self._read, set(reading.sought), self._names.difference(reading.sought))


def _only(source: OpenedTable, wanted: set[str], others: set[str]) -> OpenedTable:
    def applies(note: str) -> bool:
        names = {name for name in wanted | others if f"'{name}'" in note}
        return not names or not names <= others

    blanked = source.blanked and {name: count for name, count in source.blanked.items() if name in wanted}
    notes, cautions = (list(filter(applies, each)) for each in (source.notes, source.cautions))
    return replace(source, notes=notes, cautions=cautions, blanked=blanked)
