"""The terms that a fit has whatever its data say, and those that follow from the ones a search chose."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from math import prod

import numpy as np

from kgraph.data.rows import Rows
from kgraph.terms.shapes import Bumps, Line, Mass, Modes, Shape
from kgraph.terms.term import Product, Term, product, width_of
from kgraph.terms.variables import MOST_LEVELS, Label, Number

LENGTHSCALES = (2.4, 1.2, 0.6)  # in standard deviations of a dose
_MOST_MASSES = 8
_CROSSED_WIDTH = 144  # about how many features a curve in several axes may have
MOST_MODIFIERS = 128
_INTERPLAY = (2, 3, 2 / 3), (3, 2, 1 / 3)  # covariates, modes of each, and share of the room


def masses(number: Number, sample: Rows) -> list[Mass]:
    """Values that many more rows share than share their neighbours, the commonest first.

    An end of the range needs only to be common, since none at all and the full course differ in kind.
    """
    values, counts = np.unique(number(sample), return_counts=True)
    neighbours = np.maximum(np.r_[0, counts[:-1]], np.r_[counts[1:], 0])
    neighbours[[0, -1]] = 0
    found = np.flatnonzero(counts >= np.maximum(3 * neighbours, max(len(sample) / 100, 10)))
    return [Mass(number, float(values[at])) for at in found[np.argsort(-counts[found])][:_MOST_MASSES]]


def along_axes(axes: Sequence[Number | Label], sample: Rows) -> Iterator[Term]:
    """A mean for each arm, a line and a curve in each dose, and the products of those."""
    axes = [axis for axis in axes if axis.varies]
    for axis in axes:
        if isinstance(axis, Label):
            yield Term.of(Modes(axis), penalty="free")
            continue
        yield from (Term.of(Line(axis), penalty="firm"), Term.of(Modes(axis), penalty="doubted"))
        yield from (Term.of(Bumps(axis, length), penalty="spare") for length in LENGTHSCALES)
        if axis.warp:
            yield Term.of(Line(axis, raw=True), penalty="spare")
        shared, values = masses(axis, sample), axis(sample)
        own = [mass for mass in shared if mass is shared[0] or mass.value in (values.min(), values.max())]
        yield from map(Term.of, own)
        if heaps := tuple((mass,) for mass in shared if mass not in own):  # as a rule, they come of rounding
            yield Term(heaps, "spare")
    for size in range(2, len(axes) + 1):
        for crossed in combinations(axes, size):
            yield from _crossed(crossed, sample)


def _crossed(axes: Sequence[Number | Label], sample: Rows) -> Iterator[Term]:
    arms = [Modes(axis) for axis in axes if isinstance(axis, Label)]
    doses = [axis for axis in axes if isinstance(axis, Number)]
    yield Term.of(*arms, *map(Line, doses), penalty="firm")
    if doses and len(doses) <= 3:
        most = int((_CROSSED_WIDTH / prod(arm.width for arm in arms)) ** (1 / len(doses)))
        curves = (Modes(dose, int(np.clip(most, 2, 24 // len(doses)))) for dose in doses)
        yield Term.of(*arms, *curves, penalty="doubted")
    if len(doses) == 1:
        yield from (Term.of(*arms, mass) for mass in masses(doses[0], sample)[:1])


def of_covariates(covariates: Sequence[Number | Label]) -> Iterator[Term]:
    """Lines in them all; an effect for each of many levels; and a date's trend, season and weekday."""
    if plain := lines(covariates):
        yield Term(plain, label="lines in the covariates")
    for variable in covariates:
        if variable.column.dated or (isinstance(variable, Label) and variable.many):
            yield Term.of(Modes(variable))


def lines(covariates: Sequence[Number | Label]) -> tuple[Product, ...]:
    shapes: list[Shape] = []
    for variable in covariates:
        if isinstance(variable, Number):
            shapes += [Line(variable), *[Line(variable, raw=True)] * bool(variable.warp)]
        elif not variable.many:
            shapes.append(Modes(variable))
    return tuple((shape,) for shape in shapes)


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


def interplay(chosen: Sequence[Term], room: int) -> Iterator[Term]:
    """Coarse surfaces over the pairs, and over the triples, of the covariates that chosen terms read.

    What is too faint for any search to choose lies mostly there, and many faint confounders add up. Each
    kind has one variance, so none needs evidence of its own. The most used covariates have first claim.
    """
    uses = Counter(v for term in chosen for v in term.variables if not v.axis and v.view is None)
    used = [v for v, _ in uses.most_common() if isinstance(v, Number)]
    for size, modes, share in _INTERPLAY:
        sets = (
            product(*(Modes(v, modes) for v in (*earlier, last)))
            for count, last in enumerate(used)
            for earlier in combinations(used[:count], size - 1)
        )
        if products := tuple(islice(sets, int(share * room) // modes**size)):
            yield Term(products, label=f"surfaces in {size} of those covariates")


def modifiers(contrasts: Sequence[Shape], terms: Sequence[Term]) -> Iterator[Term]:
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
    pooled = list(dict.fromkeys(pooled))
    room = int(np.searchsorted(np.cumsum([width_of(shapes) for shapes in pooled]), MOST_MODIFIERS, "right"))
    if pooled[:room]:
        yield Term(tuple(pooled[:room]), label="effects that vary with those terms")
