"""The tree of diagnostics for one estimate, made from the fits that gave it."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from kgraph.estimation.reporting.assembly import assemble
from kgraph.estimation.runner import SolvedChains
from kgraph.estimation.weights.weighting import RowWeights
from kgraph.planning.lowering import Query
from kgraph.results.attributes import encode, provenance
from kgraph.results.layout import PARTICLE, POOLED, safe_name
from kgraph.results.views import as_ratios
from kgraph.scrutiny.balance import balance
from kgraph.scrutiny.components import Components, components, held_out_fit, relevance
from kgraph.scrutiny.labels import as_table
from kgraph.scrutiny.overlap import overlap, retention
from kgraph.scrutiny.unadjusted import as_treated, at_random, bare_chains, unadjusted

FIRST_IMPUTATION = "The diagnostics are those of the first imputation. The estimate pools them all."
_COMPARED = (
    "outcome",
    "level",
    "intervals",
    "readout",
    "n_rows",
    "n_clusters",
    "design_freedom",
    "n_seen",
    "seed",
    "cumulative",
)


def diagnostics(query: Query, solved: SolvedChains, result: xr.Dataset) -> xr.DataTree:
    """`result` is the query's own, and joins the tree as it is."""
    chain = query.means[-1]
    fits, nuisances = solved[chain].fits, solved[chain].nuisances
    naive, weighted, before = beside_unadjusted(query, solved, result)
    owners: Components = {}
    for each in query.chains:  # which may have settled at different ranks
        owners |= components(each, solved[each].fits, nuisances.pilot)
    counts = provenance(result).get("retention")
    tables = {"retention": retention(counts)} if counts else {}
    if not chain.per_unit:  # a slope's weights stand for no population, so they have nothing to balance
        tables["balance"] = balance(weighted, fits, before)
    tables |= {
        "overlap": overlap(chain, nuisances),
        "fit": held_out_fit(owners),
        "relevance": relevance(owners),
    }
    children = {name: as_table(table, name) for name, table in tables.items()}
    children |= {"naive": naive, "estimate": result}
    notes = {"notes": [FIRST_IMPUTATION]} if "n_imputations" in result.attrs else {}
    root = xr.Dataset(attrs=encode({"readout": "diagnostics"} | notes))
    return xr.DataTree(root, children={name: xr.DataTree(child) for name, child in children.items()})


def beside_unadjusted(
    query: Query, solved: SolvedChains, result: xr.Dataset
) -> tuple[xr.Dataset, Query, Sequence[RowWeights]]:
    """The two results; the query whose weights are on each visit's outcomes; and the unadjusted weights."""
    chain = query.means[-1]
    fits, nuisances = solved[chain].fits, solved[chain].nuisances
    weighted = at_random(query, fits) if any(each.first.fills for each in query.means) else query
    bare = bare_chains(weighted, fits)
    before, plain = zip(*(unadjusted(each, fits, nuisances) for each in bare), strict=True)
    if query.compliers:
        bare = (as_treated(chain, query.compliers),)
        plain = (unadjusted(bare[0], fits, nuisances)[1],)
    naive, _ = assemble(
        replace(query, means=bare, unseen=(), deltas=(), compliers=None, left=(), first_stage=()),
        dict(zip(bare, plain, strict=True)),
        fits.blueprint,
        result.attrs["level"],
    )
    return _side_by_side(result, naive), weighted, before


def _side_by_side(result: xr.Dataset, naive: xr.Dataset) -> xr.Dataset:
    """Both in the layout of a result, along a new dimension."""
    ours, theirs = (
        as_ratios(each).drop_dims(PARTICLE, errors="ignore").drop_vars(POOLED, errors="ignore")
        for each in (result, naive)
    )
    theirs = theirs.rename(_renamed(theirs, ours))
    dim = safe_name("analysis", [*result.variables, *result.dims])
    labels = xr.Variable(dim, ["adjusted", "complete case"], {"long_name": "analysis", "kind": "discrete"})
    both = xr.concat([ours, theirs], dim, data_vars="all", coords="minimal", compat="override", join="exact")
    recorded = provenance(ours)
    both.attrs = encode({name: recorded[name] for name in _COMPARED if name in recorded})
    return both.assign_coords({dim: labels})


def _renamed(naive: xr.Dataset, result: xr.Dataset) -> dict[str, str]:
    """A column called 'delta' yields that name only in a result that has deltas."""

    def identity(coord: xr.DataArray) -> tuple[object, object]:
        return coord.attrs.get("role"), coord.attrs.get("long_name")

    names = {identity(coord): str(name) for name, coord in result.coords.items()}
    return {
        str(name): names[identity(coord)]
        for name, coord in naive.coords.items()
        if "long_name" in coord.attrs and names[identity(coord)] != name
    }
