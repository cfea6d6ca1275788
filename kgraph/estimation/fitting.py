"""Fitting each step once, at one rank and on one drawing of the folds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.estimation.readouts import Law
from kgraph.estimation.tuning import Tuner
from kgraph.estimation.weighting import RieszWeights, first_match
from kgraph.kernels.factors import Equality
from kgraph.kernels.product import Kernel
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.budget import candidates
from kgraph.planning.grids import Axis, Grid
from kgraph.planning.lowering import asks_for_folds
from kgraph.planning.steps import (
    BASELINE,
    FOLLOWUP,
    Average,
    Balance,
    EmbedBaseline,
    EmbedFollowUp,
    Fit,
    LawOf,
    Regress,
    SampleName,
    Tunable,
)
from kgraph.ridge.basis import Basis
from kgraph.ridge.fit import FLAT, Prior, Ridge
from kgraph.ridge.leave_one_out import best_penalty
from kgraph.ridge.likelihood import principal_axes
from kgraph.ridge.moments import Moments, Sample, Source, Split, Targets
from kgraph.ridge.riesz import Demand, Riesz
from kgraph.ridge.weighing import weigh

_PILOT_ROWS, _PILOT_RANK = 4096, 96


@dataclass(frozen=True)
class Fitted:
    """A ridge fit, its penalty a row λ, and the share of its guides' variance explained out of fold."""

    ridge: Ridge
    penalty: float
    explained: float


class Workshop:
    """What all fits of one run share: the kernels, and whatever else does not depend on the rank."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint
        self.tuner = Tuner(blueprint, lambda step: self.pilot.ridge(step))
        self.pilot = Pilot(self, _PILOT_RANK)
        self.average = cache(self._average)

    def _average(self, step: Average) -> Ridge:
        levels = Grid(tuple(Axis("received", c, c.levels) for item in step.inputs for c in item.columns))
        table, split = self.blueprint.tables[step.sample], Split(self.blueprint.settings.folds)
        return cell_means(step, levels.given.rows, table, _nothing, split)


def cell_means(step: Average | Regress, cells: Rows, table: Table, targets: Targets, split: Split) -> Ridge:
    """Means within cells of the step's discrete inputs: an unpenalised regression on their indicators."""
    factors = tuple(Equality(item.columns[0]) for item in step.inputs)
    kernel = Kernel(factors, tuple(item.group for item in step.inputs))
    basis = Basis.choose(kernel, cells, None, np.random.default_rng(0))
    moments = Moments.gather(table, basis, targets, targets(table.sample[:1]).shape[1], split, step.seen_only)
    return Ridge.fit(basis, moments, Prior.of(np.full(basis.size, 1e3 / FLAT)))


def _nothing(rows: Rows) -> Array:
    return np.zeros((len(rows), 0))


def _side_by_side(first: Targets, second: Targets, rows: Rows) -> Array:
    return np.hstack([first(rows), second(rows)])


