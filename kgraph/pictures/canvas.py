"""Making figures, and saving them as files or as parts of a page."""

from __future__ import annotations

import io
import re
import threading
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kgraph._warnings import ignoring

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_saving = threading.Lock()  # matplotlib's settings belong to the whole process


def new_figure(inches: tuple[float, float], *, pyplot: bool, layout: Any = "constrained") -> Figure:
    """A figure of pyplot's, or a bare one that pyplot never sees."""
    if pyplot:
        from matplotlib.pyplot import figure

        return figure(figsize=inches, layout=layout)
    from matplotlib.figure import Figure

    return Figure(figsize=inches, layout=layout)


def lacking_glyphs() -> AbstractContextManager[None]:
    """For text that a browser will draw, in fonts of its own."""
    return ignoring("Glyph .* missing")


def save(figure: Figure, target: Any, kind: str) -> None:
    import matplotlib

    if kind != "svg":
        with _saving:
            figure.savefig(target, format=kind, dpi=150)
        return
    buffer = io.StringIO()
    with _saving, matplotlib.rc_context({"svg.fonttype": "none"}), lacking_glyphs():
        figure.savefig(buffer, format="svg", dpi=150, metadata=_NO_METADATA)
    text = _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", buffer.getvalue())  # which no escape can hold
    if isinstance(target, io.StringIO):
        target.write(text)
    else:
        Path(target).write_text(text, encoding="utf-8")


def svg_element(figure: Figure) -> str:
    """An `<svg>` element, its text escaped by matplotlib, with no style or id to leak into a page."""
    buffer = io.StringIO()
    if engine := figure.get_layout_engine():  # left to `savefig`, the layout costs a whole extra drawing
        with _saving, lacking_glyphs():
            engine.execute(figure)
        figure.set_layout_engine(None)
    save(figure, buffer, "svg")
    svg = buffer.getvalue()
    svg = re.sub(r"<defs>\s*<style.*?</defs>", "", svg[svg.index("<svg") :], count=1, flags=re.DOTALL)
    return re.sub(r'<g id="[\w.]+"', "<g", svg)
