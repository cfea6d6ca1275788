"""The terms that a trial, a subgroup analysis or one coefficient needs whole, and so with no penalty.

In a trial nothing has to be balanced, and covariates only buy precision. With their lines unpenalised the fit
holds the analysis of covariance, and all else is chosen on what those lines leave. So the effect is the same
for a score as for its change from baseline.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.tuning.variables import groups_of
from kgraph.kernels.choice import Inputs
from kgraph.ridge.moments import Targets
from kgraph.terms import standing
from kgraph.terms.shapes import Modes, Shape
from kgraph.terms.term import Features, Product, Term, product, width_of
from kgraph.terms.variables import Label, Number

_ROWS_A_LINE = 2  # with fewer, too little is left to estimate the noise from
_INDEPENDENT = 1e-7  # the share of a column's length that the columns before it must leave
_LEAST_IN_A_CELL = 2  # outcomes, without which an arm in a stratum has no variance


def has_plain_lines(inputs: Sequence[Inputs]) -> bool:
    return any(item.randomised or item.linear for item in inputs)


def plain_lines(known: Sequence[Number | Label], rows: Rows) -> Term:
    """The main effects, as far as the link's `rows` determine them. The baseline's come first."""
    covariates = [variable for variable in known if not variable.axis]
    baseline, later = ([v for v in covariates if (v.group == "baseline") == each] for each in (True, False))
    given = Term(tuple((standing.main_effect(variable),) for variable in known if variable.axis))
    lines = [*standing.raw_lines(baseline), *standing.raw_lines(later)]
    return Term(_determined(lines, given, rows), "flat", "lines in the covariates")


def _determined(products: Sequence[Product], given: Term, rows: Rows) -> tuple[Product, ...]:
    features, kept = Features(rows), []
    span = np.linalg.qr(features([given]).T).Q
    for shapes in products:
        if not 0 < width_of(shapes) <= len(rows) / _ROWS_A_LINE - span.shape[1]:
            continue
        columns = features.product(shapes).T
        directions, lengths = np.linalg.qr(columns - span @ (span.T @ columns))
        if (np.abs(lengths.diagonal()) > _INDEPENDENT * np.sqrt(len(rows))).all():
            kept.append(shapes)
            span = np.hstack([span, directions])
    return tuple(kept)


def of_strata(inputs: Sequence[Inputs], rows: Rows) -> Iterator[Product]:
    """A mean for each stratum."""
    for strata in dict.fromkeys(item.strata for item in inputs if item.strata):
        if (groups := groups_of(strata, rows)).varies:
            yield (Modes(groups),)


def by_stratum(
    inputs: Sequence[Inputs], treatments: Sequence[Number | Label], rows: Rows
) -> Iterator[Product]:
    """Arm by stratum, with which one variance holds under any allocation (Ye, Shao, Yi and Zhao 2023).

    A stratum in which some arm has too few outcomes takes the others' average effect.
    """
    for strata in dict.fromkeys(item.strata for item in inputs if item.strata):
        keys, stratum = np.unique(strata(rows), return_inverse=True)
        enough = np.bincount(stratum) >= 2 * _LEAST_IN_A_CELL
        for arms in (variable for variable in treatments if isinstance(variable, Label)):
            counts = np.zeros((len(keys), len(arms.levels)))
            np.add.at(counts, (stratum, arms(rows)), 1)
            enough &= counts.min(axis=1) >= _LEAST_IN_A_CELL
        if enough.sum() > 1:
            groups = Modes(groups_of(strata, rows, keys[enough]))
            yield from (product(standing.main_effect(variable), groups) for variable in treatments)


def by_subgroup(
    inputs: Sequence[Inputs], treatments: Sequence[Number | Label], rows: Rows
) -> Iterator[Product]:
    """A mean for each arm in each subgroup, so that none is shrunk toward the others."""
    for partition in dict.fromkeys(each for item in inputs for each in item.subgroups):
        groups: Shape = Modes(groups_of(partition, rows))
        yield (groups,)
        yield from (product(standing.main_effect(variable), groups) for variable in treatments)


@dataclass(frozen=True, eq=False)
class Trend:
    """The least-squares fit of some targets on lines."""

    lines: Term
    coefficients: Array

    @classmethod
    def of(cls, lines: Term, targets: Targets, rows: Rows) -> "Trend":
        return cls(lines, np.linalg.lstsq(Features(rows)([lines]).T, targets(rows))[0])

    def removed(self, rows: Rows, values: Array) -> Array:
        return np.asarray(values - Features(rows)([self.lines]).T @ self.coefficients)
