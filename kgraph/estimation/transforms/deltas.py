"""A mean when unseen outcomes exceed their prediction by δ: θ + δ · the share unseen."""

import numpy as np

from kgraph.data import Array
from kgraph.estimation.estimate.estimate import Estimate


def tilted_by(deltas: Array, mean: Estimate, unseen: Estimate) -> Estimate:
    """Both estimates put a sampling unit in the same bucket, so their covariance is kept."""
    value = mean.value + deltas * np.clip(unseen.value, 0.0, 1.0)
    influence = {sample: own + deltas * unseen.influence[sample] for sample, own in mean.influence.items()}
    bias = np.concatenate([mean.bias * np.ones_like(deltas), deltas * unseen.bias])
    return Estimate(value, influence, bias, mean.effective_n, mean.freedom)
