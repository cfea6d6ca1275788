"""A chain with its covariates taken out: plain means in the arms, or a smooth of the outcome on the dose."""

from dataclasses import replace

import numpy as np

from kgraph.estimation.fitting import Fitter
from kgraph.estimation.links import Links
from kgraph.estimation.plugin import PlugIn
from kgraph.estimation.runner import Outcome
from kgraph.estimation.safeguards import safeguarded
from kgraph.kernels.factors import Equality
from kgraph.kernels.product import Kernel
from kgraph.planning.steps import Average, Chain, Regress
from kgraph.ridge.basis import Basis
from kgraph.ridge.fit import FLAT, Prior, Ridge
from kgraph.ridge.moments import Moments


def unadjusted(chain: Chain, fitter: Fitter) -> tuple[PlugIn, Outcome]:
    """The fit and the estimate that take the rows at each point for the population."""
    step = Regress(chain.regression.readout, tuple(item for item in chain.regression.inputs if item.axis))
    everyone = Average((), "source")
    bare = replace(chain, regression=step, followup=None, population=everyone, weights=None)
    in_cells = all(item.is_arms for item in step.inputs)
    regression = _cell_means(bare, fitter) if in_cells else fitter.ridge(step)
    reader = fitter.tuner.reader(step.readout, fitter.learned)
    fit = PlugIn.fit(Links(bare, reader, regression, None, fitter.ridge(everyone)), fitter)
    estimate = safeguarded(fit.estimate(fitter), bare, [], fitter.tables["source"])
    return fit, Outcome(estimate, fitter.rank, 0.0, {}, fitter)


def _cell_means(chain: Chain, fitter: Fitter) -> Ridge:
    """An unpenalised regression on the indicators of the grid's cells."""
    step, table = chain.regression, fitter.tables["source"]
    factors = tuple(Equality(item.columns[0]) for item in step.inputs)
    kernel = Kernel(factors, tuple(item.group for item in step.inputs))
    basis = Basis.choose(kernel, chain.grid.held.rows, None, np.random.default_rng(0))
    targets = fitter.tuner.reader(step.readout, fitter.learned).targets
    outputs = targets(table.sample[:1]).shape[1]
    moments = Moments.gather(table, basis, targets, outputs, fitter.split, step.seen_only)
    return Ridge.fit(basis, moments, Prior(np.full(basis.size, 1e3 / FLAT)))
