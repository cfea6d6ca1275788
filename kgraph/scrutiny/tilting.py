"""A sensitivity analysis of a mean that is fitted already. Only the share unseen remains to be estimated."""

import xarray as xr

from kgraph.errors import SpecError
from kgraph.estimation.reporting.assembly import assemble
from kgraph.estimation.runner import SolvedChains, run
from kgraph.identification import identify
from kgraph.planning.lowering import Lowering, Query
from kgraph.spec import Sensitivity


def tilted(query: Query, solved: SolvedChains, level: float) -> xr.Dataset:
    """The result at the deltas 0 and 1, which settle all others."""
    own, nuisances = query.identification, solved[query.means[-1]].nuisances
    found, blueprint = identify(own.model, Sensitivity(own.mean, (0.0, 1.0))), nuisances.blueprint
    if (found.baseline, found.followup) != (own.baseline, own.followup):
        raise SpecError(
            "A sensitivity analysis needs other covariates than the estimate does. Add a Sensitivity to the "
            "estimands."
        )
    shifted = Lowering(found, blueprint.tables, blueprint.settings).query()
    more = run(nuisances, chains=[chain for chain in shifted.chains if chain not in solved])
    return assemble(shifted, {**solved, **more}, blueprint, level)[0]
