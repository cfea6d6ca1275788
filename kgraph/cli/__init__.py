"""The `kgraph` command. `commands`, `flags` and `streams` import none of its work, so that help is quick."""

from collections.abc import Sequence

from kgraph.cli.commands import app
from kgraph.cli.streams import Exit, Messages, prepare_streams


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command on `arguments`, by default the process's own, and return its exit code."""
    prepare_streams()
    messages = Messages()
    try:
        app(arguments, prog_name="kgraph", obj=messages)
    except SystemExit as stop:  # how typer ends every run, even a good one
        return int(stop.code or Exit.DONE)
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except Exception as error:
        from kgraph.cli.process import failure

        return failure(error, messages)
    return Exit.DONE
