"""How objects show themselves in a notebook. Colours are left to its theme, so light and dark both serve."""

from collections.abc import Iterable, Iterator
from html import escape

import xarray as xr

from kgraph.errors import KGraphError
from kgraph.pictures.canvas import svg_element
from kgraph.pictures.estimates import figure
from kgraph.results import provenance


def facts(title: str, items: Iterable[tuple[str, str]]) -> str:
    """A title, and a table of named statements."""
    cell = 'style="text-align: left; vertical-align: top"'
    rows = "".join(
        f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(text)}</td></tr>" for name, text in items
    )
    return plain(f"<p><b>{escape(title)}</b></p><table>{rows}</table>")


def plain(markup: str) -> str:
    """A dollar sign in a name starts no formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>'


def beside_a_table(result: xr.Dataset) -> Iterator[str]:
    """A result's warnings and its plot. The plot has a white ground of its own."""
    for warning in provenance(result).get("warnings", ()):
        yield f'<p style="white-space: pre-line"><b>Warning.</b> {escape(warning)}</p>'
    try:
        yield svg_element(figure(result)).replace("<svg", '<svg style="max-width: 100%; height: auto"', 1)
    except KGraphError:  # too many dimensions to draw, and the table says it all
        return
