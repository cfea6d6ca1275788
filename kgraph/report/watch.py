"""Keeping the warnings of an analysis for its page, and its optional parts from sinking it."""

import re
from collections.abc import Callable, Iterable
from typing import TypeVar

from kgraph._warnings import warn
from kgraph.errors import KGraphError, KGraphWarning
from kgraph.report.blocks import Absent, Block, Section
from kgraph.report.questions import joined

T = TypeVar("T")

_OF_AN_ESTIMAND = re.compile(r"('[^']*'): (.*)", re.DOTALL)


class Watch:
    """Holds warnings back until the page is written, so that one turned into an error costs no work."""

    def __init__(self) -> None:
        self._heard: dict[str, KGraphWarning] = {}
        self._part = ""

    @property
    def cautions(self) -> list[str]:
        """One that several estimands raise is given once."""
        estimands: dict[str, list[str]] = {}
        for text in self._heard:
            name, rest = found.groups() if (found := _OF_AN_ESTIMAND.fullmatch(text)) else ("", text)
            estimands.setdefault(rest, []).append(name)
        return [f"{joined(names)}: {text}" if all(names) else text for text, names in estimands.items()]

    def hear(self, warning: KGraphWarning) -> None:
        """Keep a warning, under the name of the part that raised it, unless an earlier part has."""
        if not any(text.endswith(str(warning)) for text in self._heard):
            self._heard[f"{self._part}: {warning}" if self._part else str(warning)] = warning

    def pass_on(self) -> None:
        for text, warning in self._heard.items():
            warn(type(warning)(text))

    def attempt(self, part: str, work: Callable[[], T]) -> T | Absent:
        """The work's result, or why there is none. A failure that is no refusal is a warning too."""
        self._part = part
        try:
            return work()
        except KGraphError as error:
            return Absent(f"Not available. {error}")
        except Exception as error:
            problem = f"It failed, and the report goes without: {type(error).__name__}: {error}"
            self.hear(KGraphWarning(problem))
            return Absent(problem)
        finally:
            self._part = ""

    def section(self, key: str, title: str, blocks: Iterable[Block]) -> Section:
        """A section of as many blocks as can be made."""
        made: list[Block] = []
        failure = self.attempt(title, lambda: made.extend(blocks))
        return Section(key, title, [*made, failure] if failure else made)
