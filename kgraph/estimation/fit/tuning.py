"""Kernels for every step, learned on bounded samples. Nothing here depends on the solver or its rank."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from kgraph.data import Array, Column, Rows
from kgraph.estimation.fit.adjustment import Adjuster
from kgraph.estimation.fit.embedding import Embedding
from kgraph.estimation.fit.links import Reading, Setting
from kgraph.estimation.fit.targets import Reader, reader
from kgraph.kernels.choice import Inputs, learnable_kernel, paper_kernel, widest
from kgraph.kernels.product import Kernel
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.grids import Points
from kgraph.planning.samples import AtRisk, SampleName
from kgraph.planning.steps import (
    BASELINE,
    FOLLOWUP,
    HELD,
    Balance,
    Carry,
    EmbedFollowUp,
    Readout,
    Regress,
    TreatmentOf,
    Tunable,
)
from kgraph.ridge.basis import paired
from kgraph.ridge.fit import Ridge
from kgraph.ridge.likelihood import Effort, Learned, learn
from kgraph.ridge.moments import Targets
from kgraph.terms.variables import FEW_LEVELS

if TYPE_CHECKING:
    from kgraph.estimation.fit.fits import Fits

_OUTCOME_EFFORT = Effort(block_rows=352, blocks=4, steps=30)
_OTHER_EFFORT = Effort(block_rows=200, blocks=5, steps=15)
_REFERENCES = 12  # rows whose other inputs are held while a fit is probed
_PROBED_OUTPUTS = 8


class Tuner:
    """Remembers each kernel. The `pilot` fits on a sample, to show a link what later ones hand it."""

    def __init__(self, blueprint: Blueprint, pilot: Callable[[], "Fits"]) -> None:
        self.tables, self.effort = blueprint.tables, blueprint.solver.effort
        self.pilot = pilot
        self.reader = cache(self._reader)
        self.guides = cache(self._guides)
        self.learned = cache(self._learned)
        self.paper = cache(self._paper)
        self.pool = cache(self._pool)
        self.adjuster = Adjuster(blueprint.costs, self.tables, self.guides, self.pool)

    def _reader(self, readout: Readout, sample: SampleName) -> Reader:
        own = isinstance(sample, AtRisk) and isinstance(readout, TreatmentOf)
        return reader(readout, self.tables[sample if own else "source"])

    def _pool(self, sample: SampleName, seen_only: bool, size: int) -> Rows:
        """At most `size` rows in random order, shared as evenly as can be among arms, seen and unseen."""
        table = self.tables[sample]
        rows = table.pool[table.pool.seen] if seen_only else table.pool
        if len(rows) <= size:
            return rows
        strata = rows.seen.astype(int)
        for column in (codec.column for codec in table.schema.arms):
            strata = strata * len(column.levels) + rows.columns[column.name]
        order = np.argsort(strata, kind="stable")
        turn = np.empty(len(rows), dtype=int)
        turn[order] = np.arange(len(rows)) - np.searchsorted(strata[order], strata[order])
        return rows[np.sort(np.argsort(turn, kind="stable")[:size])]

    def _paper(self, step: Tunable | Balance) -> Kernel:
        return paper_kernel(step.inputs, self.tables["source"].sample)

    def _learned(self, step: Tunable, beside_terms: bool) -> Learned:
        """Beside explicit terms, the kernel is learned on what they leave unexplained."""
        alone = step.seen_only and not self.tables["source"].request.model.is_sequential
        effort = _OUTCOME_EFFORT if alone else _OTHER_EFFORT  # a link a period must be quicker
        effort = replace(effort, block_rows=int(self.effort * effort.block_rows))
        rows = self.pool(step.sample, step.seen_only, effort.block_rows * effort.blocks)
        guides = self.adjuster.adjustment(step).unexplained if beside_terms else self.guides(step)
        return learn(self._start(step, beside_terms), rows, guides(rows), effort)

    def _start(self, step: Tunable | Balance, beside_terms: bool) -> Kernel:
        inputs = _smoothable(step.inputs) if beside_terms else step.inputs
        return learnable_kernel(inputs, self.adjuster.typical(step.sample))

    def balancing(self, step: Balance, beside_terms: bool) -> Kernel:
        """A confounder that barely predicts the outcome must still be balanced, so no guide may hide one."""
        guides = [self.learned(guide, beside_terms).kernel for guide in step.guides]
        return widest(self._start(step, beside_terms), guides)

    def _guides(self, step: Tunable) -> Targets:
        if isinstance(step, Regress):
            return self.reader(step.readout, step.sample).guides
        pilot, references = self.pilot(), self.tables["source"].sample[:_REFERENCES]
        probe: Targets
        if isinstance(step, Carry):
            probe = target = pilot.target(step)
            width = target.width
        elif isinstance(step, EmbedFollowUp):  # γ as a function of the follow-up
            regression = pilot.ridge(step.regression)
            held = regression.basis.part(references, HELD + BASELINE)
            coefficients = paired(held, regression.fitted[:, _probed(regression.fitted.shape[1])])
            probe, width = partial(_through_followup, regression, coefficients), 1
        else:  # the first link as a function of the baseline
            link, few = pilot.link(step.first), references[:4]
            reading: Reading = Setting(link, np.zeros(len(few), int), held=link.ridge.basis.part(few, HELD))
            if isinstance(step.first, EmbedFollowUp):
                points, link = Points(few, np.arange(len(few))), pilot.link(step.first.regression)
                own = vars(pilot.link(step.first))
                reading = Embedding(**own, regression=link, held=points, slope=None, probes=references)
            probe, width = partial(_read, reading, step.visit), link.target.width
        values = probe(self.pool(step.sample, step.seen_only, 1024))
        centre = values.mean(axis=0)
        return partial(_components, probe, centre, leading_directions(values - centre, width))


def _smoothable(inputs: Sequence[Inputs]) -> list[Inputs]:
    """Labels with many levels are left to the terms, since a kernel would need a centre for each level."""

    def kept(item: Inputs) -> tuple[Column, ...]:
        own = item.spec is not None or item.axis
        return tuple(c for c in item.columns if own or not c.nominal or len(c.levels) <= FEW_LEVELS)

    return [replace(item, columns=kept(item)) for item in inputs if kept(item)]


def _through_followup(regression: Ridge, coefficients: Array, rows: Rows) -> Array:
    return np.asarray(regression.basis.part(rows, FOLLOWUP) @ coefficients)


def _read(reading: Reading, visit: int, rows: Rows) -> Array:
    return reading.at(rows).values(visit, slice(None)).reshape(len(rows), -1)


def _probed(width: int) -> Array:
    """A few of a readout's outputs."""
    return np.unique(np.linspace(0, width - 1, _PROBED_OUTPUTS + 2)[1:-1].round().astype(int))


def leading_directions(centred: Array, width: int) -> Array:
    """(columns, at most 6): the principal axes of some values, which come in runs of a readout's `width`."""
    picked = np.isin(np.arange(centred.shape[1]) % width, _probed(width))
    axes = np.linalg.svd(centred[:, picked], full_matrices=False).Vh[:6].T
    directions = np.zeros((centred.shape[1], axes.shape[1]))
    directions[picked] = axes
    return directions


def _components(probe: Targets, centre: Array, directions: Array, rows: Rows) -> Array:
    return np.asarray((probe(rows) - centre) @ directions)
