"""Bounds on the bias from an unmeasured confounder, after Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis.

An effect is E[α Y], and leaving a variable out of both the regression γ and the weights α biases it by the
covariance of their two errors. So, over the rows whose outcome is seen,

    |bias| = |ρ| · √(cf_y · cf_d / (1 − cf_d)) · √(σ² ν²),      σ² = E[(Y − γ)²],   ν² = E[α²]
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from kgraph.data import Array, Rows
from kgraph.estimation.estimate.estimate import Estimate
from kgraph.estimation.estimate.influence import Contribution, Passes
from kgraph.estimation.estimate.population import Population
from kgraph.estimation.links.fitted import FittedLink
from kgraph.estimation.overlap.cells import check_cells
from kgraph.estimation.reporting.assembly import result_axes
from kgraph.estimation.runner import SolvedChain
from kgraph.estimation.weights.cross_fitted import CrossFitted
from kgraph.estimation.weights.held_out import HeldOutWeights
from kgraph.planning.grids import Axis
from kgraph.planning.samples import SampleName
from kgraph.planning.steps import Chain
from kgraph.results.intervals import critical_value
from kgraph.results.layout import FREEDOM
from kgraph.results.sampled import Sampled, WeightedSum
from kgraph.scrutiny.labels import grid_coordinates

_TERMS = ("seen", "squares", "alpha squared", "pulled", "uniform", "population")


@dataclass(frozen=True)
class Strengths:
    """Scenarios of confounding, side by side."""

    cf_y: Array
    cf_d: Array
    rho: float

    @property
    def factors(self) -> Array:
        return np.asarray(abs(self.rho) * np.sqrt(self.cf_y * self.cf_d / (1 - self.cf_d)))


@dataclass(frozen=True)
class SampleMean:
    """Values at some points, and a factor (any, points) of their covariance whose rows are the chain's."""

    value: Array
    factor: Array

    def over_arms(self, signs: Array) -> "SampleMean":
        """A signed sum over the two arms, which are the grid's first axis."""
        return SampleMean(
            signs @ self.value.reshape(2, -1), signs @ self.factor.reshape(len(self.factor), 2, -1)
        )


def robustness(
    chain: Chain,
    outcome: SolvedChain,
    reference: int,
    strengths: Strengths,
    level: float,
    pooled: xr.Dataset | None,
) -> xr.Dataset:
    """For the other arm less the arm at position `reference`, in each population of the grid.

    The effect is the `outcome`'s. σ² and ν² are of held-out rows, so `chain` is the same one, cross-fitted.
    An effect that is `pooled` over imputations takes its place, and the fits are then those of one of them.
    """
    estimate = outcome.estimate
    factor = estimate.factor[..., 0]
    effect = SampleMean(estimate.value[:, 0], factor).over_arms(
        np.where(np.arange(2) == reference, -1.0, 1.0)
    )
    seen, squares, weights = (mean.over_arms(np.ones(2)) for mean in _moments(chain, outcome))

    table = outcome.fits.tables["source"]
    z = critical_value(level, _freedom(estimate, table.strata.freedom + 1 if table.strata else table.n_units))
    if pooled is not None:
        wider = pooled["std_error"].values.ravel() / np.linalg.norm(effect.factor, axis=0).clip(min=1e-300)
        effect = SampleMean(pooled["estimate"].values.ravel(), effect.factor * wider)
        z = critical_value(level, pooled[FREEDOM].values.ravel())
    scale = np.sqrt(squares.value * weights.value)
    wobble = np.zeros_like(effect.factor)  # of the scale; it carries no expected bias
    wobble[: len(squares.factor)] = squares.factor * weights.value + weights.factor * squares.value
    wobble /= 2 * np.where(scale > 0, scale, np.inf)

    signed = np.multiply.outer(strengths.factors, [-1.0, 1.0])[..., None]  # (scenarios, sides, 1)
    bounds = effect.value + signed * scale
    errors = np.array([np.linalg.norm(effect.factor + t * wobble, axis=0) for t in signed.ravel()])
    ci = bounds + z * np.array([[-1.0], [1.0]]) * errors.reshape(bounds.shape)
    points = list(zip(effect.value, scale, effect.factor.T, wobble.T, strict=True))
    at_points = {
        "estimate": effect.value,
        "std_error": np.linalg.norm(effect.factor, axis=0),
        "robustness_value": np.array([_robustness_value(*point, 0.0, strengths.rho) for point in points]),
        "robustness_value_ci": np.array(
            [_robustness_value(*point, c, strengths.rho) for point, c in zip(points, z, strict=True)]
        ),
        "sigma2": squares.value / seen.value,
        "nu2": weights.value * seen.value,
    }
    in_scenarios = {
        "bias_bound": strengths.factors[:, None] * scale,
        "lower": bounds[:, 0],
        "upper": bounds[:, 1],
        "ci_lower": ci[:, 0],
        "ci_upper": ci[:, 1],
    }
    given = {"cf_y": strengths.cf_y, "cf_d": strengths.cf_d, "rho": np.full(len(signed), strengths.rho)}
    coords = grid_coordinates(
        result_axes(chain.grid.axes[1:]), ["scenario", *at_points, *in_scenarios, *given]
    )
    dims, shape = tuple(coords), chain.grid.shape[1:]
    return xr.Dataset(
        {name: (dims, values.reshape(shape)) for name, values in at_points.items()}
        | {name: ("scenario", values) for name, values in given.items()}
        | {
            name: ((*dims, "scenario"), values.T.reshape(*shape, -1)) for name, values in in_scenarios.items()
        },
        {**coords, "scenario": np.arange(len(signed))},
    )


