"""What is asked of a file, and what its reader has to tell the user."""

import importlib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from types import ModuleType

import pandas as pd

from kgraph.errors import DataError, quoted

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\u00ad"))
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def tidy(text: str) -> str:
    """Text without stray spaces or invisible characters, and with its accents composed."""
    visible = _COLOUR_CODE.sub("", text).translate(_INVISIBLE)
    return unicodedata.normalize("NFC", " ".join(visible.split()))


def fold(text: str) -> str:
    """What two spellings of one name or label have in common."""
    return tidy(text).translate(_FULL_WIDTH).casefold()


@dataclass
class Request:
    """One reading of the file `name`; `wanted=None` asks for every column."""

    name: str
    wanted: Collection[str] | None
    verbatim: Collection[str] = ()
    notes: list[str] = field(default_factory=list)

    def error(self, problem: str) -> DataError:
        return DataError(f"Cannot read '{self.name}': {problem}")

    def require(self, module: str, kind: str) -> ModuleType:
        """Import a library of the extra `formats`."""
        try:
            return importlib.import_module(module)
        except ImportError as error:
            raise self.error(
                f"{kind} files need the extra 'formats'. In your clone of kgraph, run: "
                'pip install ".[formats]". Or save the table as CSV.'
            ) from error

    def hits(self, cells: Sequence[str]) -> int:
        """How many wanted names stand among these cells."""
        return len({fold(name) for name in self.wanted or ()} & {fold(cell) for cell in cells})

    def locate(self, header: Sequence[str]) -> dict[str, int]:
        """The position of each wanted column that is present. An exact spelling beats a loose one."""
        alike: dict[str, list[int]] = defaultdict(list)
        for position, name in enumerate(header):
            alike[fold(name)].append(position)
        wanted = [tidy(name) for name in header if tidy(name)] if self.wanted is None else self.wanted
        spelt = {tidy(name) for name in wanted}
        found: dict[str, int] = {}
        for name in dict.fromkeys(wanted):
            near = alike[fold(name)]
            exact = [i for i in near if tidy(header[i]) == tidy(name)]
            matches = exact or [i for i in near if tidy(header[i]) not in spelt]
            if len(matches) > 1:
                raise self.error(
                    f"{len(matches)} columns could be '{name}': {quoted(header[i] for i in matches)}. "
                    "Give them different names."
                )
            if rivals := [other for other, position in found.items() if [position] == matches]:
                raise self.error(
                    f"the column '{header[matches[0]]}' could be '{rivals[0]}' or '{name}'. "
                    "Spell it as the model does."
                )
            if matches:
                found[name] = matches[0]
        return found

    def frame(self, header: Sequence[str], columns: dict[str, pd.Series], rows: int) -> pd.DataFrame:
        """The wanted `columns` in the file's order, among empty stand-ins for the others."""
        names = {position: name for name, position in self.locate(header).items()}
        order = dict.fromkeys(names.get(i, tidy(name)) for i, name in enumerate(header))
        unread = pd.Series(index=range(rows), dtype="category")
        frame = pd.DataFrame({name: columns.get(name, unread) for name in order if name}, copy=False)
        frame.attrs["notes"] = self.notes
        return frame
