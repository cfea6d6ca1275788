"""Parsing graph text with lark, with errors that give the line and column."""

import re
from functools import cache

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from kgraph.errors import SpecError
from kgraph.formats.limits import limit

_HYPHENATED = re.compile(r"[\w.]*(?:-[\w.]+)+")


def place(line: int | None, column: int | None, problem: str) -> SpecError:
    """An error at a place in the text."""
    return SpecError(f"line {line}, column {column}: {problem}")


def at(token: Token, problem: str) -> SpecError:
    return place(token.line, token.column, problem)


def parse(text: str, grammar: str, opaque: re.Pattern[str], example: str) -> Tree[Token]:
    """Parse `text`, in which `opaque` matches strings and comments; `example` shows what is right."""
    depth = 0
    for bracket in re.findall(r"[][{}]", opaque.sub("", text)):
        depth = depth + 1 if bracket in "[{" else max(depth - 1, 0)
        limit("levels of nesting", depth)
    try:
        return _parser(grammar).parse(text)
    except UnexpectedCharacters as error:
        problem = _stray(text, error.pos_in_stream or 0) or f"{error.char!r} is unexpected. Write {example}."
        raise place(error.line, error.column, problem) from None
    except UnexpectedToken as error:
        if error.token.type != "$END":
            raise at(error.token, f"'{error.token[:40]}' is unexpected. Write {example}.") from None
        lines = text.rstrip().split("\n")
        problem = "the text ends too early. Finish the last statement, and close every bracket."
        raise place(len(lines), len(lines[-1]) + 1, problem) from None


@cache
def _parser(grammar: str) -> Lark:
    return Lark(grammar, parser="lalr", lexer="basic")


def _stray(text: str, position: int) -> str | None:
    """What a character that starts no token was probably meant for."""
    if text[position] == '"':
        return "this quotation mark is not closed. Close it."
    start = position
    while start and re.match(r"[\w.]", text[start - 1]):
        start -= 1
    if text[position] == "-" and (name := _HYPHENATED.match(text, start)):
        return f"'{name[0][:60]}' holds a hyphen. Put the name in double quotes."
    return None
