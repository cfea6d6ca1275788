"""Error and coverage of predictions for new rows of random studies, beside EconML's causal forest."""

import time
from functools import partial

import pandas as pd

import kgraph as kg
from tests.benchmarks.common import arguments, score, show, simulate
from tests.benchmarks.generator import random_study

N, NEW = 2000, 500


def _by_row(case, found, truth):
    """A band is a row's own."""
    bounds = found.band.sel(ci_bound="lower"), found.band.sel(ci_bound="upper")
    held = ((bounds[0] <= truth) & (truth <= bounds[1])).values.reshape(NEW, -1).all(axis=1).mean()
    return score(case, found, truth) | {"band": held, "flagged": float(found.outside_support.mean())}


def coverage(arms, seed):
    """Every other study has dropout that follows a follow-up."""
    study = random_study(N, seed, arms=arms, dynamic=bool(seed % 2))
    (new, truth), name = study.fresh(NEW), "arms" if arms else "doses"
    fit, r = kg.fit(study.model, kg.ATE(study.at), study.data, rng=seed), 0 if arms else len(study.at) // 2
    others = study.at != study.at[r]
    effects = fit.predict(new, study.at[r]).isel(d=others), (truth - truth[:, [r]])[:, others]
    records = [_by_row(f"{name}, means", fit.predict(new), truth), _by_row(f"{name}, effects", *effects)]
    return records + [each | {"case": f"{each['case']}, {study.extra['terms']}"} for each in records]


def _forest(study, new):
    from econml.dml import CausalForestDML

    x = pd.get_dummies(pd.concat([study.data[study.baseline], new]), dtype=float).to_numpy()
    forest = CausalForestDML(discrete_treatment=True, n_jobs=1, random_state=0)
    forest.fit(study.data["y"], study.data["d"], X=x[:N])
    return forest.effect(x[N:], T1=study.at[-1]), *forest.effect_interval(x[N:], T1=study.at[-1])


def _ours(study, new):
    found = kg.fit(study.model, kg.ATE(), study.data).predict(new, reference=0).isel(d=-1)
    return found.estimate.values, *found.ci.values.T


def peers(seed):
    """Complete data, and the effect of the last arm against the first."""
    study, records = random_study(N, seed, arms=True, complete=True), []
    new, truth = study.fresh(NEW)
    truth = truth[:, -1] - truth[:, 0]
    for name, tool in (("kgraph", _ours), ("causal forest", _forest)):
        start, (effect, low, high) = time.process_time(), tool(study, new)
        scores = {
            "squared_error": ((effect - truth) ** 2).mean(),
            "covered": ((low < truth) & (truth < high)).mean(),
        }
        records.append({"case": name, **scores, "seconds": time.process_time() - start})
    return records


if __name__ == "__main__":
    parts = {"arms": partial(coverage, True), "doses": partial(coverage, False), "peers": peers}
    options = arguments(__doc__, 60, parts)
    for part in options.parts:
        show(simulate(parts[part], options))
