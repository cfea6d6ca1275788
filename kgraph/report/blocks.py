"""What a page is made of. Every string is plain text, which the template escapes; only `svg` is markup."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from kgraph.pictures.canvas import svg_element

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Caution:
    text: str


@dataclass(frozen=True)
class Absent:
    """Why something that a reader might look for is not there."""

    text: str


@dataclass(frozen=True)
class Equation:
    lines: Sequence[str]


@dataclass(frozen=True)
class Terms:
    """Named statements or facts."""

    caption: str
    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Listing:
    """Text for a machine, folded away."""

    caption: str
    text: str


@dataclass(frozen=True)
class Table:
    """Columns by heading, of which the first `labels` and the last `remarks` hold words, not numbers."""

    caption: str
    columns: Sequence[tuple[str, Sequence[str]]]
    labels: int = 1
    remarks: int = 0
    note: str = ""

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(cells for _, cells in self.columns), strict=True))

    def holds_words(self, column: int) -> bool:
        return not self.labels <= column < len(self.columns) - self.remarks


@dataclass(frozen=True)
class Picture:
    caption: str
    svg: str

    @classmethod
    def of(cls, figure: Figure, caption: str) -> Picture:
        return cls(caption, svg_element(figure))


@dataclass(frozen=True)
class References:
    works: Sequence[str]


Block = Heading | Paragraph | Caution | Absent | Equation | Terms | Listing | Table | Picture | References


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    blocks: Sequence[Block]
