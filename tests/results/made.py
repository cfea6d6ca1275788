"""Results of every shape, built from laws whose answers are known."""

import numpy as np
from scipy.stats import norm

from kgraph.results import Axis, JointNormal, bundle, curve, distribution

ARMS = Axis("arm", "treatment", [0, 1], discrete=True)
DOSE = Axis("dose", "treatment", np.linspace(0, 1, 21), discrete=False)
SEX = Axis("sex", "by", ["female", "male"], discrete=True)
THRESHOLDS = np.linspace(-4, 5, 91)


def mean(axes, estimate, factor, *, effective_n=100.0, draws=1000, level=0.95, seed=0, attrs=None):
    gaussian = JointNormal(np.asarray(estimate, float), np.asarray(factor, float), effective_n)
    options = {"level": level, "draws": draws, "rng": np.random.default_rng(seed), "attrs": attrs or {}}
    return curve(axes, gaussian, outcome="y", readout="mean", **options)


def smooth(*axes, draws=200, **options):
    """A wavy surface over any axes, with smooth errors."""
    rng = np.random.default_rng(1)
    grid = np.stack(np.meshgrid(*(np.linspace(0, 1, len(axis.values)) for axis in axes), indexing="ij"), -1)
    waves = np.cos(grid @ rng.normal(0, 3, (len(axes), 30)) + rng.uniform(0, 7, 30))
    estimate = 3 + np.sin(3 * grid[..., 0]) + grid.sum(-1) + grid.prod(-1)
    return mean(axes, estimate, np.moveaxis(waves, -1, 0) / 30, draws=draws, **options)


def law(axes, cdf, factor, outcome_axis, thresholds, support, *, probabilities=None, draws=1000):
    shape = cdf.shape[:-1]
    return distribution(
        axes,
        JointNormal(cdf, factor, 50.0),
        outcome_axes=(outcome_axis,),
        thresholds=thresholds,
        support=support,
        probabilities=probabilities,
        embedding=np.arange(np.prod(shape) * len(outcome_axis.values), dtype=float).reshape(*shape, -1),
        samples=np.zeros((*shape, 3, 1)),
        effective_n=np.full(shape, 50.0),
        outcome=outcome_axis.name,
        level=0.95,
        draws=draws,
        rng=np.random.default_rng(0),
        attrs={},
    )


def normals(axis=ARMS, outcomes=THRESHOLDS[10:-10:2], draws=1000):
    """N(shift, 1) for shifts from 0 to 1, each known up to an independent error in its mean of sd 0.1."""
    size = len(axis.values)
    centred = THRESHOLDS - np.linspace(0, 1, size)[:, None]
    factor = 0.1 * np.eye(size)[:, :, None] * norm.pdf(centred)
    outcome = Axis("y", "outcome", outcomes, discrete=False)
    return law([axis], norm.cdf(centred), factor, outcome, THRESHOLDS, (-5, 6), draws=draws)


def two_outcomes():
    grid = np.linspace(-2, 3, 12)
    bumps = np.exp(-((grid - np.array([[0], [1]])) ** 2))
    return distribution(
        [ARMS],
        None,
        outcome_axes=(Axis("cost", "outcome", grid, False), Axis("pain", "outcome", grid, False)),
        thresholds=np.empty(0),
        support=(0, 0),
        probabilities=None,
        embedding=bumps[:, :, None] * bumps[:, None, :],
        samples=np.arange(12.0).reshape(2, 3, 2),
        effective_n=np.array([40.0, 60.0]),
        outcome="burden",
        level=0.95,
        draws=100,
        rng=np.random.default_rng(0),
        attrs={},
    )


def sensitivity(deltas, by_arm=None, *, effect=1.0, shares=(0.1, 0.3), share_sd=0.02, draws=200):
    """Two arms with standard error 0.1, each moved by its delta times its share of unseen outcomes."""
    moved = np.array([deltas, deltas] if by_arm is None else [by_arm[0], by_arm[1]], dtype=float)
    estimate = np.array([[0.0], [effect]]) + np.array(shares)[:, None] * moved
    arms = np.eye(2)[:, :, None]
    factor = np.concatenate([0.1 * arms * np.ones_like(moved), share_sd * arms * moved])
    axes = [ARMS, Axis("delta", "delta", deltas, discrete=False)]
    return mean(axes, estimate, factor, draws=draws, attrs={"delta": by_arm or list(deltas)})


def archive():
    """What version1.nc was written from."""
    treated = Axis("treated", "treatment", [False, True], discrete=True)
    attrs = {"seed": 0, "tuned": {"ridge": [0.5, None]}, "warnings": []}
    return bundle(
        {
            "by sex": mean(
                [treated, SEX], [[1, 2], [2, 5]], 0.1 * np.eye(4).reshape(4, 2, 2), draws=40, attrs=attrs
            ),
            "law": normals(outcomes=THRESHOLDS[[30, 40, 50]], draws=40),
            "what/if": sensitivity([-1.0, 0.0], {0: [0, 0], 1: [-1, 0]}, share_sd=0, draws=40),
        }
    )
