"""Stepwise choice of terms by Bayes factors.

A round takes two passes over the rows. The first sums the residuals against every candidate, roughly, and
proposes a few. The second forms the Gram matrix of those and the model, from which the choice is exact.
Early rounds run on a sample, so that a large table needs few.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from heapq import heapify, heappop, heappush
from typing import Any

import numpy as np

from kgraph.data import Rows
from kgraph.data.sums import summed
from kgraph.ridge.dependence import Clustering
from kgraph.ridge.evidence import ABSENT, VARIANCES, Evidence, Profile
from kgraph.ridge.fit import FLAT
from kgraph.ridge.moments import CHUNK, Source, Targets, gram_of
from kgraph.search.cuts import Cuts
from kgraph.search.indices import indices
from kgraph.search.interactions import Interactions, finer
from kgraph.search.links import links
from kgraph.search.space import Model, Proposal, Residuals, Space, cost
from kgraph.terms.shapes import Modes, Shape, Step
from kgraph.terms.term import Features, Term, spans_of, within
from kgraph.terms.variables import Number

_MOST_CHOSEN = 800  # features, besides those of codes
_PURSUITS = 3


@dataclass(frozen=True)
class Stage:
    """Rows to search on, and the most rounds to spend there."""

    source: Source
    clustering: Clustering
    rounds: int
    worthwhile: float  # the gain in log likelihood for which a round is followed by another


@dataclass(frozen=True, eq=False)
class Search:
    """The `targets` are worth so many independent ones. Terms are added to the `base`."""

    space: Space
    base: tuple[Term, ...]
    name: str  # of the targets
    targets: Targets
    worth: float
    seen_only: bool
    room: int  # features, for the model and again for proposals

    def run(self, stages: Sequence[Stage], pursued: Rows | None = None) -> Model:
        """After the first stage, indices are sought on the `pursued` rows, if there are any."""
        model = Model({term: 1.0 if term.is_weighed else 1 / FLAT for term in self.base})
        first, *later = stages
        search, model = self, self._rounds(first, self._choose(first, model, []))
        for _ in range(_PURSUITS if pursued else 0):
            assert pursued is not None
            if proposed := list(indices(search.space, model, pursued, self.targets(pursued)[:, 0])):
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
            found = (term for each in self._propose(stage, model) for term in each.terms)
            proposed = [term for term in dict.fromkeys(found) if term not in model.variances]
            if tried.issuperset(proposed):
                break
            tried.update(proposed)
            before, model = model, self._choose(stage, model, proposed)
            if stage.source.n / 2 * self.worth * np.log(before.noise / model.noise) <= stage.worthwhile:
                break
        return model

    def _total(self, stage: Stage, fn: Callable[[Features], Any]) -> Any:
        def add_up(block: Rows) -> Any:
            return summed(fn, map(Features, (block[block.seen] if self.seen_only else block).chunks(CHUNK)))

        return stage.source.total(add_up)

    def _residuals(self, model: Model, features: Features) -> Residuals:
        rows = features.rows
        return Residuals(rows.weight, rows.weight * (self.targets(rows).T - model(features)))

    def _propose(self, stage: Stage, model: Model) -> list[Proposal]:
        sample, codes = Features(stage.clustering.sample), self.space.codes
        singles = tuple(term.products[0] for term in model.chosen if term.width == 1)
        numbers = (variable for variable in self.space.cuttable if isinstance(variable, Number))
        cuts = Cuts(self.space, singles, tuple(v for v in numbers if Term.of(Modes(v)) in model.chosen))
        pairs = Interactions.among_likeliest(self.space, model.chosen, sample, self._residuals(model, sample))

        def add_up(features: Features) -> Any:
            residuals = self._residuals(model, features)
            by_code = [
                np.array([np.bincount(features.values(code), x, len(code.levels) + 1) for x in addends])
                for addends in [(residuals.weight, *residuals.weighted)]
                for code in codes
            ]
            sums = (sums(features, residuals) for sums in (cuts.sums, cuts.fine_sums, pairs.sums))
            return *sums, by_code, residuals.weight.sum(), residuals.weight @ residuals.weight

        binned, fine, products, by_code, mass, squared = self._total(stage, add_up)
        noise = 2 * model.noise * squared / mass / self.worth
        found = [
            *cuts.proposals(binned, noise),
            *cuts.shifts(fine, noise),
            *pairs.proposals(products, mass, noise),
        ]
        for code, (weight, *totals) in zip(codes, by_code, strict=True):
            if (score := self.space.promise(weight, np.sum(np.square(totals), axis=0), noise)) > 0:
                found.append(Proposal(float(score), (Term.of(Modes(code)),)))
        return sorted(found, key=lambda proposal: -proposal.score)

    def _gather(self, terms: Sequence[Term], features: Features) -> Any:
        design, y, w = features(terms).T, self.targets(features.rows), features.rows.weight
        return gram_of(design, w), design.T @ (y * w[:, None]), w @ np.sum(y**2, axis=1), w @ w

    def _choose(self, stage: Stage, model: Model, proposed: list[Term]) -> Model:
        proposed = [term for term in proposed if not all(map(_smooth_axis, term.products[0]))]
        proposed = list(within(proposed, self.room))
        terms = [*model.variances, *proposed]
        gram, cross, squares, squared = self._total(stage, partial(self._gather, terms))
        mass, spans = gram[0, 0], dict(zip(terms, spans_of(terms, 1), strict=True))
        absent = ABSENT / mass
        variances = [model.variances.get(term, absent) for term in terms]
        evidence = Evidence(
            gram, cross, squares, np.repeat([1 / FLAT, *variances], [1, *(t.width for t in terms)])
        )

        rows = dict.fromkeys(terms, max(mass**2 / squared - 1, 1.0))
        if (clustering := stage.clustering).companions:
            design = Features(clustering.sample)(terms).T
            residuals = self.targets(clustering.sample) - design @ evidence.mean
            rows = {t: rows[t] / clustering.design_effect(residuals, design[:, spans[t]]) for t in terms}
        choice = _Choice(self, evidence, spans, rows, absent, list(model.chosen))
        choice.reweigh(term for term in self.base if term.is_weighed)
        choice.add(proposed)
        choice.revisit(proposed)
        choice.add([term for term in proposed if term not in choice.chosen])
        choice.trim(mass**2 / squared)

        kept = [*self.base, *choice.chosen]
        index = np.r_[0, *(spans[term] for term in kept)]
        fit = Evidence(gram[np.ix_(index, index)], cross[index], squares, evidence.variance[index])
        variances = [float(evidence.variance[spans[term].start]) for term in kept]
        noise = (fit.squares + fit.floor) / max(mass - 1, 1.0)
        return Model(dict(zip(kept, variances, strict=True)), tuple(choice.chosen), fit.mean, noise)


def _smooth_axis(shape: Shape) -> bool:
    """Products of these alone are in the base already."""
    return shape.variable.axis and not isinstance(shape, Step)


@dataclass
class _Choice:
    """Moves among the terms of one Gram matrix. A term that is out has a variance too small to matter."""

    search: Search
    evidence: Evidence
    spans: dict[Term, slice]
    rows: dict[Term, float]
    absent: float
    chosen: list[Term]

    def _best(self, term: Term) -> tuple[float, Profile, float]:
        """The log posterior odds for the term, at the variance that suits it best."""
        profile = self.evidence.profile(self.spans[term])
        factors = self.search.worth * profile.log_factors(self.rows[term])
        odds = factors.max() - cost(term.products[0], self.search.space)
        return float(odds), profile, max(float(VARIANCES[factors.argmax()]), self.absent)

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
            odds, profile, variance = self._best(terms[index])
            if queue and odds < -queue[0][0]:
                heappush(queue, (-odds, index))
            elif odds > 0:
                self._take(terms[index], profile, variance)

    def revisit(self, proposed: Sequence[Term]) -> None:
        """Take each chosen term out, and put back the best in the same variables, if any is worth it."""
        for term in list(self.chosen):
            self._drop(term)
            rivals = [t for t in proposed if set(t.variables) == set(term.variables) and t not in self.chosen]
            found = {rival: self._best(rival) for rival in dict.fromkeys([term, *rivals])}
            best = max(found, key=lambda rival: found[rival][0] + 1e-3 * (rival == term))
            if found[best][0] > 0:
                self._take(best, *found[best][1:])
