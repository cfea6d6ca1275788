"""The formula tree as text, as LaTeX, and as a chain of embeddings."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

from kgraph.identification.formula import (
    Derivative,
    Detour,
    Expression,
    FollowUpLaw,
    Integral,
    Population,
    Regression,
    Tilt,
    each_of,
)
from kgraph.spec import Model
from kgraph.spec.periods import Period

_MOST_INLINE = 3
_MOST_LISTED = 12


class Formula(str):
    """A formula as text, with its LaTeX in `latex`."""

    latex: str

    def __new__(cls, text: str, latex: str = "") -> Self:
        formula = super().__new__(cls, text)
        formula.latex = latex
        return formula

    def _repr_latex_(self) -> str:
        return f"$${self.latex}$$"


@dataclass(frozen=True)
class Embedding:
    """One link of the chain: the part of the tree it stands for, as a formula and in words."""

    term: Regression | FollowUpLaw | Population | Period | Detour
    formula: Formula
    description: str

    def __str__(self) -> str:
        return f"{self.formula}: {self.description}"


class Chain(tuple[Embedding, ...]):
    """The embeddings in the order they are applied, the outcome regression first."""

    def __repr__(self) -> str:
        return "\n".join(f"{number}. {link}" for number, link in enumerate(self, 1))


def render(tree: Expression, model: Model) -> Formula:
    """The identifying equation."""
    return Formula(_Writer(tree, model, _TEXT).equation(), _Writer(tree, model, _LATEX).equation())


def chain(tree: Expression, model: Model) -> Chain:
    """Each regression and law of the tree once, innermost first."""
    text, latex = _Writer(tree, model, _TEXT), _Writer(tree, model, _LATEX)
    order = (Regression, FollowUpLaw, Population)
    return Chain(
        Embedding(term, Formula(text.link(term), latex.link(term)), _describe(term))
        for term in sorted(dict.fromkeys(terms(tree)), key=lambda term: order.index(type(term)))
        if not isinstance(term, Population) or term.baseline
    )


def terms(tree: Expression | Regression) -> Iterator[Regression | FollowUpLaw | Population]:
    """The regressions and laws of a tree, innermost first."""
    match tree:
        case Regression():
            yield tree
        case Integral(body, law):
            yield from terms(body)
            yield law
        case Derivative(body):
            yield from terms(body)
        case Tilt(mean, unseen):
            yield from terms(mean)
            yield from terms(unseen)


def _describe(term: Regression | FollowUpLaw | Population) -> str:
    match term:
        case Regression(readout="unseen"):
            return "the regression of being unseen, over all rows"
        case Regression():
            return "the outcome regression, over " + ("the selected rows" if term.selection else "all rows")
        case FollowUpLaw():
            return "the conditional embedding of the follow-up" + (
                ", in the target" if term.sample == "target" else ""
            )
    return {
        "all": "the mean embedding of the baseline",
        "received": "the embedding of the baseline, given the treatment received",
        "by": "the embedding of the baseline, given the subgroup",
        "target": "the mean embedding of the baseline, in the target",
    }[term.kind]


_ESCAPES = {c: "\\" + c for c in "_%&#${} "} | {"\\": r"\backslash{}", "^": r"\hat{}", "~": r"\sim{}"}


def latex_name(name: str) -> str:
    """The name upright, in commands that LaTeX, MathJax and KaTeX read alike."""
    plain = re.sub(r"\s", " ", name)
    return (
        r"\mathrm{" + re.sub(r"[^A-Za-z0-9.]", lambda c: _ESCAPES.get(c[0], rf"\text{{{c[0]}}}"), plain) + "}"
    )


@dataclass(frozen=True)
class _Notation:
    """How names and signs are spelt. The defaults are plain text."""

    name: Callable[[str], str] = str
    expectation: str = "E"
    target_expectation: str = "Ẽ"
    target_law: str = "P̃"
    given: str = " | "
    at_most: str = " ≤ "
    integral: str = "∫ {} d{}"
    derivative: str = "∂/∂{0} {1}"
    tilt: str = "{} + δ · {}"
    features: str = "φ"
    ellipsis: str = "…"
    where: str = ",  where "
    least: str = "min({}, {})"


_TEXT = _Notation()
_LATEX = _Notation(
    name=latex_name,
    expectation=r"\mathbb{E}",
    target_expectation=r"\tilde{\mathbb{E}}",
    target_law=r"\tilde{P}",
    given=r" \mid ",
    at_most=r" \leq ",
    integral=r"\int {} \, \mathrm{{d}}{}",
    derivative=r"\frac{{\partial}}{{\partial {0}}} {1}",
    tilt=r"{} + \delta \cdot {}",
    features=r"\phi",
    ellipsis=r"\ldots",
    where=r", \quad \text{where } ",
    least=r"\min({}, {})",
)


class _Writer:
    """Writes the parts of one tree in one notation."""

    def __init__(self, tree: Expression, model: Model, notation: _Notation) -> None:
        self.tree, self.model, self.signs = tree, model, notation
        parts = list(terms(tree))
        self.regression = next(term for term in parts if isinstance(term, Regression))
        self.population = next(term for term in parts if isinstance(term, Population))
        self.definitions: list[str] = []
        by = each_of(self.regression.by)
        self.baseline = self._set(
            "X", [n for n in self.regression.baseline if not {*model[n].columns} <= {*by}]
        )
        self.followup = self._set("M", list(self.regression.followup))
        self.dose = [self._equals(self.regression.treatment, "d")]
        self.subgroup = [self._equals(name, "v" + "'" * at) for at, name in enumerate(by)]

    def equation(self) -> str:
        where = self.signs.where + ", ".join(self.definitions) if self.definitions else ""
        return f"{self._estimand()} = {self._expression(self.tree)}{where}"

    def link(self, term: Regression | FollowUpLaw | Population) -> str:
        if isinstance(term, Regression):
            return self._expression(term)
        nodes, given, in_target = self._law(term)
        return self._expect(f"{self.signs.features}({', '.join(nodes or self.subgroup)})", given, in_target)

    def _estimand(self) -> str:
        potential = f"{self.signs.name(self.regression.outcome)}({self._symbol('d')})"
        _, given, in_target = self._law(self.population)
        value = self._readout(potential, given, in_target)
        if isinstance(self.tree, Derivative):
            return self.signs.derivative.format(self._symbol("d"), value)
        return value

    def _expression(self, tree: Expression | Regression) -> str:
        match tree:
            case Tilt(mean, unseen):
                return self.signs.tilt.format(self._expression(mean), self._expression(unseen))
            case Derivative(body):
                return self.signs.derivative.format(self._symbol("d"), self._expression(body))
            case Integral(body, law):
                nodes, given, in_target = self._law(law)
                measure = self._probability(", ".join(nodes), given, in_target)
                inner = self._expression(body)
                return self.signs.integral.format(inner, measure) if nodes else inner
        inputs = self.dose + self.subgroup + self.baseline + self.followup
        if tree.selection is None:
            return self._readout(self.signs.name(tree.outcome), inputs)
        selection = self.signs.name(tree.selection)
        if tree.readout == "unseen":
            return self._probability(f"{selection} = 0", inputs)
        return self._readout(self.signs.name(tree.outcome), [f"{selection} = 1", *inputs])

    def _law(self, law: FollowUpLaw | Population) -> tuple[list[str], list[str], bool]:
        """Its variables, its conditions, and whether it is the target's."""
        if isinstance(law, FollowUpLaw):
            return self.followup, self.dose + self.subgroup + self.baseline, law.sample == "target"
        received = [self._equals(self.regression.treatment, "r")]
        return self.baseline, received if law.kind == "received" else self.subgroup, law.kind == "target"

    def _readout(self, outcome: str, given: list[str], in_target: bool = False) -> str:
        if limit := {"distribution": "y", "risk": "t"}.get(self.regression.readout):
            return self._probability(outcome + self.signs.at_most + self._symbol(limit), given, in_target)
        if self.regression.readout == "restricted":
            outcome = self.signs.least.format(outcome, self._symbol("t"))
        return self._expect(outcome, given, in_target)

    def _expect(self, value: str, given: list[str], in_target: bool) -> str:
        sign = self.signs.target_expectation if in_target else self.signs.expectation
        return f"{sign}[{self._conditional(value, given)}]"

    def _probability(self, event: str, given: list[str], in_target: bool = False) -> str:
        return f"{self.signs.target_law if in_target else 'P'}({self._conditional(event, given)})"

    def _conditional(self, value: str, given: list[str]) -> str:
        return value + self.signs.given + ", ".join(given) if given else value

    def _equals(self, name: str, symbol: str) -> str:
        return f"{self.signs.name(name)} = {self._symbol(symbol)}"

    def _symbol(self, letter: str) -> str:
        """The letter, primed until it is not one of the user's names."""
        return (
            self._symbol(letter + "'")
            if letter in self.model or letter in each_of(self.regression.by)
            else letter
        )

    def _set(self, letter: str, nodes: list[str]) -> list[str]:
        """A few names as they are; more as one symbol, defined after the equation."""
        if len(nodes) > _MOST_LISTED:
            names = [*map(self.signs.name, nodes[: _MOST_LISTED - 2]), self.signs.ellipsis]
            names.append(self.signs.name(nodes[-1]))
        else:
            names = [*map(self.signs.name, nodes)]
        if len(names) <= _MOST_INLINE:
            return names
        self.definitions.append(f"{self._symbol(letter)} = ({', '.join(names)})")
        return [self._symbol(letter)]
