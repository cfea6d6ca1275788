"""The design of a regression that is fixed in advance, and which of its columns the rows determine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from itertools import product as crossed

import numpy as np

from kgraph._advice import argument
from kgraph.data import Array, Rows
from kgraph.data.sums import summed
from kgraph.errors import DataError, quoted
from kgraph.estimation.tuning import unpenalised
from kgraph.estimation.tuning.adjustment import Adjuster
from kgraph.kernels.product import Kernel
from kgraph.planning.links import Link
from kgraph.planning.samples import when
from kgraph.ridge.basis import Basis
from kgraph.ridge.moments import CHUNK, gram_of
from kgraph.terms import standing
from kgraph.terms.shapes import Level, Shape
from kgraph.terms.term import Product, Term, product
from kgraph.terms.variables import Calendar, Label, Number

_ALIASED = 1e-9  # the share of a column's sum of squares that the columns before it may leave, by rounding
_ROWS = 32_768  # in which the outcomes of each arm and stratum are counted


@dataclass(frozen=True, eq=False)
class MainEffects:
    basis: Basis
    determined: Array  # a mask of its columns. The coefficients of the others are held at 0
    notes: tuple[str, ...]

    @classmethod
    def of(cls, step: Link, adjuster: Adjuster) -> "MainEffects":
        table, known = adjuster.tables[step.sample], _as_declared(adjuster.variables(step.inputs))
        axes, rows = [variable for variable in known if variable.axis], adjuster.pools.of(step, _ROWS)
        treatments = [variable for variable in axes if variable.group == "treatment"]
        along = [Term((shapes,), "flat") for shapes in _along_axes(axes)]
        mains = [Term.of(shape, prior="flat") for v in known if not v.axis for shape in _main_effects(v)]
        beyond = any(isinstance(v, Label) and len(v.common) < len(v.levels) for v in known)
        mains += adjuster.level_means(step, mains) if beyond else []
        groups = (
            *unpenalised.of_strata(step.inputs, rows),
            *unpenalised.by_stratum(step.inputs, treatments, rows),
            *unpenalised.by_subgroup(step.inputs, treatments, rows),
        )
        terms = (*along, *mains, *(Term((shapes,), "flat") for shapes in groups))
        basis = Basis.choose(Kernel((), ()), rows[:1], None, adjuster.pools.rng(), terms, intercept=True)
        gram = table.total(partial(_gram, basis, step.seen_only))
        determined = _independent(gram, range(basis.size))

        if (count := adjuster.costs.rows(step)) <= determined.sum():
            raise DataError(
                f"A fixed regression{when(step.sample)} has {basis.sections.start:,} coefficients and only "
                f"{count:,} rows to fit them on. Adjust for less, or use {argument('regression', 'learned')}."
            )
        if not any(column.present for item in step.inputs if item.axis for column in item.columns):
            _check_treatment(basis, gram, determined, len(along), len(mains), step)
        pairs = zip(terms[: len(along) + len(mains)], basis.spans, strict=False)
        lost = [str(term) for term, span in pairs if not determined[span].any()]
        return cls(basis, determined, tuple(_left_out(lost, step)))


def _as_declared(known: Sequence[Number | Label]) -> list[Number | Label]:
    """One for each column: a date has no season, and a number that names the clusters is its labels."""
    return list({v.column.name: v for v in known if v.varies and not isinstance(v.view, Calendar)}.values())


def _main_effects(variable: Number | Label) -> list[Shape]:
    """A line, or an indicator for each level but the commonest."""
    if isinstance(variable, Number):
        return [standing.main_effect(variable)]
    codes = range(len(variable.levels)) if variable.axis else variable.common.tolist()
    return [Level(variable, code) for code in codes if code != variable.shares.argmax()]


def _along_axes(axes: Sequence[Number | Label]) -> Iterator[Product]:
    """With all their products, since a result along several is about how they interact."""
    for size in range(1, len(axes) + 1):
        for some in combinations(axes, size):
            yield from (product(*shapes) for shapes in crossed(*map(_main_effects, some)))


def _gram(basis: Basis, seen_only: bool, block: Rows) -> Array:
    def of_chunk(rows: Rows) -> Array:
        return gram_of(basis(rows), rows.weight * (rows.seen | (not seen_only)))

    return np.asarray(summed(of_chunk, block.chunks(CHUNK)))


def _independent(gram: Array, order: Sequence[int]) -> Array:
    """A mask of the columns that those before them in the `order` do not determine, by Cholesky's steps."""
    kept, lower = np.zeros(len(gram), dtype=bool), np.zeros_like(gram)
    for step, column in enumerate(order):
        left = gram[:, column] - lower[:, :step] @ lower[column, :step]
        if left[column] > _ALIASED * gram[column, column]:
            kept[column], lower[:, step] = True, left / np.sqrt(left[column])
    return kept


def _check_treatment(
    basis: Basis, gram: Array, determined: Array, along: int, mains: int, step: Link
) -> None:
    """The axes come first, so a covariate that determined the treatment would be dropped for it."""
    given = [
        at
        for at, term in enumerate(basis.terms[:along])
        if [v.group for v in term.variables] == ["treatment"]
    ]
    own = [basis.spans[at].start for at in given]
    others = [at for span in basis.spans[along : along + mains] for at in range(span.start, span.stop)]
    if (determined & ~_independent(gram, [0, *others, *own]))[own].any():
        pairs = zip(basis.terms[along : along + mains], basis.spans[along:], strict=False)
        names = dict.fromkeys(
            term.variables[0].column.name for term, span in pairs if not determined[span].all()
        )
        raise DataError(
            f"The treatment is determined by what is adjusted for{when(step.sample)}, above all by "
            f"{quoted(names)}, so no regression can tell their effects apart. If it was assigned to whole "
            f"groups, as when whole clinics are randomised, give that column as {argument('cluster')} and do "
            "not adjust for it. Otherwise these data cannot show the treatment's effect."
        )


def _left_out(terms: Sequence[str], step: Link) -> Iterator[str]:
    if terms:
        shown = ", ".join(terms[:6]) + (f" and {len(terms) - 6:,} more" if len(terms) > 6 else "")
        yield f"The regression{when(step.sample)} leaves out {shown}, which other columns determine there."
