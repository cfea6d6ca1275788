"""Choosing among the tables of one file: a workbook's sheets, or the data sets of SAS or R."""

from collections.abc import Mapping, Sequence

from kgraph._advice import either
from kgraph.data.cleaning.spelling import fold
from kgraph.data.sources.inquiry import Inquiry
from kgraph.errors import quoted, suggestion


def chosen(headers: Mapping[str, Sequence[str]], inquiry: Inquiry, noun: str = "table") -> str:
    """The one that was asked for, or else the likeliest, given each one's column names."""
    return likeliest(headers, inquiry, noun) if inquiry.sheet is None else asked(list(headers), inquiry, noun)


def asked(titles: Sequence[str], inquiry: Inquiry, noun: str) -> str:
    sheet = inquiry.sheet
    if isinstance(sheet, int):
        found = titles[sheet : sheet + 1]
    else:
        found = [title for title in titles if title == sheet or fold(title) == fold(str(sheet))]
    if not found:
        raise inquiry.error(f"it has no {noun} {sheet!r}. {suggestion(sheet, titles)}")
    title = sheet if isinstance(sheet, str) and sheet in found else found[0]
    inquiry.note(f"The {noun} '{title}' was read.")
    return title


def likeliest(headers: Mapping[str, Sequence[str]], inquiry: Inquiry, noun: str) -> str:
    """The one that holds the most wanted columns."""
    hits = {title: inquiry.hits(header) for title, header in headers.items()}
    best = [title for title in hits if hits[title] == max(hits.values())]
    choosing = either("kg.read_table(path, sheet=...)", "--sheet NAME")
    if len(best) > 1 and (hits[best[0]] or inquiry.wanted is None):
        raise inquiry.error(
            f"the {noun}s {quoted(best)} could each be the table. Choose one with {choosing}."
        )
    if len(hits) > 1:
        rivals = any(2 * count > hits[best[0]] for title, count in hits.items() if title != best[0])
        inquiry.note(
            f"Of the {noun}s {quoted(hits)}, '{best[0]}' was read; {choosing} chooses.", grave=rivals
        )
    return best[0]
