"""Rules that set a treatment in some rows, from what precedes it."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from kgraph._advice import either, kind
from kgraph.data import Array, Column, Rows
from kgraph.data.cleaning.schema import Codec
from kgraph.data.rows import POSITION
from kgraph.errors import DataError, SpecError, quoted
from kgraph.planning.grids import bare_rows, level_of
from kgraph.spec import Add, Scale, When
from kgraph.spec import rules as declared


class Rule(Protocol):
    def __call__(self, rows: Rows) -> Rows: ...


def _with(rows: Rows, columns: Mapping[str, Array]) -> Rows:
    return replace(rows, columns={**rows.columns, **columns})


@dataclass(frozen=True)
class Fixed:
    """Some columns, each at one stored value. With none, the rows stay as they were observed."""

    values: tuple[tuple[str, Any], ...] = ()

    def __call__(self, rows: Rows) -> Rows:
        return _with(rows, {name: np.full(len(rows), value) for name, value in self.values})


AS_OBSERVED = Fixed()


@dataclass(frozen=True)
class Moved:
    """The dose that each row had, times `factor`, plus `amount`, and held between `low` and `high`."""

    name: str
    treatment: Column
    factor: float
    amount: float
    low: float
    high: float

    def __call__(self, rows: Rows) -> Rows:
        doses = self.treatment.numbers(rows.columns[self.treatment.name]) * self.factor + self.amount
        doses = doses.clip(self.low, self.high)
        return _with(rows, {self.treatment.name: _stored(doses, self.treatment, self.name)})


@dataclass(frozen=True)
class Earlier:
    """A column that precedes a treatment, under the `name` by which a rule knows it."""

    name: str
    column: Column
    codec: Codec = field(compare=False)

    def as_given(self, rows: Rows) -> pd.Series:
        """Its values as the user wrote them."""
        values, levels = rows.columns[self.column.name], self.column.levels
        series = pd.Series(
            pd.Index(levels)[values] if levels else list(values) if values.ndim > 1 else values
        )
        return series.mask(self.codec.filled(rows)) if self.codec.companion else series


@dataclass(frozen=True)
class Threshold:
    treatment: Column
    reads: Earlier
    above: float
    below: float
    then: Rule
    otherwise: Rule

    def __call__(self, rows: Rows) -> Rows:
        name = self.treatment.name
        given = rows.columns[name].copy()
        for rule, where in self.branches(rows):
            given[where] = rule(rows[where]).columns[name]
        return _with(rows, {name: given})

    def branches(self, rows: Rows) -> tuple[tuple[Rule, Array], ...]:
        column = self.reads.column
        values = column.numbers(rows.columns[column.name])
        met = (self.above < values) & (values < self.below)
        return (self.then, met), (self.otherwise, ~met)


@dataclass(frozen=True)
class Computed:
    """The user's function of a DataFrame of the `history`."""

    name: str
    treatment: Column
    fn: Callable[..., Any]
    history: tuple[Earlier, ...]
    reads: tuple[Earlier, ...] = ()  # those columns that it was found to use

    def __call__(self, rows: Rows) -> Rows:
        return _with(rows, {self.treatment.name: self.of(self.frame(rows))}) if len(rows) else rows

    def frame(self, rows: Rows) -> pd.DataFrame:
        return pd.DataFrame({each.name: each.as_given(rows) for each in self.history}, range(len(rows)))

    def of(self, frame: pd.DataFrame) -> Array:
        """The treatments that it gives, as rows hold them."""
        index = frame.index
        try:
            given = self.fn(frame)
            given = given.loc[index] if isinstance(given, pd.Series) else given
            given = np.broadcast_to(np.asarray(given), len(index))
        except (LookupError, AttributeError, TypeError, ValueError) as error:
            raise SpecError(
                f"The rule '{self.name}' failed in setting '{self.treatment.name}' ({type(error).__name__}: "
                f"{error}). It must return a value for each row of a DataFrame, and may read only what "
                f"precedes that treatment: {quoted((each.name for each in self.history), 20)}."
            ) from error
        return _stored(given, self.treatment, self.name)


@dataclass(frozen=True, eq=False)
class Assigned:
    """The treatments that a function gave when it was shown the whole table, by the rows' positions."""

    treatment: Column
    values: Array
    reads: tuple[Earlier, ...]

    def __call__(self, rows: Rows) -> Rows:
        return _with(rows, {self.treatment.name: self.values[rows.columns[POSITION]]})


