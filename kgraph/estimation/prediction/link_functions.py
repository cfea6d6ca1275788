"""A link function for each arm's predictions, where one beats a line in leave-one-out error.

A link function hardly moves an average, but it decides the mean of a row far from the centre. The arm's
generalised linear model m(xᵀb) joins the linear fit through its tangent at the fitted index η:

    m(xᵀb) ≈ [m(η) − m′(η) η] + m′(η) xᵀb

The bracket is one feature with hardly any penalty, and m′(η) x are features whose coefficients are b. So the
linear fit estimates b again on all rows, and its covariance holds the uncertainty of b.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product as crossed
from typing import Literal

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.fits.backward import Fits
from kgraph.estimation.nuisances import Nuisances
from kgraph.estimation.tuning.learned import LearnedTuner
from kgraph.planning.links import Link
from kgraph.planning.steps import Chain
from kgraph.ridge.fit import FLAT
from kgraph.ridge.generalised import FAMILIES, GeneralisedLinear, LinkFunction, maximise
from kgraph.ridge.moments import Sample
from kgraph.terms import standing
from kgraph.terms.shapes import Level, Line
from kgraph.terms.term import Combination, Features, Product, Term, product
from kgraph.terms.variables import Label, Number, Variable

_ROWS = 8192  # on which a link function is chosen
_PENALTIES = np.geomspace(1, 1e-5, 6)  # those tried, as shares of the information on a coefficient


@dataclass(frozen=True, eq=False)
class Tangent:
    """A view of a row as the slope or the intercept of the inverse link's tangent at its index."""

    index: Combination
    origin: float  # the model's intercept
    link: LinkFunction
    part: Literal["slope", "intercept"]

    def __call__(self, rows: Rows) -> Array:
        index, family = self.index(rows), FAMILIES[self.link]
        slope = family.slope(self.origin + index)
        return slope if self.part == "slope" else family.mean(self.origin + index) - slope * index


def with_link_functions(chains: Sequence[Chain], fits: Fits, nuisances: Nuisances) -> Fits:
    """Fits with the tangents among their terms; or the same `fits`, if those predict as well."""
    if fits.blueprint.settings.fixed:
        return fits
    single = (chain.first for chain in chains if chain.first == chain.regression)
    tangents = {step: tuple(_tangents(step, fits, nuisances)) for step in single}
    if not any(tangents.values()):
        return fits
    tuner = LearnedTuner(fits.blueprint, nuisances.pools, fits.tuner.readers, tangents)
    linked = Fits(fits.blueprint, tuner, fits.rank)
    return max(fits, linked, key=lambda each: sum(each.scored(step).explained for step in tangents))


def _tangents(step: Link, fits: Fits, nuisances: Nuisances) -> Iterator[Term]:
    known, target = nuisances.adjuster.variables(step.inputs), fits.target(step)
    treatments = [variable for variable in known if variable.group == "treatment"]
    arms = [variable for variable in treatments if isinstance(variable, Label)]
    lines = Term(standing.lines([variable for variable in known if variable not in treatments]))
    if not (nuisances.adjustment(step) and lines.products and arms == treatments and target.n_outputs == 1):
        return
    pool, everyone = nuisances.pools.of(step, _ROWS), fits.tables[step.sample].sample
    for cell in crossed(*([Level(arm, code) for code in range(len(arm.levels))] for arm in arms)):
        rows = pool[Features(pool).product(cell)[0] > 0]
        if best := _best_model(rows, lines, lambda rows: target(rows)[:, 0]):
            yield from _terms(best, lines, cell, everyone)


@dataclass(frozen=True)
class _Model:
    link: LinkFunction
    coefficients: Array  # the intercept's first
    losses: Array  # each row's weighted squared error under a fit without it


def _best_model(rows: Rows, lines: Term, target: Callable[[Rows], Array]) -> _Model | None:
    """The log-linear model, if it beats the line by more than a standard error."""
    if len(rows) <= lines.width or not np.ptp(y := target(rows)):
        return None
    # A risk gains nothing from a link function, since the search's bend in its score follows it as well.
    if rows.weight @ y <= 0 or len(np.unique(y)) == 2:
        return None
    straight, bent = _fitted(rows, lines, y, "identity"), _fitted(rows, lines, y, "log")
    gains = straight.losses - bent.losses
    return bent if np.isfinite(gains).all() and gains.mean() > gains.std() / np.sqrt(len(rows)) else None


def _fitted(rows: Rows, lines: Term, y: Array, link: LinkFunction) -> _Model:
    """Under the penalty with the least leave-one-out error."""
    design, mean = Features(rows)([lines]).T, np.average(y, weights=rows.weight)
    regression = GeneralisedLinear(Sample(rows), lambda _: design, lambda _: y, FAMILIES[link])
    coefficients = np.r_[regression.family.link(mean), np.zeros(lines.width)]
    information, models = regression(coefficients).information[0, 0], []
    for share in _PENALTIES:
        fit = maximise(regression, information * np.r_[FLAT, np.full(lines.width, share)], coefficients)
        coefficients = fit.coefficients
        with np.errstate(over="ignore"):
            models.append(_Model(link, coefficients, rows.weight * (y - regression.left_out(fit, rows)) ** 2))
    return min(models, key=lambda model: model.losses.sum())


def _terms(model: _Model, lines: Term, cell: Product, everyone: Rows) -> Iterator[Term]:
    """Beyond the index's range in the data, the mean follows the tangent at the end of that range."""
    index = Combination((lines,), model.coefficients[1:])
    index = replace(index, low=index(everyone).min(), high=index(everyone).max())

    def shape(part: Literal["slope", "intercept"]) -> Line:
        view, first = Tangent(index, float(model.coefficients[0]), model.link, part), lines.variables[0]
        number = Number.of(
            Variable(f"the {model.link} model's {part}", first.column, first.group, view=view), everyone, 0
        )
        return Line(replace(number, mean=0.0, scale=float(np.hypot(number.mean, number.scale)), warp=None))

    slope = shape("slope")
    yield Term.of(*cell, shape("intercept"), prior="wide")
    yield Term(tuple(product(*cell, slope, *line) for line in lines.products), label=f"a {model.link} model")
