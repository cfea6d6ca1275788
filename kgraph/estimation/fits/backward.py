"""Fitting each link once, after the later links whose readings are its target."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any, TypeVar

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.fits.cells import population_means
from kgraph.estimation.fits.choice import Summary, Tuner
from kgraph.estimation.links.fitted import FittedLink, Target
from kgraph.estimation.links.wiring import target_of
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.links import Link
from kgraph.planning.lowering import asks_for_folds, own_folds
from kgraph.planning.steps import Average, Step
from kgraph.ridge.basis import Basis
from kgraph.ridge.fit import Ridge
from kgraph.ridge.moments import Moments, Source, Split

T = TypeVar("T")

_PROBES = 512  # rows from which a target's level is taken


@dataclass(frozen=True)
class Scored:
    """A link, its kernel's penalty for each row, and the share of variance that it explains out of fold."""

    link: FittedLink
    penalty: float
    explained: float


class Fits:
    """The fits at one `rank` and on one drawing of the folds. By default they use all of a link's rows."""

    def __init__(
        self,
        blueprint: Blueprint,
        tuner: Tuner,
        rank: int | None,
        repeat: int = 0,
        source: Callable[[Link], Source] | None = None,
    ) -> None:
        self.blueprint, self.tables, self.tuner, self.rank = blueprint, blueprint.tables, tuner, rank
        settings, own = blueprint.settings, own_folds(blueprint.settings, self.tables["source"])
        self.split = Split(own, by_unit=True) if own else Split(settings.folds, repeat)
        self.holds_out = asks_for_folds(settings)  # whether residuals come from fits without their fold
        self.source = source or (lambda step: self.tables[step.sample])
        self._done: dict[Step, Any] = {}
        self._keys = count()

    def once(self, step: Step, fit: Callable[[Any], T]) -> T:
        if step not in self._done:
            self._done[step] = fit(step)
        return self._done[step]  # type: ignore[no-any-return]

    def scored(self, step: Link) -> Scored:
        return self.once(step, self._fit)

    def link(self, step: Link) -> FittedLink:
        return self.scored(step).link

    def ridge(self, step: Link | Average) -> Ridge:
        if isinstance(step, Link):
            return self.link(step).ridge
        return self.once(step, partial(population_means, self.tables[step.sample], self.split))

    def target(self, step: Link) -> Target:
        return target_of(step, self.link, self.tuner.readers)

    def _fit(self, step: Link) -> Scored:
        choice, target, source = self.tuner.choose(step, self.rank), self.target(step), self.source(step)
        basis, table = choice.basis, self.tables[step.sample]
        probes = (table.pool[table.pool.seen] if step.seen_only else table.pool)[:_PROBES]
        probed = target(probes)
        # Sums of squares keep their precision only once the target's level is taken off.
        level = probed.mean(axis=0) if basis.intercept else np.zeros(probed.shape[1])
        width = choice.summary(probes[:1], probed[:1]).shape[1]
        both = partial(_summary_and_target, choice.summary, target, basis, level)
        moments = Moments.gather(source, basis, both, width + len(level), self.split, step.seen_only)

        of_summary = moments.columns(slice(width))
        prior = choice.prior(source, partial(_summary, choice.summary, target), of_summary)
        clustered = table.cluster is not None
        ridge = Ridge.fit(
            basis,
            moments,
            prior,
            clustered=clustered,
            holds_out=self.holds_out,
            stratified=bool(table.strata),
        )
        of_target, origin = moments.columns(slice(width, None)), basis.origin(level)
        variance, error = of_summary.variance.sum() + choice.removed, ridge.error[:width].sum()
        ridge = ridge.outputs(slice(width, None)).raised(origin)
        if not basis.separable:  # its sums are under working weights, so only its own residuals are to scale
            ridge = replace(ridge, error=of_target.variance, noise=of_target.variance)
            error = ridge.error.sum()
        explained = 1 - error / variance if variance > 0 else 0.0

        balancing = ridge.under(prior.to_balance, of_target, origin)
        coarse = balancing.with_centres(
            basis.size if self.rank is None else self.rank // 2, of_target, origin
        )
        link = FittedLink(next(self._keys), step, target, ridge, balancing, coarse, read_from=ridge)
        return Scored(link, float(prior.to_predict[-1] / (source.n * choice.scale)), float(explained))


def _summary(summary: Summary, target: Target, rows: Rows) -> Array:
    return summary(rows, target(rows))


def _summary_and_target(summary: Summary, target: Target, basis: Basis, level: Array, rows: Rows) -> Array:
    values = target(rows)
    return np.hstack([summary(rows, values), values - basis.at_origin(rows, level)])
