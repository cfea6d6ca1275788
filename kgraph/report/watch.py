"""Keeping the warnings of an analysis for its page, and its optional parts from sinking it."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from kgraph.errors import KGraphError, KGraphWarning
from kgraph.report.blocks import Absent, Block, Section

T = TypeVar("T")


class Watch:
    """Holds warnings back until the page is written, so that one turned into an error costs no work."""

    def __init__(self) -> None:
        self._heard: dict[str, Warning] = {}
        self._part = ""

    @property
    def cautions(self) -> list[str]:
        return [text for text, warning in self._heard.items() if isinstance(warning, KGraphWarning)]

    @contextmanager
    def listening(self) -> Iterator[None]:
        with warnings.catch_warnings():
            warnings.simplefilter("always", KGraphWarning)
            warnings.showwarning = lambda message, *_, **__: self.hear(
                message if isinstance(message, Warning) else UserWarning(message)
            )
            yield

    def hear(self, warning: Warning) -> None:
        """Keep a warning, under the name of the part that raised it, unless an earlier part has."""
        if not any(text.endswith(str(warning)) for text in self._heard):
            self._heard[f"{self._part}: " * bool(self._part) + str(warning)] = warning

    def pass_on(self, stacklevel: int) -> None:
        for text, warning in self._heard.items():
            warnings.warn(type(warning)(text) if text != str(warning) else warning, stacklevel=stacklevel + 1)

    def attempt(self, part: str, work: Callable[[], T]) -> T | Absent:
        """The work's result, or why there is none. A failure that is no refusal is a warning too."""
        try:
            return work()
        except KGraphError as error:
            return Absent(f"Not available. {error}")
        except Exception as error:
            problem = f"{part} failed, and the report goes without: {type(error).__name__}: {error}"
            self.hear(KGraphWarning(problem))
            return Absent(problem)

    def section(self, key: str, title: str, blocks: Iterable[Block]) -> Section:
        """A section of as many blocks as can be made."""
        made: list[Block] = []
        self._part = title
        try:
            failure = self.attempt("This section", lambda: made.extend(blocks))
        finally:
            self._part = ""
        return Section(key, title, [*made, failure] if failure else made)
