"""Error and coverage on studies drawn at random, and the peers' error on the same studies."""

from dataclasses import replace
from functools import partial

import numpy as np

import kgraph as kg
from tests.benchmarks.common import arguments, score, show, simulate
from tests.benchmarks.generator import random_study
from tests.benchmarks.peers import boosted_curve, doubleml_effects

LINES = {
    "arms": {"n": 2000, "arms": True},
    "dynamic-arms": {"n": 2000, "arms": True, "dynamic": True},
    "curves": {"n": 1500, "arms": False},
    "dynamic-curves": {"n": 1500, "arms": False, "dynamic": True},
    "large": {"n": 40_000, "arms": True},
}


def _by_kind(line, study, record):
    kinds = [f"  {trait}: {kind}" for trait, kind in study.extra.items() if kind != "arms"]
    return [record | {"case": case} for case in (line, *kinds)]


def ours(line, seed):
    """Of arms, the effect of the last against the first. A curve's effects are against its middle dose."""
    study = random_study(seed=seed, **LINES[line])
    result, truth = kg.estimate(study.model, kg.ATE(study.at), study.data, rng=seed), study.truth(study.at)
    if LINES[line]["arms"]:
        result, truth = result.kg.contrast(0).isel(d=-1), truth[-1] - truth[0]
        return _by_kind(line, study, score(line, result, truth))
    middle = len(study.at) // 2
    others = study.at != study.at[middle]
    effects = result.kg.contrast(study.at[middle]).isel(d=others), (truth - truth[middle])[others]
    return [*_by_kind(line, study, score(line, result, truth)), score(f"{line}, effects", *effects)]


def peer(line, seed):
    study = random_study(seed=seed, **LINES[line])
    truth = study.truth(study.at)
    if LINES[line]["arms"]:
        error = doubleml_effects(study, f"well-set {line}")[-1]
        error -= truth[-1] - truth[0]
    else:
        error = boosted_curve(study) - truth
    return _by_kind(f"{line}, peer", study, {"squared_error": np.mean(error**2)})


def stability(seed):
    """How far another `rng` moves an effect on 100 rows, as a standard deviation in standard errors."""
    study = random_study(100, seed, arms=True)
    labels = study.data.select_dtypes("category").nunique()
    study = replace(study, data=study.data.drop(columns=labels.index[labels > 20]))  # too many for the rows
    found = [
        kg.estimate(study.model, kg.ATE(), study.data, rng=rng).kg.contrast(0).isel(d=-1) for rng in range(4)
    ]
    moved = np.std([each.estimate for each in found], ddof=1) / float(found[0].std_error)
    return [{"case": "moved by the seed", "squared_error": moved**2}]


if __name__ == "__main__":
    parts = {line: partial(ours, line) for line in LINES}
    parts |= {f"{line}-peer": partial(peer, line) for line in LINES if line != "dynamic-arms"}
    parts["stability"] = stability
    options = arguments(__doc__, 100, parts)
    for part in options.parts:
        records = simulate(parts[part], options)
        show(records.sort_values("case", key=lambda case: case.where(case.str.startswith(" "), "")))
