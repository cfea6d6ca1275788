"""A regression that is fixed in advance: nothing is searched for, and nothing is penalised."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from kgraph._advice import argument
from kgraph.data import Array, Rows
from kgraph.data.sums import summed
from kgraph.errors import DataError
from kgraph.estimation.fits.backward import Fits
from kgraph.estimation.fits.choice import BalanceChoice, Choice
from kgraph.estimation.links.fitted import Target
from kgraph.estimation.tuning.learned import PILOT_RANK, LearnedTuner
from kgraph.estimation.tuning.main_effects import MainEffects
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.links import Link
from kgraph.planning.readouts import Completed, Constant, MeanOf, SharesOf, Unseen
from kgraph.planning.samples import when
from kgraph.planning.steps import Balance
from kgraph.ridge.basis import Basis
from kgraph.ridge.fit import Prior
from kgraph.ridge.generalised import FAMILIES, Family, GeneralisedLinear, LinkFunction, maximise
from kgraph.ridge.linearised import GeneralisedMeans, Linearised, MeanModel
from kgraph.ridge.moments import CHUNK, Source, Targets

_LINKS: dict[str, LinkFunction] = {"logistic": "logit", "log": "log"}
_EDGE = 1e-7  # a fitted risk this near to 0 or 1, or a mean this small a share of the average, is separated


@dataclass(frozen=True)
class _Fixed:
    basis: Basis
    free: Array  # a mask of the columns that have a coefficient to fit
    notes: tuple[str, ...]
    cautions: tuple[str, ...] = ()


class FixedTuner:
    """It keeps its own `fits`, since a model that is not linear must be fitted before it can be chosen."""

    def __init__(
        self, blueprint: Blueprint, learned: LearnedTuner, from_hazards: Callable[[Completed], MeanModel]
    ) -> None:
        self.learned, self.readers, self.from_hazards = learned, learned.readers, from_hazards
        self.regression, self.tables = blueprint.settings.regression, blueprint.tables
        self.fits, self.of = Fits(blueprint, self, None), cache(self._fixed)

    def choose(self, step: Link, rank: int | None) -> Choice:
        if step.embedded:  # it smooths the population over what defines it, and regresses no outcome
            return self.learned.choose(step, PILOT_RANK)
        fixed = self.of(step)
        return Choice(fixed.basis, lambda _, target: target, lambda *_: Prior.flat(fixed.free), scale=np.inf)

    def choose_balance(self, step: Balance, rank: int | None) -> BalanceChoice:
        return self.learned.choose_balance(step, PILOT_RANK)

    def _fixed(self, step: Link) -> _Fixed:
        design, target = MainEffects.of(step, self.learned.adjuster), self.fits.target(step)
        linear = _Fixed(design.basis, design.determined, design.notes)
        if any(item.linear for item in step.inputs):
            return replace(linear, notes=(*linear.notes, *self._linear_instead("The effect of a unit")))
        if isinstance(readout := step.readout, Completed):
            return _linearised(linear, self.from_hazards(readout), len(readout.times))
        if self.regression == "linear" or not (limits := _limits(step, self.regression)):
            what = "An outcome of many labels, a distribution, and the compliers' first stage"
            noted = not self.tables["source"].request.model.event and step.readout is not None
            return replace(linear, notes=(*linear.notes, *(self._linear_instead(what) if noted else ())))
        model, separated = self._generalised(step, linear, target, *limits)
        cautions = tuple(self._separation(step, separated))
        return replace(_linearised(linear, model, model.coefficients.shape[1]), cautions=cautions)

    def _linear_instead(self, what: str) -> Iterator[str]:
        if self.regression != "linear":
            yield f"{what}: there the regression is linear, and not {self.regression}."

    def _generalised(
        self, step: Link, linear: _Fixed, target: Target, low: float, span: float
    ) -> tuple[GeneralisedMeans, int]:
        """The model of each column of the target, and the most rows that any separates."""
        link, table = _LINKS[self.regression], self.tables[step.sample]
        family, source = FAMILIES[link], _Seen(table, step.seen_only)
        means = source.total(partial(_sum, target)) / source.total(_weight)
        rows = self.learned.adjuster.costs.rows(step)
        coefficients, separated = np.zeros((linear.basis.size, len(means))), 0
        if link == "log":  # in units of its mean, so that no tolerance depends on the outcome's
            span = float(means.max()) or 1.0
        for at, mean in enumerate((means - low) / span):
            coefficients[0, at] = family.link(np.clip(mean, _EDGE, 1 - _EDGE))
            column = partial(_column, target, at, low, span)
            likelihood = GeneralisedLinear(source, linear.basis, column, family)
            found = maximise(likelihood, Prior.flat(linear.free).to_predict, coefficients[:, at]).coefficients
            coefficients[:, at] = found
            at_the_edge, missed = source.total(partial(_separated, linear.basis, family, column, found))
            separated = max(separated, rows if at_the_edge and not missed else at_the_edge)
        return GeneralisedMeans(link, coefficients, low, span), separated

    def _separation(self, step: Link, separated: int) -> Iterator[str]:
        """A link that reads others inherits their separation, so only one that observes tells of it."""
        if not separated or not isinstance(step.readout, MeanOf | SharesOf):
            return
        fact = (
            f"The {self.regression} regression{when(step.sample)} predicts {separated:,} outcomes perfectly"
        )
        remedy = f"Merge rare levels, adjust for less, or use {argument('regression', 'linear')}."
        if separated == self.learned.adjuster.costs.rows(step):
            raise DataError(f"{fact}, which is all of them, so it has no interval. {remedy}")
        yield (
            f"{fact} (separation), so some coefficient may be infinite. The estimate is the limit, and its "
            f"interval may be too narrow. {remedy}"
        )


def _linearised(linear: _Fixed, model: MeanModel, n_targets: int) -> _Fixed:
    free = np.r_[False, linear.free, np.zeros(n_targets, dtype=bool)]
    return _Fixed(Linearised.of(linear.basis, model, n_targets), free, linear.notes)


def _limits(step: Link, regression: str) -> tuple[float, float] | None:
    """The low end and the span of the link's target, if that is one mean which a link function can serve."""
    while step.reads:
        if any(isinstance(each.readout, Constant | Completed) for each in step.observed):
            return None
        step = step.reads[0].link
    match step.readout:
        case MeanOf(column) if regression == "logistic" and len(column.levels) == 2:
            return column.levels[0], column.levels[1] - column.levels[0]
        case MeanOf() | Unseen():
            return 0.0, 1.0
        case SharesOf(column) if len(column.levels) == 2:
            return 0.0, 1.0
    return None


