"""The files of Stata, SPSS and SAS, through ReadStat."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kgraph.data.cleaning.missing import MissingCodes
from kgraph.data.cleaning.spelling import tidy
from kgraph.data.sources.clocks import Clock, clock_of
from kgraph.data.sources.inquiry import ColumnError, Inquiry
from kgraph.data.sources.labelled import read_column

_PACKAGES = {
    "dta": "Stata",
    "sav": "SPSS",
    "por": "SPSS portable",
    "sas7bdat": "SAS",
    "xport": "SAS transport",
}


def read_package(form: str, raw: bytes, inquiry: Inquiry) -> pd.DataFrame:
    """Codes that the file itself declares missing, such as .a to .z, are missing."""
    reader = getattr(inquiry.require("pyreadstat", _PACKAGES[form]), f"read_{form}")
    with tempfile.TemporaryDirectory() as folder, inquiry.parsing(_PACKAGES[form]):
        copy = Path(folder, "table")  # the library opens only plain files with plain names
        try:
            copy.write_bytes(raw)
        except OSError as error:
            raise inquiry.error(
                f"a copy cannot be made in '{folder}' ({error.strerror}). Free some space there."
            ) from None
        read = _in_its_encoding(partial(reader, str(copy)), inquiry)
        described = read(metadataonly=True)[1]
        header = described.column_names
        used = [header[position] for position in inquiry.locate(header).values()] or header[:1]
        table, meta = read(usecols=used, disable_datetime_conversion=True)
        if len(table) < (described.number_rows or 0):
            raise inquiry.error(
                f"it is cut short: it holds {len(table):,} of its {described.number_rows:,} rows. Copy it "
                "again."
            )

        def column(name: str, position: int, codes: MissingCodes) -> pd.Series:
            key = header[position]
            stored, shown_as = table[key], meta.original_variable_types.get(key) or ""
            if meta.readstat_variable_types[key] == "float" and stored.dtype.kind == "f":
                stored = stored.astype(np.float32).astype(str).astype(float)  # the 0.1 that was typed
            if label := tidy(meta.column_names_to_labels.get(key) or ""):
                inquiry.codebook.variables[name] = label
            if stored.dtype.kind in "iuf" and (clock := clock_of(form, shown_as)):
                if clock.origin is None:
                    return clock.elapsed(inquiry.blank(name, stored, codes))
                stored = _dates(clock, stored, key, inquiry)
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


def _dates(clock: Clock, stored: pd.Series, key: str, inquiry: Inquiry) -> pd.Series:
    if (impossible := clock.impossible(stored)).any():
        raise inquiry.error(
            f"the column '{key}' holds an impossible date ({stored[impossible].iloc[0]:g}). Mend it, or set "
            "it to missing.",
            ColumnError,
        )
    return clock.texts(stored)