def _freedom(estimate: Estimate, units: int) -> Array:
    """Of the effect in each population, as a contrast of the result has them."""
    factor = estimate.factor[..., 0].reshape(-1, 2, len(estimate.value) // 2)
    arms = Sampled.of_factor(
        estimate.value[:, 0].reshape(2, -1), factor, estimate.freedom.reshape(2, -1), units
    )
    return WeightedSum.difference(arms[1,], arms[0,]).freedom


def _robustness_value(
    effect: float, scale: float, factor: Array, wobble: Array, z: float, rho: float
) -> float:
    """The cf_y = cf_d at which the bound nearer to zero, less `z` of its standard errors, reaches zero."""

    def margin(t: float) -> float:
        return float(abs(effect) - t * scale - z * np.linalg.norm(factor - np.sign(effect) * t * wobble))

    if margin(0.0) <= 0:
        return 0.0
    if scale == 0 or rho == 0:
        return 1.0
    t = brentq(margin, 0.0, 2 * abs(effect) / scale)
    return float(2 / (1 + np.sqrt(1 + 4 * (rho / t) ** 2)))  # the root of |ρ| r / √(1 − r) = t


def _moments(chain: Chain, outcome: SolvedChain) -> tuple[SampleMean, SampleMean, SampleMean]:
    """For each point's cell C of seen rows: P(C), E[1{C} (Y − γ)²] and E[α²]."""
    fits = outcome.fits
    check_cells(chain, fits)
    weighting, passes = CrossFitted.of(chain, fits), replace(Passes.of(chain, fits), n_outputs=len(_TERMS))
    of_rows = partial(_of_rows, Population.of(chain, fits), weighting, fits.link(chain.regression))
    sums = [
        passes.over_sample(sample, partial(of_rows, sample), len(_TERMS))[0]
        for sample in outcome.estimate.influence
    ]

    def mean(name: str, base: str = "uniform") -> SampleMean:
        at, over = _TERMS.index(name), _TERMS.index(base)
        factors = [each.sketch[..., at] - each.sketch[..., over] * each.total[:, at] for each in sums]
        return SampleMean(np.sum([each.total[:, at] for each in sums], axis=0), np.concatenate(factors))

    # 2 m(α) − α² errs only in second order. Below the least that E[α²] can be, the fit is too poor for it.
    seen, plain, pulled = mean("seen"), mean("alpha squared"), mean("pulled", "population")
    sound = 2 * pulled.value - plain.value >= 1 / seen.value
    weights = SampleMean(
        np.where(sound, 2 * pulled.value - plain.value, np.maximum(plain.value, 1 / seen.value)),
        np.where(sound, 2 * pulled.factor - plain.factor, plain.factor),
    )
    return seen, mean("squares"), weights


def _of_rows(
    population: Population,
    weighting: CrossFitted,
    link: FittedLink,
    sample: SampleName,
    fold: int,
    rows: Rows,
) -> Contribution[int]:
    chain, grid = population.chain, population.chain.grid
    nothing = np.zeros((len(rows), grid.size))
    uniform = nothing + rows.weight[:, None] / weighting.sizes[sample]
    terms = dict.fromkeys(_TERMS, nothing) | {"uniform": uniform, "population": uniform}
    if sample == chain.population.sample:
        terms["population"] = population.weights(fold, rows)
    if sample == (chain.followup or chain.population).sample:
        before = (
            uniform * weighting.by_link[chain.first](fold, rows)[0] if chain.followup else terms["population"]
        )
        terms["pulled"] = before * _if_seen_in_arm(weighting.by_link[link.step], grid.axes[0], fold, rows)
    if sample == "source":
        residual = link.target(rows) - link.ridge.basis(rows) @ link.ridge.held_out[fold]
        terms["seen"] = uniform * grid.held.match(rows)[:, grid.held.index] * rows.seen[:, None]
        terms["squares"] = terms["seen"] * residual**2
        terms["alpha squared"] = uniform * weighting.by_link[link.step](fold, rows)[0] ** 2
    return Contribution(np.stack(list(terms.values()), axis=-1), uniform, 0)


def _if_seen_in_arm(weights: HeldOutWeights, arms: Axis, fold: int, rows: Rows) -> Array:
    """(rows, points): the weight α that each row would have, were it seen in the point's arm."""
    seen = np.ones(len(rows), dtype=bool)
    moved = ({**rows.columns, arms.column.name: np.full(len(rows), code)} for code in arms.stored)
    return np.asarray(sum(weights(fold, replace(rows, columns=each, seen=seen))[0] for each in moved))
