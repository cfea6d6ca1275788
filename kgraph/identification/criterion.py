"""When a baseline set X and a follow-up set M make the formula equal the estimand.

1. X holds no node on a causal path from the treatment D to the outcome Y, nor a descendant of one.
2. X d-separates D and Y once the first edge of each such path is removed.
3. D, X and M d-separate Y from the selection S.
4. In a target population, D, X and M also d-separate Y from a node pointing into all that differs there.

Given 3, condition 4 is the same with or without S in the conditioning set, by the contraction and
intersection properties of d-separation. When the share of unseen outcomes is needed too, S is a
second outcome in 1, 2 and 4.
"""

from collections.abc import Set
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from kgraph.identification.dag import Dag, Path

POPULATION = ""
"""The node that points into whatever differs in the target. No declared node has a blank name."""


@dataclass(frozen=True)
class Violation:
    """A condition that fails, and the path that shows it."""

    condition: Literal["confounded", "selected", "shifted"]
    path: Path
    dag: Dag
    given: Set[str]


@dataclass(frozen=True)
class Criterion:
    """The four conditions, for one graph and one question."""

    dag: Dag
    treatment: str
    outcome: str
    selection: str | None
    covariates: Set[str]
    """The nodes measured for everyone, from which X and M are drawn."""
    held: Set[str] = frozenset()
    """What X must hold: the node a CATE conditions on."""
    differs: tuple[str, ...] | None = None
    unseen: bool = False
    """Whether the chain must also give P(S(d) = 0)."""

    @property
    def outcomes(self) -> tuple[str, ...]:
        return (self.outcome, self.selection) if self.unseen and self.selection else (self.outcome,)

    @cached_property
    def affected(self) -> set[str]:
        """The treatment and its descendants."""
        return self.dag.descendants([self.treatment])

    @cached_property
    def mediators(self) -> set[str]:
        """The nodes after the treatment on its causal paths, the outcomes they end in included."""
        return (self.affected & self.dag.ancestors(self.outcomes)) - {self.treatment}

    @cached_property
    def allowed(self) -> set[str]:
        """The covariates that condition 1 lets into X."""
        return set(self.covariates) - self.dag.descendants(self.mediators)

    @cached_property
    def backdoor(self) -> Dag:
        """The graph of condition 2."""
        children = self.dag.children[self.treatment]
        return self.dag.with_children(self.treatment, (c for c in children if c not in self.mediators))

    @cached_property
    def core(self) -> set[str]:
        """The ancestors of D, the outcomes and the held node, where every minimal X lies."""
        return self.dag.ancestors([self.treatment, *self.outcomes, *self.held])

    @cached_property
    def _populations(self) -> Dag:
        return self.dag.with_children(POPULATION, self.differs or ())

    def violation(self, baseline: Set[str], followup: Set[str]) -> Violation | None:
        """The first of conditions 2 to 4 that fails, for a baseline within `allowed`."""
        return self.confounding(baseline) or self.distortion({*baseline, *followup})

    def confounding(self, baseline: Set[str]) -> Violation | None:
        """Condition 2."""
        path = self.backdoor.open_path([self.treatment], self.outcomes, baseline)
        return Violation("confounded", path, self.dag, baseline) if path else None

    def distortion(self, regressors: Set[str]) -> Violation | None:
        """Conditions 3 and 4: the regression among the source's selected rows holds for everyone."""
        given = {self.treatment, *regressors}
        if self.selection and (path := self.dag.open_path([self.outcome], [self.selection], given)):
            return Violation("selected", path, self.dag, given)
        if not self.differs:
            return None
        if path := self._populations.open_path([POPULATION], [self.outcome], given):
            return Violation("shifted", path, self._populations, given)
        if self.unseen and self.selection:
            # The unseen are those the source's mechanism would lose, so the target's own matters
            # only through what it changes downstream.
            differs = [node for node in self.differs if node != self.selection]
            if self.selection in self.differs:
                differs += self.dag.children[self.selection]
            dag = self.dag.with_children(POPULATION, differs)
            if path := dag.open_path([POPULATION], [self.selection], given):
                return Violation("shifted", path, dag, given)
        return None

    def followup_differs(self, baseline: Set[str], followup: Set[str]) -> bool:
        """Whether P(m | d, x) may be different in the target."""
        given = {self.treatment, *baseline}
        return bool(self.differs and self._populations.open_path([POPULATION], followup, given))
