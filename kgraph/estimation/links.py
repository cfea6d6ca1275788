"""The fitted links of a chain, and the estimate that either method makes of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.fitting import Fitter
from kgraph.estimation.readouts import Reader
from kgraph.planning.steps import BASELINE, FOLLOWUP, HELD, Chain, Fit, SampleName
from kgraph.ridge.fit import Ridge


@dataclass(frozen=True)
class Estimate:
    """Values at each point of a grid. Their covariance is Σ FᵀF over the `noise` sketches and `bias`."""

    value: Array  # (points, all outputs)
    noise: dict[SampleName, Array]  # (buckets, points, outputs with an interval)
    bias: Array  # (any, points, outputs with an interval)
    effective_n: Array  # (points,)
    units: Array  # (points,) the effective number of independent units
    censored: int = 0

    @property
    def std_error(self) -> Array:
        factors = *self.noise.values(), self.bias
        return np.asarray(np.sqrt(sum(np.einsum("kgt,kgt->gt", f, f) for f in factors)))


def scaled(factor: Array, scale: Array) -> Array:
    """A (size, points) factor of a covariance, in the fewest rows, times (points or 1, outputs) scales."""
    rows = np.asarray(np.linalg.qr(factor, mode="r")) if len(factor) > factor.shape[1] else factor
    return np.asarray(rows[:, :, None] * scale)


@dataclass(frozen=True, eq=False)
class Links:
    """The regression γ, the follow-up embedding μ if the chain is dynamic, and the population's embedding.

    Each column of γ's design is a product of a held, a baseline and a follow-up part. μ predicts the
    follow-up part, so ω(h, x) = Σ coefficient · held part(h) · baseline part(x) · μ(h, x).
    """

    chain: Chain
    reader: Reader
    regression: Ridge
    followup: Ridge | None
    population: Ridge

    @classmethod
    def fit(cls, chain: Chain, fitter: Fitter) -> "Links":
        def link(step: Fit) -> Ridge:
            return replace(fitter.ridge(step), augmented=chain.augmented)

        return cls(
            chain,
            fitter.tuner.reader(chain.regression.readout, fitter.learned),
            link(chain.regression),
            link(chain.followup) if chain.followup else None,
            fitter.ridge(chain.population),
        )

    @property
    def samples(self) -> tuple[SampleName, ...]:
        return ("source", "target") if self.chain.population.sample == "target" else ("source",)

    def embeds_in(self, sample: SampleName) -> bool:
        return self.chain.followup is not None and self.chain.followup.sample == sample

    @cached_property
    def held(self) -> Array:
        """(held points, size): the held part of γ's design."""
        return self.regression.basis.part(self.chain.grid.held.rows, HELD)

    @cached_property
    def inner_held(self) -> Array:
        """The same of μ's."""
        assert self.followup is not None
        return self.followup.basis.part(self.chain.grid.held.rows, HELD)

    @cached_property
    def given(self) -> Array:
        """(populations, size): the population embedding's design at each population."""
        return self.population.basis(self.chain.grid.given.rows)

    @cached_property
    def means(self) -> Array:
        return self.population.representer(self.given)

    def shares(self, rows: Rows) -> Array:
        """(rows, populations): each row's weight in each population's average."""
        return np.asarray(rows.weight[:, None] * (self.population.basis(rows) @ self.means))

    def targets(self, rows: Rows) -> tuple[Array, Array]:
        """The readouts, and the sampling weight of rows that have one, else 0."""
        present = rows.seen | (not self.chain.regression.seen_only)
        return self.reader.targets(rows), rows.weight * present


@dataclass(frozen=True, eq=False)
class Parts:
    """The parts of the designs at some rows, each computed when first needed."""

    links: Links
    rows: Rows

    @cached_property
    def design(self) -> Array:
        """γ's, at the rows' own values."""
        design = self.links.regression.basis.part(self.rows, HELD)
        design *= self.xm
        return design

    @cached_property
    def x(self) -> Array:
        return self.links.regression.basis.part(self.rows, BASELINE)

    @cached_property
    def m(self) -> Array:
        return self.links.regression.basis.part(self.rows, FOLLOWUP)

    @cached_property
    def xm(self) -> Array:
        return self.x if self.links.followup is None else self.x * self.m

    @cached_property
    def inner_x(self) -> Array:
        assert self.links.followup is not None
        return self.links.followup.basis.part(self.rows, BASELINE)
