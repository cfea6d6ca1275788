"""The terms that a fit has whatever its data say, and those that follow from the ones a search chose."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import combinations
from math import prod

import numpy as np

from kgraph.data.rows import Rows
from kgraph.terms.shapes import Bumps, Line, Mass, Modes, Shape
from kgraph.terms.term import Product, Term, product, width_of
from kgraph.terms.variables import MOST_LEVELS, Calendar, Label, Number

LENGTHSCALES = (2.4, 1.2, 0.6)  # in standard deviations of a dose
_MOST_MASSES = 8
_CROSSED_WIDTH = 144  # about how many features a curve in several axes may have
MOST_MODIFIERS = 128
_ROWS_A_LINE, _ROWS_A_FEATURE, _MOST_SECOND_ORDER = 10, 4, 256


def masses(number: Number, sample: Rows) -> list[Mass]:
    """Values that many more rows share than share their neighbours, the commonest first.

    An end of the range needs only to be common, since none at all and the full course differ in kind.
    """
    values, counts = np.unique(number(sample), return_counts=True)
    neighbours = np.maximum(np.r_[0, counts[:-1]], np.r_[counts[1:], 0])
    neighbours[[0, -1]] = 0
    found = np.flatnonzero(counts >= np.maximum(3 * neighbours, max(len(sample) / 100, 10)))
    commonest = found[np.argsort(-counts[found], kind="stable")]
    return [Mass(number, float(values[at])) for at in commonest[:_MOST_MASSES]]


def along_axes(axes: Sequence[Number | Label], sample: Rows) -> Iterator[Term]:
    """A mean for each arm, a line and a curve in each dose, and the products of those."""
    axes = [axis for axis in axes if axis.varies]
    for axis in axes:
        if isinstance(axis, Label):
            yield Term.of(Modes(axis), prior="flat")
            continue
        yield from (Term.of(Line(axis), prior="wide"), Term.of(Modes(axis), prior="spiked"))
        yield from (Term.of(Bumps(axis, length), prior="redundant") for length in LENGTHSCALES)
        if axis.warp:
            yield Term.of(Line(axis, raw=True), prior="redundant")
        shared, values = masses(axis, sample), axis(sample)
        own = [mass for mass in shared if mass is shared[0] or mass.value in (values.min(), values.max())]
        yield from map(Term.of, own)
        if heaps := tuple((mass,) for mass in shared if mass not in own):  # as a rule, they come of rounding
            yield Term(heaps, "redundant")
    for size in range(2, len(axes) + 1):
        for crossed in combinations(axes, size):
            yield from _crossed(crossed, sample)


def _crossed(axes: Sequence[Number | Label], sample: Rows) -> Iterator[Term]:
    arms = [Modes(axis) for axis in axes if isinstance(axis, Label)]
    doses = [axis for axis in axes if isinstance(axis, Number)]
    yield Term.of(*arms, *map(Line, doses), prior="wide")
    if doses and len(doses) <= 3:
        most = int((_CROSSED_WIDTH / prod(arm.width for arm in arms)) ** (1 / len(doses)))
        curves = (Modes(dose, int(np.clip(most, 2, 24 // len(doses)))) for dose in doses)
        yield Term.of(*arms, *curves, prior="spiked")
    if len(doses) == 1:
        yield from (Term.of(*arms, mass) for mass in masses(doses[0], sample)[:1])


def of_covariates(covariates: Sequence[Number | Label], besides: Collection[Product] = ()) -> Iterator[Term]:
    """Lines in them all; an effect for each of many levels; and a date's trend, season and weekday."""
    if plain := tuple(line for line in lines(covariates) if line not in besides):
        yield Term(plain, label="lines in the covariates")
    for variable in covariates:
        if variable.column.dated or (isinstance(variable, Label) and variable.many):
            yield Term.of(Modes(variable))


