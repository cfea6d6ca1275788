"""Widening an estimate's covariance where the large-sample formula would be too sure."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from kgraph.data import Array, Table
from kgraph.estimation.estimate.estimate import Estimate
from kgraph.planning.readouts import MeanOf
from kgraph.planning.steps import Chain

_MOST_ROWS = 256


def safeguarded(estimate: Estimate, chain: Chain, table: Table, guessed: Array | float = 0.0) -> Estimate:
    """Allow for few units, for events too rare to have been seen, and for points beyond the data."""
    # With few units the variance is itself uncertain: normal intervals then match Student's at 95%.
    units = np.maximum(estimate.freedom + 1, 3.0)
    student = np.sqrt(units / (units - 1)) * stdtrit(units - 1, 0.975) / ndtri(0.975)
    estimate = replace(
        estimate, influence={name: sketch * student[:, None] for name, sketch in estimate.influence.items()}
    )

    jump, spread = _outcome_scales(chain, table)
    # After n trials with no event, a rate up to 3/n is plausible. The allowance fades as events are seen.
    unseen_event = 1.5 * jump / np.maximum(estimate.effective_n, 1.5)[:, None]
    rare = (
        unseen_event**2 / (1 + 0.5 * (estimate.std_error / np.maximum(unseen_event, 1e-300)) ** 2)
        if jump
        else 0.0
    )
    guessed = guessed + np.zeros(chain.grid.size)
    extra = np.sqrt(np.broadcast_to(rare + (spread * guessed[:, None]) ** 2, estimate.bias.shape[1:]))
    return estimate.with_bias(_independent(extra)) if extra.any() else estimate


def _outcome_scales(chain: Chain, table: Table) -> tuple[float, float]:
    """The size of a rare event, 0 if the outcome has none, and the outcome's spread; for a slope, a dose."""
    if not isinstance(readout := chain.readout, MeanOf):
        return 1.0, 0.5
    column = readout.outcome
    values, counts = np.unique(
        column.numbers(table.pool.columns[column.name][table.pool.seen]), return_counts=True
    )
    usual = counts.argmax()
    if len(values) == 1:
        jump = (column.high - column.low) or 1.0
    elif len(values) == 2 or counts[usual] > 0.8 * counts.sum():
        jump = float(np.sqrt(counts @ (values - values[usual]) ** 2 / (counts.sum() - counts[usual])))
    else:
        jump = 0.0
    unit = (table.columns[chain.slope].sd or 1.0) if chain.slope else 1.0
    return jump / unit, (column.sd or jump) / unit


def _independent(sd: Array) -> Array:
    """A factor for errors of size (points, outputs) that are unrelated from one point to the next."""
    points = np.arange(len(sd))
    factor = np.zeros((min(len(sd), _MOST_ROWS), *sd.shape))
    factor[points % _MOST_ROWS, points] = sd
    return factor
