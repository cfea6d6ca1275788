"""Advice in the reader's own terms: Python's arguments, or at the command its flags and files."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_at_the_command = ContextVar("at_the_command", default=False)


@contextmanager
def at_the_command() -> Iterator[None]:
    token = _at_the_command.set(True)
    try:
        yield
    finally:
        _at_the_command.reset(token)


def either(python: str, command: str) -> str:
    return command if _at_the_command.get() else python


def argument(name: str, value: object = None) -> str:
    """An argument of an estimand or of `estimate`, with a value if one is given."""
    if value is None:
        return either(f"{name}=", f"--{name}")
    return either(f"{name}={value!r}", f"--{name} {value}")


def setting(name: str, value: object = None) -> str:
    """A field of `Settings`, likewise."""
    return either(f"kg.Settings({name}={'...' if value is None else repr(value)})", argument(name, value))


def kind(value: str) -> str:
    """The declaration of a node's kind."""
    return either(f"kind='{value}'", f'kind="{value}" in the graph or spec file')
