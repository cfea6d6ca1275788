"""The formulas of estimands that sum up a mean given the baseline: within subgroups, or as one slope."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from kgraph.errors import quoted
from kgraph.identification.assumptions import Assumption
from kgraph.identification.render import Formula, latex_name
from kgraph.spec import Model, PerUnit, Subgroups
from kgraph.spec.values import listed

_MOST_LISTED = 4


def within_subgroups(formula: Formula, estimand: Subgroups) -> Formula:
    remark = f"the population is each subgroup of {', '.join(listed(estimand.by, 'by'))} in turn"
    latex = rf"\text{{the population is each subgroup of }} {_names(listed(estimand.by, 'by'), latex_name)}"
    return Formula(f"{formula},  where {remark}", rf"{formula.latex}, \quad {latex}")


def slope(model: Model, estimand: PerUnit, baseline: Sequence[str], *, completed: bool) -> Formula:
    """Robinson's coefficient. An instrument takes the dose's place in one factor of each covariance."""

    def equation(name: Callable[[str], str], words: Callable[[str], str], bar: str, beta: str) -> str:
        d, y = name(model.treatment.name), name(model.outcome.name)
        z, given = name(estimand.instrument) if estimand.instrument else d, _names(baseline, name)
        seen = [f"{name(model.selection.name)} = 1"] if model.selection and not completed else []
        condition = bar + ", ".join([*seen, *filter(None, [given])]) if seen or given else ""
        ratio = " / ".join(f"E[{words('Cov')}({z}, {each}{condition})]" for each in (y, d))
        filled = words(", with each unseen outcome replaced by its mean given all else")
        return f"{beta} = {ratio}{filled if completed and model.selection else ''}"

    return Formula(
        equation(str, str, " | ", "β"), equation(latex_name, r"\text{{{}}}".format, r" \mid ", r"\beta")
    )


def _names(nodes: Sequence[str], name: Callable[[str], str]) -> str:
    shown = list(map(name, nodes))
    return ", ".join(shown if len(shown) <= _MOST_LISTED else [*shown[:2], "...", shown[-1]])


def of_a_slope(stated: Iterable[Assumption], model: Model, estimand: PerUnit) -> Iterator[Assumption]:
    """A slope needs no overlap, since it has weight only where the dose varies."""
    d, z = model.treatment.name, estimand.instrument
    restated = {
        "treatment overlap": (
            "variation",
            f"{quoted([z or d])} varies among some people who are alike at baseline. The slope is an average "
            "of causal slopes, and those people count by how much it varies.",
        ),
        "monotonicity": ("monotonicity", f"More of '{z}' moves '{d}' the same way for everyone, if at all."),
        "relevance": ("relevance", f"'{z}' changes '{d}' for some, and the slope is theirs alone."),
    }
    for each in stated:
        yield Assumption(*restated.get(each.name, (each.name, each.statement)), each.proved)
