"""A few columns that summarise a link's target. Its terms, kernel and prior are chosen to predict them.

A target that reads later links is not known before they are fitted, so quick pilot fits stand in for them.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.fits.backward import Fits
from kgraph.estimation.fits.choice import Summary
from kgraph.estimation.links.fitted import EVERY_OUTPUT, Reading
from kgraph.estimation.links.wiring import reading_at
from kgraph.estimation.tuning.unpenalised import Trend
from kgraph.planning.links import BASELINE, FOLLOWUP, HELD, FeaturesOf, Link, Part
from kgraph.planning.readouts import Completed, Constant
from kgraph.ridge.basis import Basis, paired
from kgraph.ridge.moments import Targets
from kgraph.terms.term import Term

_REFERENCES, _HELD_POINTS = 12, 4  # rows whose other inputs are held while a later link is probed
_PROBED_OUTPUTS = 8
_MOST_COLUMNS = 6


@dataclass(frozen=True)
class Summarised:
    """The summary as the pilot gives it, and as it is taken from the target of any fit."""

    of_pilot: Targets
    of_fit: Summary
    removed: float = 0.0  # the variance that was taken out of it with some lines


def summarised(step: Link, pilot: Fits, rows: Rows, lines: Term | None) -> Summarised:
    """`rows` are some of the link's own. Of any `lines` that have no penalty, only what they leave counts."""
    references = pilot.tables["source"].sample[:_REFERENCES]
    probe: Targets
    match step.readout:
        case None | Constant() | Completed():  # a constant varies only through its gate
            target = pilot.target(step)
            values, trend = target(rows), Trend.of(lines, target, rows).removed if lines else _unchanged
            components = _components(trend(rows, values), target.n_outputs)
            of_fit = partial(_in_turn, trend, components)
            removed = _variance(components(rows, values)) - _variance(of_fit(rows, values))
            return Summarised(partial(_of_probe, of_fit, target), of_fit, removed)
        case FeaturesOf(link, groups) if groups == FOLLOWUP:  # the regression as a function of the follow-up
            ridge = pilot.ridge(link)
            held = ridge.basis.part(references, HELD + BASELINE)
            coefficients = paired(held, ridge.coefficients[:, _probed(len(ridge.error))])
            probe = partial(_through_followup, ridge.basis, coefficients)
            summary: Targets = partial(_of_probe, _components(probe(rows), 1), probe)
        case FeaturesOf(link, part=part):  # the first link as a function of the baseline
            reading = reading_at(link, pilot.link, references[:_HELD_POINTS])
            probe, n_outputs = (
                partial(_read, reading, part),
                reading.at(rows[:1]).values(part, EVERY_OUTPUT).shape[2],
            )
            summary = partial(_of_probe, _components(probe(rows), n_outputs), probe)
        case readout:
            summary = pilot.tuner.readers(readout, step.sample).summary
    if not lines:
        return Summarised(summary, partial(_of_rows, summary))
    left = partial(_of_probe, Trend.of(lines, summary, rows).removed, summary)
    return Summarised(left, partial(_of_rows, left), _variance(summary(rows)) - _variance(left(rows)))


def _variance(values: Array) -> float:
    return float(values.var(axis=0).sum())


def _unchanged(rows: Rows, values: Array) -> Array:
    return values


def _in_turn(first: Summary, then: Summary, rows: Rows, values: Array) -> Array:
    return then(rows, first(rows, values))


def _components(values: Array, n_outputs: int) -> Summary:
    """The leading principal components of some values, whose columns come in runs of `n_outputs`."""
    centre, picked = values.mean(axis=0), np.isin(np.arange(values.shape[1]) % n_outputs, _probed(n_outputs))
    axes = np.linalg.svd((values - centre)[:, picked], full_matrices=False).Vh[:_MOST_COLUMNS].T
    directions = np.zeros((values.shape[1], axes.shape[1]))
    directions[picked] = axes
    return partial(_projected, centre, directions)


def _probed(n_outputs: int) -> Array:
    """A few of a readout's outputs."""
    return np.unique(np.linspace(0, n_outputs - 1, _PROBED_OUTPUTS + 2)[1:-1].round().astype(int))


def _projected(centre: Array, directions: Array, rows: Rows, values: Array) -> Array:
    return np.asarray((values - centre) @ directions)


def _of_probe(summary: Summary, probe: Targets, rows: Rows) -> Array:
    return summary(rows, probe(rows))


def _of_rows(summary: Targets, rows: Rows, target: Array) -> Array:
    return summary(rows)


def _through_followup(basis: Basis, coefficients: Array, rows: Rows) -> Array:
    return np.asarray(basis.part(rows, FOLLOWUP) @ coefficients)


def _read(reading: Reading, part: Part, rows: Rows) -> Array:
    return reading.at(rows).values(part, EVERY_OUTPUT).reshape(len(rows), -1)
