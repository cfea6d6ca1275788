"""A stored column whose codes carry value labels, as Stata, SPSS and R's haven write them."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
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
from kgraph.data.sources.words import is_marker, may_mean_zero
from kgraph.errors import quoted

_LEFT = re.compile(rf"{NO_ANSWER.pattern}|lost|withdr|drop(ped)?.?out", re.IGNORECASE)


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
        labels = {code: label for code, label in labels.items() if not isinstance(code, str)}  # .a to .z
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
    text = TextColumn(name, cells, range(1, len(cells) + 1), Inquiry(inquiry.name, [name]))
    spelt = [is_number(label) for label in used.values() if may_mean_zero(label) or not is_marker(label)]
    worded = any(map(may_mean_zero, used.values())) or (any(spelt) and not all(spelt))
    read = text.labels() if worded else text.typed()
    inquiry.note(f"In '{name}', the file labels its codes: {legend(used)}.")
    if used.keys() <= {0, 1} and read.dtype.kind not in "if":
        return codes, used

    meaning = {_whole(code): value for code, value in read.groupby(codes).first().dropna().items()}
    shared = [label for label, count in Counter(meaning.values()).items() if count > 1]
    if lost := {code: label for code, label in used.items() if code not in meaning}:
        inquiry.note(f"In '{name}', {legend(lost)} was read as missing.", grave=True)
    if read.dtype.kind in "if":
        if any(code != value for code, value in meaning.items()):
            inquiry.codebook.recoded.add(name)
        return read, {} if all(spelt) else {_whole(value): used[code] for code, value in meaning.items()}
    if shared:
        inquiry.note(f"In '{name}', codes that share the label {quoted(shared)} were kept apart.", grave=True)
    labels = {code: f"{label} ({code})" if label in shared else label for code, label in meaning.items()}
    labels = dict(sorted((_rest_of_scale(list(used), declared, labels.values()) | labels).items()))
    return codes.map(labels).astype(pd.CategoricalDtype(list(labels.values()))), labels


def _rest_of_scale(used: list[Any], declared: Mapping[Any, str], taken: Collection[str]) -> dict[Any, str]:
    """The unused codes that carry on from the used ones in even steps. Others stand for no answer."""
    step, found = min(np.diff(used), default=1), dict[Any, str]()
    for stride in (-step, step):
        code = used[0] + stride
        while code in declared and code >= 0 and not _LEFT.search(label := declared[code]):
            if code not in used and label not in {*taken, *found.values()}:
                found[_whole(float(code))] = label
            code += stride
    return found