class Fitter:
    """Fits steps on all rows, with `rank` centres each or with None exactly."""

    def __init__(self, workshop: Workshop, rank: int | None, repeat: int = 0) -> None:
        self.workshop, self.rank = workshop, rank
        self.tuner, self.tables = workshop.tuner, workshop.blueprint.tables
        settings = workshop.blueprint.settings
        self.split = Split(settings.folds, repeat)
        self.learned, self.fixed = settings.tuning == "learned", settings.ridge
        self._done: dict[Any, Any] = {}

    def _once(self, step: Any, fit: Callable[[Any], Any]) -> Any:
        if step not in self._done:
            self._done[step] = fit(step)
        return self._done[step]

    def fitted(self, step: Tunable) -> Fitted:
        return self._once(step, self._fit)  # type: ignore[no-any-return]

    def ridge(self, step: Fit) -> Ridge:
        return self.workshop.average(step) if isinstance(step, Average) else self.fitted(step).ridge

    def balance(self, step: Balance) -> RieszWeights:
        return self._once(step, self._balance)  # type: ignore[no-any-return]

    def holds_out(self, sample: SampleName) -> bool:
        """Whether a plug-in's residuals come from fits without their fold. Leverage cannot see clusters."""
        return asks_for_folds(self.workshop.blueprint.settings) or self.tables[sample].cluster is not None

    def source(self, step: Tunable) -> Source:
        return self.tables[step.sample]

    def evened(self, step: Tunable) -> Rows | None:
        return self.tuner.adjuster.evened(step)

    def _candidates(self, sample: SampleName, seen_only: bool) -> Rows:
        if self.rank is not None:
            return self.tuner.pool(sample, seen_only, candidates(self.rank))
        rows = self.tables[sample].collect()
        return rows[rows.seen] if seen_only else rows

    def _rng(self) -> np.random.Generator:
        """The same stream for every step, so that no fit depends on which others are asked for."""
        return np.random.default_rng([self.workshop.blueprint.seed, 1])

    @property
    def with_terms(self) -> bool:
        """Whether explicit terms stand beside the kernels."""
        return self.learned and not self.fixed

    def _basis(self, step: Tunable | Balance, kernel: Kernel, rows: Rows) -> Basis:
        if not self.with_terms:
            return Basis.choose(kernel, rows, self.rank, self._rng(), intercept=self.learned)
        if isinstance(step, Balance):
            terms, noise = self.tuner.adjuster.balancing(step), 1.0
        else:
            terms, noise = self.tuner.adjuster.adjustment(step).terms, self.tuner.learned(step, True).noise
        negligible = 1e-4 * noise / self.tables[step.sample].n  # over all rows, that share of the penalty
        return Basis.choose(kernel, rows, self.rank, self._rng(), terms, True, negligible)

    def _fit(self, step: Tunable) -> Fitted:
        table, source = self.tables[step.sample], self.source(step)
        rows = self._candidates(step.sample, step.seen_only)
        kernel = self.tuner.learned(step, self.with_terms).kernel if self.learned else self.tuner.paper(step)
        basis = self._basis(step, kernel, rows)
        guides, targets = self._guides(step, rows), self._targets(step)
        both = partial(_side_by_side, guides, targets)
        count = guides(rows[:1]).shape[1]
        moments = Moments.gather(source, basis, both, both(rows[:1]).shape[1], self.split, step.seen_only)
        guiding = moments.columns(slice(count))

        scale, clustered = basis.scale if self.learned else 1.0, table.cluster is not None
        if self.fixed:
            prior = Prior.ridge(basis, source.n * self.fixed * scale)
        elif self.learned:
            prior = self._weighed(step, basis, guiding, guides)
        else:
            prior = Prior.ridge(
                basis, best_penalty(source, basis, guiding, guides, step.seen_only, clustered)
            )

        ridge = Ridge.fit(basis, moments, prior, clustered)
        variance = guiding.variance.sum()
        explained = 1 - ridge.error[:count].sum() / variance if variance > 0 else 0.0
        penalty = 1 / (prior.variance[-1] * source.n * scale)
        return Fitted(ridge.outputs(slice(count, None)), float(penalty), float(explained))

    def _weighed(self, step: Tunable, basis: Basis, moments: Moments, guides: Targets) -> Prior:
        if (rows := self.evened(step)) is not None:
            evened = Moments.gather(Sample(rows), basis, guides, len(moments.variance), self.split, False)
            moments = evened.counted_as(moments)
        clustering = self.tuner.adjuster.clustering(step.sample, step.seen_only)
        worth = principal_axes(guides(clustering.sample))[2]
        doses = [item.names[0] for item in step.inputs if item.axis and not item.is_arms]
        return weigh(basis, moments, guides, max(worth, 1.0), clustering, doses)

    def _targets(self, step: Tunable) -> Targets:
        match step:
            case Regress(readout):
                return self.tuner.reader(readout, self.learned).targets
            case EmbedFollowUp(regression):
                return partial(self.ridge(regression).basis.part, groups=FOLLOWUP)
            case EmbedBaseline():  # only its weights are used
                return _nothing

    def _guides(self, step: Tunable, rows: Rows) -> Targets:
        """The paper tunes an embedding on the features of the kernel that it embeds into."""
        if self.learned:
            return self.tuner.guides(step)
        match step:
            case Regress(LawOf() as readout):
                law = Law.of(readout, self.tables["source"])
                basis = Basis.choose(law.kernel, law.as_rows(rows), self.rank, self._rng())
                return lambda block: basis.features(law.as_rows(block))
            case Regress():
                return self._targets(step)
        kernel = self.tuner.paper(step.regression).only(
            FOLLOWUP if isinstance(step, EmbedFollowUp) else BASELINE
        )
        return Basis.choose(kernel, rows, self.rank, self._rng()).features

    def _balance(self, step: Balance) -> RieszWeights:
        grid, table, toward = step.grid, self.tables[step.sample], step.toward
        weights: Targets
        if isinstance(toward, Average):
            population = self.ridge(toward)
            means = population.representer(population.basis(grid.given.rows))[:, grid.given.index]
            weights = partial(_population, population.basis, means * self.tables[toward.sample].n)
        else:
            weights = self.balance(toward).by_every_fold
        names = [name for item in step.inputs for name in item.names]
        pools = [self._candidates(sample, False) for sample in dict.fromkeys([step.sample, toward.sample])]
        rows = Rows.concat([_with_only(pool, names) for pool in pools])
        kernel = self.tuner.balancing(step, self.with_terms) if self.learned else self.tuner.paper(step)
        basis = self._basis(step, kernel, rows)
        cell = partial(first_match, grid.held, step.seen_only)
        demand = Demand(self.tables[toward.sample], weights)
        ridge = self.fixed and self.fixed * (basis.scale if self.learned else 1.0)
        riesz = Riesz.fit(table, basis, cell, grid.held.index, demand, self.split, ridge)
        return RieszWeights(riesz, cell, grid.held.index, table.n)


def _population(basis: Basis, coefficients: Array, rows: Rows) -> Array:
    return np.asarray(basis(rows) @ coefficients)[:, None, :]


def _with_only(rows: Rows, names: list[str]) -> Rows:
    return Rows({name: rows.columns[name] for name in names}, rows.seen, rows.weight, rows.unit, rows.fold)


class Pilot(Fitter):
    """Quick fits with learned kernels on a bounded sample, whatever the settings."""

    def __init__(self, workshop: Workshop, rank: int) -> None:
        super().__init__(workshop, rank)
        self.learned, self.fixed = True, None

    def source(self, step: Tunable) -> Source:
        if step.seen_only:
            return Sample(self.tuner.pool(step.sample, True, _PILOT_ROWS))
        return Sample(self.tables[step.sample].sample[:_PILOT_ROWS])

    def evened(self, step: Tunable) -> None:
        return None
