"""A chain with its covariates taken out: plain means in the arms, or a smooth of the outcome on the dose."""

from dataclasses import replace

from kgraph.estimation.fitting import Fitter, cell_means
from kgraph.estimation.links import Links
from kgraph.estimation.plugin import PlugIn
from kgraph.estimation.runner import Outcome
from kgraph.estimation.safeguards import safeguarded
from kgraph.planning.steps import Average, Chain, Regress


def unadjusted(chain: Chain, fitter: Fitter) -> tuple[PlugIn, Outcome]:
    """The fit and the estimate that take the rows at each point for the population."""
    step = Regress(chain.regression.readout, tuple(item for item in chain.regression.inputs if item.axis))
    everyone = Average((), "source")
    bare = replace(chain, regression=step, followup=None, population=everyone, weights=None, augmented=False)
    reader = fitter.tuner.reader(step.readout, fitter.learned)
    if all(item.is_arms for item in step.inputs):
        regression = cell_means(
            step, chain.grid.held.rows, fitter.tables["source"], reader.targets, fitter.split
        )
    else:
        regression = fitter.ridge(step)
    fit = PlugIn.fit(Links(bare, reader, regression, None, fitter.ridge(everyone)), fitter)
    estimate = safeguarded(fit.estimate(fitter), bare, [], fitter.tables["source"])
    return fit, Outcome(estimate, fitter.rank, 0.0, {}, fitter)
