"""Stata and SPSS files, whose numbers may carry value labels and declared missing codes."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kgraph.data.files.columns import Column, Habits, is_marker, numeric
from kgraph.data.files.numbers import TEXT, is_number
from kgraph.data.files.request import Request, fold

_NO_ANSWER = re.compile(
    r"missing|refus|unknown|n.t know|not (applicable|asked|stated|known)|no answer|^n/?a$"
)


def read_labelled(raw: bytes, kind: str, request: Request) -> pd.DataFrame:
    """Read a "Stata" or "SPSS" file. Declared missing codes (.a to .z, user-missing) become missing."""
    pyreadstat = request.require("pyreadstat", kind)
    read = pyreadstat.read_dta if kind == "Stata" else pyreadstat.read_sav
    with tempfile.TemporaryDirectory() as folder:  # the library opens only plain files with plain names
        copy = Path(folder, "table")
        copy.write_bytes(raw)
        try:
            table, meta = read(str(copy))
        except Exception as error:  # damage surfaces as many kinds of error
            raise request.error(
                f"it is not a sound {kind} file ({error}). Save it again from {kind}, or export it as CSV."
            ) from error
    if table.empty:
        raise request.error("it has no rows of data. Export the table again.")
    header = list(table.columns)
    columns = {
        name: _column(name, table.iloc[:, position], meta, request)
        for name, position in request.locate(header).items()
    }
    return request.frame(header, columns, len(table))


def _column(name: str, stored: pd.Series, meta: Any, request: Request) -> pd.Series:
    def as_text(values: pd.Series) -> Column:
        cells = np.array(["" if pd.isna(value) else str(value) for value in values], dtype=TEXT)
        return Column(name, cells, range(1, len(cells) + 1), "row", request)

    stored = stored.infer_objects()
    if stored.dtype.kind not in "iuf":
        return as_text(stored).typed(Habits())
    values = stored.to_numpy(dtype=float)
    if meta.readstat_variable_types[stored.name] == "float":  # single precision: the 0.1 that was typed
        values = values.astype(np.float32).astype(str).astype(float)
    codes = set(stored.dropna())
    declared = meta.variable_value_labels.get(stored.name, {})
    labels = {code: label for code, label in declared.items() if code in codes and label.strip()}
    if not labels:
        return numeric(values)

    legend = ", ".join(f"{code:g} = '{label}'" for code, label in list(labels.items())[:8])
    if len(labels) < len(codes):  # measurements, some of them annotated
        for code, label in labels.items():
            if _NO_ANSWER.search(fold(label)):
                raise request.error(
                    f"in column '{name}' the value {code:g} is labelled '{label}', but is not declared "
                    "missing. Recode it as missing or, if it is a true value, drop the label."
                )
        request.notes.append(f"In '{name}', only some values have labels ({legend}); the numbers were used.")
        return numeric(values)

    column = as_text(stored.map(labels))
    spelt = [is_number(label) for label in labels.values() if not is_marker(label)]
    labelled = column.labels(Habits()) if any(spelt) and not all(spelt) else column.typed(Habits())
    if codes <= {0, 1} and labelled.dtype.kind not in "if":
        column.note(f"the codes were used: {legend}.")
        return numeric(values)
    column.note(f"the value labels were used: {legend}.")
    return labelled
