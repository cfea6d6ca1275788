"""What `identify` returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import Literal

from kgraph.errors import quoted
from kgraph.identification.assumptions import Assumption, assumptions
from kgraph.identification.criterion import Criterion
from kgraph.identification.formula import Expression
from kgraph.identification.minimal import minimal_sets
from kgraph.identification.render import Chain, Formula, chain, render
from kgraph.spec import Estimand, Model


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
    tree: Expression
    _criterion: Criterion = field(compare=False)

    @property
    def regime(self) -> Literal["static", "dynamic"]:
        """Whether the formula needs a follow-up set."""
        return "dynamic" if self.followup else "static"

    @cached_property
    def formula(self) -> Formula:
        """The identifying equation as text, with LaTeX in `.latex`."""
        return render(self.tree, self.model)

    @cached_property
    def chain(self) -> Chain:
        """The embeddings that compute the formula, in order."""
        return chain(self.tree, self.model)

    @cached_property
    def assumptions(self) -> tuple[Assumption, ...]:
        """The assumptions that the graph proves, then those it cannot."""
        return assumptions(self.tree)

    def minimal_sets(self) -> Iterator[tuple[str, ...]]:
        """Yield, lazily, each valid baseline set from which no node can be dropped.

        Each is valid as `adjust=` with the follow-up left to kgraph, which may then need one where
        `baseline` does not. Sets forced on this estimand play no part.
        """
        return minimal_sets(self._criterion)

    def __repr__(self) -> str:
        lines = [self._title(), f"  {self.formula}"]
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
        effect = f"'{self.model.treatment.name}' on '{self.model.outcome.name}'"
        return f"{name} of {effect}: identified by the {self.regime} formula"

    def _sections(self) -> dict[str, list[str]]:
        return {
            "Sets": [
                f"baseline: {quoted(self.baseline, most=20) or 'none'}",
                f"follow-up: {quoted(self.followup, most=20) or 'none'}",
            ],
            "Chain of embeddings": [str(link) for link in self.chain],
            "The graph proves": [str(item) for item in self.assumptions if item.proved],
            "The graph cannot prove": [str(item) for item in self.assumptions if not item.proved],
        }
