"""Stepwise choice of terms by Bayes factors.

A round first sums the residuals against every candidate, roughly, and proposes a few. It then forms the Gram
matrix of those and the model, from which the choice is exact. Early rounds run on a small sample.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from heapq import heapify, heappop, heappush

import numpy as np

from kgraph.data import Array
from kgraph.ridge.dependence import Clustering
from kgraph.ridge.evidence import ABSENT, VARIANCES, Evidence, Profile
from kgraph.ridge.fit import FLAT
from kgraph.ridge.moments import gram_of
from kgraph.search.cuts import Cuts
from kgraph.search.indices import indices
from kgraph.search.interactions import Interactions, finer
from kgraph.search.links import links
from kgraph.search.sandwich import Sandwich
from kgraph.search.space import Model, Proposal, Residuals, Space, cost
from kgraph.terms.shapes import Modes, Shape, Step
from kgraph.terms.term import Features, Term, spans_of, within
from kgraph.terms.variables import Number

_MOST_CHOSEN = 800  # features, besides those of codes
_ENOUGH_PROPOSED = 128  # features
_PURSUITS = 3


@dataclass(frozen=True, eq=False)
class Stage:
    """Rows to search on with their targets, and the most rounds to spend there."""

    features: Features
    targets: Array  # (rows, targets)
    clustering: Clustering
    rounds: int
    worthwhile: float  # the gain in log likelihood for which a round is followed by another


@dataclass(frozen=True, eq=False)
class Search:
    """Terms are added to the `base`."""

    space: Space
    base: tuple[Term, ...]
    name: str  # of the targets
    worth: float
    room: int  # features, for the model and again for proposals

    def run(self, stages: Sequence[Stage], *, pursue: bool) -> Model:
        """After the first stage, it may `pursue` indices on that stage's rows."""
        model = Model({term: 1.0 if term.is_weighed else 1 / FLAT for term in self.base})
        first, *later = stages
        model = self._choose(first, model, [])
        # A bend in the sum of the lines is tried first, or many small products would stand in for it.
        if pursue and (bends := list(links(self.space, model, self.name, first.clustering.sample))):
            model = self._choose(first, model, bends)
        search, model = self, self._rounds(first, model)
        for _ in range(_PURSUITS if pursue else 0):
            if proposed := list(indices(search.space, model, first.features, first.targets[:, 0])):
                model = search._choose(first, model, proposed)
            if not set(proposed).intersection(model.chosen):
                break
            search = replace(search, space=search.space.with_indices_of(model))
            model = search._rounds(first, model)
        if bends := list(links(search.space, model, self.name, first.clustering.sample)):
            model = search._choose(first, model, bends)
        for stage in later:
            proposed = [term for term in (*bends, *finer(model.chosen)) if term not in model.variances]
            model = search._rounds(stage, search._choose(stage, model, proposed))
        return model

    def _rounds(self, stage: Stage, model: Model) -> Model:
        tried: set[Term] = set()
        for _ in range(stage.rounds if self.worth and self.space.cuttable else 0):
            proposed = _most_promising(self._propose(stage, model), model)
            if tried.issuperset(proposed):
                break
            tried.update(proposed)
            before, model = model, self._choose(stage, model, proposed)
            if len(stage.targets) / 2 * self.worth * np.log(before.noise / model.noise) <= stage.worthwhile:
                break
        return model

    def _propose(self, stage: Stage, model: Model) -> list[Proposal]:
        features, codes, weight = stage.features, self.space.codes, stage.features.rows.weight
        residuals = Residuals(weight, weight * (stage.targets.T - model(features)))
        singles = tuple(term.products[0] for term in model.chosen if term.width == 1)
        numbers = (variable for variable in self.space.cuttable if isinstance(variable, Number))
        cuts = Cuts(self.space, singles, tuple(v for v in numbers if Term.of(Modes(v)) in model.chosen))
        pairs = Interactions.among_likeliest(self.space, model.chosen, features, residuals)
        noise = 2 * model.noise * (weight @ weight) / weight.sum() / self.worth
        found = [
            *cuts.proposals(cuts.sums(features, residuals), noise),
            *cuts.shifts(cuts.fine_sums(features, residuals), noise),
            *pairs.proposals(pairs.sums(features, residuals), weight.sum(), noise),
        ]
        for code in codes:
            by_code = partial(np.bincount, features.values(code), minlength=len(code.levels) + 1)
            signals = np.sum([by_code(weights=each) ** 2 for each in residuals.weighted], axis=0)
            if (score := self.space.promise(by_code(weights=weight), signals, noise)) > 0:
                found.append(Proposal(float(score), (Term.of(Modes(code)),)))
        return found

    def _choose(self, stage: Stage, model: Model, proposed: list[Term]) -> Model:
        proposed = [term for term in proposed if not all(map(_smooth_axis, term.products[0]))]
        proposed = list(within(proposed, self.room))
        terms = [*model.variances, *proposed]
        design, y, w = stage.features(terms).T, stage.targets, stage.features.rows.weight
        gram, cross, squares = gram_of(design, w), design.T @ (y * w[:, None]), w @ np.sum(y**2, axis=1)
        mass, spans = gram[0, 0], dict(zip(terms, spans_of(terms, 1), strict=True))
        absent = ABSENT / mass
        variances = [model.variances.get(term, absent) for term in terms]
        evidence = Evidence(
            gram, cross, squares, np.repeat([1 / FLAT, *variances], [1, *(t.width for t in terms)])
        )

        residuals, effective_rows = y - design @ evidence.mean, mass**2 / (w @ w)
        rows = dict.fromkeys(terms, max(effective_rows - 1, 1.0))
        if (clustering := stage.clustering).companions:
            probed = slice(len(clustering.sample))
            for term, span in spans.items():
                rows[term] /= clustering.design_effect(residuals[probed], design[probed, span])
        choice = _Choice(
            self, evidence, Sandwich.of(design, y, w, residuals), spans, rows, absent, list(model.chosen)
        )
        choice.reweigh(term for term in self.base if term.is_weighed)
        choice.add(proposed)
        choice.revisit(proposed)
        choice.add([term for term in proposed if term not in choice.chosen])
        choice.trim(effective_rows)

        kept = [*self.base, *choice.chosen]
        index = np.r_[0, *(spans[term] for term in kept)]
        fit = Evidence(gram[np.ix_(index, index)], cross[index], squares, evidence.variance[index])
        variances = [float(evidence.variance[spans[term].start]) for term in kept]
        noise = (fit.squares + fit.floor) / max(mass - 1, 1.0)
        return Model(dict(zip(kept, variances, strict=True)), tuple(choice.chosen), fit.mean, noise)


