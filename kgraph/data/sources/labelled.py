"""A stored column whose codes carry value labels, as Stata, SPSS and R's haven write them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kgraph.data.cleaning.cells import number
from kgraph.data.cleaning.labelled import NO_ANSWER, legend
from kgraph.data.cleaning.missing import MissingCodes
from kgraph.data.cleaning.spelling import tidy
from kgraph.data.sources.columns import TextColumn, text_array
from kgraph.data.sources.inquiry import Inquiry
from kgraph.data.sources.numbers import is_number, numeric
from kgraph.data.sources.words import is_marker


def read_column(
    name: str, stored: pd.Series, declared: Mapping[Any, str], codes: MissingCodes, inquiry: Inquiry
) -> pd.Series:
    """Numbers, times or labels. What the values' labels are in the result is entered in the codebook."""
    codes = codes.with_labels({code: tidy(label) for code, label in declared.items()})
    labels = {
        _whole(code): tidy(label) for code, label in declared.items() if tidy(label) and code not in codes
    }
    stored = stored.infer_objects()
    if stored.dtype.kind in "iuf":
        column = numeric(inquiry.blank(name, stored, codes).to_numpy(dtype=float, na_value=np.nan))
        if labels and column.count() and column.dropna().isin(labels).all():
            column, labels = _decoded(name, column, labels, inquiry)
    else:
        cells = text_array(stored.astype(object).where(stored.notna(), "").map(str).tolist())
        column = TextColumn(name, cells, range(1, len(cells) + 1), inquiry, codes=codes).typed()
        if column.dtype.kind in "if":
            labels = {_whole(number(code)): label for code, label in labels.items() if is_number(code)}
    if labels:
        inquiry.codebook.values[name] = labels
    return column


def _whole(code: Any) -> Any:
    return int(code) if isinstance(code, float) and code.is_integer() else code


def _decoded(
    name: str, codes: pd.Series, declared: dict[Any, str], inquiry: Inquiry
) -> tuple[pd.Series, dict[Any, str]]:
    """A column in which every value has a label, and the labels of what it then holds."""
    counts = codes.value_counts()
    used = {code: label for code, label in sorted(declared.items()) if code in counts.index}
    cells = text_array(codes.map(used).fillna("").tolist())
    aside = Inquiry(inquiry.name, [name])
    text = TextColumn(name, cells, range(1, len(cells) + 1), aside)
    spelt = [is_number(label) for label in used.values() if not is_marker(label)]
    read = text.labels() if any(spelt) and not all(spelt) else text.typed()
    inquiry.note(f"In '{name}', the file labels its codes: {legend(used)}.")
    if used.keys() <= {0, 1} and read.dtype.kind not in "if":
        return codes, used

    for note in aside.notes:
        inquiry.note(note, grave=note in aside.cautions)
    meaning = read.groupby(codes).first().dropna().to_dict()
    if read.dtype.kind in "if":
        return read, {} if all(spelt) else {_whole(value): used[code] for code, value in meaning.items()}
    unused = {c: label for c, label in declared.items() if c not in used and not NO_ANSWER.search(label)}
    labels = {_whole(code): label for code, label in sorted((unused | meaning).items())}
    return read.astype(pd.CategoricalDtype(list(dict.fromkeys(labels.values())))), labels
