"""The columns that say how rows were sampled: their counts, clusters and strata."""

import numpy as np

from kgraph._advice import argument
from kgraph.data.cleaning.cells import Frame, Labels, as_series, read_cells
from kgraph.data.cleaning.identifiers import as_identifiers
from kgraph.data.cleaning.sampling_units import Units, within_strata
from kgraph.data.cleaning.screened import Fault, Screened
from kgraph.data.request import WantedColumns
from kgraph.data.rows import Array

_MOST_PEOPLE = 10**12  # in one row, so that totals stay exact


def read_sampling(part: Screened, frame: Frame, reading: WantedColumns, kept: Array) -> None:
    """For all the rows, since those that are not `kept` still belong to a survey's design."""
    if reading.counts is not None:
        part.counts = _counts(part, frame, reading.counts, kept)
    if reading.cluster is not None:
        part.cluster = _labels(frame, reading.cluster)
    if reading.strata is not None:
        part.stratum = _labels(frame, reading.strata)
        part.cluster = part.cluster and within_strata(part.cluster, part.stratum)
        part.drawn = Units.of(part.stratum, part.cluster, part.counts)


def check_sampling(part: Screened, reading: WantedColumns) -> None:
    if part.stratum is not None:
        fact = f"strata column '{reading.strata}' is missing"
        part.flag(part.stratum.missing(), Fault(0, fact, "Give every row its stratum."))
    if part.cluster is not None:
        fact = f"cluster column '{reading.cluster}' is missing"
        remedy = "Give every row a cluster, if need be one of its own."
        part.flag(part.cluster.missing(), Fault(1, fact, remedy))


def _labels(frame: Frame, name: str) -> Labels:
    return read_cells(as_identifiers(frame[name]), name, as_labels=True).labelled()


def _counts(part: Screened, frame: Frame, name: str, kept: Array) -> Array:
    """A row that is empty throughout is nobody's, and needs no count."""
    cells, subject = read_cells(frame[name], name), f"counts column '{name}'"
    values, empty = cells.numbers(), cells.missing()
    valid = (values >= 0) & (values <= _MOST_PEOPLE) & (values == np.round(values))
    remedy = "Give the number of people that each row stands for, which may be 0."
    if empty.any():
        filled = [as_series(column).notna() for column in frame.values() if column.ndim == 1]
        part.flag(kept & empty & np.any(filled, axis=0), Fault(0, f"{subject} is missing", remedy))
    fact = f"{subject} is not a whole number from 0 to {_MOST_PEOPLE:,}"
    remedy += f" Sampling weights belong in {argument('weights')}."
    part.flag(kept & ~valid & ~empty, Fault(0, fact, remedy), cells)
    return np.where(valid, values, 0).astype(np.int64)
