"""A chain with its covariates taken out: plain means in the arms, or a smooth of the outcome on the dose."""

from dataclasses import replace

import numpy as np

from kgraph.estimation.fit.fits import Fits, cell_means
from kgraph.estimation.fit.links import Link, at_grid
from kgraph.estimation.intervals.safeguards import safeguarded
from kgraph.estimation.readout.forward import Weights, forward
from kgraph.estimation.runner import Outcome
from kgraph.planning.steps import Average, Chain


def unadjusted(chain: Chain, fits: Fits) -> tuple[Chain, Weights, Outcome]:
    """The chain that takes the seen rows at each point for the population, its weights, and its estimate."""
    step = replace(chain.regression, inputs=tuple(item for item in chain.regression.inputs if item.axis))
    bare = Chain(chain.grid, step, step, Average((), "source"), chain.propensities, slope=chain.slope)
    reading = None
    if all(item.is_arms for item in step.inputs):
        target, table = fits.target(step), fits.tables[step.sample]
        ridge = cell_means(step, chain.grid.held.rows, table, target, fits.split)
        reading = at_grid(Link(0, step, ridge, target, np.zeros(target.width)), bare)
    found = forward(bare, fits, reading)
    estimate = safeguarded(found.estimate, bare, [], fits.tables[step.sample])
    weights = forward(replace(bare, slope=None), fits).weights if bare.slope else found.weights
    return bare, weights[step], Outcome(estimate, fits.rank, 0.0, {}, fits)
