"""Kernels for every step, learned on bounded samples. Nothing here depends on the solver or its rank."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from kgraph.data import Array, Column, Rows
from kgraph.estimation.adjustment import Adjuster
from kgraph.estimation.readouts import Reader, reader
from kgraph.kernels.choice import Inputs, learnable_kernel, paper_kernel, widest
from kgraph.kernels.product import Kernel
from kgraph.planning.blueprint import Blueprint
from kgraph.planning.steps import (
    BASELINE,
    FOLLOWUP,
    HELD,
    Balance,
    EmbedFollowUp,
    Readout,
    Regress,
    SampleName,
    Tunable,
)
from kgraph.ridge.basis import paired
from kgraph.ridge.fit import Ridge
from kgraph.ridge.likelihood import Effort, Learned, learn
from kgraph.ridge.moments import Targets
from kgraph.terms.variables import FEW_LEVELS

_OUTCOME_EFFORT = Effort(block_rows=352, blocks=4, steps=30)
_OTHER_EFFORT = Effort(block_rows=200, blocks=5, steps=15)
_REFERENCES = 12  # rows whose other inputs are held while a fit is probed
_PROBED_OUTPUTS = 8


class Tuner:
    """Remembers each kernel. `pilot` fits a step on a sample, to show an embedding what it must predict."""

    def __init__(self, blueprint: Blueprint, pilot: Callable[[Tunable], Ridge]) -> None:
        self.tables, self.effort = blueprint.tables, blueprint.solver.effort
        self.pilot = pilot
        self.reader = cache(self._reader)
        self.guides = cache(self._guides)
        self.learned = cache(self._learned)
        self.paper = cache(self._paper)
        self.pool = cache(self._pool)
        self.adjuster = Adjuster(blueprint.costs, self.guides, self.pool)

    def _reader(self, readout: Readout, centred: bool) -> Reader:
        return reader(readout, self.tables["source"], centred)

    def _pool(self, sample: SampleName, seen_only: bool, size: int) -> Rows:
        """At most `size` rows in random order, shared as evenly as can be among arms, seen and unseen."""
        table = self.tables[sample]
        rows = table.pool[table.pool.seen] if seen_only else table.pool
        if len(rows) <= size:
            return rows
        strata = rows.seen.astype(int)
        for name in table.request.model.treatment.columns:
            if name in rows.columns and table.columns[name].kind == "discrete":
                strata = strata * len(table.columns[name].levels) + rows.columns[name]
        order = np.argsort(strata, kind="stable")
        turn = np.empty(len(rows), dtype=int)
        turn[order] = np.arange(len(rows)) - np.searchsorted(strata[order], strata[order])
        return rows[np.sort(np.argsort(turn, kind="stable")[:size])]

    def _paper(self, step: Tunable | Balance) -> Kernel:
        return paper_kernel(step.inputs, self.tables["source"].sample)

    def _learned(self, step: Tunable, beside_terms: bool) -> Learned:
        """Beside explicit terms, the kernel is learned on what they leave unexplained."""
        effort = _OUTCOME_EFFORT if step.seen_only else _OTHER_EFFORT
        effort = replace(effort, block_rows=int(self.effort * effort.block_rows))
        rows = self.pool(step.sample, step.seen_only, effort.block_rows * effort.blocks)
        guides = self.adjuster.adjustment(step).unexplained if beside_terms else self.guides(step)
        return learn(self._start(step, beside_terms), rows, guides(rows), effort)

    def _start(self, step: Tunable | Balance, beside_terms: bool) -> Kernel:
        inputs = _smoothable(step.inputs) if beside_terms else step.inputs
        return learnable_kernel(inputs, self.tables["source"].sample)

    def balancing(self, step: Balance, beside_terms: bool) -> Kernel:
        """A confounder that barely predicts the outcome must still be balanced, so no guide may hide one."""
        guides = [self.learned(guide, beside_terms).kernel for guide in step.guides]
        return widest(self._start(step, beside_terms), guides)

    def _guides(self, step: Tunable) -> Targets:
        if isinstance(step, Regress):
            return self.reader(step.readout, True).guides
        regression = self.pilot(step.regression)
        picked = np.linspace(0, regression.fitted.shape[1] - 1, _PROBED_OUTPUTS + 2)[1:-1]
        coefficients = regression.fitted[:, np.unique(picked.round().astype(int))]
        references = self.tables["source"].sample[:_REFERENCES]
        if isinstance(step, EmbedFollowUp):  # γ as a function of the follow-up
            held = regression.basis.part(references, HELD + BASELINE)
            probe = partial(_through_followup, regression, paired(held, coefficients))
        else:  # ω as a function of the baseline
            followup = self.pilot(step.followup) if step.followup else None
            probe = partial(_through_baseline, regression, followup, references[:4], coefficients)
        return _leading(probe, self.tables[step.sample].sample[:1024])


def _smoothable(inputs: Sequence[Inputs]) -> list[Inputs]:
    """Labels with many levels are left to the terms, since a kernel would need a centre for each level."""

    def kept(item: Inputs) -> tuple[Column, ...]:
        own = item.spec is not None or item.axis
        return tuple(c for c in item.columns if own or not c.nominal or len(c.levels) <= FEW_LEVELS)

    return [replace(item, columns=kept(item)) for item in inputs if kept(item)]


def _through_followup(regression: Ridge, coefficients: Array, rows: Rows) -> Array:
    return np.asarray(regression.basis.part(rows, FOLLOWUP) @ coefficients)


def _through_baseline(
    regression: Ridge, followup: Ridge | None, references: Rows, coefficients: Array, rows: Rows
) -> Array:
    x, held = regression.basis.part(rows, BASELINE), regression.basis.part(references, HELD)
    if followup is None:
        return np.asarray(x @ paired(held, coefficients))
    inner, inner_x = followup.basis.part(references, HELD), followup.basis.part(rows, BASELINE)
    embedded = (inner_x @ (at[:, None] * followup.fitted) for at in inner)
    return np.hstack([(x * m * at) @ coefficients for m, at in zip(embedded, held, strict=True)])


def _leading(probe: Targets, sample: Rows) -> Targets:
    """The probe's principal components on a sample, centred."""
    values = probe(sample)
    centre = values.mean(axis=0)
    directions = np.linalg.svd(values - centre, full_matrices=False).Vh[:6].T
    return lambda rows: (probe(rows) - centre) @ directions