def lines(covariates: Sequence[Number | Label]) -> tuple[Product, ...]:
    shapes: list[Shape] = []
    for variable in covariates:
        if isinstance(variable, Number):
            shapes += Line.on_each_scale(variable)
        elif not variable.many:
            shapes.append(Modes(variable))
    return tuple((shape,) for shape in shapes)


def raw_lines(covariates: Sequence[Number | Label]) -> tuple[Product, ...]:
    """The main effects that a textbook would write: each number on its own scale, and each few levels."""
    plain = (v for v in covariates if not isinstance(v.view, Calendar))
    return tuple((main_effect(v),) for v in plain if isinstance(v, Number) or not v.many)


def main_effect(variable: Number | Label) -> Shape:
    return Line(variable, raw=variable.warp is not None) if isinstance(variable, Number) else Modes(variable)


def contrasts(treatments: Sequence[Number | Label], sample: Rows) -> list[Shape]:
    """The plainest ways in which treatments differ."""
    shapes: list[Shape] = []
    for variable in treatments:
        shapes += (
            [Modes(variable)]
            if isinstance(variable, Label)
            else [Line(variable), *masses(variable, sample)[:1]]
        )
    return shapes


def around(chosen: Sequence[Term]) -> Iterator[Term]:
    """A curve in each covariate that a chosen term reads, for whatever that term's shape gets wrong."""
    for variable in dict.fromkeys(variable for term in chosen for variable in term.variables):
        if not variable.axis:
            yield Term.of(Modes(variable))


def second_order_room(covariates: Sequence[Number | Label], rows: int) -> int:
    """How many features a fit can afford beyond its lines, without evidence for any one of them.

    The lines take ten rows each, as the usual rule for regressions has it. So a small study has lines alone.
    """
    spare = rows - _ROWS_A_LINE * sum(map(width_of, lines(covariates)))
    return int(np.clip(spare // _ROWS_A_FEATURE, 0, _MOST_SECOND_ORDER))


def dense(covariates: Sequence[Number | Label], room: int) -> Iterator[Term]:
    """A slight bend in every number, and a product of every two columns, for as many as there is `room`.

    Where every column matters a little, no search finds these, and yet together they confound.
    """
    numbers = [variable for variable in covariates if isinstance(variable, Number)]
    if bends := _within_room(((Modes(number.smoothest),) for number in numbers), room):
        yield Term(bends, label="bends in the covariates")
    room -= sum(map(width_of, bends))
    plain = [
        Line(v) if isinstance(v, Number) else Modes(v)
        for v in covariates
        if isinstance(v, Number) or not v.many
    ]
    pairs = (product(earlier, last) for count, last in enumerate(plain) for earlier in plain[:count])
    if products := _within_room(pairs, room):
        yield Term(products, label="products of the covariates")


def _within_room(products: Iterable[Product], room: int) -> tuple[Product, ...]:
    kept = []
    for shapes in products:
        if (room := room - width_of(shapes)) < 0:
            break
        kept.append(shapes)
    return tuple(kept)


def modifiers(contrasts: Sequence[Shape], terms: Sequence[Term], room: int) -> Iterator[Term]:
    """The treatment's effect may vary with each simple term of the covariates, and between levels."""
    pooled: list[Product] = []
    for term in terms:
        if any(variable.group == "treatment" for variable in term.variables):
            continue
        crossed = tuple(product(contrast, *shapes) for shapes in term.products for contrast in contrasts)
        match term.products:
            case ((Modes(Label(many=True)),),):
                if crossed and sum(map(width_of, crossed)) <= MOST_LEVELS:
                    yield Term(crossed)
            case ((Modes(Label()),),) | (_, _, *_):
                pooled += crossed
            case _ if term.width == 1:
                pooled += crossed
    if products := _within_room(dict.fromkeys(pooled), min(room, MOST_MODIFIERS)):
        yield Term(products, label="effects that vary with those terms")
