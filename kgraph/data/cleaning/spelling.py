"""When two spellings are one name or one label."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\u00ad"))
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_LETTERS = re.compile(r"[^\W\d_]+")
_WORD = re.compile(r"(?<![^\W_])[^\W\d_]{3,}\d*(?![^\W_])")
_ALLELES = re.compile(r"(?:([a-z]\d?)[/|]?\1[ ,;/_-]*)+")
_RARE = 0.05


def tidy(text: str) -> str:
    """Text without stray spaces or invisible characters, and with its accents composed."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _COLOUR_CODE.sub("", text).translate(_INVISIBLE))
    return " ".join(text.split())


def plain(text: str) -> str:
    """Tidy text in letters of ordinary width."""
    return tidy(text) if text.isascii() else tidy(text).translate(_FULL_WIDTH)


def fold(text: str) -> str:
    """Plain text without its letter case."""
    return plain(text).casefold()


def respelt(names: Sequence[str], wanted: Collection[str]) -> list[str]:
    """The names, in the wanted spelling where they fold alike."""
    spelling = {fold(name): name for name in wanted if name not in names}
    return [name if name in wanted else spelling.get(fold(name), name) for name in names]


def case_twins(labels: Iterable[object]) -> list[list[str]]:
    """The sets of labels that differ only by letter case or stray spaces."""
    groups: dict[str, list[str]] = {}
    for label in labels:
        if isinstance(label, str):
            groups.setdefault(fold(label), []).append(label)
    return [group for group in groups.values() if len(group) > 1]


def mistyped(counts: Mapping[str, int]) -> dict[str, str]:
    """The labels whose case is plainly a matter of typing, each with its commonest twin.

    That is so of a word in lower, upper or title case, and of a rare variant. It is never so in a column
    that holds pairs of alleles, such as Aa and AA.
    """
    twins = [sorted(group, key=lambda label: -counts[label]) for group in case_twins(counts)]
    if any(_ALLELES.fullmatch(fold(group[0])) for group in twins):
        return {}
    return {
        label: usual
        for usual, *others in twins
        for label in others
        if counts[label] <= _RARE * counts[usual] or (_is_word(label) and _is_word(usual))
    }


def _is_word(label: str) -> bool:
    ordinary = all(run in (run.lower(), run.upper(), run.title()) for run in _LETTERS.findall(label))
    return ordinary and bool(_WORD.search(label) or fold(label) == "no")