def _most_promising(proposals: list[Proposal], model: Model) -> list[Term]:
    """New terms, until there are enough features for a round. Many of the rest only echo these."""
    terms: dict[Term, None] = {}
    for proposal in sorted(proposals, key=lambda proposal: -proposal.score):
        if sum(term.width for term in terms) < _ENOUGH_PROPOSED:
            terms |= {term: None for term in proposal.terms if term not in model.variances}
    return list(terms)


def _smooth_axis(shape: Shape) -> bool:
    """Products of these alone are in the base already."""
    return shape.variable.axis and not isinstance(shape, Step)


@dataclass
class _Choice:
    """Moves among the terms of one Gram matrix. A term that is out has a variance too small to matter."""

    search: Search
    evidence: Evidence
    sandwich: Sandwich
    spans: dict[Term, slice]
    rows: dict[Term, float]
    absent: float
    chosen: list[Term]

    def _best(self, term: Term, *, robust: bool = False) -> tuple[float, Profile, float]:
        """The log posterior odds for the term, at the variance that suits it best."""
        profile = self.evidence.profile(self.spans[term])
        factors = self.search.worth * profile.log_factors(self.rows[term])
        against = cost(term.products[0], self.search.space)
        if robust and factors.max() > against:
            for rows in self.sandwich.rows(self.evidence, profile, VARIANCES[factors.argmax()]):
                factors = self.search.worth * profile.log_factors(min(self.rows[term], rows))
                if factors.max() > against:
                    break
        return float(factors.max() - against), profile, max(float(VARIANCES[factors.argmax()]), self.absent)

    def reweigh(self, terms: Iterable[Term]) -> None:
        for term in terms:
            self.evidence.change(*self._best(term)[1:])

    def _take(self, term: Term, profile: Profile, variance: float) -> None:
        self.evidence.change(profile, variance)
        self.chosen.append(term)

    def _drop(self, term: Term) -> None:
        self.evidence.change(self.evidence.profile(self.spans[term]), self.absent)
        self.chosen.remove(term)

    def trim(self, rows: float) -> None:
        """Drop the least likely terms until the rest are few enough for the rows and for a plan's memory."""

        def crowded() -> bool:
            widths = [t.width for t in self.chosen if t.variables[0] not in self.search.space.codes]
            room = self.search.room - sum(term.width for term in (*self.search.base, *self.chosen))
            return (
                room < 0
                or sum(widths) > min(_MOST_CHOSEN, 200 + rows / 8, 2 * rows)
                or len(widths) > rows / 4
            )

        while crowded():
            self._drop(min(self.chosen, key=lambda term: self._best(term)[0] / np.sqrt(term.width)))

    def add(self, terms: Sequence[Term]) -> None:
        """The best first. Odds seldom rise as rivals enter, so only the leader's are worked out again."""
        queue = [(-self._best(term)[0], index) for index, term in enumerate(terms)]
        heapify(queue)
        while queue and queue[0][0] < 0:
            index = heappop(queue)[1]
            odds, profile, variance = self._best(terms[index], robust=True)
            if queue and odds < -queue[0][0]:
                heappush(queue, (-odds, index))
            elif odds > 0:
                self._take(terms[index], profile, variance)

    def revisit(self, proposed: Sequence[Term]) -> None:
        """Take each chosen term out, and put back the best in the same variables, if any is worth it."""
        for term in list(self.chosen):
            self._drop(term)
            rivals = [t for t in proposed if set(t.variables) == set(term.variables) and t not in self.chosen]
            found = {rival: self._best(rival, robust=True) for rival in dict.fromkeys([term, *rivals])}
            best = max(found, key=lambda rival: found[rival][0] + 1e-3 * (rival == term))
            if found[best][0] > 0:
                self._take(best, *found[best][1:])
