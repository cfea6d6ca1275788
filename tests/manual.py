"""Run the manual's pages, and write what they print and draw back into them.

Every command of a page runs, in order: blocks of `python` and `sh`, and code within a sentence or a table.
A block that is followed at once by a `text` block prints that text. Any other block is a file, which its
first line names. An image that a page shows is the file of the same name that its code saves.
"""

import ast
import contextlib
import io
import re
import runpy
import shlex
import shutil
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import matplotlib

import kgraph as kg
from kgraph.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_CODE = re.compile(
    r"^```(?P<language>\S+)\n(?P<block>(?s:.*?))^```\n(?:\n```text\n(?P<output>(?s:.*?))^```\n)?|`(?P<span>[^`]+)`",
    re.MULTILINE,
)
_LEFT_TO_CI = ("make test", "source .venv/bin/activate")


@dataclass
class Ran:
    code: re.Match
    printed: str
    value: object  # of code within a sentence


class Reader:
    """Types what a page shows into one Python session and one shell, in the working folder."""

    def __init__(self):
        self.names = {"kg": kg}
        self._command = ""

    def read(self, page):
        matplotlib.use("agg")
        for code in _CODE.finditer(page.read_text(encoding="utf-8")):
            with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
                warnings.simplefilter("ignore")
                warnings.simplefilter("always", kg.KGraphWarning)
                warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
                value = (
                    self._span(code["span"]) if code["span"] else self._block(code["language"], code["block"])
                )
            yield Ran(code, "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines()), value)

    def _block(self, language, text):
        if language == "python":
            exec(text, self.names)
        elif language == "sh":
            for line in text.splitlines():
                self._shell(line.partition(" #")[0].strip())
        elif not language.startswith("{"):  # which is for Sphinx
            Path(re.match(r"(?:#|//) (\S+)\n", text)[1]).write_text(text, encoding="utf-8")

    def _span(self, text):
        """A command with capitals in it, as in `kgraph run SPEC DATA`, only shows a form."""
        if text.startswith("… --"):
            return self._shell(self._command + text[1:], remember=False)
        if text.startswith("kgraph ") and len(text.split()) > 2 and text.islower():
            return self._shell(text)
        if re.match(r"(\w+\.)?kg\.", text) or self._calls_a_known_name(text):
            return eval(text, self.names)
        return None

    def _calls_a_known_name(self, text):
        root = re.match(r"(?:list\()?(\w+)[.(\[]", text)
        try:
            has_call = any(isinstance(node, ast.Call) for node in ast.walk(ast.parse(text, mode="eval")))
        except SyntaxError:
            return False
        return has_call and root is not None and root[1] in self.names

    def _shell(self, line, remember=True):
        program, *arguments = shlex.split(line)
        if line == "make demo":
            shutil.copytree(ROOT / "examples", "examples")
            runpy.run_path("examples/nhefs.py")
        elif line not in _LEFT_TO_CI:
            assert program == "kgraph", line
            assert main(arguments) == 0, line
            self._command = line if remember else self._command


def images(page):
    return [
        page.parent / path for path in re.findall(r"!\[[^]]*\]\(([^)]*)\)", page.read_text(encoding="utf-8"))
    ]


def refresh(page):
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for ran in reversed(list(Reader().read(page))):
            if ran.code["output"] is not None:
                text = text[: ran.code.start("output")] + ran.printed + text[ran.code.end("output") :]
        for image in images(page):
            shutil.copy(image.name, image)
    page.write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    for page in PAGES:
        if images(page) or "```text" in page.read_text(encoding="utf-8"):
            refresh(page)
