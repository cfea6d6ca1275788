"""The record of how a result was made."""

import json
from dataclasses import asdict
from typing import Any

from kgraph._advice import kind
from kgraph.estimation.fits.backward import Fits
from kgraph.estimation.nuisances import Nuisances
from kgraph.estimation.reporting.holes import needed_by_holes
from kgraph.estimation.weights.held_out import riesz_weights
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.describe import notes, title
from kgraph.planning.links import Link
from kgraph.planning.lowering import Query
from kgraph.planning.steps import Balance, Chain, in_order
from kgraph.terms.variables import Label


def tuned_values(chain: Chain, fits: Fits) -> dict[str, Any]:
    """For each fit behind a chain: its kernel, penalty, size and held-out score."""
    values: dict[str, Any] = {}
    for step in in_order((chain,)):
        if isinstance(step, Link):
            scored = fits.scored(step)
            basis, record = (
                scored.link.ridge.basis,
                {"ridge": scored.penalty, "held_out_r2": scored.explained},
            )
        elif isinstance(step, Balance):
            weights = riesz_weights(step, fits)
            penalties = weights.riesz.penalties / (weights.n * weights.scale)
            basis, record = weights.riesz.basis, {"ridge": penalties.tolist()}
        else:
            continue
        values[title(step)] = {**record, "centres": basis.centres.size, "kernel": basis.kernel.describe()}
    return values


def chosen_terms(chain: Chain, nuisances: Nuisances) -> dict[str, dict[str, list[str]]]:
    """For each regression behind a chain, the terms that were chosen, by what each was found to explain."""
    found = {}
    for step in in_order((chain.first,)):
        if isinstance(step, Link) and (adjustment := nuisances.adjustment(step)):
            found[title(step)] = {
                name: list(map(str, each.chosen)) for name, each in adjustment.found.items()
            }
    return found


def label_notes(chain: Chain, nuisances: Nuisances) -> list[str]:
    """Which numbers were taken for codes."""
    terms = adjustment.terms if (adjustment := nuisances.adjustment(chain.regression)) else ()
    labels = (v for term in terms for v in term.variables if isinstance(v, Label) and v.coded)
    return [
        f"The whole numbers in {label.name} act like codes, so each of its {len(label.levels):,} values is "
        "adjusted for on its own. If they are labels, say so with a node of their own and "
        f"{kind('discrete')}."
        for label in dict.fromkeys(labels)
    ]


def declared(query: Query, blueprint: Blueprint) -> dict[str, Any]:
    """What was asked for, on which rows, and under which assumptions."""
    found, source, target = query.identification, blueprint.tables["source"], blueprint.tables.get("target")
    assumptions = [*found.assumptions, *(each.assumption for each in needed_by_holes(query, source))]
    shifted = target is not None and query.chains[0].population.sample == "target"
    return {
        "spec": json.loads(found.model.model_dump_json()),
        "estimand": json.loads(found.estimand.model_dump_json()),
        "settings": json.loads(blueprint.settings.model_dump_json()),
        "formula": str(found.formula),
        "formula_latex": found.formula.latex,
        "regime": found.regime,
        "baseline": list(found.baseline),
        "followup": list(found.followup),
        "assumptions": list(map(asdict, assumptions)),
        "method": query.chains[0].method,
        "cross_fitted": query.chains[0].cross_fitted,
        "regression": blueprint.settings.regression,
        "tuning": blueprint.settings.tuning,
        "solver": blueprint.solver.name,
        **source.record,
        **({"n_target": target.n} if target and shifted else {}),
        "notes": notes(blueprint),
        "seed": blueprint.seed,
    }
