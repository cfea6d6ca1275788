"""Debiased effects of a binary treatment at n = 2,000: coverage, DoubleML's accuracy, and quantiles."""

from functools import partial

import numpy as np
import xarray as xr
from scipy.optimize import brentq

import kgraph as kg
from tests import designs
from tests.benchmarks.common import arguments, effect, score, show, simulate
from tests.benchmarks.peers import doubleml_effects


def static(design, seed):
    study, name = design(2000, seed), design.__name__
    result = kg.estimate(study.model, kg.ATE(), study.data, rng=seed)
    return [score(f"{name} means", result, study.truth(result.d)), score(f"{name} effect", effect(result), 1)]


def mediated(seed):
    study = designs.mediated_binary(2000, seed)
    estimands = {
        "ATE": kg.ATE(),
        "ATT": kg.ATT(),
        "CATE": kg.CATE("x2", values=np.linspace(-1.2, 1.2, 7)),
        "Shift": kg.Shift(differs=study.baseline),
    }
    tree = kg.estimate(study.model, estimands, study.data, target=study.extra["target"], rng=seed)
    ate, att, cate, shift = (tree[name].dataset for name in estimands)
    return [
        score("mediated_binary means", ate, study.truth(ate.d)),
        score("mediated_binary effect", effect(ate), 1.46),
        score("mediated_binary ATT", att, study.extra["att"](att.d, att.received)),
        score("mediated_binary CATE", cate, study.extra["cate"](cate.d, cate.x2)),
        score("mediated_binary Shift", shift, study.extra["shift"](shift.d)),
    ]


def peers(design, learners, seed):
    study = design(2000, seed)
    errors = {learner: doubleml_effects(study, learner)[0] - 1 for learner in learners}
    return [{"case": f"{design.__name__}, {name}", "squared_error": e**2} for name, e in errors.items()]


def quantiles(seed):
    study = designs.spread(2000, seed)
    cdf = study.extra["cdf"]
    result = kg.estimate(study.model, kg.Distribution(kg.ATE()), study.data, rng=seed)
    p = result.probability
    truth = result.d + xr.DataArray([brentq(lambda y, p=p: cdf(0, y) - p, -9, 9) for p in p.values], [p])
    naive = study.data.groupby("d")["y"].quantile(p.values).to_numpy() - truth.values.ravel()
    return [
        score("CDF", result, cdf(result.d, result.y)),
        score("quantiles", result.kg.quantiles(), truth),
        score("quantile effects", effect(result).kg.quantiles(), 1),
        {"case": "complete-case quantiles", "squared_error": np.mean(naive**2)},
    ]


if __name__ == "__main__":
    parts = {
        "sparse": partial(static, designs.sparse_binary),
        "curved": partial(static, designs.curved_binary),
        "mediated": mediated,
        "quantiles": quantiles,
        "sparse-peers": partial(peers, designs.sparse_binary, ["lasso", "small-lightgbm"]),
        "curved-peers": partial(peers, designs.curved_binary, ["lasso", "small-lightgbm"]),
        "curved-forest": partial(peers, designs.curved_binary, ["forest"]),
    }
    options = arguments(__doc__, 200, parts)
    for part in options.parts:
        show(simulate(parts[part], options))
