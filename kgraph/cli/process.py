"""The command as a process: its surroundings, and what it says when it fails."""

import os
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from kgraph._advice import at_the_command
from kgraph.cli.streams import Exit, Messages
from kgraph.errors import KGraphError, KGraphWarning, NotIdentified


@contextmanager
def working(messages: Messages) -> Iterator[None]:
    """Warnings go to standard error, and advice names flags. Pictures need no backend."""
    backend = os.environ.pop("MPLBACKEND", None)  # a notebook's may not be installed here
    try:
        with at_the_command(), warnings.catch_warnings():
            warnings.simplefilter("always", KGraphWarning)
            warnings.showwarning = lambda message, *_, **__: messages.say("Warning", str(message))
            yield
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend


def failure(error: Exception, messages: Messages) -> Exit:
    if isinstance(error, NotIdentified):
        messages.say("Not identified", str(error))
        return Exit.NOT_IDENTIFIED
    if isinstance(error, KGraphError):
        messages.say("Error", str(error))
        return Exit.BAD_INPUT
    if isinstance(error, MemoryError):
        messages.say("Error", "Memory ran out. Give a budget that fits this machine, such as --memory 2GB.")
        return Exit.BAD_INPUT
    trace = "".join(traceback.format_exception(error))
    messages.say("Bug", f"This is a fault in kgraph. Please report it.\n{trace}")
    return Exit.BUG
