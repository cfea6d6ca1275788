"""The default weights: each link's Riesz representer, in the link's own features.

For a demand u on a link with design φ, sampling weights w, Gram matrix G and penalty to balance Λ,

    weight = w φᵀ (G + Λ)⁻¹ u,        imbalance = u − Σ weight × φ = Λ (G + Λ)⁻¹ u

Λ is lighter than the fit's own penalty (`ridge.fit.Prior`). These are the weights of least variance for their
imbalance. The estimate's bias is the imbalance times the error in the coefficients that stand in for it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.links.fitted import FittedLink, LinkOf, Reading
from kgraph.estimation.links.wiring import first_reading
from kgraph.estimation.weights.weighting import LinkSums, Weighted
from kgraph.planning.links import Part
from kgraph.planning.steps import Chain
from kgraph.ridge.fit import Solution


@dataclass(frozen=True, eq=False)
class Representers:
    first: Reading
    corrects: bool
    of_means: bool = False  # and not of slopes or coefficients, whose weights are no shares

    @classmethod
    def of(cls, chain: Chain, link_of: LinkOf, sample: Rows) -> "Representers":
        """Nothing undoes a plug-in's shrinkage, so it is read under the lighter penalty that balances."""
        corrects = chain.weights is not None
        first = first_reading(chain, link_of if corrects else lambda step: link_of(step).balanced(), sample)
        return cls(first, corrects, of_means=not chain.slope)

    def reading(self, fold: int) -> Reading:
        return self.first

    def weights(self, link: FittedLink, demands: Mapping[Part, Array]) -> "Representer":
        """A plug-in is a weighted sum of its targets already, under the penalty that it is read from."""
        solution = link.balancing if self.corrects else link.read_from
        coefficients = {part: solution.representer(demand) for part, demand in demands.items()}
        share: Array | float = 1.0
        # The demand on an intercept is the sum of the readers' weights.
        if self.of_means and link.ridge.basis.intercept:
            share = np.abs(sum(demand[:, 0] for demand in demands.values())).clip(max=1.0)
        return Representer(link, solution, demands, coefficients, share, self.corrects)


@dataclass(frozen=True, eq=False)
class Representer:
    link: FittedLink
    solution: Solution
    demands: Mapping[Part, Array]
    coefficients: Mapping[Part, Array]  # (size, points)
    share: Array | float
    corrects: bool

    def __call__(self, fold: int, rows: Rows, design: Array) -> Weighted:
        weight = self.link.ridge.basis.working_weights(design, rows.weight)
        return Weighted({part: weight[:, None] * (design @ a) for part, a in self.coefficients.items()})

    def rank_sensitive_demands(self, sums: LinkSums) -> Mapping[Part, Array]:
        """These weights would change with the fit, so they shield the estimate from none of it."""
        return self.demands

    def bias(self, sums: LinkSums, rule: Array) -> Array:
        """The parts of a target are smoothed alike, so their biases are taken to add up."""
        error_of = self.solution.posterior_error if self.corrects else self.link.ridge.prior_error
        factors = []
        for part, demand in self.demands.items():
            error = error_of(self.solution.imbalance(demand))
            noise = self.link.noise_variance(part, rule, sums.squares[part])
            factors.append(error[:, :, None] * np.sqrt(noise))
        return np.asarray(np.sum(factors, axis=0))
