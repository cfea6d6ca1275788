"""Running a blueprint: each chain at growing ranks until it settles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kgraph.data import Array
from kgraph.estimation.estimate.chains import WeightedEstimate, estimate_chain
from kgraph.estimation.estimate.estimate import Estimate
from kgraph.estimation.fits.backward import Fits
from kgraph.estimation.nuisances import Nuisances
from kgraph.estimation.overlap.cells import check_cells
from kgraph.estimation.overlap.extrapolation import unsupported_bias
from kgraph.estimation.overlap.support import weaknesses
from kgraph.estimation.overlap.weakness import Weakness
from kgraph.estimation.weights.held_out import riesz_weights
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.describe import title
from kgraph.planning.readouts import MeanOf
from kgraph.planning.steps import Balance, Chain, Propensities, in_order
from kgraph.results.headlines import plainly

_MANY_ROWS = 100_000
_FEW_OUTCOMES = 10

Report = Callable[[str, float], None]  # what is being done, and the share of the work behind
Measure = Callable[[Estimate, Array], float]  # a step in the values, in standard errors of what is reported


@dataclass(frozen=True)
class SolvedChain:
    """A chain's estimate, and how it was reached."""

    estimate: Estimate
    rank: int | None
    movement: float  # standard errors by which the last doubling of the rank moved it
    fits: Fits  # holds the fits, on the last drawing of the folds
    nuisances: Nuisances
    weaknesses: tuple[Weakness, ...] = ()


SolvedChains = Mapping[Chain, SolvedChain]


def tolerance(blueprint: Blueprint) -> float:
    """The standard errors by which a doubling of the rank may still move a settled estimate.

    The error that remains is several times smaller than the last move, so where another doubling is
    costly a larger move is accepted.
    """
    return 0.25 if blueprint.tables["source"].n <= _MANY_ROWS else 0.5


def run(
    nuisances: Nuisances,
    report: Report = lambda *_: None,
    chains: Sequence[Chain] | None = None,
    measure: Measure | None = None,
) -> dict[Chain, SolvedChain]:
    """The blueprint's chains, or some others on its tables. By default every value must settle."""
    blueprint = nuisances.blueprint
    pending = [step for step in (blueprint.steps if chains is None else chains) if isinstance(step, Chain)]
    for chain in pending:
        if chain.method == "dml" or chain.periods:
            check_cells(chain, nuisances.fits(None))
    solved: dict[Chain, SolvedChain] = {}
    for rung, rank in enumerate(blueprint.solver.ranks):
        repeated, fits = _at_rank(pending, nuisances, rank, _within(report, rung, rank))
        for chain, found in repeated.items():
            result = SolvedChain(_pooled([each.estimate for each in found]), rank, 0.0, fits, nuisances)
            step = np.mean([each.rank_step for each in found], axis=0)
            solved[chain] = _compared(result, step, chain, measure) if rank else result
        if not (pending := [chain for chain in pending if solved[chain].movement > tolerance(blueprint)]):
            break
    report("checking overlap", 0.98)
    return {chain: _finished(result, chain, nuisances) for chain, result in solved.items()}


def _within(report: Report, rung: int, rank: int | None) -> Report:
    """Progress at one rank. How many will follow is unknown, so each fills half of what is left."""
    if rank is None:
        return report
    return lambda doing, share: report(f"{doing}, rank {rank}", 1 - 0.5**rung * (1 - share / 2))


def _at_rank(
    chains: list[Chain], nuisances: Nuisances, rank: int | None, report: Report
) -> tuple[dict[Chain, list[WeightedEstimate]], Fits]:
    """The chains' estimates on each drawing of the folds, and the fits of the last."""
    steps, repeats = in_order(tuple(chains)), nuisances.blueprint.settings.repeats
    estimates: dict[Chain, list[WeightedEstimate]] = {chain: [] for chain in chains}
    for repeat in range(repeats):
        fits = nuisances.fits(rank, repeat)
        for index, step in enumerate(steps):
            report(plainly(title(step)), (repeat + index / len(steps)) / repeats)
            if isinstance(step, Chain):
                estimates[step].append(estimate_chain(step, fits))
            elif isinstance(step, Balance):
                riesz_weights(step, fits)
            elif not isinstance(step, Propensities):
                fits.ridge(step)
    return estimates, fits


def _pooled(estimates: list[Estimate]) -> Estimate:
    """The mean over drawings of the folds. What is left of their disagreement joins the covariance."""
    first, count = estimates[0], len(estimates)
    if count == 1:
        return first
    values = np.array([estimate.value for estimate in estimates])
    between = (values - values.mean(axis=0))[:, :, : first.bias.shape[-1]] / np.sqrt(count * (count - 1))
    return Estimate(
        values.mean(axis=0),
        {sample: np.mean([e.influence[sample] for e in estimates], axis=0) for sample in first.influence},
        np.concatenate([between, *(e.bias / np.sqrt(count) for e in estimates)]),
        np.mean([e.effective_n for e in estimates], axis=0),
        np.mean([e.freedom for e in estimates], axis=0),
        round(np.mean([e.censored for e in estimates])),
    )


def _compared(result: SolvedChain, step: Array, chain: Chain, measure: Measure | None) -> SolvedChain:
    """Measure the step from half the rank. If the rank can grow no more, it counts as possible bias."""
    estimate, blueprint = result.estimate, result.fits.blueprint
    if chain.outputs:
        step = step[:, : chain.outputs]
        error = estimate.std_error
        if not isinstance(chain.readout, MeanOf):  # far in a tail, a share is known to about one outcome
            error = np.hypot(error, 1 / np.maximum(estimate.effective_n, 1.0)[:, None])
    else:  # an embedding alone has no standard error, but its values lie in [0, 1]
        error = 0.5 / np.sqrt(np.maximum(estimate.effective_n, 1.0))[:, None]
    # Without noise the standard error would only measure rounding.
    movement = float(np.max(np.abs(step) / np.maximum(error, 1e-6 * np.ptp(estimate.value) + 1e-300)))
    movement = measure(estimate, step) if measure else movement
    if movement > tolerance(blueprint) and result.rank == blueprint.solver.ranks[-1]:
        estimate = estimate.with_bias(step[None, :, : chain.outputs])
    return replace(result, estimate=estimate, movement=movement)


def _finished(result: SolvedChain, chain: Chain, nuisances: Nuisances) -> SolvedChain:
    # A coefficient that is taken on the seen rows has weight only where they are.
    needs_support = chain.regression.seen_only and not (chain.per_unit and chain.first == chain.regression)
    found = weaknesses(chain, nuisances) if needs_support else []
    estimate = result.estimate.with_bias(unsupported_bias(chain, found, nuisances.tables["source"]))
    if (few := estimate.effective_n < _FEW_OUTCOMES).any():
        where = f" at {chain.periods[-1].name}" if chain.periods and chain.periods[-1].name else ""
        cause = "few people or clusters carry the weight, so the interval is wide"
        found.append(Weakness(f"there are under {_FEW_OUTCOMES} effective outcomes{where} ({cause})", few))
    return replace(result, estimate=estimate, weaknesses=tuple(found))
