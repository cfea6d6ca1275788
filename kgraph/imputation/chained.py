"""Completed copies of a table.

Each copy has its own bootstrap sample of the sampling units, which carries the uncertainty of the imputation
model. On it, each column is regressed on all the others, as the copy before had completed them. A row's
holes are then drawn in turn, each given the rest, for a few sweeps.

The models are fitted on the table's bounded sample. A row's draws depend on them and on its position alone,
so any block of rows can be completed on its own, wherever it is held.
"""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import pdtr

from kgraph.data import Array, Codec, Rows, Table
from kgraph.data.rows import POSITION
from kgraph.data.summed.hashing import uniform
from kgraph.data.sums import map_reduce, summed
from kgraph.errors import DataError
from kgraph.imputation.cells import Imputed, columns_of, known
from kgraph.imputation.clusters import ClusterMeans
from kgraph.imputation.matching import Donors
from kgraph.imputation.predictors import Design, design_of
from kgraph.imputation.regression import Regression
from kgraph.terms.term import Term

_WARM_UP = 3  # copies that are thrown away, while the models forget the first, random filling
_SWEEPS = 2
_BLOCK_ROWS = 4096  # whose features are held at once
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
        holes = [each.column.codec.imputed(rows) for each in self.equations]
        some = np.flatnonzero(np.any([np.zeros(len(rows), dtype=bool), *holes], axis=0))
        if not len(some):
            return rows
        filled = Rows.concat([self._filled(block)[0] for block in rows[some].chunks(_BLOCK_ROWS)])
        return _with_holes_from(filled, self._codecs, rows)

    def remembering(self, filled: Rows) -> Callable[[Rows], Rows]:
        """The same function, for a table all of whose rows are `filled` already."""
        return partial(_with_holes_from, filled, self._codecs)

    @property
    def _codecs(self) -> list[Codec]:
        return [each.column.codec for each in self.equations if each.column.codec.holes]

    def fill(self, sample: Rows, features: Array) -> Rows:
        """The sample with every unknown cell filled. Its `features` are overwritten to match."""

        def of_block(start: int) -> list[Rows]:
            block = slice(start, start + _BLOCK_ROWS)
            rows, features[block] = self._filled(sample[block])
            return [rows]

        return Rows.concat(map_reduce(of_block, operator.add, range(0, len(sample), _BLOCK_ROWS)))

    def _filled(self, read: Rows) -> tuple[Rows, Array]:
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


def _with_holes_from(filled: Rows, codecs: Sequence[Codec], rows: Rows) -> Rows:
    """`filled` has every row that has a hole, in any order."""
    columns, order = dict(rows.columns), np.argsort(filled.columns[POSITION], kind="stable")
    for codec in codecs:
        name, holes = codec.column.name, codec.imputed(rows)
        places = np.searchsorted(filled.columns[POSITION], rows.columns[POSITION][holes], sorter=order)
        columns[name] = columns[name].copy()
        columns[name][holes] = filled.columns[name][order[places]]
    return replace(rows, columns=columns)


def completed_copies(table: Table, terms: Sequence[Term], seed: Seed) -> Iterator[Table]:
    """As many as are asked for. The `terms` are those whose relations the imputed values must keep."""
    columns, sample = columns_of(table), table.sample
    means = ClusterMeans.of(table, columns)
    design = design_of(table, columns, terms, means)
    known = {each: each.known(sample) for each in columns if not each.fixed}
    order = sorted((e for e in known if e.codec.holes or not known[e].all()), key=lambda e: -known[e].sum())
    models = [_Model.of(design, means, order[at:], sample) for at in range(len(order))]

    donors = {each.name: sample.columns[each.name][known[each]] for each in order}
    start = _at_random(sample, donors, {each.name: ~known[each] for each in order}, seed)
    features = design(start, design.given(sample))
    for number in count():
        copies = np.ones(len(sample), dtype=int)
        if number >= _WARM_UP:
            copies = np.searchsorted(_POISSON, uniform(sample.unit, *seed, number, _BOOTSTRAP))
        sums = _sums(features, copies)
        if number == _WARM_UP - 1:
            models = [model.tuned(features, sums) for model in models]
        equations = _equations(models, features, copies, sums)
        completion = _Completion(design, means, equations, (*seed, number))
        filled = completion.fill(sample, features)
        if number >= _WARM_UP:
            yield table.with_rows(completion.remembering(filled) if len(sample) == table.n else completion)


@dataclass(frozen=True, eq=False)
class _Model:
    """What stays the same, from one copy to the next, of a column's equation."""

    column: Imputed
    regression: Regression
    values: Array  # in the sample
    rows: Array  # a mask of those that it is fitted on
    unfilled: Array  # a mask of the features that read a column whose turn is yet to come
    shared: bool

    @classmethod
    def of(
        cls, design: Design, means: ClusterMeans | None, pending: Sequence[Imputed], sample: Rows
    ) -> "_Model":
        """For the first of the `pending` columns."""
        column, rows = pending[0], pending[0].known(sample)
        shared = means is not None and means.is_shared(column)
        if means and shared:  # one row stands for each cluster
            first = np.unique(means.cluster(sample)[rows], return_index=True)[1]
            rows = np.isin(np.arange(len(rows)), np.flatnonzero(rows)[first])
        names = set() if shared else {each.name for each in pending}
        unfilled = design.features(lambda block: not names.isdisjoint(block.reads))
        regression = Regression.of(design, column.name, shared=shared)
        return cls(column, regression, sample.columns[column.name], rows, unfilled, shared)

    def tuned(self, features: Array, sums: Array) -> "_Model":
        return replace(self, regression=self.regression.tuned(sums - _sums(features, ~self.rows)))

    def fitted(self, features: Array, copies: Array, sums: Array) -> _Equation:
        """The `sums` are over all the rows, so that only the unknown ones need be taken off."""
        if (copies * self.rows).any():
            sums, copies = sums - _sums(features, copies * ~self.rows), copies * self.rows
        else:  # the bootstrap missed every known row
            sums, copies = _sums(features, self.rows), self.rows.astype(int)
        coefficients = self.regression.coefficients(sums, self.unfilled)
        first, then = (Donors.of(each, features, self.values, copies) for each in coefficients)
        return _Equation(self.column, first, then, self.shared)


def _equations(models: Sequence[_Model], features: Array, copies: Array, sums: Array) -> list[_Equation]:
    return map_reduce(lambda model: [model.fitted(features, copies, sums)], operator.add, models)


def _sums(features: Array, copies: Array) -> Array:
    """The Gram matrix of an intercept and the features."""

    def of_block(rows: Array) -> Array:
        rooted = np.column_stack([np.ones(len(rows)), features[rows]])
        rooted *= np.sqrt(copies[rows].astype(float))[:, None]
        return np.asarray(rooted.T @ rooted)

    drawn = np.flatnonzero(copies)
    return np.asarray(summed(of_block, np.array_split(drawn, 1 + len(drawn) // _BLOCK_ROWS)))
