"""What a file's words stand for: a missing cell, a flag, or a label in one of its spellings."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping

from kgraph._advice import either
from kgraph.data.cleaning.spelling import fold, mistyped, plain, tidy
from kgraph.errors import quoted

Note = Callable[[str, bool], None]  # a fact, and whether it may change a number

_ALWAYS_MISSING = {"", ".", "#n/a", "#nv", "#null!", "<na>", "\\n"}
_USUALLY_MISSING = {"na", "n/a", "n.a.", "nan", "null"}  # among labels, unless they are codes
_NO_NUMBER = {"missing", "-nan", "..", "?"}  # missing among numbers only
_OR_ZERO = {"none", "-", "--", "–", "—"}  # likewise, though some write them for 0
_SPECIAL = {f".{chr(letter)}" for letter in range(97, 123)}  # Stata's and SAS's
_MARKERS = _ALWAYS_MISSING | _USUALLY_MISSING | _NO_NUMBER | _OR_ZERO | _SPECIAL
_WORDS = dict.fromkeys(("1", "1.0", "yes", "true", "ja", "wahr", "oui", "vrai", "sí", "verdadero"), 1.0)
_WORDS |= dict.fromkeys(("0", "0.0", "no", "false", "nein", "falsch", "non", "faux", "falso"), 0.0)
_FLAGS = (_WORDS | {"y": 1.0, "n": 0.0}, _WORDS | {"t": 1.0, "f": 0.0})
_FEW_LABELS = 50


def is_marker(cell: str) -> bool:
    """Whether the cell, among numbers, stands for a missing one."""
    return fold(cell) in _MARKERS


def may_mean_zero(marker: str) -> bool:
    return fold(marker) in _OR_ZERO


def flags(cells: Collection[str]) -> dict[str, float] | None:
    """Yes and no as 1 and 0. 'T' and 't' with no 'F' may be two alleles."""
    for known in _FLAGS:
        if all(_stem(cell).casefold() in known for cell in cells):
            found = {cell: known[_stem(cell).casefold()] for cell in cells}
            alleles = len(found) == 2 and len({*map(fold, found)}) == 1 and max(map(len, found)) == 1
            return None if alleles else found
    return None


def labels(counts: Counter[str], markers: Collection[str], note: Note) -> dict[str, str]:
    """The label that each cell stands for, unless it is missing. The file's numbers use the `markers`."""
    spellings = _spellings(counts)
    missing = missing_labels(spellings, markers)
    if cells := [cell for group in missing for cell in spellings.pop(group) if cell]:
        usual = all(fold(cell) in {*_ALWAYS_MISSING, *markers} for cell in cells)
        note(
            f"{quoted(cells)} was read as missing ({sum(counts[cell] for cell in cells)} of the cells).",
            not usual,
        )
    if kept := [label for label in spellings if is_marker(label)]:
        remedy = f"If it means missing, declare it with {either('na_values', '--na')}."
        note(f"{quoted(kept)} was kept as a label. {remedy}", any(fold(label) != "none" for label in kept))
    if merged := [group for group in spellings.values() if len(set(map(tidy, group))) > 1]:
        note(f"spellings were merged: {'; '.join(map(quoted, merged[:5]))}.", True)
    if len(spellings) <= _FEW_LABELS:
        for rare, common in _lookalikes({label: sum(counts[c] for c in g) for label, g in spellings.items()}):
            note(f"'{rare}' occurs once, and was kept apart from '{common}'. Mend any slip.", True)
    return {cell: label for label, group in spellings.items() for cell in group}


def as_levels(cells: Collection[str], levels: Collection[str], note: Note) -> dict[str, str]:
    """The level of another table that each cell spells, if just one."""
    alike = Counter(fold(_stem(level)) for level in levels)
    spelt = {stem: level for level in levels if alike[stem := fold(_stem(level))] == 1}
    found = {
        cell: level for cell in cells if (level := cell if cell in levels else spelt.get(fold(_stem(cell))))
    }
    if respelt := [f"'{cell}' as '{level}'" for cell, level in found.items() if tidy(cell) != tidy(level)]:
        note(f"some labels were taken for known ones: {', '.join(respelt[:5])}.", True)
    return found


def _stem(cell: str) -> str:
    """What a label's spellings have in common, but for case. A full stop after a word is no part of it."""
    text = plain(cell)
    is_sentence = (
        text.endswith(".") and text[-2:-1].isalpha() and not (is_marker(text) or is_marker(text[:-1]))
    )
    return text[:-1] if is_sentence else text


def _spellings(counts: Counter[str]) -> dict[str, list[str]]:
    """Each label in its commonest spelling, and the cells that stand for it."""
    stems, totals = {cell: _stem(cell) for cell, _ in counts.most_common()}, Counter[str]()
    for cell, stem in stems.items():
        totals[stem] += counts[cell]
    meant = mistyped(totals)
    groups: dict[str, list[str]] = {}
    for cell, stem in stems.items():
        groups.setdefault(meant.get(stem, stem), []).append(cell)
    return {tidy(group[0]): group for group in groups.values()}


def missing_labels(labels: Collection[str], markers: Collection[str]) -> list[str]:
    """The markers that are no label here. 'NA' among codes is Namibia, or North America."""
    found = list(filter(is_marker, labels))
    others = (label for label in labels if label not in found)
    codes = len(found) < len(labels) and all(
        re.fullmatch(r"[A-Z]{2,4}|[A-Za-z]{2}", label) for label in others
    )

    def is_missing(label: str) -> bool:
        key = fold(label)
        if key == "na" and codes:
            return False
        if key in _USUALLY_MISSING:  # a column that has empty cells needs no second marker
            return key in markers or ("" not in labels and label != key.capitalize())
        return key in _ALWAYS_MISSING or (key in markers and key != "none")

    return list(filter(is_missing, found))


def _lookalikes(counts: Mapping[str, int]) -> Iterator[tuple[str, str]]:
    """A label seen once that holds a common one, as '**Bern**' does, may be a slip or a real label."""
    common = [label for label, count in counts.items() if count > 2 and len(label) > 2]
    for rare in (label for label, count in counts.items() if count == 1):
        within = (c for c in common if re.search(rf"(?<![^\W_]){re.escape(fold(c))}(?![^\W_])", fold(rare)))
        if label := next(within, None):
            yield rare, label
