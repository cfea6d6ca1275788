"""Completed copies of a table.

Each copy has its own bootstrap sample of the sampling units, which carries the uncertainty of the imputation
model. On it, each column is regressed on all the others, as the copy before had completed them. A row's
holes are then drawn in turn, each given the rest, for a few sweeps.

The models are fitted on the table's bounded sample. A row's draws depend on them and on its position alone,
so any block of rows can be completed on its own, wherever it is held.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import pdtr

from kgraph.data import Array, Rows, Table
from kgraph.data.rows import POSITION
from kgraph.data.summed.hashing import uniform
from kgraph.errors import DataError
from kgraph.imputation.cells import Imputed, columns_of, known
from kgraph.imputation.clusters import ClusterMeans
from kgraph.imputation.matching import Donors, predicting
from kgraph.imputation.predictors import Block, Design, design_of
from kgraph.terms.term import Term

_WARM_UP = 3  # copies that are thrown away, while the models forget the first, random filling
_SWEEPS = 2
_POISSON = pdtr(np.arange(20), 1.0)
_AT_RANDOM, _BOOTSTRAP, _DRAWS = range(3)

Seed = tuple[int, ...]


def filled_at_random(table: Table, seed: Seed) -> Table:
    """Each hole with any known value of its column. That is enough to plan by."""
    donors = {}
    for name in table.holes:
        donors[name] = table.sample.columns[name][known(table.schema.codecs[name], table.sample)]
        if not len(donors[name]):
            raise DataError(f"'{name}' is known in too few rows to be imputed. Leave it out.")
    holes = {name: table.schema.codecs[name].imputed for name in donors}

    def fill(rows: Rows) -> Rows:
        return _at_random(rows, donors, {name: where(rows) for name, where in holes.items()}, seed)

    return table.with_rows(fill) if donors else table


def _at_random(rows: Rows, donors: Mapping[str, Array], holes: Mapping[str, Array], seed: Seed) -> Rows:
    columns = dict(rows.columns)
    for at, (name, values) in enumerate(donors.items()):
        drawn = values[(uniform(rows.columns[POSITION], *seed, _AT_RANDOM, at) * len(values)).astype(int)]
        columns[name] = np.where(holes[name], drawn, columns[name])
    return replace(rows, columns=columns)


class _Equation(NamedTuple):
    """How one column is drawn: at `first` from the columns that are filled before it, and `then` from all."""

    column: Imputed
    first: Donors
    then: Donors
    shared: bool  # is it one value for a whole cluster?


@dataclass(frozen=True, eq=False)
class _Completion:
    design: Design
    means: ClusterMeans | None
    equations: Sequence[_Equation]
    seed: Seed

    def __call__(self, rows: Rows) -> Rows:
        """With the holes filled, and all else as it was."""
        holes = {e.column.name: e.column.codec.imputed(rows) for e in self.equations if e.column.codec.holes}
        some, columns = np.flatnonzero(np.any([*holes.values(), np.zeros(len(rows), bool)], axis=0)), {}
        filled = self.filled(rows[some])[0] if len(some) else rows[some]
        for name, where in holes.items():
            columns[name] = rows.columns[name].copy()
            columns[name][where] = filled.columns[name][where[some]]
        return replace(rows, columns={**rows.columns, **columns})

    def filled(self, read: Rows) -> tuple[Rows, Array]:
        """The rows with every unknown cell filled, and their features."""
        unknown, given = [~each.column.known(read) for each in self.equations], self.design.given(read)
        copies = {each.column.name: read.columns[each.column.name].copy() for each in self.equations}
        rows = replace(read, columns={**read.columns, **copies})
        features, several = self.design(rows, given), np.sum(unknown, axis=0) > 1
        for sweep in range(1 + _SWEEPS):
            for at, (equation, empty) in enumerate(zip(self.equations, unknown, strict=True)):
                # A row's only unknown cell needs one draw, and a cluster's own value depends on no draws.
                due = empty & (sweep == 0 if equation.shared else several | (sweep == _SWEEPS))
                if len(some := np.flatnonzero(due)):
                    drawn = self._drawn(equation, sweep, at, read[some], features[some])
                    copies[equation.column.name][some] = drawn
                    self.design.write(features, rows, given, some, equation.column.name)
        return rows, features

    def _drawn(self, equation: _Equation, sweep: int, at: int, rows: Rows, features: Array) -> Array:
        donors, seed = equation.then if sweep else equation.first, (*self.seed, _DRAWS, sweep, at)
        if self.means is None or not equation.shared:
            return donors.draw(features, uniform(rows.columns[POSITION], *seed))
        shown = self.means.shared_values(equation.column, rows)
        drawn = donors.draw(features, uniform(self.means.cluster(rows), *seed))
        return np.where(np.isfinite(shown), shown, drawn)


def completed_copies(table: Table, terms: Sequence[Term], seed: Seed) -> Iterator[Table]:
    """As many as are asked for. The `terms` are those whose relations the imputed values must keep."""
    columns, sample = columns_of(table), table.sample
    means = ClusterMeans.of(table, columns)
    design = design_of(table, columns, terms, means)
    known = {each: each.known(sample) for each in columns if not each.fixed}
    order = sorted((e for e in known if e.codec.holes or not known[e].all()), key=lambda e: -known[e].sum())
    donors = {each.name: sample.columns[each.name][known[each]] for each in order}
    start = _at_random(sample, donors, {each.name: ~known[each] for each in order}, seed)
    features = design(start, design.given(sample))
    models = [_Model.of(design, means, order[at:], sample, known[each]) for at, each in enumerate(order)]
    for number in count():
        copies = np.searchsorted(_POISSON, uniform(sample.unit, *seed, number, _BOOTSTRAP))
        sums = _sums(features, copies)
        equations = [model.fitted(features, copies, sums) for model in models]
        completion = _Completion(design, means, equations, (*seed, number))
        features = completion.filled(sample)[1]
        if number >= _WARM_UP:
            yield table.with_rows(completion)


@dataclass(frozen=True, eq=False)
class _Model:
    """One column's regressions. A feature that does not predict it has an infinite penalty."""

    column: Imputed
    values: Array
    rows: Array  # a mask of those that it is fitted on
    targets: Array
    penalties: tuple[Array, Array]  # for an equation's `first` and `then`
    shared: bool

    @classmethod
    def of(
        cls, design: Design, means: ClusterMeans | None, pending: Sequence[Imputed], sample: Rows, rows: Array
    ) -> "_Model":
        """For the first of the `pending` columns, which are those that are not yet filled at its turn."""
        column, own = pending[0], frozenset([pending[0].name])
        shared = means is not None and means.is_shared(column)
        if means and shared:  # one row stands for each cluster
            first = np.unique(means.cluster(sample)[rows], return_index=True)[1]
            rows = np.isin(np.arange(len(rows)), np.flatnonzero(rows)[first])
        unfilled = own if shared else frozenset(each.name for each in pending)
        first_penalty, penalty = (_penalty(design, each, shared=shared) for each in (unfilled, own))
        targets = design.features(partial(_describes, own))
        return cls(column, sample.columns[column.name], rows, targets, (first_penalty, penalty), shared)

    def fitted(self, features: Array, copies: Array, sums: Array) -> _Equation:
        """`sums` are over all the rows, so that only the unknown ones need be taken off."""
        if (copies * self.rows).any():
            sums, copies = sums - _sums(features[~self.rows], copies[~self.rows]), copies * self.rows
        else:  # the bootstrap missed every known row
            sums, copies = _sums(features, self.rows), self.rows.astype(int)
        total, mean = sums[0, 0], sums[0, 1:] / sums[0, 0]
        covariance = sums[1:, 1:] / total - np.outer(mean, mean)
        first, then = (
            Donors.of(predicting(covariance, total, self.targets, each), features, self.values, copies)
            for each in self.penalties
        )
        return _Equation(self.column, first, then, self.shared)


def _describes(column: frozenset[str], block: Block) -> bool:
    return block.reads == column and len(block.factors) == 1 and block.group != "cluster"


def _penalty(design: Design, unread: frozenset[str], *, shared: bool) -> Array:
    """Beforehand, each response and each group of other features is expected to explain as much as noise."""
    penalty = np.full(design.spans[-1].stop, np.inf)
    for group in ("cluster",) if shared else ("responses", "lines", "others"):
        used = design.features(lambda block: block.group == group and not block.reads & unread)  # noqa: B023
        penalty[used] = 1.0 if group == "responses" else used.sum()
    return penalty


def _sums(features: Array, copies: Array) -> Array:
    """The Gram matrix of an intercept and the features."""
    rows = np.flatnonzero(copies)
    rooted = np.column_stack([np.ones(len(rows)), features[rows]])
    rooted *= np.sqrt(copies[rows].astype(float))[:, None]
    return np.asarray(rooted.T @ rooted)
