"""Fitting each step once, at one rank and on one drawing of the folds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import count
from typing import Any

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.data.rows import Gate
from kgraph.estimation.fit.embedding import Embedding
from kgraph.estimation.fit.jumps import Jump, Move
from kgraph.estimation.fit.links import Addend, Link, Reading, Setting, Target, at_grid
from kgraph.estimation.fit.mixtures import ByRule, Mixture
from kgraph.estimation.fit.targets import Law
from kgraph.estimation.fit.tuning import Tuner, leading_directions
from kgraph.estimation.fit.weighting import RieszWeights, first_match
from kgraph.kernels.factors import Equality
from kgraph.kernels.product import Kernel
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.budget import candidates
from kgraph.planning.grids import Axis, Grid
from kgraph.planning.lowering import asks_for_folds
from kgraph.planning.rules import AS_OBSERVED
from kgraph.planning.samples import SampleName
from kgraph.planning.steps import (
    BASELINE,
    FOLLOWUP,
    Average,
    Balance,
    Carry,
    Chain,
    EmbedBaseline,
    EmbedFollowUp,
    Fit,
    LawOf,
    MeanOf,
    Read,
    Regress,
    Tunable,
    in_order,
)
from kgraph.planning.steps import Link as LinkStep
from kgraph.ridge.basis import Basis
from kgraph.ridge.fit import FLAT, Prior, Ridge
from kgraph.ridge.leave_one_out import best_penalty
from kgraph.ridge.likelihood import principal_axes
from kgraph.ridge.moments import Moments, Sample, Source, Split, Targets
from kgraph.ridge.riesz import Demand, Riesz
from kgraph.ridge.weighing import weigh

_PILOT_ROWS, _PILOT_RANK = 4096, 96
_PROBES = 512


@dataclass(frozen=True)
class Fitted:
    """A ridge fit, its penalty a row λ, and the share of its guides' variance explained out of fold."""

    link: Link
    penalty: float
    explained: float

    @property
    def ridge(self) -> Ridge:
        return self.link.ridge


class Nuisances:
    """What all fits of one run share: the kernels, and whatever else does not depend on the rank."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint, self.tables = blueprint, blueprint.tables
        self.tuner = Tuner(blueprint, lambda: self.pilot)
        self.pilot = Pilot(self, _PILOT_RANK)
        self.average, self.propensity = cache(self._average), cache(self._propensity)

    def fits(self, rank: int | None, repeat: int) -> "Fits":
        """On a small table with no dose, the pilot's fits are those of its rank."""
        settings, steps = self.blueprint.settings, (s for s in self.blueprint.steps if isinstance(s, Tunable))
        plain = settings.tuning == "learned" and not settings.ridge and not repeat
        small = all(table.n <= _PILOT_ROWS for table in self.tables.values())
        arms = all(item.is_arms for step in steps for item in step.inputs if item.axis)
        return self.pilot if rank == _PILOT_RANK and plain and small and arms else Fits(self, rank, repeat)

    def _propensity(self, step: Regress) -> Ridge:
        """A quick fit on a sample, on the terms that its search chose and no kernel."""
        source, model = self.pilot.source(step), self.tuner.adjuster.searched(step)
        rows = self.tables[step.sample].sample[:1]
        basis = Basis.choose(Kernel((), ()), rows, None, np.random.default_rng(0), tuple(model.variances))
        variance = np.full(basis.size, 1 / FLAT)
        for span, each in zip(basis.spans, model.variances.values(), strict=True):
            variance[span] = each
        target = self.pilot.target(step)
        moments = Moments.gather(source, basis, target, target.width, self.pilot.split, False)
        return Ridge.fit(basis, moments, Prior.of(variance), self.tables[step.sample].cluster is not None)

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


def _side_by_side(guides: Targets, target: Targets, offset: Array, rows: Rows) -> Array:
    return np.hstack([guides(rows), target(rows) - offset])


