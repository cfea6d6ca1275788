"""Accuracy and coverage of curves at n = 1,000, their rivals' accuracy, and error as n grows."""

from functools import partial

import numpy as np

import kgraph as kg
from tests import designs
from tests.benchmarks.common import arguments, score, show, simulate
from tests.benchmarks.peers import boosted_curve

DESIGNS = designs.wiggly, designs.wide, designs.kink, designs.mediated
OTHERS = designs.hinge, designs.saturating  # no default was chosen with these in view
RIVAL_RUNS = 20


def coverage(design, seed):
    study, name = design(1000, seed), design.__name__
    at, few = study.at, np.linspace(-1.2, 1.2, 7)
    cases = {name: (kg.ATE(at), lambda r: study.truth(r.d))}
    if name == "wiggly":
        cases["wiggly slope"] = kg.Slope(kg.ATE(at)), lambda r: 2 * np.cos(2 * r.d) + 0.5
    if name == "mediated":
        cases |= {
            "mediated slope": (kg.Slope(kg.ATE(at)), lambda r: 1.5 * np.cos(1.5 * r.d) + 0.8 + 0.32 * r.d),
            "mediated ATT": (kg.ATT(at[::2], few), lambda r: study.extra["att"](r.d, r.received)),
            "mediated CATE": (kg.CATE("x2", at[::2], few), lambda r: study.extra["cate"](r.d, r.x2)),
            "mediated Shift": (kg.Shift(at, study.baseline), lambda r: study.extra["shift"](r.d)),
        }
    estimands = {case: estimand for case, (estimand, _) in cases.items()}
    tree = kg.estimate(study.model, estimands, study.data, target=study.extra.get("target"), rng=seed)
    return [score(case, tree[case].dataset, truth(tree[case])) for case, (_, truth) in cases.items()]


def _error(case, values, study):
    return {"case": case, "squared_error": np.mean((values - study.truth(study.at)) ** 2)}


def _curve(study, seed, **settings):
    settings = kg.Settings(**settings)
    return kg.estimate(study.model, kg.ATE(study.at), study.data, rng=seed, settings=settings).estimate.values


def rivals(design, seed):
    study, name = design(1000, seed), design.__name__
    return [
        _error(f"{name}, paper's tuning", _curve(study, seed, tuning="paper"), study),
        _error(f"{name}, boosted", boosted_curve(study), study),
    ]


def growth(design, seed):
    studies = {n: design(n, seed) for n in (250, 4000)}
    return [_error(f"{design.__name__}, n = {n}", _curve(s, seed), s) for n, s in studies.items()]


if __name__ == "__main__":
    parts = {"coverage": coverage, "rivals": rivals, "growth": growth, "others": coverage}
    options = arguments(__doc__, 100, parts)
    for part in options.parts:
        most = None if parts[part] is coverage else RIVAL_RUNS
        for design in OTHERS if part == "others" else DESIGNS:
            show(simulate(partial(parts[part], design), options, most))
