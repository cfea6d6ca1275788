"""The first pass: summaries of bounded size that merge, in order, into those of the whole table."""

import hashlib
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import networkx as nx
import numpy as np
import pandas as pd

from kgraph.data.cleaning.carried import Repeats
from kgraph.data.cleaning.cells import Cells, Labels, Numbers
from kgraph.data.cleaning.labelled import Scoring
from kgraph.data.cleaning.sampling_units import Units
from kgraph.data.cleaning.screened import Fault, Finding, Screened
from kgraph.data.cleaning.suspects import Ends, ends_of, trimmed
from kgraph.data.counts import over_people
from kgraph.data.request import Field, WantedColumns
from kgraph.data.rows import Array
from kgraph.data.sums import add
from kgraph.errors import DataError

FEW = 5  # distinct numbers are counted up to this many, unless the column is declared discrete
MOST_LEVELS = 50_000


@dataclass(frozen=True)
class Spread:
    """Count, mean and centred sum of squares, which a large offset does not spoil."""

    n: int = 0
    mean: float = 0.0
    squares: float = 0.0
    low: float = math.inf
    high: float = -math.inf

    @classmethod
    def of(cls, values: Array) -> Self:
        if not len(values):
            return cls()
        low, high = float(values.min()), float(values.max())
        if low == high:
            return cls.repeated(low, len(values))
        with np.errstate(all="ignore"):  # infinities and overflow are reported by name later
            mean = float(values.mean())
            centred = values - mean
            return cls(len(values), mean, float(np.einsum("i,i", centred, centred)), low, high)

    @classmethod
    def repeated(cls, value: float, n: int) -> Self:
        return cls(n, float(value), 0.0, float(value), float(value)) if n else cls()

    def __add__(self, other: "Spread") -> "Spread":
        if not self.n or not other.n:
            return self if self.n else other
        n, gap = self.n + other.n, other.mean - self.mean
        squares = self.squares + other.squares + gap * gap * (self.n * other.n / n)
        low, high = min(self.low, other.low), max(self.high, other.high)
        return Spread(n, self.mean + gap * (other.n / n), squares, low, high)


@dataclass(frozen=True)
class ColumnSurvey:
    """What one column holds."""

    moments: Spread = Spread()  # of the cells that are numbers or booleans
    counts: Mapping[Any, int] | None = field(default_factory=dict)  # None: too many values to count
    n_text: int = 0
    words: Finding | None = None  # the cells of text that spell no number
    order: tuple[Any, ...] | None = None  # a categorical's categories
    n_missing: int = 0
    holes: bytes = b""  # a digest of which rows are missing
    unit: str = ""
    ends: Ends = field(default_factory=dict)  # its lowest and highest numbers
    annotated: frozenset[Any] = frozenset()  # those of its numbers that have value labels

    @classmethod
    def of(cls, cells: Cells, each: Field, origin: Array, imputed: Array) -> Self:
        """The cells that are to be `imputed` count neither as values nor as missing."""
        missing = cells.missing()
        n_missing = int(np.count_nonzero(missing & ~imputed))
        holes = _digest(np.packbits(missing & ~imputed).tobytes()) if n_missing else b""
        if isinstance(cells, Numbers):
            filled = cells[~missing] if missing.any() else cells
            counts = _count(filled.labelled()) if each.kind == "discrete" else _count_few(filled)
            annotated = [c for c in each.value_labels if not isinstance(c, str) and c in filled.values]
            return cls(
                Spread.of(filled.values),
                counts,
                n_missing=n_missing,
                holes=holes,
                unit=cells.unit,
                ends=ends_of(filled.values),
                annotated=frozenset(annotated),
            )
        text = cells.spread([isinstance(label, str) for label in cells.labels], False)
        values = cells.numbers()
        words = np.flatnonzero(text & np.isnan(values))
        first = Finding(len(words), int(origin[words[0]]), cells.cell(words[0])) if len(words) else None
        order = tuple(cells.labels) if cells.categorical else None
        moments = Spread.of(values[~text & ~missing])
        return cls(moments, _count(cells), int(text.sum()), first, order, n_missing, holes)

    @property
    def n_known(self) -> int:
        return self.moments.n + self.n_text

    def then(self, later: "ColumnSurvey", rows: int) -> "ColumnSurvey":
        """Merged with the profile of the rows that follow these `rows`."""
        counts = None
        if self.counts is not None and later.counts is not None:
            counts = Counter(self.counts) + Counter(later.counts)
        return ColumnSurvey(
            self.moments + later.moments,
            counts if counts is not None and len(counts) <= MOST_LEVELS else None,
            self.n_text + later.n_text,
            add(self.words, later.words and later.words.after(rows)),
            _common_order(self.order, later.order),
            self.n_missing + later.n_missing,
            _digest(self.holes + b"|" + later.holes) if self.holes or later.holes else b"",
            self.unit or later.unit,
            trimmed(add(self.ends, later.ends)),
            self.annotated | later.annotated,
        )


