"""Running a blueprint: each chain at growing ranks until it settles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kgraph.estimation.debiased import check_cells, debiased
from kgraph.estimation.fitting import Fitter, Workshop
from kgraph.estimation.links import Estimate
from kgraph.estimation.plugin import plug_in
from kgraph.estimation.provenance import tuned_values
from kgraph.estimation.safeguards import safeguarded, with_bias
from kgraph.estimation.support import Weakness, weaknesses
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.describe import title
from kgraph.planning.steps import Balance, Chain, Propensities, in_order

_MANY_ROWS = 100_000
_FEW_OUTCOMES = 10

Report = Callable[[str, float], None]  # what is being done, and the share of the work behind


@dataclass(frozen=True)
class Outcome:
    """A chain's estimate, and how it was reached."""

    estimate: Estimate
    rank: int | None
    movement: float  # standard errors by which the last doubling of the rank moved it
    tuned: dict[str, Any]
    fitter: Fitter  # holds the fits, on the last drawing of the folds
    weaknesses: tuple[Weakness, ...] = ()


def tolerance(blueprint: Blueprint) -> float:
    """The standard errors by which a doubling of the rank may still move a settled estimate.

    The error that remains is several times smaller than the last move, so where another doubling is
    costly a larger move is accepted.
    """
    return 0.25 if blueprint.tables["source"].n <= _MANY_ROWS else 0.5


def run(workshop: Workshop, report: Report = lambda *_: None) -> dict[Chain, Outcome]:
    blueprint = workshop.blueprint
    pending = [step for step in blueprint.steps if isinstance(step, Chain)]
    for chain in pending:
        if chain.weights is not None:
            check_cells(chain, Fitter(workshop, None))
    outcomes: dict[Chain, Outcome] = {}
    for rung, rank in enumerate(blueprint.solver.ranks):
        for chain, outcome in _at_rank(pending, workshop, rank, _within(report, rung, rank)).items():
            outcomes[chain] = _compared(outcome, outcomes[chain], chain, workshop) if rung else outcome
        pending = [chain for chain in pending if outcomes[chain].movement > tolerance(blueprint)]
        if not pending:
            break
    report("checking overlap", 0.98)
    return {chain: _finished(outcome, chain, workshop) for chain, outcome in outcomes.items()}


def _within(report: Report, rung: int, rank: int | None) -> Report:
    """Progress at one rank. How many will follow is unknown, so each fills half of what is left."""
    if rank is None:
        return report
    return lambda doing, share: report(f"{doing}, rank {rank}", 1 - 0.5**rung * (1 - share / 2))


def _at_rank(
    chains: list[Chain], workshop: Workshop, rank: int | None, report: Report
) -> dict[Chain, Outcome]:
    steps, repeats = in_order(tuple(chains)), workshop.blueprint.settings.repeats
    found: dict[Chain, list[Estimate]] = {chain: [] for chain in chains}
    for repeat in range(repeats):
        fitter = Fitter(workshop, rank, repeat)
        for index, step in enumerate(steps):
            report(title(step), (repeat + index / len(steps)) / repeats)
            if isinstance(step, Chain):
                found[step].append((plug_in if step.weights is None else debiased)(step, fitter))
            elif isinstance(step, Balance):
                fitter.balance(step)
            elif not isinstance(step, Propensities):
                fitter.ridge(step)
    unknown = 0.0 if rank is None else np.inf
    return {
        c: Outcome(_pooled(each), rank, unknown, tuned_values(c, fitter), fitter) for c, each in found.items()
    }


def _pooled(estimates: list[Estimate]) -> Estimate:
    """The mean over drawings of the folds. What is left of their disagreement joins the covariance."""
    first, count = estimates[0], len(estimates)
    if count == 1:
        return first
    values = np.array([estimate.value for estimate in estimates])
    between = (values - values.mean(axis=0))[:, :, : first.bias.shape[-1]] / np.sqrt(count * (count - 1))
    return Estimate(
        values.mean(axis=0),
        {sample: np.mean([e.noise[sample] for e in estimates], axis=0) for sample in first.noise},
        np.concatenate([between, *(e.bias / np.sqrt(count) for e in estimates)]),
        np.mean([e.effective_n for e in estimates], axis=0),
        np.mean([e.units for e in estimates], axis=0),
        round(np.mean([e.censored for e in estimates])),
    )


def _compared(outcome: Outcome, before: Outcome, chain: Chain, workshop: Workshop) -> Outcome:
    """Measure the step from the rank before. If the rank can grow no more, it counts as possible bias."""
    estimate, table = outcome.estimate, workshop.blueprint.tables["source"]
    step = estimate.value - before.estimate.value
    if chain.outputs:
        step = step[:, : chain.outputs]
        error = safeguarded(estimate, chain, [], table).std_error
    else:  # an embedding alone has no standard error, but its values lie in [0, 1]
        error = 0.5 / np.sqrt(np.maximum(estimate.effective_n, 1.0))[:, None]
    # Without noise the standard error would only measure rounding.
    movement = float(np.max(np.abs(step) / np.maximum(error, 1e-6 * np.ptp(estimate.value) + 1e-300)))
    if movement > tolerance(workshop.blueprint) and outcome.rank == workshop.blueprint.solver.ranks[-1]:
        estimate = with_bias(estimate, step[None, :, : chain.outputs])
    return replace(outcome, estimate=estimate, movement=movement)


def _finished(outcome: Outcome, chain: Chain, workshop: Workshop) -> Outcome:
    found = weaknesses(chain, workshop) if chain.regression.seen_only else []
    estimate = safeguarded(outcome.estimate, chain, found, workshop.blueprint.tables["source"])
    if (few := estimate.effective_n < _FEW_OUTCOMES).any():
        found.append(
            Weakness(f"fewer than {_FEW_OUTCOMES} effective outcomes stand behind it", few, few * 0.0)
        )
    return replace(outcome, estimate=estimate, weaknesses=tuple(found))
