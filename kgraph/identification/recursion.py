"""The formula of a study with periods in words and symbols, and what it rests on."""

from collections.abc import Iterator, Sequence

from kgraph.errors import quoted
from kgraph.identification.assumptions import CORRECT_GRAPH, Assumption
from kgraph.identification.formula import Recursion, each_of
from kgraph.identification.render import Chain, Embedding, Formula, latex_name
from kgraph.spec import Model

_MOST_LISTED = 8
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class _Writer:
    def __init__(self, tree: Recursion, model: Model, sets: bool, latex: bool) -> None:
        self.tree, self.model, self.sets, self.latex = tree, model, sets, latex
        self.given = r" \mid " if latex else " | "

    def name(self, node: str) -> str:
        return latex_name(node) if self.latex else node

    def symbol(self, letter: str, at: int) -> str:
        return f"{letter}_{{{at}}}" if self.latex else letter + str(at).translate(_SUBSCRIPTS)

    def head(self) -> str:
        tree, population = self.tree, self.tree.population
        outcomes = [name for period in tree.periods for name in period.outcomes]
        y = self.name(outcomes[0]) if len(outcomes) == 1 else "Y"
        condition = (
            self.given + ", ".join(map(self.name, each_of(population.given))) if population.given else ""
        )
        expect = (r"\tilde{E}" if self.latex else "Ẽ") if population.kind == "target" else "E"
        potential = f"{y}(d)" if self.sets else y
        return f"{expect}[{potential}{condition}] = {expect}[{self.symbol('V', 1)}{condition}]"

    def period(self, at: int) -> str:
        """Vₜ is the regression of the next V, read at the treatment as set."""
        periods, period = self.tree.periods, self.tree.periods[at - 1]
        target = self.symbol("V", at + 1)
        if events := [self.name(node) for node in period.measured if node in self.model.events]:
            survives = "".join(f"(1 {'-' if self.latex else '−'} {name})" for name in events)
            target = f"{self.name(period.outcomes[0])} + {survives} {target}"
        earlier = periods[at - 2].history if at > 1 else ()
        new = [self.name(node) for node in period.history if node not in earlier]
        if len(new) > _MOST_LISTED:
            new[_MOST_LISTED - 2 : -1] = [r"\ldots" if self.latex else "…"]
        history = ", ".join(([self.symbol("H", at - 1)] if at > 1 else []) + new)
        value = f" = {self.symbol('d', at)}" if self.sets else ""
        conditions = [self.name(period.treatment) + value] if period.treatment else []
        conditions += [f"{self.name(period.selection)} = 1"] if period.selection else []
        conditions.append(self.symbol("H", at))
        regression = f"{self.symbol('V', at)} = E[{target}{self.given}{', '.join(conditions)}]"
        return f"{regression}, {self.symbol('H', at)} = ({history})"

    def end(self) -> str:
        """Where the recursion starts from, for each visit."""
        ends = [
            f"{self.symbol('V', at + 1)} = {'0' if self.model.event else self.name(node)}"
            for at, period in enumerate(self.tree.periods, 1)
            for node in period.outcomes
        ]
        words = " or ", (", by the visit asked about" if len(ends) > 1 else "")
        between, last = (f"\\text{{{text}}}" if self.latex and text else text for text in words)
        return between.join(ends) + last

    def equation(self) -> str:
        lines = [*map(self.period, range(1, len(self.tree.periods) + 1)), self.end()]
        if self.latex:
            return r"\begin{gathered}" + r" \\ ".join([self.head(), *lines]) + r"\end{gathered}"
        return ",  where ".join([self.head(), *lines])


def render(tree: Recursion, model: Model, sets: bool) -> Formula:
    """Unless it `sets` the treatments, they stay as they were given."""
    return Formula(*(_Writer(tree, model, sets, latex).equation() for latex in (False, True)))


def chain(tree: Recursion, model: Model, sets: bool) -> Chain:
    """A link a period, from the last."""
    text, latex = _Writer(tree, model, sets, False), _Writer(tree, model, sets, True)
    return Chain(
        Embedding(period, Formula(text.period(at), latex.period(at)), f"{period.name}, over those who stay")
        for at, period in reversed(list(enumerate(tree.periods, 1)))
    )


def assumptions(tree: Recursion, sets: bool) -> Iterator[Assumption]:
    treatments = [period.treatment for period in tree.periods if period.treatment]
    selections = [period.selection for period in tree.periods if period.selection]
    each = ("each of " if len(treatments) > 1 else "") + quoted(treatments)
    if sets:
        statement = f"Given the history before it, {each} is as good as randomly assigned for later outcomes."
        yield Assumption("no unmeasured confounding", statement, True)
    if selections:
        statement = f"Given the past, leaving ({quoted(selections)}) says nothing about later outcomes."
        yield Assumption("missing at random", statement, True)
    if tree.population.kind == "target":
        statement = "Given the baseline, outcomes under each treatment are alike in both populations."
        yield Assumption("transportability", statement, True)
    for name, statement in _unproved(each * sets, selections):
        yield Assumption(name, statement, False)


def _unproved(each: str, selections: Sequence[str]) -> Iterator[tuple[str, str]]:
    yield "correct graph", CORRECT_GRAPH
    if each:
        yield (
            "consistency",
            "A person's outcomes are those they would have if their treatments were set to the values they "
            "took, whatever others receive.",
        )
        yield "treatment overlap", f"The value asked about of {each} can follow any history that leads to it."
    if selections:
        yield "selection overlap", "After every history, there is some chance of staying."
