"""What `identify` returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import Literal

from kgraph.errors import SpecError, quoted
from kgraph.identification import detour_words, events, recursion, reference_words, summaries
from kgraph.identification.assumptions import Assumption, assumptions, departures, in_a_trial
from kgraph.identification.criterion import Criterion
from kgraph.identification.formula import Compliers, Detour, Expression, FrontDoor, Recursion
from kgraph.identification.minimal import minimal_sets
from kgraph.identification.render import Chain, Formula, chain, render
from kgraph.spec import Estimand, Event, Mean, Model, PerUnit, Plain, Sensitivity, Subgroups
from kgraph.spec.estimands import mean_of, reference_based_of
from kgraph.spec.timing import timing_of

_POPULATIONS = {
    "att": "those who received one treatment",
    "cate": "one subgroup",
    "subgroups": "one subgroup",
    "shift": "the target",
}


@dataclass(frozen=True, repr=False)
class Identification:
    """An estimand written in terms of what is observed.

    Attributes:
        baseline: The nodes adjusted for, X.
        followup: The nodes that enter the regression and are then averaged given treatment and baseline, M.
        tree: The formula as an immutable tree. It is both what is printed and what is estimated.
        auxiliary: Further nodes that must be read for imputation to be valid.
    """

    model: Model
    estimand: Estimand
    baseline: tuple[str, ...]
    followup: tuple[str, ...]
    tree: Expression | Recursion | Detour
    _criterion: Criterion | None = field(compare=False)
    auxiliary: tuple[str, ...] = ()
    _of_holes: tuple[Assumption, ...] = ()

    @property
    def regime(self) -> Literal["static", "dynamic", "sequential", "mediation", "front-door", "instrumental"]:
        """Whether the formula needs a follow-up set, goes period by period, or leaves the back door."""
        if isinstance(self.tree, Detour):
            if isinstance(self.tree, Compliers):
                return "instrumental"
            return "front-door" if isinstance(self.tree, FrontDoor) else "mediation"
        if self.model.is_sequential:
            return "sequential"
        return "dynamic" if self.followup else "static"

    @cached_property
    def formula(self) -> Formula:
        """The identifying equation as text, with LaTeX in `.latex`."""
        if isinstance(self.model.outcome, Event):
            plain = not isinstance(self.tree, Recursion | Detour)
            return events.with_hazards(self._equation(), self.model, self.estimand, readout_shown=plain)
        return self._equation()

    def _equation(self) -> Formula:
        estimand, based = self.estimand, reference_based_of(self.estimand)
        if based and based.methods != ("at_random",):
            found = reference_words.reference_based(self.model, based, _POPULATIONS.get(self.mean.type))
        else:
            found = self._at_random()
        if isinstance(estimand, Sensitivity) and (based or isinstance(self.tree, Recursion)):
            return reference_words.with_delta(found, per_visit=estimand.per_visit)
        return found

    def _at_random(self) -> Formula:
        if isinstance(mean := self.mean, PerUnit):
            completed = self.regime != "static"
            return summaries.slope(self.model, mean, self.baseline, completed=completed)
        return (
            summaries.within_subgroups(self._of_tree(), mean)
            if isinstance(mean, Subgroups)
            else self._of_tree()
        )

    def _of_tree(self) -> Formula:
        if isinstance(tree := self.tree, Detour):
            return detour_words.render(tree)
        if isinstance(tree, Recursion):
            return recursion.render(tree, self.model, self._sets_treatment)
        return render(tree, self.model)

    @cached_property
    def chain(self) -> Chain:
        """The steps that compute the formula, in order."""
        if isinstance(tree := self.tree, Detour):
            return detour_words.chain(tree)
        if isinstance(tree, Recursion):
            return recursion.chain(tree, self.model, self._sets_treatment)
        return chain(tree, self.model)

    @cached_property
    def assumptions(self) -> tuple[Assumption, ...]:
        """The assumptions that follow from the graph, then the others."""
        stated = (*self._of_holes, *self._of_formula())
        if isinstance(mean := self.mean, PerUnit):
            stated = tuple(summaries.of_a_slope(stated, self.model, mean))
        if self.model.is_trial and self._sets_treatment and not isinstance(self.tree, Detour):
            stated = tuple(in_a_trial(stated, self.model))
        if timing := timing_of(self.model):
            treatments = (node.name for node in self.model.treatments if self._sets_treatment)
            given = (*treatments, *self.baseline, *self.followup)
            return tuple(events.for_times(stated, timing, given))
        return stated

    def _of_formula(self) -> tuple[Assumption, ...]:
        tree, estimand = self.tree, self.estimand
        if isinstance(tree, Detour):
            return (*detour_words.assumptions(tree), *detour_words.listed_order(tree, self.model))
        if not isinstance(tree, Recursion):
            return (*assumptions(tree), *departures(estimand, sequential=False))
        own = recursion.assumptions(tree, self._sets_treatment)
        return (*own, *departures(estimand, sequential=self.model.is_sequential))

    @property
    def _sets_treatment(self) -> bool:
        return not isinstance(self.mean, Mean)

    @property
    def mean(self) -> Plain:
        """The estimand, or the mean that it wraps."""
        return mean_of(self.estimand)

    def minimal_sets(self) -> Iterator[tuple[str, ...]]:
        """Yield, lazily, each valid baseline set from which no node can be dropped.

        Each is valid as `adjust=` with the follow-up left to kgraph, which may then need one where
        `baseline` does not. Sets forced on this estimand play no part.
        """
        if self._criterion is None:
            raise SpecError(
                "Minimal sets are for one treatment's effect by the static or dynamic formula. Print this "
                "identification to see what it adjusts for."
            )
        return minimal_sets(self._criterion)

    def __repr__(self) -> str:
        several_lines = self.regime == "sequential" or reference_based_of(self.estimand)
        lines = [
            self._title(),
            "  " + (self.formula.replace(",  where ", "\n    ") if several_lines else self.formula),
        ]
        for heading, items in self._sections().items():
            lines += ["", heading, *(f"  {item}" for item in items)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        lists = "".join(
            f"<b>{heading}</b><ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"
            for heading, items in self._sections().items()
        )
        plain = '<div class="tex2jax_ignore mathjax_ignore">{}</div>'.format
        return (
            plain(f"<b>{escape(self._title())}</b>")
            + f"<p>$${escape(self.formula.latex)}$$</p>"
            + plain(lists)
        )

    def _title(self) -> str:
        name = type(self.estimand).__name__
        if inner := getattr(self.estimand, "estimand", None):
            name += f"({type(inner).__name__})"
        ends = ([self.model.treatments] if self._sets_treatment else []) + [self.model.outcomes]
        effect = " on ".join(quoted((node.name for node in nodes), 4) for nodes in ends)
        return f"{name} of {effect}: identified by the {self.regime} formula"

    def _sections(self) -> dict[str, list[str]]:
        return {
            "Sets": [
                f"baseline: {quoted(self.baseline, most=20) or 'none'}",
                f"follow-up: {quoted(self.followup, most=20) or 'none'}",
            ],
            "The graph assumes": [str(item) for item in self.assumptions if item.proved],
            "Also assumed": [str(item) for item in self.assumptions if not item.proved],
        }
