"""Standard output for the result, standard error for everything else, and the exit code."""

import io
import os
import re
import sys
from contextlib import suppress
from enum import IntEnum

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Exit(IntEnum):
    DONE = 0
    NOT_IDENTIFIED = 1
    BAD_INPUT = 2
    BUG = 70  # Python's own code for a crash is 1, which would read as a verdict on the graph
    INTERRUPTED = 130


def prepare_streams() -> None:
    """Files and pipes get UTF-8, whatever the locale. A terminal gets escapes for what it cannot show."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def printable(text: str) -> str:
    """Text with its control characters spelt out, so that no label can drive a terminal."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def emit(text: str) -> None:
    """Write the result. A reader that stops early, as `head` does, is no error."""
    try:
        print(text, flush=True)
    except OSError as error:
        # Python flushes again on exit, and would complain there.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            from kgraph.errors import KGraphError

            raise KGraphError(f"Cannot write the result: {error.strerror}. Send it elsewhere.") from error


class Messages:
    """Lines for standard error, each said once."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def say(self, kind: str, text: str) -> None:
        if text not in self._said and sys.stderr is not None:
            self._said.add(text)
            with suppress(OSError):
                print(printable(f"{kind}: {text}"), file=sys.stderr, flush=True)
