"""A data frame saved by R, with its factors, dates and haven's labels."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kgraph._warnings import ignoring
from kgraph.data.cleaning.missing import MissingCodes
from kgraph.data.sources.inquiry import ColumnError, Inquiry
from kgraph.data.sources.labelled import read_column
from kgraph.data.sources.members import chosen
from kgraph.errors import quoted

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


def read_r(raw: bytes, inquiry: Inquiry) -> pd.DataFrame:
    """Read an .rds file, or one data frame of an .RData file."""
    rdata = inquiry.require("rdata", "R")
    with inquiry.parsing("R"), ignoring(module="rdata"):
        parsed = rdata.parser.parse_data(raw)
        converter = rdata.conversion.SimpleConverter({}, default_encoding=parsed.extra.encoding or "utf-8")

        def attributes(stored: Any) -> Mapping[str, Any]:
            return {} if stored.attributes is None else converter.convert(stored.attributes)

        objects = _objects(parsed.object, converter)
        frames = {n: each for n, each in objects.items() if "data.frame" in attributes(each).get("class", ())}
        if not frames:
            raise inquiry.error("it holds 0 data frames. Save one alone, with saveRDS(table, file).")
        headers = {name: list(map(str, attributes(each)["names"])) for name, each in frames.items()}
        frame = frames[chosen(headers, inquiry)]
        stored, own = frame.value, attributes(frame)
        counted = own["row.names"]  # plain row numbers are stored as (NA, -rows)
        rows = abs(int(counted[1])) if np.ma.is_masked(counted) else len(counted)

        def column(name: str, position: int, codes: MissingCodes) -> pd.Series:
            values, known = (
                converter.convert(replace(stored[position], attributes=None)),
                attributes(stored[position]),
            )
            if not isinstance(values, np.ndarray) or values.shape != (rows,):
                raise inquiry.error(f"the column '{name}' holds lists or a matrix. Flatten it.", ColumnError)
            if "label" in known and np.size(known["label"]) == 1:
                inquiry.codebook.variables[name] = str(known["label"][0])
            return _column(name, values, known, _value_labels(stored[position], converter), codes, inquiry)

        return inquiry.frame(
            list(map(str, own["names"])), rows, column, lambda _: pd.Series(index=range(rows))
        )


def _objects(stored: Any, converter: Any) -> dict[str, Any]:
    """The object itself, or by name those of a workspace, which is a linked list."""
    found = {}
    while stored.info.type.name == "LIST":
        name = str(converter.convert(stored.tag))
        found[name], stored = stored.value
    return found or {"": stored}


def _value_labels(stored: Any, converter: Any) -> dict[Any, str]:
    """haven keeps them as the names of a vector of codes."""
    pair = stored.attributes
    while pair is not None and pair.info.type.name == "LIST":
        if converter.convert(pair.tag) == "labels" and (codes := pair.value[0]).attributes is not None:
            names = converter.convert(codes.attributes)["names"].tolist()
            values = converter.convert(replace(codes, attributes=None)).tolist()
            return {code: name for code, name in zip(values, names, strict=True) if not pd.isna(code)}
        pair = pair.value[1]
    return {}


def _column(
    name: str,
    values: Any,
    known: Mapping[str, Any],
    labels: dict[Any, str],
    codes: MissingCodes,
    inquiry: Inquiry,
) -> pd.Series:
    classes = set(known.get("class", ()))
    if "integer64" in classes:
        whole = pd.Series(values.view(np.int64), dtype="Int64")
        return inquiry.blank(name, whole.mask(whole == np.iinfo(np.int64).min), codes)
    series = pd.Series(np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values)
    if "factor" in classes:
        levels = {code: level for code, level in enumerate(known["levels"].tolist(), 1) if level is not None}
        if "ordered" in classes:
            inquiry.codebook.values[name] = levels
        series = series.map(levels).astype(pd.CategoricalDtype(list(levels.values()), "ordered" in classes))
    elif classes & {"Date", "POSIXct"}:
        series = np.datetime64(0, "us") + _elapsed(series, "days" if "Date" in classes else "secs")
    elif "difftime" in classes:
        series = _elapsed(series, known["units"][0])
    elif labels or "haven_labelled" in classes:
        low, high = known.get("na_range", (np.inf, -np.inf))
        declared = series.isin(list(known.get("na_values", ())))
        declared |= series.between(low, high) if series.dtype.kind in "if" else False
        return read_column(name, series.mask(declared), labels, codes, inquiry)
    elif unknown := classes - {"AsIs", "labelled", "numeric", "integer", "character", "logical"}:
        inquiry.note(
            f"In '{name}', R's class {quoted(sorted(unknown))} was read by its plain values.", grave=True
        )
    return inquiry.blank(name, series, codes)


def _elapsed(values: pd.Series, unit: str) -> pd.Series:
    return pd.Series((values.to_numpy(float) * _SECONDS[unit] * 1e6).round().astype("timedelta64[us]"))
