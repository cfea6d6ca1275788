"""A query with its covariates taken out: plain means in the arms, or a smooth of the outcome on the dose.

Over several visits that is the mean of those who are seen at each, and for events Aalen and Johansen's risk.
"""

from dataclasses import replace

from kgraph.data import Column
from kgraph.estimation.estimate.chains import estimate_chain, weighting_of
from kgraph.estimation.fits.backward import Fits
from kgraph.estimation.fits.cells import cell_means
from kgraph.estimation.links.fitted import FittedLink, LinkOf
from kgraph.estimation.nuisances import Nuisances
from kgraph.estimation.runner import SolvedChain
from kgraph.estimation.weights.weighting import RowWeights
from kgraph.kernels.choice import Inputs
from kgraph.planning.grids import Axis, Grid
from kgraph.planning.links import Link
from kgraph.planning.lowering import Lowering, Query
from kgraph.planning.readouts import Completed
from kgraph.planning.recipes import with_a_line
from kgraph.planning.steps import Average, Chain
from kgraph.spec import Mediation, ReferenceBased, Sensitivity


def at_random(query: Query, fits: Fits, adjusted: bool = True) -> Query:
    """The query without its departure from missing at random, and with weights on each visit's outcomes."""
    found, blueprint = query.identification, fits.blueprint
    if isinstance(found.estimand, Sensitivity | ReferenceBased):
        found = replace(found, estimand=found.mean)
    return Lowering(found, blueprint.tables, blueprint.settings, adjusted=adjusted, filling=False).query()


def bare_chains(query: Query, fits: Fits) -> tuple[Chain, ...]:
    """For each visit, the chain that takes the seen rows at each point for the population."""
    if query.means[0].per_unit:
        dose = fits.tables["source"].treatment[0]
        return tuple(_crude_slope(chain, dose) for chain in query.means)
    if query.means[0].periods or isinstance(query.identification.mean, Mediation):
        chains = at_random(query, fits, adjusted=False).means
        return tuple(replace(chain, population=_everyone(chain)) for chain in chains)
    return tuple(map(bare, query.means))


def _everyone(chain: Chain) -> Average:
    return Average((), "source", chain.population.subgroups if isinstance(chain.population, Average) else ())


def _crude_slope(chain: Chain, dose: Column) -> Chain:
    """The least-squares slope of the seen outcomes in the dose, whatever the instrument."""
    step = bare(
        replace(
            chain, regression=replace(chain.regression, inputs=(Inputs("treatment", (dose,), axis=True),))
        )
    ).first
    line = with_a_line(step)
    return replace(chain, first=line, regression=line, periods=(), slope=dose.name)


def as_treated(chain: Chain, arms: Axis) -> Chain:
    """What a LATE is set beside: the plain mean in each arm of the treatment."""
    by = (item for item in chain.regression.inputs if item.group == "by")
    step = replace(chain.regression, inputs=(Inputs("treatment", (arms.column,), axis=True), *by))
    return Chain(
        Grid((arms, *chain.grid.axes[1:])),
        step,
        step.parts[0],
        step,
        Average((), "source"),
        None,
        chain.propensities,
    )


def bare(chain: Chain) -> Chain:
    axes = (item for item in chain.regression.inputs if item.axis)
    step = replace(chain.regression, inputs=tuple(replace(item, strata=None) for item in axes))
    if isinstance(readout := step.readout, Completed):
        crude = replace(readout, hazards=replace(readout.hazards, inputs=step.inputs))
        step = Link.regressing(crude, step.inputs, step.sample)
    return Chain(
        chain.grid,
        step,
        step.parts[0],
        step,
        _everyone(chain),
        None,
        chain.propensities,
        slope=chain.slope,
    )


def unadjusted(chain: Chain, fits: Fits, nuisances: Nuisances) -> tuple[RowWeights, SolvedChain]:
    """A bare chain's weights on the outcomes, and its estimate."""
    step = chain.regression
    link_of: LinkOf = fits.link
    if (
        chain.first == step
        and not chain.rules
        and all(item.is_arms and not (item.subgroups or item.linear) for item in step.inputs)
    ):
        target = fits.target(step)
        ridge = cell_means(step, chain.grid.held.rows, fits.tables[step.sample], target, fits.split)
        link_of = {
            step: FittedLink(
                0, step, target, ridge, balancing=ridge, coarse=ridge.coefficients, read_from=ridge
            )
        }.__getitem__
    found = estimate_chain(chain, fits, weighting_of(chain, fits, link_of))
    of_level = chain.slope and not chain.per_unit
    weights = estimate_chain(replace(chain, slope=None), fits).weights if of_level else found.weights
    return weights[step], SolvedChain(found.estimate, fits.rank, 0.0, fits, nuisances)
