"""Tables as text for people."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from html import escape
from itertools import groupby
from typing import Any, NamedTuple, Self

import pandas as pd
import xarray as xr

from kgraph.results import numbers
from kgraph.results.layout import DELTA_BY_ARM, long_name

WIDTH = 80
_MEASURED = ("estimate", "ci_lower", "ci_upper", "band_lower", "band_upper", "std_error")

Clean = Callable[[str], str]


class PrintedTable(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame that prints under its heading, whole, in 80 columns. What is made from it is plain."""

    @classmethod
    def of(cls, table: pd.DataFrame, heading: str, **attrs: Any) -> Self:
        printed = cls(table)
        printed.attrs = {"heading": heading, **attrs}
        return printed

    def __repr__(self) -> str:
        if self.empty or "std_error" not in self or not isinstance(self.index, pd.RangeIndex):
            return repr(pd.DataFrame(self))
        most = pd.get_option("display.max_rows") or len(self)
        text = narrow(self.head(most), self.attrs.get("heading", ""), self.attrs.get("scale"))
        return text + (f"\n[{len(self) - most:,} more rows]" if len(self) > most else "")

    def _repr_html_(self) -> str | None:
        """The same in a notebook: under its caption, and rounded to its uncertainty."""
        if self.empty or "std_error" not in self or not isinstance(self.index, pd.RangeIndex):
            return pd.DataFrame(self)._repr_html_()  # type: ignore[no-any-return]
        most = pd.get_option("display.max_rows") or len(self)
        columns = _written(self.head(most), self.attrs.get("scale"), str)
        table = pd.DataFrame({each.name: each.cells for each in columns}).to_html(index=False, border=0)
        title = escape(self.attrs.get("heading", ""))
        caption = f'<caption style="caption-side: top; color: inherit">{title}</caption>'
        more = f"<p>{len(self) - most:,} more rows</p>" if len(self) > most else ""
        markup = table.replace("<thead>", caption + "<thead>", 1) + more
        return f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>'


def heading(result: xr.Dataset) -> str:
    door = ", by the front-door formula" if result.attrs.get("regime") == "front-door" else ""
    return f"{long_name(result, 'estimate')}{door} ({numbers.level(result)} intervals)"


class Texts(NamedTuple):
    """One column as it is printed. Words lie to the left, and numbers to the right."""

    name: str
    cells: list[str]
    words: bool

    @classmethod
    def of(cls, name: object, texts: Iterable[str], values: Iterable[Any], clean: Clean) -> Self:
        header, *cells = (" ".join(clean(text).split()) for text in (str(name), *texts))
        return cls(header, cells, any(isinstance(value, str) for value in values))


def _written(table: pd.DataFrame, scale: object, clean: Clean) -> list[Texts]:
    forms: dict[str, Callable[[float], str]] = dict.fromkeys(("p_value", "p_interaction"), "{:.3g}".format)
    forms["effective_n"] = "{:.0f}".format
    forms |= dict.fromkeys(_MEASURED, numbers.Rounding.of(table, scale, digits=3))

    def written(name: str, values: list[Any]) -> Iterable[str]:
        if name in forms:
            return (numbers.typed(forms[name](value)) for value in values)
        texts = zip(values, numbers.labels(values), strict=True)
        return (
            "" if pd.isna(v) else numbers.typed(text) if isinstance(v, float) else text for v, text in texts
        )

    if "band_lower" in table:  # there is no room for both, and a heading names the formula
        table = table.drop(columns=["std_error", *table.columns[table.columns.get_loc("effective_n") + 1 :]])
    if DELTA_BY_ARM in table and table.filter(regex=r"^delta\[").notna().any(axis=1).all():
        table = table.drop(columns=["delta", DELTA_BY_ARM], errors="ignore")  # each arm's column says it all
    return [Texts.of(name, written(name, cells.tolist()), cells, clean) for name, cells in table.items()]


def narrow(table: pd.DataFrame, heading: str, scale: object = None, clean: Clean = str) -> str:
    """No number is cut to fit. Columns of labels make way instead, and head the rows that share them."""
    columns = _written(table, scale, clean)
    labels = columns[: [column.name for column in columns].index("estimate")]
    labels.sort(key=lambda column: (column.name != "reference", len(set(column.cells)) > 1))
    for count in range(len(labels) + 1):
        header, rule, *lines = aligned([column for column in columns if column not in labels[:count]])
        if len(rule) <= WIDTH:
            break
    return "\n".join([*_wrapped(clean(heading)), header, rule, *_grouped(lines, labels[:count])])


def aligned(columns: Sequence[Texts]) -> list[str]:
    """A header, a rule and the rows."""
    padded = []
    for name, cells, words in columns:
        width = max(map(_width, (name, *cells)))
        gaps = ((text, " " * (width - _width(text))) for text in (name, "-" * width, *cells))
        padded.append([text + gap if words else gap + text for text, gap in gaps])
    return ["  ".join(line).rstrip() for line in zip(*padded, strict=True)]


def _grouped(lines: Sequence[str], lifted: Sequence[Texts]) -> Iterator[str]:
    def shared(row: int) -> str:
        return ", ".join(f"{name} = {cells[row]}" for name, cells, _ in lifted if cells[row])

    for text, rows in groupby(range(len(lines)), shared):
        yield from _wrapped(text)
        yield from (lines[row] for row in rows)


def _width(text: str) -> int:
    from rich.cells import cell_len

    return cell_len(text)


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, WIDTH if _width(text) <= len(text) else WIDTH // 2)
