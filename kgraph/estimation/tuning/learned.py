"""The default choices: terms from a search, a kernel for what they leave, and a prior from the evidence.

Terms and kernels are chosen on bounded samples, so they do not depend on the solver or its rank.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from kgraph.data import Column
from kgraph.estimation.fits.backward import Fits
from kgraph.estimation.fits.choice import BalanceChoice, Choice
from kgraph.estimation.links.readouts import Readers
from kgraph.estimation.tuning.adjustment import Adjuster
from kgraph.estimation.tuning.pools import Pools
from kgraph.estimation.tuning.summaries import Summarised, summarised
from kgraph.kernels.choice import Inputs, learnable_kernel, widest
from kgraph.kernels.product import Kernel
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.links import Link
from kgraph.planning.readouts import TreatmentOf, Unseen
from kgraph.planning.steps import Balance
from kgraph.ridge.basis import Basis
from kgraph.ridge.empirical_bayes import estimate_prior
from kgraph.ridge.fit import Prior
from kgraph.ridge.likelihood import Effort, Learned, learn, principal_axes
from kgraph.ridge.moments import Moments, Sample, Source, Targets
from kgraph.terms.term import Term
from kgraph.terms.variables import FEW_LEVELS

PILOT_ROWS, PILOT_RANK = 4096, 48
_SUMMARY_ROWS = 1024
_EFFORT = Effort(block_rows=200, blocks=5, steps=15)
_NEGLIGIBLE = 1e-4  # of the noise's variance: what a centre must add, over all rows, to be worth having

_Choices = dict[tuple[Link, int | None], Choice]


class LearnedTuner:
    """It keeps a `pilot`: quick fits under its own choices, which show a link what later ones hand it.

    Links have their `given` terms whatever the search finds.
    """

    def __init__(
        self,
        blueprint: Blueprint,
        pools: Pools,
        readers: Readers,
        given: Mapping[Link, Sequence[Term]] | None = None,
    ) -> None:
        self.tables, self.effort = blueprint.tables, blueprint.solver.effort
        self.pools, self.readers = pools, readers
        self.pilot = Fits(blueprint, self, PILOT_RANK, source=self._pilot_rows)
        self.summary, self._learned = cache(self._summary), cache(self._learn)
        self.adjuster = Adjuster(
            blueprint.costs, self.tables, lambda step: self.summary(step).of_pilot, pools, given or {}
        )
        self._handed_on: _Choices = {}
        self._shared: _Choices | None = None

    def adopt(self, other: "LearnedTuner") -> None:
        """Take its terms and kernels. The first to adopt them chooses centres and priors for all who do."""
        self.summary, self._learned, self.adjuster = other.summary, other._learned, other.adjuster
        self._shared = other._handed_on

    def choose(self, step: Link, rank: int | None) -> Choice:
        if self._shared is None:
            return self._choose(step, rank)
        if (step, rank) not in self._shared:
            choice = self._choose(step, rank)
            self._shared[step, rank] = replace(choice, prior=partial(_once, choice.prior, {}))
        return self._shared[step, rank]

    def _choose(self, step: Link, rank: int | None) -> Choice:
        learned, terms = self._learned(step), self.adjuster.adjustment(step).terms
        rows, negligible = self.pools.candidates(step, rank), self._negligible(step, learned.noise)
        basis = Basis.choose(
            learned.kernel, rows, rank, self.pools.rng(), terms, intercept=True, negligible=negligible
        )
        summary, prior = self.summary(step), partial(self._prior, step, basis)
        return Choice(basis, summary.of_fit, prior, basis.scale, summary.removed)

    def choose_balance(self, step: Balance, rank: int | None) -> BalanceChoice:
        """A confounder that barely predicts the outcome must be balanced too, so the widest kernel serves."""
        kernel = widest(self._start(step), [self._learned(link).kernel for link in step.serves])
        rows, terms = self.pools.candidates(step, rank), self.adjuster.balancing(step)
        negligible = self._negligible(step, noise=1.0)
        basis = Basis.choose(
            kernel, rows, rank, self.pools.rng(), terms, intercept=True, negligible=negligible
        )
        return BalanceChoice(basis, None, basis.scale)

    def _pilot_rows(self, step: Link) -> Source:
        table = self.tables[step.sample]
        if table.n <= PILOT_ROWS:
            return table
        return Sample(self.pools.of(step, PILOT_ROWS) if step.seen_only else table.sample[:PILOT_ROWS])

    def _summary(self, step: Link) -> Summarised:
        lines = self.adjuster.plain_lines(step) if _in_a_trial(step) and not _is_propensity(step) else None
        return summarised(step, self.pilot, self.pools.of(step, _SUMMARY_ROWS), lines)

    def _negligible(self, step: Link | Balance, noise: float) -> float:
        return _NEGLIGIBLE * noise / self.tables[step.sample].n

    def _start(self, step: Link | Balance) -> Kernel:
        inputs = [item for item in step.inputs if not item.linear]
        if _in_a_trial(step):  # a kernel would read the covariates as they are, and only cost precision
            inputs = [item for item in inputs if item.axis or item.spec]
        return learnable_kernel(
            _smoothable(inputs, self.adjuster.units(step)), self.adjuster.typical(step.sample)
        )

    def _learn(self, step: Link) -> Learned:
        return self.learn(step, self._start(step), self.adjuster.adjustment(step).unexplained)

    def learn(self, step: Link, start: Kernel, targets: Targets) -> Learned:
        effort = replace(_EFFORT, block_rows=int(self.effort * _EFFORT.block_rows))
        rows = self.pools.of(step, effort.block_rows * effort.blocks)
        return learn(start, rows, targets(rows), effort)

    def _prior(self, step: Link, basis: Basis, source: Source, summary: Targets, moments: Moments) -> Prior:
        if (rows := self.adjuster.precision_weighted(step)) is not None:
            weighted = Moments.gather(
                Sample(rows), basis, summary, len(moments.variance), self.pilot.split, seen_only=False
            )
            moments = weighted.counted_as(moments)
        clustering = self.adjuster.clustering(step)
        effective_targets = principal_axes(summary(clustering.sample))[2]
        doses = [item.names[0] for item in step.inputs if item.axis and not item.is_arms]
        prior = estimate_prior(basis, moments, summary, max(effective_targets, 1.0), clustering, doses)
        # What a trial leaves unbalanced is chance, which lies along the treatment no more than elsewhere.
        return replace(prior, undersmoothing=1.0) if _in_a_trial(step) else prior


class FixedPenaltyTuner:
    """With a penalty of the user's, a learned kernel does all the work, and there are no terms."""

    def __init__(self, learned: LearnedTuner, penalty: float) -> None:
        self.learned, self.penalty, self.readers = learned, penalty, learned.readers
        self.kernel = cache(self._kernel)

    def choose(self, step: Link, rank: int | None) -> Choice:
        basis = self._basis(step, self.kernel(step), rank)
        return Choice(basis, self.learned.summary(step).of_fit, partial(self._prior, basis), basis.scale)

    def choose_balance(self, step: Balance, rank: int | None) -> BalanceChoice:
        basis = self._basis(
            step, widest(self._start(step), [self.kernel(each) for each in step.serves]), rank
        )
        return BalanceChoice(basis, self.penalty * basis.scale, basis.scale)

    def _start(self, step: Link | Balance) -> Kernel:
        return learnable_kernel(step.inputs, self.learned.adjuster.typical(step.sample))

    def _kernel(self, step: Link) -> Kernel:
        return self.learned.learn(step, self._start(step), self.learned.summary(step).of_pilot).kernel

    def _basis(self, step: Link | Balance, kernel: Kernel, rank: int | None) -> Basis:
        pools = self.learned.pools
        return Basis.choose(kernel, pools.candidates(step, rank), rank, pools.rng(), intercept=True)

    def _prior(self, basis: Basis, source: Source, summary: Targets, moments: Moments) -> Prior:
        return Prior.ridge(basis, source.n * self.penalty * basis.scale)


def _once(estimate: Callable[..., Prior], found: dict[int, Prior], source: Source, *sums: Any) -> Prior:
    """Once for the pilot's rows, and once for the table's."""
    if source.n not in found:
        found[source.n] = estimate(source, *sums)
    return found[source.n]


def _is_propensity(step: Link) -> bool:
    return isinstance(step.readout, TreatmentOf | Unseen)


def _in_a_trial(step: Link | Balance) -> bool:
    return any(item.randomised for item in step.inputs)


def _smoothable(inputs: Sequence[Inputs], units: Collection[Column]) -> list[Inputs]:
    """Labels with many levels are left to the terms, since a kernel would need a centre for each level."""

    def kept(item: Inputs) -> tuple[Column, ...]:
        own = item.spec is not None or item.axis
        few = (c for c in item.columns if own or not c.nominal or len(c.levels) <= FEW_LEVELS)
        return tuple(column for column in few if column not in units)

    return [replace(item, columns=kept(item)) for item in inputs if kept(item)]
