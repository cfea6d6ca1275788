"""The ways in which dates are written."""

import re

_CLOCK = r"(?:(?:[T:]|,? +)(\d\d?:\d\d.*))?"
_IN_DIGITS = r"\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?i:{'|'.join(_MONTHS)})[A-Za-z]*\.?"
_OTHERWISE = rf"\d\d?[-/. ]*{_MONTH}[-/, ]*(?:\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}}|\d{{4}}\.\d\d\.\d\d"
_UNREAD = re.compile(rf"({_IN_DIGITS}|{_OTHERWISE}|\d\d[-.]\d\d[-.]\d\d){_CLOCK}")

# Each has two groups: the day, and any time of day.
IN_DIGITS = re.compile(rf"({_IN_DIGITS}){_CLOCK}")
ANY_DATE = re.compile(rf"({_IN_DIGITS}|{_OTHERWISE}){_CLOCK}")

PARTS = re.compile(r"\d+|(?<![A-Za-z])[A-Za-z]{3}")


def looks_like_date(label: object) -> bool:
    return bool(_UNREAD.fullmatch(str(label)))


def days_named(text: str) -> list[tuple[int, int, int]]:
    """The year, month and day of a date. If the order is unclear, both readings: the day first leads."""
    if not (match := ANY_DATE.fullmatch(text.strip())):
        return []
    parts = PARTS.findall(match[1].lower())
    a, b, c = (_MONTHS.index(part) + 1 if part in _MONTHS else int(part) for part in parts)
    if len(parts[0]) == 4:
        return [(a, b, c)]
    if parts[0].isalpha():
        return [(c, a, b)]
    if parts[1].isalpha():
        return [(c, b, a)]
    return [(year, month, day) for year, month, day in ((c, b, a), (c, a, b)) if month <= 12]
