"""Stepwise choice of terms by Bayes factors.

A round first sums the residuals against every candidate, roughly, and proposes a few. It then forms the Gram
matrix of those and the model, from which the choice is exact. Early rounds run on a small sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kgraph.data import Array
from kgraph.data.sums import add, map_reduce
from kgraph.ridge.evidence import ABSENT, Evidence
from kgraph.ridge.fit import FLAT
from kgraph.ridge.moments import CHUNK, gram_of
from kgraph.search.cuts import Cuts
from kgraph.search.indices import indices
from kgraph.search.interactions import Interactions, finer
from kgraph.search.moves import Moves
from kgraph.search.sandwich import Sandwich, meat_of
from kgraph.search.score_bends import score_bends
from kgraph.search.space import Proposal, Residuals, Space, SparseModel
from kgraph.search.stages import Block, SearchStage
from kgraph.terms.shapes import Modes, Shape, Step
from kgraph.terms.term import Features, Term, spans_of, within
from kgraph.terms.variables import Label, Number

_OPENING = 128  # features in the very first round, where most proposals only echo the strongest
_PURSUITS = 3
_FIRST_ROUNDS, _LATER_ROUNDS = 6, 4  # the most in a stage
_FIRST_GAIN, _LATER_GAIN = 3.0, 50.0  # in log likelihood, for which a round is followed by another


@dataclass(frozen=True, eq=False)
class Search:
    """Terms are added to the `base`."""

    space: Space
    base: tuple[Term, ...]
    name: str  # of the targets
    effective_targets: float
    room: int  # features, for the model and again for proposals

    def run(self, stages: Sequence[SearchStage], *, pursue: bool) -> SparseModel:
        """Each stage has more rows than the last. Indices are pursued on the first, if at all."""
        first, *later = stages
        variances = {term: 1.0 if term.has_estimated_variance else 1 / FLAT for term in self.base}
        zeros = np.zeros((1 + sum(term.width for term in self.base), first.sample.targets.shape[1]))
        model = self._choose(first, SparseModel(variances, (), zeros), [])
        # An effect that varies with the score is tried first, or many small products would stand in for it.
        if pursue and (crossed := [term for term in self._bends(first, model) if len(term.variables) > 1]):
            model = self._choose(first, model, crossed)
        search, model = self, self._rounds(first, model, _FIRST_ROUNDS, _FIRST_GAIN, _OPENING)
        if pursue:
            search, model = self._pursued(first, model)
        if bends := search._bends(first, model):
            model = search._choose(first, model, bends)
        gained = np.inf
        for stage in later:
            if gained > _LATER_GAIN or not stage.optional:
                before = model.gain
                proposed = [term for term in (*bends, *finer(model.chosen)) if term not in model.variances]
                model = search._rounds(
                    stage, search._choose(stage, model, proposed), _LATER_ROUNDS, _LATER_GAIN
                )
                gained = model.gain - before
        return model

    def _bends(self, stage: SearchStage, model: SparseModel) -> list[Term]:
        return list(score_bends(self.space, model, self.name, stage.clustering.sample))

    def _pursued(self, stage: SearchStage, model: SparseModel) -> tuple["Search", SparseModel]:
        """An index that is chosen joins the search's variables."""
        search, sample = self, stage.sample
        for _ in range(_PURSUITS):
            if proposed := list(indices(search.space, model, sample.features, sample.targets[:, 0])):
                model = search._choose(stage, model, proposed)
            if not set(proposed).intersection(model.chosen):
                break
            search = replace(search, space=search.space.with_indices_of(model))
            model = search._rounds(stage, model, _FIRST_ROUNDS, _FIRST_GAIN)
        return search, model

    def _rounds(
        self, stage: SearchStage, model: SparseModel, most: int, worthwhile: float, opening: float = np.inf
    ) -> SparseModel:
        tried: set[Term] = set()
        for _ in range(most if self.effective_targets and self.space.cuttable else 0):
            enough = np.inf if tried else opening
            proposed = _most_promising(self._propose(stage, model), model, enough)
            if tried.issuperset(proposed):
                break
            tried.update(proposed)
            before, model = model, self._choose(stage, model, proposed)
            if model.gain - before.gain <= worthwhile:
                break
        return model

    def _propose(self, stage: SearchStage, model: SparseModel) -> list[Proposal]:
        singles = tuple(term.products[0] for term in model.chosen if term.width == 1)
        numbers = (variable for variable in self.space.cuttable if isinstance(variable, Number))
        cuts = Cuts(self.space, singles, tuple(v for v in numbers if Term.of(Modes(v)) in model.chosen))
        sample = stage.sample
        pairs = Interactions.among_likeliest(
            self.space, model.chosen, sample.features, sample.residuals(model)
        )

        def add_up(block: Block) -> tuple[Any, ...]:
            both, w = (block.features, block.residuals(model)), block.weight
            by_code = [_sums_by_code(code, *both) for code in self.space.codes]
            return cuts.sums(*both), cuts.fine_sums(*both), pairs.sums(*both), by_code, w.sum(), w @ w

        of_cuts, of_shifts, of_pairs, of_codes, mass, weight_squares = stage.total(add_up)
        noise = 2 * model.noise * weight_squares / mass / self.effective_targets
        found = [
            *cuts.proposals(of_cuts, noise),
            *cuts.shifts(of_shifts, noise),
            *pairs.proposals(of_pairs, mass, noise),
        ]
        for code, sums in zip(self.space.codes, of_codes, strict=True):
            if (score := self.space.rough_log_factor(sums[0], np.sum(sums[1:] ** 2, axis=0), noise)) > 0:
                found.append(Proposal(float(score), (Term.of(Modes(code)),)))
        return found

    def _choose(self, stage: SearchStage, model: SparseModel, proposed: list[Term]) -> SparseModel:
        proposed = [term for term in proposed if not all(map(_smooth_axis, term.products[0]))]
        proposed = list(within(proposed, self.room))
        moves = self._moves(stage, model, [*model.variances, *proposed])
        moves.estimate_variances(term for term in self.base if term.has_estimated_variance)
        before = moves.log_likelihood
        moves.add(proposed)
        moves.revisit(proposed)
        moves.add([term for term in proposed if term not in moves.chosen])
        moves.trim()
        return replace(moves.model(self.base), gain=model.gain + moves.log_likelihood - before)

    def _moves(self, stage: SearchStage, model: SparseModel, terms: list[Term]) -> Moves:
        """The `terms` begin with the model's."""
        sample, design = stage.sample, stage.sample.features(terms).T

        def sums(x: Array, y: Array, w: Array) -> tuple[Any, ...]:
            meat = meat_of(x, y - x[:, : len(model.coefficients)] @ model.coefficients, w)
            return gram_of(x, w), meat, x.T @ (y * w[:, None]), w @ np.sum(y**2, axis=1), w @ w

        def of_block(block: Block) -> tuple[Any, ...]:
            return sums(block.features(terms).T, block.targets, block.weight)

        def of_chunk(start: int) -> tuple[Any, ...]:
            return sums(*(each[start : start + CHUNK] for each in (design, sample.targets, sample.weight)))

        chunks = range(0, len(design), CHUNK)
        totals = stage.total(of_block) if stage.table else map_reduce(of_chunk, add, chunks)
        gram, meat, cross, squares, weight_squares = totals
        mass, spans = gram[0, 0], dict(zip(terms, spans_of(terms, 1), strict=True))
        variances = [1 / FLAT, *(model.variances.get(term, ABSENT / mass) for term in terms)]
        evidence = Evidence(gram, cross, squares, np.repeat(variances, [1, *(term.width for term in terms)]))

        design_effects = dict.fromkeys(terms, 1.0)
        if (clustering := stage.clustering).companions:
            probed = slice(len(clustering.sample))
            left = sample.targets[probed] - design[probed] @ evidence.mean
            design_effects = {
                t: clustering.design_effect(left, design[probed, span]) for t, span in spans.items()
            }
        return Moves(
            space=self.space,
            effective_targets=self.effective_targets,
            effective_rows=mass**2 / weight_squares,
            room=self.room - sum(term.width for term in self.base),
            evidence=evidence,
            sandwich=Sandwich(meat, None if stage.table else (design, sample.targets, sample.weight)),
            spans=spans,
            design_effects=design_effects,
            chosen=list(model.chosen),
        )


def _sums_by_code(code: Label, features: Features, residuals: Residuals) -> Array:
    """(1 + targets, levels): of the weights, then of the weighted residuals."""
    values, size = features.values(code), len(code.levels) + 1
    return np.array([np.bincount(values, each, size) for each in (residuals.weight, *residuals.weighted)])


def _most_promising(proposals: list[Proposal], model: SparseModel, enough: float) -> list[Term]:
    """New terms, the best first, until they have `enough` features."""
    terms: dict[Term, None] = {}
    for proposal in sorted(proposals, key=lambda proposal: -proposal.score):
        if sum(term.width for term in terms) < enough:
            terms |= {term: None for term in proposal.terms if term not in model.variances}
    return list(terms)


def _smooth_axis(shape: Shape) -> bool:
    """Products of these alone are in the base already."""
    return shape.variable.axis and not isinstance(shape, Step)