@dataclass(frozen=True)
class Survey:
    """What some consecutive partitions hold."""

    sizes: tuple[int, ...]  # people kept in each
    fingerprints: tuple[int, ...]
    n_zero_weight: int = 0
    n_dropped: int = 0
    n_seen: int = 0
    n_unseen: int = 0  # dropped rows included
    weight: Spread = Spread()
    faults: Mapping[Fault, Finding] = field(default_factory=dict)
    profiles: Mapping[str, ColumnSurvey] = field(default_factory=dict)
    blanked: Mapping[str, int] = field(default_factory=dict)
    scorings: Mapping[str, Scoring | None] = field(default_factory=dict)
    assumed: frozenset[str] = frozenset()
    specimens: Mapping[str, frozenset[str]] = field(default_factory=dict)
    n_empty: int = 0
    repeats: Repeats = field(default_factory=Repeats)
    disputed: frozenset[str] = frozenset()  # the outcomes whose words the partitions read in different ways
    given: tuple[int, ...] = ()  # rows in each, with those that are left out
    n_left_out: int = 0
    tallies: Mapping[str, int] = field(default_factory=dict)
    holes: Mapping[str, int] = field(default_factory=dict)  # the cells to impute
    drawn: Units = field(default_factory=Units)  # a survey's
    units: Units = field(default_factory=Units)  # those of them that are kept

    @classmethod
    def of(cls, part: Screened, reading: WantedColumns) -> Self:
        profiles = {
            each.name: _profile(part, each) for each in reading.fields if each.kind != "opaque" and len(part)
        }
        weight = over_people(lambda rows: Spread.of(part.weight[rows]), part.counts)
        return cls(
            sizes=(weight.n,),
            fingerprints=(part.fingerprint(),),
            n_zero_weight=part.n_zero_weight,
            n_dropped=part.n_dropped,
            n_seen=part.people(part.seen),
            n_unseen=part.n_unseen,
            weight=weight,
            faults=part.faults,
            profiles=profiles,
            blanked=part.blanked,
            scorings=part.scorings,
            assumed=frozenset(part.assumed),
            specimens=part.specimens,
            n_empty=part.n_empty,
            repeats=Repeats(*part.repeats),
            given=(part.given,),
            n_left_out=part.n_left_out,
            tallies=part.tallies,
            holes={name: part.people(rows) for name, rows in part.holes.items()},
            drawn=part.drawn,
            units=Units.of(part.stratum, part.cluster, part.counts),
        )

    @property
    def n(self) -> int:
        return self.weight.n

    def check(self) -> None:
        """Raise the gravest fault found."""
        if self.disputed:
            raise DataError(
                f"The categories of outcome column '{min(self.disputed)}' differ between the table's "
                "partitions or files, so their codes do too. Give all the same categories, or recode it as "
                "numbers."
            )
        for fault in sorted(self.faults, key=lambda fault: (fault.rank, fault.fact)):
            counts = (
                self.profiles.get(fault.unless_binary, ColumnSurvey()).counts if fault.unless_binary else None
            )
            if counts is None or not counts.keys() <= {0, 1}:
                raise fault.error(self.faults[fault])

    def __add__(self, later: "Survey") -> "Survey":
        rows = sum(self.given)
        shared = self.scorings.keys() & later.scorings.keys()
        disputed = {name for name in shared if self.scorings[name] != later.scorings[name]}
        return Survey(
            self.sizes + later.sizes,
            self.fingerprints + later.fingerprints,
            self.n_zero_weight + later.n_zero_weight,
            self.n_dropped + later.n_dropped,
            self.n_seen + later.n_seen,
            self.n_unseen + later.n_unseen,
            self.weight + later.weight,
            add(self.faults, {fault: finding.after(rows) for fault, finding in later.faults.items()}),
            {
                name: self.profiles.get(name, ColumnSurvey()).then(
                    later.profiles.get(name, ColumnSurvey()), rows
                )
                for name in {**self.profiles, **later.profiles}
            },
            add(self.blanked, later.blanked),
            {**self.scorings, **later.scorings},
            self.assumed | later.assumed,
            {
                name: self.specimens.get(name, frozenset()) | later.specimens.get(name, frozenset())
                for name in {**self.specimens, **later.specimens}
            },
            self.n_empty + later.n_empty,
            add(self.repeats, later.repeats),
            self.disputed | later.disputed | disputed,
            self.given + later.given,
            self.n_left_out + later.n_left_out,
            add(self.tallies, later.tallies),
            add(self.holes, later.holes),
            self.drawn + later.drawn,
            self.units + later.units,
        )


def _profile(part: Screened, each: Field) -> ColumnSurvey:
    profiled = part.profiled.get(each.name, slice(None))
    cells, origin = part.plain(each.name)[profiled], part.origin[profiled]
    counts = None if part.counts is None else part.counts[profiled]
    imputed = part.holes.get(each.name, np.zeros(len(part), dtype=bool))[profiled]

    def of_rows(rows: Array | slice) -> ColumnSurvey:
        return ColumnSurvey.of(cells[rows], each, origin[rows], imputed[rows])

    return over_people(of_rows, counts, lambda earlier, later: earlier.then(later, 0))


def label_order(label: Any) -> tuple[bool, Any]:
    """A sort key that puts numbers before text."""
    return isinstance(label, str), label


def _count(cells: Labels) -> dict[Any, int] | None:
    counts = np.bincount(cells.codes + 1, minlength=len(cells.labels) + 1)[1:]
    if np.count_nonzero(counts) > MOST_LEVELS:
        return None
    return {label: count for label, count in zip(cells.labels, counts.tolist(), strict=True) if count}


def _count_few(cells: Numbers) -> dict[Any, int] | None:
    if len(np.unique(cells.values[:256])) > FEW:  # settles most continuous columns at no cost
        return None
    return _count(cells.labelled()) if len(pd.unique(cells.values)) <= FEW else None


def _common_order(a: tuple[Any, ...] | None, b: tuple[Any, ...] | None) -> tuple[Any, ...] | None:
    """The categories of two partitions, in an order that keeps both of theirs; or sorted, if they clash."""
    if a is None or b is None or a == b:
        return b if a is None else a
    order = nx.DiGraph()
    for labels in (a, b):
        nx.add_path(order, labels)
    if not nx.is_directed_acyclic_graph(order):
        return tuple(sorted(order, key=label_order))
    return tuple(nx.lexicographical_topological_sort(order, key=label_order))


def _digest(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=16).digest()