@dataclass(frozen=True)
class _Seen:
    """The rows that a link is fitted on."""

    table: Source
    seen_only: bool

    @property
    def n(self) -> int:
        return self.table.n

    def total(self, fn: Callable[[Rows], Any]) -> Any:
        return self.table.total(partial(_in_chunks, fn, self.seen_only))


def _in_chunks(fn: Callable[[Rows], Any], seen_only: bool, block: Rows) -> Any:
    rows = block[block.seen] if seen_only else block
    return summed(fn, rows.chunks(CHUNK)) if len(rows) else None


def _weight(rows: Rows) -> float:
    return float(rows.weight.sum())


def _sum(target: Target, rows: Rows) -> Array:
    return np.asarray(rows.weight @ target(rows))


def _column(target: Target, at: int, low: float, span: float, rows: Rows) -> Array:
    return np.asarray((target(rows)[:, at] - low) / span)


def _separated(basis: Basis, family: Family, target: Targets, coefficients: Array, rows: Rows) -> Array:
    """The rows whose mean is at an end of its range, and those whose residual is more than slight."""
    index = basis(rows) @ coefficients
    missed = np.abs(target(rows) - family.mean(index)) > np.sqrt(_EDGE)
    return np.array([np.sum(family.slope(index) < _EDGE), missed.sum()])
