"""What `identify` returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import Literal

from kgraph.errors import SpecError, quoted
from kgraph.identification import recursion
from kgraph.identification.assumptions import Assumption, assumptions, departures
from kgraph.identification.criterion import Criterion
from kgraph.identification.formula import Expression, Recursion
from kgraph.identification.minimal import minimal_sets
from kgraph.identification.render import Chain, Formula, chain, render
from kgraph.spec import Estimand, Mean, Model


@dataclass(frozen=True, repr=False)
class Identification:
    """An estimand written in terms of what is observed.

    Attributes:
        baseline: The nodes adjusted for, X.
        followup: The nodes that enter the regression and are then averaged given treatment and baseline, M.
        tree: The formula as an immutable tree. It is both what is printed and what is estimated.
    """

    model: Model
    estimand: Estimand
    baseline: tuple[str, ...]
    followup: tuple[str, ...]
    tree: Expression | Recursion
    _criterion: Criterion | None = field(compare=False)

    @property
    def regime(self) -> Literal["static", "dynamic", "sequential"]:
        """Whether the formula needs a follow-up set, or goes period by period."""
        if isinstance(self.tree, Recursion):
            return "sequential"
        return "dynamic" if self.followup else "static"

    @cached_property
    def formula(self) -> Formula:
        """The identifying equation as text, with LaTeX in `.latex`."""
        tree = self.tree
        return recursion.render(tree, self.model) if isinstance(tree, Recursion) else render(tree, self.model)

    @cached_property
    def chain(self) -> Chain:
        """The embeddings that compute the formula, in order."""
        tree = self.tree
        return recursion.chain(tree, self.model) if isinstance(tree, Recursion) else chain(tree, self.model)

    @cached_property
    def assumptions(self) -> tuple[Assumption, ...]:
        """The assumptions that the graph proves, then those it cannot."""
        tree, estimand = self.tree, self.estimand
        if not isinstance(tree, Recursion):
            return (*assumptions(tree), *departures(estimand, sequential=False))
        return (*recursion.assumptions(tree), *departures(estimand, sequential=True))

    @property
    def mean(self) -> Mean:
        """The estimand, or the mean that it wraps."""
        return self.estimand if isinstance(self.estimand, Mean) else self.estimand.estimand

    def minimal_sets(self) -> Iterator[tuple[str, ...]]:
        """Yield, lazily, each valid baseline set from which no node can be dropped.

        Each is valid as `adjust=` with the follow-up left to kgraph, which may then need one where
        `baseline` does not. Sets forced on this estimand play no part.
        """
        if self._criterion is None:
            raise SpecError(
                "A model with several visits has a history for each period, and no list of minimal sets."
            )
        return minimal_sets(self._criterion)

    def __repr__(self) -> str:
        lines = [
            self._title(),
            "  "
            + (self.formula.replace(",  where ", "\n    ") if self.regime == "sequential" else self.formula),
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
        effect = " on ".join(
            quoted((n.name for n in nodes), 4) for nodes in (self.model.treatments, self.model.outcomes)
        )
        return f"{name} of {effect}: identified by the {self.regime} formula"

    def _sections(self) -> dict[str, list[str]]:
        return {
            "Sets": [
                f"baseline: {quoted(self.baseline, most=20) or 'none'}",
                f"follow-up: {quoted(self.followup, most=20) or 'none'}",
            ],
            **({} if self.regime == "sequential" else {"Chain of embeddings": list(map(str, self.chain))}),
            "The graph proves": [str(item) for item in self.assumptions if item.proved],
            "The graph cannot prove": [str(item) for item in self.assumptions if not item.proved],
        }
