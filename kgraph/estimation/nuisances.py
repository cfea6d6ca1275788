"""What all the fits of one analysis share, whatever their rank."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from kgraph.estimation.fits.backward import Fits
from kgraph.estimation.fits.choice import Tuner
from kgraph.estimation.hazards.fitting import HazardFits
from kgraph.estimation.links.readouts import Readers
from kgraph.estimation.tuning.adjustment import Adjustment
from kgraph.estimation.tuning.fixed import FixedTuner
from kgraph.estimation.tuning.learned import PILOT_RANK, PILOT_ROWS, FixedPenaltyTuner, LearnedTuner
from kgraph.estimation.tuning.paper import PaperTuner
from kgraph.estimation.tuning.pools import Pools
from kgraph.kernels.product import Kernel
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.links import Link
from kgraph.planning.steps import Chain, in_order
from kgraph.ridge.basis import Basis
from kgraph.ridge.fit import FLAT, Prior, Ridge
from kgraph.ridge.moments import Moments


class Nuisances:
    """Hazards and checks of overlap use the default's searches and pilot, whatever the settings.

    Those that are `like` some others, on another imputation of the same table, keep their terms and kernels.
    """

    def __init__(self, blueprint: Blueprint, like: "Nuisances | None" = None) -> None:
        self.blueprint, self.tables, settings = blueprint, blueprint.tables, blueprint.settings
        self.pools, readers = Pools(blueprint), Readers(self.tables, lambda each: self.hazards.reader(each))
        self.learned = learned = LearnedTuner(blueprint, self.pools, readers)
        if like:
            learned.adopt(like.learned)
        self.hazards: HazardFits = HazardFits(blueprint.costs, learned)
        self.pilot, self.adjuster = learned.pilot, learned.adjuster
        self.tuner: Tuner = learned
        if settings.fixed:
            self.tuner = FixedTuner(blueprint, learned, self.hazards.incidence)
        elif settings.tuning == "paper":
            self.tuner = PaperTuner(blueprint, self.pools, readers)
        elif settings.ridge:
            self.tuner = FixedPenaltyTuner(learned, settings.ridge)
        self.propensity = cache(self._propensity)

    def fits(self, rank: int | None, repeat: int = 0) -> Fits:
        """On a small table, the pilot's fits are those of its rank."""
        if isinstance(self.tuner, FixedTuner) and repeat == 0:
            return self.tuner.fits
        small = all(table.n <= PILOT_ROWS for table in self.tables.values())
        if small and self.tuner is self.pilot.tuner and rank == PILOT_RANK and repeat == 0:
            return self.pilot
        return Fits(self.blueprint, self.tuner, rank, repeat)

    def adjustment(self, step: Link) -> Adjustment | None:
        """The link's explicit terms, if the tuner gives it any."""
        return self.adjuster.adjustment(step) if self.tuner is self.pilot.tuner else None

    def remarks(self, chain: Chain) -> Iterator[tuple[str, bool]]:
        """What the user should know of a chain's fixed regressions, and whether it deserves a warning."""
        for step in in_order((chain.first,)):
            if isinstance(self.tuner, FixedTuner) and isinstance(step, Link) and not step.embedded:
                yield from ((text, False) for text in self.tuner.of(step).notes)
                yield from ((text, True) for text in self.tuner.of(step).cautions)

    def _propensity(self, step: Link) -> Ridge:
        """A quick fit on a sample, on the terms that its search chose and no kernel."""
        source, model, table = self.pilot.source(step), self.adjuster.searched(step), self.tables[step.sample]
        rng, terms = np.random.default_rng(0), tuple(model.variances)
        basis = Basis.choose(Kernel((), ()), table.sample[:1], None, rng, terms)
        variance = np.full(basis.size, 1 / FLAT)
        for span, each in zip(basis.spans, model.variances.values(), strict=True):
            variance[span] = each
        target = self.pilot.target(step)
        moments = Moments.gather(source, basis, target, target.n_outputs, self.pilot.split, seen_only=False)
        return Ridge.fit(basis, moments, Prior.of(variance), clustered=table.cluster is not None)
