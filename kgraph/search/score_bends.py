"""Proposing a bend in the score that the covariates' terms add up to.

A risk, a count or a cost seldom responds to its causes additively, and nor does the chance of a treatment.
Their terms then interact all at once, too faintly for any one product to be chosen, but all in one way.
"""

from collections.abc import Iterator
from dataclasses import replace

from kgraph.data import Rows
from kgraph.search.space import Space, SparseModel
from kgraph.terms.shapes import Line, Modes
from kgraph.terms.term import Combination, Term
from kgraph.terms.variables import Label, Number, Variable

_MODES = 6
_ROWS_A_LEVEL = 10


def score_bends(space: Space, model: SparseModel, name: str, fitted: Rows) -> Iterator[Term]:
    """The score of the first target, called `name`: its bend, and both times the treatment.

    Beyond its range on the `fitted` rows the score is held level, since a bend says nothing of there.
    """
    terms = [t for t in model.variances if all(variable.group == "baseline" for variable in t.variables)]
    terms = [term for term in terms if not _has_sparse_levels(term, len(space.sample))]
    if len({variable for term in terms for variable in term.variables}) < 2:
        return
    view = Combination(tuple(terms), model.part(terms).coefficients[1:, 0])
    known = view(fitted)
    view = replace(view, low=known.min(), high=known.max())
    if not view(space.sample).std() > 1e-3:
        return
    # The score's own line is left out. The terms hold it already, and it has seen the targets' noise.
    score = Variable(f"the score for {name}", terms[0].variables[0].column, "baseline", view=view)
    number = Number.of(score, space.sample, 0).without_line(space.sample)
    yield Term.of(Modes(number))
    for treatment in space.treatments:
        yield from (Term.of(treatment, shape) for shape in (Line(number, raw=True), Modes(number, _MODES)))


def _has_sparse_levels(term: Term, rows: int) -> bool:
    """The effect of a level with few rows holds those rows' own noise, which a bend would then fit."""
    labels = (variable for variable in term.variables if isinstance(variable, Label) and variable.many)
    return any(rows < _ROWS_A_LEVEL * len(label.levels) for label in labels)
