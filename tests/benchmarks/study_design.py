"""Coverage under clusters, sampling weights and outcomes missing not at random, respected and ignored."""

import numpy as np
from scipy.special import expit

import kgraph as kg
from tests.benchmarks.common import arguments, effect, score, show, simulate
from tests.designs import Study, frame

DOSES = np.linspace(-1, 1, 9)
DELTA = -1.0


def _both_ways(case, study, seed, **design):
    records = []
    for label, options in (("respected", design), ("ignored", {})):
        result = kg.estimate(study.model, kg.ATE(study.at), study.data, rng=seed, **options)
        records.append(score(f"{case}, {label}", result, study.truth(result.d)))
    return records


def _treatment(rng, index, binary):
    noise = rng.logistic(size=len(index)) if binary else rng.standard_normal(len(index))
    return (index + noise > 0).astype(int) if binary else 0.7 * index + 0.8 * noise


def clusters(seed):
    """Sixty schools of ten. A school shares a covariate, its treatment and a shock to its outcomes."""
    rng, records = np.random.default_rng(seed), []
    for binary in (True, False):
        school = np.repeat(np.arange(60), 10)
        wealth, shock = rng.standard_normal((2, 60))
        d = _treatment(rng, 0.5 * wealth, binary)[school]
        x = np.column_stack([wealth[school], rng.standard_normal(600)])
        y = d + x[:, 0] + np.sin(x[:, 1]) + 0.7 * shock[school] + 0.7 * rng.standard_normal(600)
        data = frame(x, rng.random(600) < expit(1 + 0.7 * x[:, 1]), y, d=d, school=school)
        study = Study(data, lambda d: 1.0 * d, None if binary else DOSES)
        records += _both_ways(f"clustered {'arms' if binary else 'curve'}", study, seed, cluster="school")
    return records


def weights(seed):
    """About 600 rows, those with a high x1 oversampled. The effect grows with x1."""
    rng, records = np.random.default_rng(seed), []
    for binary in (True, False):
        x = rng.standard_normal((1200, 2))
        chance = 0.2 + 0.6 * expit(2 * x[:, 0])
        d = _treatment(rng, 0.5 * x[:, 1], binary)
        y = d * (1 + 0.5 * x[:, 0]) + x[:, 0] + np.sin(x[:, 1]) + rng.standard_normal(1200)
        data = frame(x, rng.random(1200) < expit(1 + 0.7 * x[:, 1]), y, d=d, w=1 / chance)
        study = Study(data[rng.random(1200) < chance], lambda d: 1.0 * d, None if binary else DOSES)
        records += _both_ways(f"weighted {'arms' if binary else 'curve'}", study, seed, weights="w")
    return records


def sensitivity(seed):
    """Six hundred rows, whose unseen outcomes are lower by 1 than seen ones with the same d and x."""
    rng, records = np.random.default_rng(seed), []
    nodes, mass = np.polynomial.hermite_e.hermegauss(40)

    def truth(d):
        return d + DELTA * d.copy(data=expit(-(0.5 + 0.8 * d.values[:, None] + nodes)) @ mass / mass.sum())

    for binary in (True, False):
        x = rng.standard_normal((600, 2))
        d = _treatment(rng, 0.5 * x[:, 0], binary)
        y = d + x[:, 0] + np.sin(x[:, 1]) + rng.standard_normal(600)
        study = Study(frame(x, rng.random(600) < expit(0.5 + 0.8 * d + x[:, 0]), y, d=d), truth)
        estimand = kg.Sensitivity(kg.ATE(None if binary else DOSES), [0.0, DELTA])
        result, name = kg.estimate(study.model, estimand, study.data, rng=seed), "arms" if binary else "curve"
        for label, delta in (("the true delta", DELTA), ("delta 0", 0.0)):
            records.append(score(f"shifted {name}, at {label}", result.sel(delta=delta), truth(result.d)))
        if binary:
            wanted = float(truth(result.d).diff("d")[0])
            records.append(
                score("shifted effect, at the true delta", effect(result).sel(delta=DELTA), wanted)
            )
    return records


if __name__ == "__main__":
    parts = {"clusters": clusters, "weights": weights, "sensitivity": sensitivity}
    options = arguments(__doc__, 200, parts)
    for part in options.parts:
        show(simulate(parts[part], options))