def _stored(given: Array, treatment: Column, name: str) -> Array:
    """Some values of a treatment, as rows hold them."""
    if treatment.kind == "continuous":
        doses = pd.to_numeric(pd.Series(given), errors="coerce").to_numpy(float)
        if not np.isfinite(doses).all():
            raise DataError(
                f"The rule '{name}' gives '{given[~np.isfinite(doses)][0]}' for '{treatment.name}', which is "
                "no dose. Make it give a finite number for every row, including rows with missing values."
            )
        return np.asarray(doses)
    places, values = pd.factorize(
        given.round(12) if given.dtype.kind == "f" else given, use_na_sentinel=False
    )
    try:
        codes = [treatment.levels.index(level_of(value, treatment, name)) for value in values.tolist()]
        return np.asarray(np.array(codes, dtype=int)[places])
    except DataError:
        unknown = next(value for value in values.tolist() if value not in treatment.levels)
        between = "" if treatment.nominal else f" To allow other doses, give it {kind('continuous')}."
        raise DataError(
            f"The rule '{name}' gives '{unknown}' for '{treatment.name}', which is no arm in the data. "
            f"The arms are {quoted(treatment.levels, 20)}.{between}"
        ) from None


def bound(
    rule: declared.Rule,
    name: str,
    treatment: Column,
    read: Callable[[str], Earlier],
    computed: Callable[[Callable[..., Any]], Rule],
) -> Rule:
    """One period's declared rule, on the columns of a table."""
    match rule:
        case Add() | Scale():
            if treatment.worded:
                raise DataError(
                    f"The rule '{name}' moves a dose, but '{treatment.name}' holds labels. Name an arm."
                )
            factor, amount = (1.0, rule.amount) if isinstance(rule, Add) else (rule.factor, 0.0)
            low = -np.inf if rule.at_least is None else rule.at_least
            high = np.inf if rule.at_most is None else rule.at_most
            return Moved(name, treatment, factor, amount, low, high)
        case When(above=above, below=below):
            column = (earlier := read(rule.column)).column
            if column.kind == "opaque" or column.worded:
                raise DataError(
                    f"The rule '{name}' compares '{column.name}' with a number, but it holds labels. Use a "
                    "function."
                )
            then, otherwise = (
                bound(each, name, treatment, read, computed) for each in (rule.then, rule.otherwise)
            )
            limits = -np.inf if above is None else above, np.inf if below is None else below
            return Threshold(treatment, earlier, *limits, then, otherwise)
        case declared.Function(fn=None):
            remedy = either("Supply it with kg.read_spec(path, kernels={name: fn}).", "Run it from Python.")
            raise SpecError(
                f"The rule '{name}' is the function '{rule.name}', which a file cannot hold. {remedy}"
            )
        case declared.Function(fn=fn):
            assert fn is not None
            return computed(fn)
    return held_at(rule, treatment, name)


def held_at(value: Any, treatment: Column, name: str) -> Fixed:
    return Fixed(((treatment.name, _stored(np.array([value]), treatment, name)[0]),))


def moves(rule: Rule) -> bool:
    """Whether it needs the dose that a person would have had."""
    if isinstance(rule, Threshold):
        return moves(rule.then) or moves(rule.otherwise)
    return isinstance(rule, Moved) or rule == AS_OBSERVED


def looks_at_other_rows(rule: Rule) -> bool:
    if isinstance(rule, Threshold):
        return looks_at_other_rows(rule.then) or looks_at_other_rows(rule.otherwise)
    return isinstance(rule, Assigned)


def holes_read(rule: Rule, rows: Rows) -> dict[str, int]:
    """How many empty cells of each column it reads in these rows."""
    if isinstance(rule, Computed | Assigned):
        return {each.column.name: int(each.codec.filled(rows).sum()) for each in rule.reads}
    if not isinstance(rule, Threshold):
        return {}
    counts = Counter[str]()
    for branch, where in rule.branches(rows):
        counts.update(holes_read(branch, rows[where]))
    return {**counts, rule.reads.column.name: int(rule.reads.codec.filled(rows).sum())}


@dataclass(frozen=True)
class Course:
    """One strand's rules for arms: those of the `earlier` periods, and of this one if it has a treatment."""

    earlier: tuple[tuple[Column, Rule], ...]
    now: tuple[Column, Rule] | None = None

    def followed(self, rows: Rows) -> Array:
        """The rows that were given each arm that the earlier rules asked for."""
        found = np.ones(len(rows), dtype=bool)
        for treatment, rule in self.earlier:
            found &= rule(rows).columns[treatment.name] == rows.columns[treatment.name]
        return found

    def __call__(self, rows: Rows) -> Array:
        """0 for those who have strayed; for the others 1, plus the code of any arm that they are now due."""
        due = self.now[1](rows).columns[self.now[0].name] if self.now else 0
        return np.asarray(self.followed(rows) * (1 + due))

    def then(self, treatment: Column | None, rule: Rule | None) -> "Course":
        """The next period's. Any dose counts as near enough to what was asked."""
        now = (treatment, rule) if treatment and rule and treatment.levels and not moves(rule) else None
        return Course((*self.earlier, *filter(None, [self.now])), now)


def as_rules(points: Rows) -> list[Fixed]:
    """The inverse of `as_points`."""
    return [Fixed(tuple((name, x[at]) for name, x in points.columns.items())) for at in range(len(points))]


def as_points(rules: Sequence[Any]) -> Rows:
    """A row for each of some fixed rules."""
    values = [dict(rule.values) for rule in rules]
    return bare_rows({name: np.array([each[name] for each in values]) for name in values[0]}, len(rules))
