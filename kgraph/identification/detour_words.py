"""The formulas of mediation, the front door and compliers in symbols, and what they rest on."""

from collections.abc import Iterator

from kgraph._advice import argument
from kgraph.errors import quoted
from kgraph.identification.assumptions import CORRECT_GRAPH, Assumption, given_words
from kgraph.identification.formula import Compliers, Detour, FrontDoor, Mediated, each_of
from kgraph.identification.render import Chain, Embedding, Formula, latex_name
from kgraph.spec import Model
from kgraph.spec.builders import is_from_roles

_MOST_LISTED = 4


class _Writer:
    def __init__(self, tree: Detour, latex: bool) -> None:
        self.tree, self.latex = tree, latex
        self.bar, self.integral = (r" \mid ", r"\int ") if latex else (" | ", "∫ ")
        self.d, self.y = self.names([tree.treatment]), self.names([tree.outcome])
        taken = {tree.treatment, tree.outcome, *tree.baseline, *tree.through, *tree.followup}
        self.arm, urged = (min(symbols, key=taken.__contains__) for symbols in ("dat", "zwi"))
        self.value = urged if isinstance(tree, Compliers) else self.arm

    def names(self, nodes: list[str] | tuple[str, ...]) -> str:
        shown = [latex_name(node) if self.latex else node for node in nodes]
        if len(shown) > _MOST_LISTED:
            shown[2:-1] = [r"\ldots" if self.latex else "…"]
        return ", ".join(shown)

    def given(self, value: str, *groups: tuple[str, ...], seen: bool = False) -> str:
        selected = [f"{self.names([self.tree.selection])} = 1"] if seen and self.tree.selection else []
        return self.bar + ", ".join(
            [*selected, f"{self.d} = {value}", *filter(None, map(self.names, groups))]
        )

    def regression(self, value: str) -> str:
        """The outcome's mean given the treatment, the baseline and what it goes through."""
        tree = self.tree
        mean = f"E[{self.y}{self.given(value, tree.baseline, tree.through, tree.followup, seen=True)}]"
        law = f" dP({self.names(tree.followup)}{self.given(value, tree.baseline, tree.through)})"
        return self.integral + mean + law if tree.followup else mean

    def law(self, value: str) -> str:
        return f"dP({self.names(self.tree.through)}{self.given(value, self.tree.baseline)})"

    def equation(self) -> str:
        tree, d, integral = self.tree, self.value, self.integral
        m, x, other = self.names(tree.through), self.names(tree.baseline), f"{d}'"
        within = self.bar + self.names(each_of(tree.population.given)) if tree.population.given else ""
        start, end = (integral, f" dP({x}{within})") if x else ("", "")
        if isinstance(tree, Mediated):
            body = f"{start}{integral}{self.regression(d)} {self.law(other)}{end}"
            return f"E[{self.y}({d}, {f'({m})' if tree.through[1:] else m}({other}))] = {body}"
        if isinstance(tree, FrontDoor):
            own = ", ".join(filter(None, [f"{self.d} = {other}", x]))
            body = f"{integral}{integral}{self.regression(other)} {self.law(d)} dP({own}{within})"
            return f"E[{self.y}({d}){within}] = {body}"
        delta, gamma = (r"\Delta", r"\gamma") if self.latex else ("Δ", "γ")
        complier, where = (
            (r"\text{complier}", r",\ \text{where}\ ") if self.latex else ("complier", ",  where ")
        )
        means = (f"E[f{self.given(level, tree.baseline)}]" for level in ("1", "0"))
        ratio = f"{delta}[{gamma} 1({m} = {self.arm})] / {delta}[1({m} = {self.arm})]"
        parts = f"{delta}[f] = {start}({' - '.join(means)}){end}", f"{gamma} = {self.regression(d)}"
        return where.join(
            [f"E[{self.y}({self.arm}){self.bar}{complier}{within.replace(self.bar, ', ')}] = {ratio}", *parts]
        )


def render(tree: Detour) -> Formula:
    return Formula(*(_Writer(tree, latex).equation() for latex in (False, True)))


def chain(tree: Detour) -> Chain:
    text, latex = _Writer(tree, False), _Writer(tree, True)
    regression, law = (
        Formula(part(text, text.value), part(latex, text.value)) for part in (_Writer.regression, _Writer.law)
    )
    over = f"the law of {quoted(tree.through)} given '{tree.treatment}' and the baseline"
    return Chain([Embedding(tree, regression, "the outcome's regression"), Embedding(tree, law, over)])


def assumptions(tree: Detour) -> Iterator[Assumption]:
    d, y, m = f"'{tree.treatment}'", f"'{tree.outcome}'", quoted(tree.through)
    given = given_words(tree.baseline)
    if isinstance(tree, Mediated):
        proved = {
            "no unmeasured confounding": f"{given}, {d} is as good as randomly assigned for {m} and for {y}.",
            "unconfounded mediator": f"{given}, nothing but {d} confounds {m} with {y}, and no effect of "
            f"{d} does.",
        }
        unproved = {
            "independent worlds": f"What {m} would be under one treatment says nothing more about {y} under "
            "another. No experiment can test this.",
            "mediator overlap": f"Each value of {m} under one treatment can occur under the other.",
        }
    elif isinstance(tree, FrontDoor):
        proved = {
            "front door": f"{d} is confounded with {y}, but its whole effect runs through {m}.",
            "unconfounded mediator": f"{given}, nothing confounds {d} with {m}, and nothing but {d} "
            f"confounds {m} with {y}.",
        }
        unproved = {"mediator overlap": f"Each value of {m} can occur under every value of {d}."}
    else:
        proved = {
            "independent instrument": f"{given}, {d} is as good as randomly assigned.",
            "exclusion": f"{d} affects {y} only through {m}.",
        }
        unproved = {
            "monotonicity": f"{d} moves {m} in one direction only: nobody does the opposite of what it "
            "urges.",
            "relevance": f"{d} changes {m} for some. They are the compliers, and the means are theirs alone.",
        }
    if tree.selection:
        known = quoted([tree.treatment, *tree.baseline, *tree.through, *tree.followup])
        proved["missing at random"] = f"Given {known}, whether {y} is seen says nothing about its value."
        unproved["selection overlap"] = f"{y} has some chance of being seen at every value of {known}."
    unproved = {
        "correct graph": CORRECT_GRAPH,
        "consistency": f"A unit's {y} is the one it would have if its causes were set to the values they "
        "took.",
        **unproved,
        "treatment overlap": f"Each value of {d} asked about can occur at every value of the baseline.",
    }
    yield from (Assumption(name, statement, True) for name, statement in proved.items())
    yield from (Assumption(name, statement, False) for name, statement in unproved.items())


def listed_order(tree: Detour, model: Model) -> Iterator[Assumption]:
    """`from_roles` has each follow-up column cause the later ones, and a mediation rests on that."""
    later = [node.name for node in model.nodes if node.role == "followup" and node.name not in tree.through]
    if isinstance(tree, Mediated) and later and is_from_roles(model.nodes):
        statement = (
            f"The order of the list 'followup' is taken as causal: {quoted(tree.through)} may cause "
            f"{quoted(later)}, and not the reverse. If it is the reverse, the direct and indirect effects "
            f"are wrong: list them all in {argument('through')}."
        )
        yield Assumption("order of the follow-up", statement, proved=False)
