"""The record of how a result was made."""

import json
from typing import Any

from kgraph._advice import kind
from kgraph.estimation.fit.fits import Fits
from kgraph.estimation.readout.visits import of_records
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.describe import notes, title
from kgraph.planning.lowering import Query
from kgraph.planning.steps import Balance, Chain, Tunable, in_order
from kgraph.terms.variables import Label


def tuned_values(chain: Chain, fits: Fits) -> dict[str, Any]:
    """For each fit behind a chain: its kernel, penalty, size and held-out score."""
    values: dict[str, Any] = {}
    for step in in_order((chain,)):
        if isinstance(step, Tunable):
            fitted = fits.fitted(step)
            basis, record = fitted.ridge.basis, {"ridge": fitted.penalty, "held_out_r2": fitted.explained}
        elif isinstance(step, Balance):
            riesz = fits.balance(step).riesz
            scale = fits.tables[step.sample].n * (riesz.basis.scale if fits.learned else 1.0)
            basis, record = riesz.basis, {"ridge": (riesz.penalties / scale).tolist()}
        else:
            continue
        values[title(step)] = {**record, "centres": basis.centres.size, "kernel": basis.kernel.describe()}
    return values


def chosen_terms(chain: Chain, fits: Fits) -> dict[str, dict[str, list[str]]]:
    """For each regression behind a chain, the terms that were chosen, by what each was found to explain."""
    found = {}
    for step in in_order((chain.first,)) if fits.with_terms else ():
        if isinstance(step, Tunable):
            searches = fits.tuner.adjuster.adjustment(step).found
            found[title(step)] = {name: list(map(str, model.chosen)) for name, model in searches.items()}
    return found


def label_notes(chain: Chain, fits: Fits) -> list[str]:
    """Which numbers were taken for codes."""
    terms = fits.tuner.adjuster.adjustment(chain.regression).terms if fits.with_terms else ()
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
    assumptions = [{"name": a.name, "statement": a.statement, "proved": a.proved} for a in found.assumptions]
    if source.n_dropped:
        statement = (
            f"The {source.n_dropped:,} rows that lack a covariate or the treatment were dropped. The "
            f"estimate describes the other {source.n:,}, and whether a row is complete must not depend on "
            "its treatment or outcome once its covariates are known."
        )
        assumptions.append({"name": "complete covariates", "statement": statement, "proved": False})
    if source.imputed:
        statement = (
            "Where a covariate is missing, the covariates that are known and the fact that it is missing "
            "are enough to adjust for: the unknown value confounds neither treatment nor selection."
        )
        assumptions.append({"name": "missing-covariate indicators", "statement": statement, "proved": False})
    assumptions += [
        {"name": n, "statement": text, "proved": False} for n, text, _ in of_records(query, source)
    ]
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
        "assumptions": assumptions,
        "method": query.chains[0].method,
        "cross_fitted": query.chains[0].weights is not None,
        "tuning": blueprint.settings.tuning,
        "solver": blueprint.solver.name,
        "n_rows": source.n,
        "n_seen": source.n_seen,
        "n_dropped": source.n_dropped,
        "n_imputed": dict(source.imputed),
        **({"n_target": target.n} if target and shifted else {}),
        **({"weights": source.weights, "n_zero_weight": source.n_zero_weight} if source.weights else {}),
        **({"cluster": source.cluster, "n_clusters": source.n_units} if source.cluster else {}),
        "notes": notes(blueprint),
        "seed": blueprint.seed,
    }
