"""Rows with a column of each type, and kernels of each kind on them."""

import numpy as np

from kgraph.data import Request, load
from kgraph.kernels import Custom, Gaussian, Indicator, Linear, Matern
from kgraph.kernels.choice import Inputs, learnable_kernel
from kgraph.spec.design import StudyDesign
from tests.estimation.studies import BASELINE, model, study

SPECS = {
    "default": None,
    "gaussian": Gaussian(),
    "fixed gaussian": Gaussian(2.0),
    "matern-0.5": Matern(0.5),
    "matern-1.5": Matern(1.5),
    "matern-2.5": Matern(2.5),
    "linear": Linear(),
    "indicator": Indicator(),
    "custom": Custom(lambda a, b: np.exp(-np.abs(a[:, None] - b).sum(axis=-1))),
}


def table(n=40, **request):
    """The dose is skewed, and 'w' and 'school' may serve as weights and clusters."""
    rng = np.random.default_rng(1)
    data = study(n).assign(d=lambda f: np.exp(f.d), w=rng.uniform(0.3, 3, n), school=rng.integers(0, 90, n))
    design = StudyDesign(request.pop("weights", None), request.pop("cluster", None))
    return load(data, Request(model(), tuple(BASELINE), design=design, **request))


def inputs(source, spec=None):
    return (
        Inputs("treatment", source.of("d"), axis=True),
        Inputs("baseline", source.of("x", "z"), spec),
        Inputs("baseline", source.of("site", "smoker")),
    )


def kernel(source, spec=None):
    """A learnable kernel, away from the centre of its prior."""
    start = learnable_kernel(inputs(source, spec), source.sample)
    return start.with_parameters(
        start.parameters + np.random.default_rng(2).normal(size=len(start.parameters))
    )
