"""The paper's choices: lengthscales by the median heuristic, and one penalty by leave-one-out error."""

from functools import cache, partial

from kgraph.data import Array, Rows
from kgraph.estimation.fits.choice import BalanceChoice, Choice, Summary
from kgraph.estimation.links.readouts import Law, Readers
from kgraph.estimation.tuning.pools import Pools
from kgraph.kernels.choice import paper_kernel
from kgraph.kernels.product import Kernel
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.links import FeaturesOf, Link
from kgraph.planning.readouts import LawOf
from kgraph.planning.steps import Balance, in_order
from kgraph.ridge.basis import Basis
from kgraph.ridge.fit import Prior
from kgraph.ridge.leave_one_out import best_penalty
from kgraph.ridge.moments import Moments, Source, Targets


class PaperTuner:
    def __init__(self, blueprint: Blueprint, pools: Pools, readers: Readers) -> None:
        self.tables, self.penalty = blueprint.tables, blueprint.settings.ridge
        self.pools, self.readers = pools, readers
        self.kernel = cache(self._kernel)

    def choose(self, step: Link, rank: int | None) -> Choice:
        """The paper has no intercept. Only the further link that predictions need has one."""
        rows = self.pools.candidates(step, rank)
        basis = Basis.choose(self.kernel(step), rows, rank, self.pools.rng(), intercept=bool(step.reads))
        return Choice(basis, self._summary(step, rows, rank), partial(self._prior, step, basis), scale=1.0)

    def choose_balance(self, step: Balance, rank: int | None) -> BalanceChoice:
        basis = Basis.choose(self.kernel(step), self.pools.candidates(step, rank), rank, self.pools.rng())
        return BalanceChoice(basis, self.penalty, scale=1.0)

    def _kernel(self, step: Link | Balance) -> Kernel:
        return paper_kernel(step.inputs, self.tables["source"].sample)

    def _prior(self, step: Link, basis: Basis, source: Source, summary: Targets, moments: Moments) -> Prior:
        if self.penalty:
            return Prior.ridge(basis, source.n * self.penalty)
        clustered = self.tables[step.sample].cluster is not None
        return Prior.ridge(basis, best_penalty(source, basis, moments, summary, step.seen_only, clustered))

    def _summary(self, step: Link, rows: Rows, rank: int | None) -> Summary:
        """An embedding is tuned on the features of the kernel that it embeds into."""
        match step.readout:
            case LawOf() as readout:
                law = Law.of(readout, self.tables["source"])
                return partial(
                    _of_outcomes, law, Basis.choose(law.kernel, law.as_rows(rows), rank, self.pools.rng())
                )
            case FeaturesOf(groups=groups):
                regression = in_order((step,))[0]
                kernel = self.kernel(regression).only(groups)
                return partial(_of_covariates, Basis.choose(kernel, rows, rank, self.pools.rng()))
        return _whole_target


def _of_outcomes(law: Law, basis: Basis, rows: Rows, target: Array) -> Array:
    return basis.features(law.as_rows(rows))


def _of_covariates(basis: Basis, rows: Rows, target: Array) -> Array:
    return basis.features(rows)


def _whole_target(rows: Rows, target: Array) -> Array:
    return target
