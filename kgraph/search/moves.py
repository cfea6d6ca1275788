"""Taking terms in and out of a model, exactly, from one Gram matrix."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from heapq import heapify, heappop, heappush

import numpy as np

from kgraph.ridge.evidence import ABSENT, VARIANCES, BlockEvidence, Evidence
from kgraph.search.sandwich import Sandwich
from kgraph.search.space import Space, SparseModel, cost
from kgraph.terms.term import Term

_MOST_CHOSEN = 800  # features, besides those of codes


@dataclass
class Moves:
    """A term that is out has a variance too small to matter."""

    space: Space
    effective_targets: float
    effective_rows: float
    room: int  # features, for the chosen terms
    evidence: Evidence
    sandwich: Sandwich
    spans: dict[Term, slice]
    design_effects: dict[Term, float]  # by which clusters raise the variance of each term's coefficients
    chosen: list[Term]

    @property
    def mass(self) -> float:
        return float(self.evidence.gram[0, 0])

    @property
    def absent(self) -> float:
        return ABSENT / self.mass

    @property
    def log_likelihood(self) -> float:
        """Up to a constant."""
        squares = self.evidence.squares + self.evidence.floor
        return float(-self.mass / 2 * self.effective_targets * np.log(squares))

    def model(self, base: Sequence[Term]) -> SparseModel:
        """The fit on the `base` and the chosen terms alone."""
        kept, whole = [*base, *self.chosen], self.evidence
        index = np.r_[0, *(self.spans[term] for term in kept)]
        fit = Evidence(
            whole.gram[np.ix_(index, index)], whole.cross[index], whole.total, whole.variance[index]
        )
        variances = {term: float(whole.variance[self.spans[term].start]) for term in kept}
        noise = (fit.squares + fit.floor) / max(self.mass - 1, 1.0)
        return SparseModel(variances, tuple(self.chosen), fit.mean, noise)

    def _best(self, term: Term, *, robust: bool = False) -> tuple[float, BlockEvidence, float]:
        """The log posterior odds for the term, at the variance that suits it best."""
        profile = self.evidence.profile(self.spans[term])
        rows = max(self.effective_rows - 1, 1.0) / self.design_effects[term]
        factors = self.effective_targets * profile.log_factors(rows)
        against = cost(term.products[0], self.space)
        if robust and factors.max() > against:
            for robust_rows in self.sandwich.rows(self.evidence, profile, VARIANCES[factors.argmax()]):
                factors = self.effective_targets * profile.log_factors(min(rows, robust_rows))
                if factors.max() > against:
                    break
        return float(factors.max() - against), profile, max(float(VARIANCES[factors.argmax()]), self.absent)

    def estimate_variances(self, terms: Iterable[Term]) -> None:
        for term in terms:
            self.evidence.change(*self._best(term)[1:])

    def _take(self, term: Term, profile: BlockEvidence, variance: float) -> None:
        self.evidence.change(profile, variance)
        self.chosen.append(term)

    def _drop(self, term: Term) -> None:
        self.evidence.change(self.evidence.profile(self.spans[term]), self.absent)
        self.chosen.remove(term)

    def trim(self) -> None:
        """Drop the least likely terms until the rest are few enough for the rows and for a plan's memory."""

        rows = self.effective_rows

        def crowded() -> bool:
            widths = [t.width for t in self.chosen if t.variables[0] not in self.space.codes]
            room = self.room - sum(term.width for term in self.chosen)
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
