"""Proportional hazards for one cause: a ridge on Cox's partial likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from kgraph.data import Array, Rows, Table
from kgraph.data.rows import CENSORED, COMPETING, EVENT
from kgraph.data.summed.life_tables import Grouping, LifeTable, Window, by_group
from kgraph.ridge.basis import Basis, Design
from kgraph.ridge.cox import PartialLikelihood, Runs, relative_hazard
from kgraph.ridge.empirical_bayes import likelihood_prior
from kgraph.ridge.fit import Prior
from kgraph.ridge.generalised import maximise
from kgraph.ridge.moments import Sample

_MOST_SLOTS, _LEAST_SLOTS = 512, 16  # over all strata, and for each
_ROUNDS = 3  # of estimating the prior and then the coefficients
# Newton's method squares the error, so a step of 0.1 in the log hazards leaves about 0.01.
_LAST_STEP = 0.1


@dataclass(frozen=True, eq=False)
class Slots:
    """The times at which one cause's risk sets are formed. An event counts at the last of them before it."""

    window: Window
    strata: Grouping
    cause: int
    times: Mapping[int, Array]  # by stratum
    starts: Mapping[int, int]  # the number of each stratum's first
    count: int

    @classmethod
    def of(cls, window: Window, strata: Grouping, cause: int, crude: Mapping[int, LifeTable]) -> "Slots":
        most, times = max(_MOST_SLOTS // len(crude), _LEAST_SLOTS), {}
        for stratum, table in crude.items():
            events = table.exits[cause]
            shares = (events.cumsum() - events)[events > 0] / (events.sum() or 1.0)
            bins = np.floor(most * shares) if len(shares) > most else shares
            times[stratum] = table.times[events > 0][np.unique(bins, return_index=True)[1]]
        ends = np.cumsum([0, *map(len, times.values())]).tolist()
        return cls(window, strata, cause, times, dict(zip(times, ends, strict=False)), ends[-1])

    def __call__(self, rows: Rows) -> Runs:
        spells, first, stop = self.window(rows), np.empty(len(rows), int), np.empty(len(rows), int)
        leaves = spells.exit
        if self.cause == CENSORED:  # a tied event comes first, so it leaves nobody to be censored
            leaves = np.where(
                np.isin(spells.cause, (EVENT, COMPETING)), np.nextafter(leaves, -np.inf), leaves
            )
        for stratum, members in by_group(self.strata(rows)):
            times, start = self.times[stratum], self.starts[stratum]
            first[members] = start + np.searchsorted(times, spells.entry[members], side="right")
            stop[members] = start + np.searchsorted(times, leaves[members], side="right")
        return Runs(first, stop, (spells.cause == self.cause) & (stop > first))


@dataclass(frozen=True, eq=False)
class RelativeHazards:
    basis: Design
    coefficients: Array  # (size, causes), of the design

    def __call__(self, rows: Rows) -> Array:
        """(rows, causes), which are about 1 for a typical row."""
        return relative_hazard(self.basis(rows), self.coefficients)


def log_hazard_ratios(basis: Basis, slots: Slots, table: Table, sample: Rows, events: float) -> Array:
    """The design's coefficients, fitted on the `sample`, and then on the table if it has more rows."""
    features = basis.features(sample)
    inflation = float(np.mean(sample.weight**2) / np.mean(sample.weight) ** 2)
    coefficients, variance = np.zeros(basis.size), np.full(basis.size, 1 / max(events, 1.0))
    if not slots.count:
        return coefficients
    likelihood = _held(features, slots, sample)
    for _ in range(_ROUNDS):
        variance = likelihood_prior(basis, likelihood(coefficients), coefficients, variance, inflation)
        coefficients = maximise(likelihood, inflation / variance, coefficients).coefficients
    if len(sample) < table.n:
        likelihood = PartialLikelihood(table, basis.features, slots, slots.count)
        coefficients = maximise(
            likelihood, inflation / variance, coefficients, _LAST_STEP**2 * events
        ).coefficients
    coefficients[0] -= np.log(np.average(relative_hazard(features, coefficients), weights=sample.weight))
    return basis.unwhiten(coefficients[:, None])[:, 0]


def cox_coefficients(basis: Basis, free: Array, slots: Slots, table: Table) -> Array:
    """The same with no penalty. Only the `free` columns have a coefficient."""
    coefficients, sample = np.zeros(basis.size), table.sample
    if slots.count and free.any():
        penalty, features = Prior.flat(free).to_predict, basis(sample)
        coefficients = maximise(_held(features, slots, sample), penalty, coefficients).coefficients
        if len(sample) < table.n:
            likelihood = PartialLikelihood(table, basis, slots, slots.count)
            coefficients = maximise(likelihood, penalty, coefficients).coefficients
        coefficients[0] -= np.log(np.average(relative_hazard(features, coefficients), weights=sample.weight))
    return coefficients


def _held(features: Array, slots: Slots, sample: Rows) -> PartialLikelihood:
    """The likelihood of rows whose features and runs are computed once. Their units say where to look."""
    runs, numbered = slots(sample), replace(sample, columns={}, unit=np.arange(len(sample)))
    by_row = np.ascontiguousarray(features)
    return PartialLikelihood(
        Sample(numbered),
        lambda rows: by_row[rows.unit],
        lambda rows: Runs(*(each[rows.unit] for each in runs)),
        slots.count,
    )
