"""The debiased, cross-fitted estimate: the sum over rows of q·ω + α₁(γ − ω) + α₂(Y − γ).

q averages over the population, α₁ carries its weight to the rows in the arm, and α₂ carries that to the
rows whose outcome is seen. Each term is summed in the sample where its weight lives. A static chain has
ω = γ, and so no α₁.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from kgraph.data import Array, Rows
from kgraph.estimation.fitting import Fitter
from kgraph.estimation.links import Estimate, Links, Parts, scaled
from kgraph.estimation.readouts import Treatments
from kgraph.estimation.tally import Contribution, tally
from kgraph.estimation.weighting import PropensityWeights, Weights
from kgraph.planning.steps import Balance, Chain, Propensities, SampleName
from kgraph.ridge.basis import paired


def debiased(chain: Chain, fitter: Fitter) -> Estimate:
    return Debiased.fit(Links.fit(chain, fitter), fitter).estimate(fitter)


@dataclass(frozen=True, eq=False)
class Debiased:
    links: Links
    first: Weights | None
    second: Weights
    sizes: dict[SampleName, int]

    @classmethod
    def fit(cls, links: Links, fitter: Fitter) -> "Debiased":
        chain, sizes = links.chain, {name: table.n for name, table in fitter.tables.items()}
        if isinstance(step := chain.weights, Balance):
            first = fitter.balance(step.toward) if isinstance(step.toward, Balance) else None
            return cls(links, first, fitter.balance(step), sizes)
        assert isinstance(step, Propensities)
        table = fitter.tables["source"]
        treatments = Treatments.of(table.of(table.request.model.treatment.name), table)
        shares = 1 / np.einsum("ps,sp->p", links.given, links.means) / table.n
        weights = partial(
            PropensityWeights, chain.grid, treatments, fitter.ridge(step.treatment), sizes=shares
        )
        selection = fitter.ridge(step.selection) if step.selection and chain.regression.seen_only else None
        return cls(links, weights(None) if chain.followup else None, weights(selection), sizes)

    def outcome_weights(self, fold: int, rows: Rows) -> Array:
        """(rows, points): each source row's weight α₂. They sum to about 1."""
        return np.asarray(self.second(fold, rows)[0] * rows.weight[:, None] / self.sizes["source"])

    @cached_property
    def _folded(self) -> list[Array]:
        """For each fold, (size, held points, outputs): γ's coefficients with the held part folded in."""
        held = self.links.held
        return [paired(held, c).reshape(len(c), len(held), -1) for c in self.links.regression.held_out]

    def _contribute(self, sample: SampleName, fold: int, rows: Rows) -> Contribution:
        links, grid = self.links, self.links.chain.grid
        parts, held, folded = Parts(links, rows), grid.held.index, self._folded[fold]
        uniform = rows.weight[:, None] / self.sizes[sample]
        q = first = second = np.zeros((len(rows), grid.size))
        weights, censored = {"base": np.broadcast_to(uniform, q.shape)}, 0
        if sample == links.chain.population.sample:
            weights["base"] = q = links.shares(rows)[:, grid.given.index]
        if self.first and links.embeds_in(sample):
            alpha, count = self.first(fold, rows)
            first, censored = alpha * uniform, censored + count
        if sample == "source":
            alpha, count = self.second(fold, rows)
            weights["outcome"] = second = alpha * uniform
            censored += count

        # The score is (q − α₁) ω + (α₁ − α₂) γ + α₂ Y. What the weights leave unbalanced rests on the fits.
        sums = {"censored": np.array(censored)}
        score = np.zeros((len(rows), grid.size, folded.shape[-1]))
        on_gamma = (first if links.followup else q) - second
        gamma, imbalance = np.zeros_like(score), np.zeros((grid.size, len(folded)))
        if on_gamma.any():
            gamma = np.tensordot(parts.xm, folded, 1)[:, held]
            score += on_gamma[:, :, None] * gamma
            imbalance += on_gamma.T @ parts.xm
        if links.followup:
            on_omega, omega = q - first, np.zeros_like(score)
            for h, inner in enumerate(links.inner_held):
                features = parts.x * (parts.inner_x @ (inner[:, None] * links.followup.held_out[fold]))
                omega[:, held == h] = (features @ folded[:, h])[:, None]
                imbalance[held == h] += on_omega[:, held == h].T @ features
            score += on_omega[:, :, None] * omega
            sums["inner imbalance"] = on_omega.T @ parts.inner_x
            if first.any():
                sums["surprise"] = np.einsum("ig,igt->gt", np.abs(first), (gamma - omega) ** 2)
                sums |= {"α₁": first.sum(axis=0), "α₁ term": np.einsum("ig,igt->gt", first, gamma - omega)}
        if sample == "source":
            y = links.targets(rows)[0][:, None, :]
            score += second[:, :, None] * y
            sums |= {"α₂": second.sum(axis=0), "α₂ term": np.einsum("ig,igt->gt", second, y - gamma)}
        sums |= {"score": score.sum(axis=0), "imbalance": imbalance}
        return Contribution(score[:, :, : links.chain.outputs], weights, sums)

    def estimate(self, fitter: Fitter) -> Estimate:
        links, chain = self.links, self.links.chain
        shape, seed = (chain.grid.size, chain.outputs), fitter.workshop.blueprint.seed
        width = chain.grid.size * self._folded[0].shape[-1]
        tallies = {
            sample: tally(
                fitter.tables[sample], fitter.split, partial(self._contribute, sample), shape, width, seed
            )
            for sample in links.samples
        }

        def total(name: str) -> Array:
            return np.asarray(sum(found.sums.get(name, 0.0) for found in tallies.values()))

        held = chain.grid.held.index
        regression = links.regression.uncertainty(links.held[held] * total("imbalance"))
        bias = [scaled(regression, np.sqrt(links.regression.noise[: chain.outputs]))]
        if links.followup:
            followup = links.followup.uncertainty(links.inner_held[held] * total("inner imbalance"))
            bias.append(scaled(followup, np.sqrt(total("surprise")[:, : chain.outputs])))
        if not links.regression.basis.intercept:
            # The paper's fits and weights are both shrunk toward 0: each term falls as short as its weights.
            terms = [name for name in ("α₁", "α₂") if total(name).any()]
            short = (
                total(f"{name} term") * (1 / np.maximum(total(name), 1e-100)[:, None] - 1) for name in terms
            )
            bias.append(sum(short, np.zeros_like(total("score")))[None, :, : chain.outputs])
        # Each sample's score is centred on its own sum, which also accounts for the ratio in ATT and CATE.
        noise = {
            sample: found.sketch
            - found.weights["base"].sketch[:, :, None] * found.sums["score"][:, : chain.outputs]
            for sample, found in tallies.items()
        }
        outcome = tallies["source"].weights["outcome"]
        units = np.minimum(outcome.units, tallies[chain.population.sample].weights["base"].units)
        value = total("score") + links.reader.offset
        return Estimate(value, noise, np.concatenate(bias), outcome.rows, units, int(total("censored")))
