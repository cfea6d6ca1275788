"""The command as a process: its exit codes, and what it says on standard error."""

import re
import traceback
import warnings
from collections.abc import Sequence
from enum import IntEnum

from kgraph.cli.commands import app
from kgraph.cli.streams import Messages, prepare_streams
from kgraph.errors import KGraphError, KGraphWarning, NotIdentified

_ARGUMENT = re.compile(
    r"(?<![\w'])(at|by|values|received|differs|adjust|followup|wrt|target|weights|cluster"
    r"|missing|method|solver|rank|memory|folds|balance)="
)


class Exit(IntEnum):
    DONE = 0
    NOT_IDENTIFIED = 1
    BAD_INPUT = 2
    BUG = 70  # Python's own code for a crash is 1, which would read as a verdict on the graph
    INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command on `arguments`, by default the process's own, and return its exit code."""
    prepare_streams()
    messages = Messages()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", KGraphWarning)
            warnings.showwarning = lambda message, *_, **__: messages.say("Warning", str(message))
            app(arguments, prog_name="kgraph", obj=messages)
    except SystemExit as stop:  # how typer ends every run, even a good one
        return int(stop.code or Exit.DONE)
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except NotIdentified as error:
        messages.say("Not identified", _with_flags(str(error)))
        return Exit.NOT_IDENTIFIED
    except KGraphError as error:
        messages.say("Error", _with_flags(str(error)))
        return Exit.BAD_INPUT
    except MemoryError:
        messages.say("Error", "Memory ran out. Give a budget that fits this machine, such as --memory 2GB.")
        return Exit.BAD_INPUT
    except Exception:
        messages.say("Bug", f"This is a fault in kgraph. Please report it.\n{traceback.format_exc()}")
        return Exit.BUG
    return Exit.DONE


def _with_flags(message: str) -> str:
    """The library's messages name Python's arguments; add the flags that stand for them."""
    pairs = [f"{name}= is --{name}" for name in dict.fromkeys(_ARGUMENT.findall(message))]
    return f"{message} (On the command line, {' and '.join(pairs)}.)" if pairs else message
