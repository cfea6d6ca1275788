"""A mean when unseen outcomes exceed their prediction by δ: θ + δ · the share unseen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kgraph.data import Array
from kgraph.estimation.estimate.estimate import Estimate


def tilted_by(deltas: Array, mean: Estimate, unseen: Estimate) -> Estimate:
    """Both estimates put a sampling unit in the same bucket, so their covariance is kept."""
    value = mean.value + deltas * unseen.value
    influence = {sample: own + deltas * unseen.influence[sample] for sample, own in mean.influence.items()}
    bias = np.concatenate([mean.bias * np.ones_like(deltas), deltas * unseen.bias])
    return Estimate(value, influence, bias, mean.effective_n, mean.freedom)


def times_added(unseen: Sequence[Estimate], left: Sequence[Estimate]) -> list[Estimate]:
    """How often δ is added at each visit: once if it is unseen, and once for each since leaving."""
    unseen, left = (
        [replace(each, value=each.value.clip(0.0, 1.0)) for each in shares] for shares in (unseen, left)
    )
    found = []
    for visit, total in enumerate(unseen):
        for earlier in left[:visit]:
            total = tilted_by(np.ones(1), total, earlier)
        found.append(total)
    return found
