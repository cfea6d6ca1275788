"""Making figures, and saving them as files or as parts of a page."""

from __future__ import annotations

import io
import re
import threading
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

from kgraph._warnings import ignoring

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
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

    svg = kind == "svg"
    with _saving, matplotlib.rc_context({"svg.fonttype": "none"}), lacking_glyphs() if svg else nullcontext():
        figure.savefig(target, format=kind, dpi=150, metadata=_NO_METADATA if svg else None)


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
