"""The files of Stata, SPSS and SAS, through ReadStat."""

import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kgraph.data.cleaning.missing import MissingCodes
from kgraph.data.cleaning.spelling import tidy
from kgraph.data.sources.inquiry import ColumnError, Inquiry
from kgraph.data.sources.labelled import read_column

_PACKAGES = {
    "dta": "Stata",
    "sav": "SPSS",
    "por": "SPSS portable",
    "sas7bdat": "SAS",
    "xport": "SAS transport",
}
# Display formats that mark a number as a date. The library knows only the commonest.
_DATED = {
    "extra_date_formats": re.compile(
        r"%-?t?d|([AEJS]?DATE|MOYR|QYR|WKYR|MONYY|WORDDATE|(DDMMYY|MMDDYY|YYMMDD).?)\d*$"
    ),
    "extra_datetime_formats": re.compile(r"%-?t[cC]|DATETIME|YMDHMS|[BE]8601DT"),
}


def read_package(form: str, raw: bytes, inquiry: Inquiry) -> pd.DataFrame:
    """Codes that the file itself declares missing, such as .a to .z, are missing."""
    reader = getattr(inquiry.require("pyreadstat", _PACKAGES[form]), f"read_{form}")
    with tempfile.TemporaryDirectory() as folder, inquiry.parsing(_PACKAGES[form]):
        copy = Path(folder, "table")  # the library opens only plain files with plain names
        copy.write_bytes(raw)
        read = _in_its_encoding(partial(reader, str(copy)), inquiry)
        described = read(metadataonly=True)[1]
        header, shown = described.column_names, set(filter(None, described.original_variable_types.values()))
        read = partial(read, **{option: list(filter(form.match, shown)) for option, form in _DATED.items()})
        used = [header[position] for position in inquiry.locate(header).values()] or header[:1]
        try:
            (table, meta), undated = read(usecols=used), False
        except (OverflowError, ValueError):  # some date is impossible
            (table, meta), undated = read(usecols=used, disable_datetime_conversion=True), True

        def column(name: str, position: int, codes: MissingCodes) -> pd.Series:
            key = header[position]
            stored = _dated(read, key, inquiry) if undated else table[key]
            if meta.readstat_variable_types[key] == "float" and stored.dtype.kind == "f":
                stored = stored.astype(np.float32).astype(str).astype(float)  # the 0.1 that was typed
            if label := tidy(meta.column_names_to_labels.get(key) or ""):
                inquiry.codebook.variables[name] = label
            return read_column(name, stored, meta.variable_value_labels.get(key, {}), codes, inquiry)

        return inquiry.frame(header, len(table), column, lambda position: table[header[position]])


def _in_its_encoding(read: Callable[..., Any], inquiry: Inquiry) -> Callable[..., Any]:
    """Transport files and old ones name no encoding."""

    def attempt(**options: Any) -> Any:
        try:
            return read(**options)
        except UnicodeDecodeError:
            if (note := "The file is not UTF-8; it was read as Windows-1252.") not in inquiry.notes:
                inquiry.note(note)
            return read(**options, encoding="WINDOWS-1252")

    return attempt


def _dated(read: Callable[..., Any], key: str, inquiry: Inquiry) -> pd.Series:
    try:
        return read(usecols=[key])[0][key]
    except (OverflowError, ValueError) as error:
        raise inquiry.error(
            f"the column '{key}' holds an impossible date ({error}). Mend it, or set it to missing.",
            ColumnError,
        ) from None