def _projected(offset: Array, directions: Array, y: Array) -> Array:
    return np.asarray((y - offset) @ directions)


def _beside(guide: Callable[[Array], Array], offset: Array, y: Array) -> Array:
    return np.hstack([guide(y), y - offset])


def _composed(outer: Callable[[Array], Array], inner: Targets, rows: Rows) -> Array:
    return outer(inner(rows))


def _gated(parts: list[tuple[Targets, Gate]], rows: Rows) -> Array:
    return np.asarray(sum(targets(rows) * rows.pass_(gate)[:, None] for targets, gate in parts))


class Fits:
    """Fits steps on all rows, with `rank` centres each or with None exactly."""

    def __init__(self, nuisances: Nuisances, rank: int | None, repeat: int = 0) -> None:
        self.nuisances, self.rank = nuisances, rank
        self.tuner, self.tables = nuisances.tuner, nuisances.blueprint.tables
        settings = nuisances.blueprint.settings
        self.split = Split(settings.folds, repeat)
        self.learned, self.fixed = settings.tuning == "learned", settings.ridge
        self._done: dict[Any, Any] = {}
        self._keys = count()

    def _once(self, step: Any, fit: Callable[[Any], Any]) -> Any:
        if step not in self._done:
            self._done[step] = fit(step)
        return self._done[step]

    def fitted(self, step: Tunable) -> Fitted:
        return self._once(step, self._fit)  # type: ignore[no-any-return]

    def ridge(self, step: Fit) -> Ridge:
        return self.nuisances.average(step) if isinstance(step, Average) else self.fitted(step).ridge

    def balance(self, step: Balance) -> RieszWeights:
        return self._once(step, self._balance)  # type: ignore[no-any-return]

    def holds_out(self, sample: SampleName) -> bool:
        """Whether a plug-in's residuals come from fits without their fold. Leverage cannot see clusters."""
        return asks_for_folds(self.nuisances.blueprint.settings) or self.tables[sample].cluster is not None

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
        return np.random.default_rng([self.nuisances.blueprint.seed, 1])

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

    def link(self, step: LinkStep) -> Link:
        return self.fitted(step).link

    def first(self, chain: Chain) -> Reading:
        """A chain's first link, read at the held points of its grid."""
        link, held = self.link(chain.first), chain.grid.held
        if isinstance(chain.first, EmbedFollowUp):
            regression, probes = (
                self.link(chain.first.regression),
                self.tables[chain.first.sample].sample[:32],
            )
            return Embedding(**vars(link), regression=regression, held=held, slope=chain.slope, probes=probes)
        knots = chain.first.knots if isinstance(chain.first, Carry) else None
        return Mixture(at_grid(link, chain), knots) if knots else at_grid(link, chain)

    def _fit(self, step: Tunable) -> Fitted:
        table, source = self.tables[step.sample], self.source(step)
        rows = self._candidates(step.sample, step.seen_only)
        kernel = self.tuner.learned(step, self.with_terms).kernel if self.learned else self.tuner.paper(step)
        basis, target = self._basis(step, kernel, rows), self.target(step)
        probed = target(rows[:_PROBES])
        offset = self._offset(step, probed)
        if isinstance(step, Carry):  # its guides cost nothing once its targets are known
            guide = partial(_projected, offset, leading_directions(probed - offset, target.width))
            guides: Targets = partial(_composed, guide, target)
            both: Targets = partial(_composed, partial(_beside, guide, offset), target)
        else:
            guides = self._guides(step, rows)
            both = partial(_side_by_side, guides, target, offset)
        width = guides(rows[:1]).shape[1]
        moments = Moments.gather(source, basis, both, width + len(offset), self.split, step.seen_only)
        guiding = moments.columns(slice(width))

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
        explained = 1 - ridge.error[:width].sum() / variance if variance > 0 else 0.0
        penalty = 1 / (prior.variance[-1] * source.n * scale)
        link = Link(next(self._keys), step, ridge.outputs(slice(width, None)), target, offset)
        return Fitted(link, float(penalty), float(explained))

    def _weighed(self, step: Tunable, basis: Basis, moments: Moments, guides: Targets) -> Prior:
        if (rows := self.evened(step)) is not None:
            evened = Moments.gather(Sample(rows), basis, guides, len(moments.variance), self.split, False)
            moments = evened.counted_as(moments)
        clustering = self.tuner.adjuster.clustering(step.sample, step.seen_only)
        worth = principal_axes(guides(clustering.sample))[2]
        doses = [item.names[0] for item in step.inputs if item.axis and not item.is_arms]
        return weigh(basis, moments, guides, max(worth, 1.0), clustering, doses)

    def target(self, step: Tunable) -> Target:
        sample = self.tables[step.sample].sample[:1]
        observed: dict[int, Targets]
        match step:
            case Carry(reads=reads):
                parts: dict[int, list[tuple[Targets, Gate]]] = {}
                for visit, readout, gate in step.observed:
                    parts.setdefault(visit, []).append(
                        (self.tuner.reader(readout, step.sample).targets, gate)
                    )
                observed = {visit: partial(_gated, each) for visit, each in parts.items()}
                addends = tuple(
                    Addend(self._reading(read), read.pairs, read.gate, read.sign) for read in reads
                )
                return Target(
                    step.visits, step.strands, self.link(reads[0].link).target.width, observed, addends
                )
            case Regress(readout):
                observed = {step.visit: self.tuner.reader(readout, step.sample).targets}
            case EmbedFollowUp(regression):
                observed = {0: partial(self.ridge(regression).basis.part, groups=FOLLOWUP)}
            case EmbedBaseline():  # only its weights are used
                observed = {0: _nothing}
        ((visit, targets),) = observed.items()
        return Target((visit,), 1, targets(sample).shape[1], observed)

    def _reading(self, read: Read) -> Reading:
        setting, moves = Setting.under(self.link(read.link), read.rules), []
        for outcome, known, step, visit in read.jump:
            first = self.link(step)
            moves.append(
                Move(
                    outcome,
                    known,
                    visit,
                    Setting.under(first, read.rules),
                    Setting.under(first, [AS_OBSERVED]),
                )
            )
        if isinstance(read.link, Carry) and read.link.knots:
            return Mixture(setting, read.link.knots)
        return Jump(setting, tuple(moves)) if moves else ByRule(setting) if read.knots else setting

    def _offset(self, step: Tunable, probed: Array) -> Array:
        """A level that is taken off the targets, so that sums of their squares keep their precision."""
        if isinstance(step, Regress) and isinstance(step.readout, MeanOf) and self.learned:
            return np.array([step.readout.outcome.mean])
        if isinstance(step, Carry) and step.knots:  # one for all, so that any mixture of them has it too
            return np.tile(probed.reshape(len(probed) * len(step.visits), -1).mean(axis=0), len(step.visits))
        return np.asarray(probed.mean(axis=0) * isinstance(step, Carry))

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
                return self.target(step)
        kernel = self.tuner.paper(in_order((step,))[0]).only(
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


class Pilot(Fits):
    """Quick fits with learned kernels on a bounded sample, whatever the settings."""

    def __init__(self, nuisances: Nuisances, rank: int) -> None:
        super().__init__(nuisances, rank)
        self.learned, self.fixed = True, None

    def source(self, step: Tunable) -> Source:
        if self.tables[step.sample].n <= _PILOT_ROWS:
            return super().source(step)
        if step.seen_only:
            return Sample(self.tuner.pool(step.sample, True, _PILOT_ROWS))
        return Sample(self.tables[step.sample].sample[:_PILOT_ROWS])

    def evened(self, step: Tunable) -> None:
        return None
