"""Run the manual's pages, and write what they print and draw back into them.

A `python` block that is followed at once by a `text` block prints that text. An image that a page shows is
the file of the same name that its code saves.
"""

import contextlib
import io
import re
import shutil
import tempfile
import warnings
from pathlib import Path

import matplotlib

import kgraph as kg

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_BLOCK = re.compile(
    r"^```python\n(?P<code>(?s:.*?))^```\n(?:\n```text\n(?P<output>(?s:.*?))^```\n)?", re.MULTILINE
)


def blocks(page):
    return list(_BLOCK.finditer(page.read_text(encoding="utf-8")))


def images(page):
    return [
        page.parent / path for path in re.findall(r"!\[[^]]*\]\(([^)]*)\)", page.read_text(encoding="utf-8"))
    ]


def outputs(page):
    """What each block prints, kgraph's warnings included, when they run in order in the working folder."""
    matplotlib.use("agg")
    namespace = {}
    for block in blocks(page):
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", kg.KGraphWarning)
            warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
            exec(compile(block["code"], page.name, "exec"), namespace)
        yield "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())


def refresh(page):
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block, output in reversed(list(zip(blocks(page), outputs(page), strict=True))):
            if block["output"] is not None:
                text = text[: block.start("output")] + output + text[block.end("output") :]
        for image in images(page):
            shutil.copy(image.name, image)
    page.write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    for page in PAGES:
        if images(page) or any(block["output"] is not None for block in blocks(page)):
            refresh(page)
