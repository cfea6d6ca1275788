"""What an identifying formula rests on, in plain words and the user's names."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from kgraph.errors import quoted
from kgraph.identification.formula import (
    Derivative,
    Expression,
    FollowUpLaw,
    Population,
    Regression,
    Tilt,
    each_of,
)
from kgraph.identification.render import terms
from kgraph.spec import Estimand, Model, Sensitivity
from kgraph.spec.estimands import reference_based_of

CORRECT_GRAPH = "No arrow and no common cause of two nodes is missing from the graph."
_FATES = {
    "jump_to_reference": "lose their arm's benefit at once, and fare like those in the arm {}",
    "copy_reference": "fare like those with the same history in the arm {}",
    "copy_increments": "keep their arm's benefit so far, and then change like those in the arm {}",
    "at_random": "fare like those with the same history who stay in their own arm",
}


@dataclass(frozen=True)
class Assumption:
    """A named assumption. It is `proved` if it follows from the graph, which is itself an assumption."""

    name: str
    statement: str
    proved: bool

    def __str__(self) -> str:
        return f"{self.name}: {self.statement}"


def assumptions(tree: Expression) -> tuple[Assumption, ...]:
    """Those that follow from the graph, then the others."""
    parts = list(terms(tree))
    regression = next(part for part in parts if isinstance(part, Regression))
    population = next(part for part in parts if isinstance(part, Population))
    law = next((part for part in parts if isinstance(part, FollowUpLaw)), None)
    return (
        *(Assumption(*pair, proved=True) for pair in _proved(tree, regression, population, law)),
        *(Assumption(*pair, proved=False) for pair in _unproved(tree, regression, population, law)),
    )


def departures(estimand: Estimand, sequential: bool) -> Iterator[Assumption]:
    """What an estimand supposes of those who leave, in place of missing at random."""
    if based := reference_based_of(estimand):
        for method in based.methods:
            who, fate = "Those who leave", _FATES[method].format(f"'{based.reference}'")
            if not isinstance(based.method, str):
                reasons = (reason for reason, each in based.method.items() if each == method)
                who += f" with '{based.reason}' of {quoted(reasons)}"
            yield Assumption(method.replace("_", " "), f"{who} {fate}.", proved=False)
        if based.reason:
            statement = f"Those who leave for a reason that is not listed {_FATES['at_random']}."
            yield Assumption("other reasons", statement, proved=False)
    if isinstance(estimand, Sensitivity) and sequential:
        grows = ", times the number of visits since leaving" if estimand.per_visit else ""
        statement = f"At each visit, unseen outcomes exceed their prediction by delta on average{grows}."
        yield Assumption("known departure from missing at random", statement, False)


def in_a_trial(stated: Iterable[Assumption], model: Model) -> Iterator[Assumption]:
    """Randomisation takes the place of the assumptions that it makes true."""
    within = f", within strata of {quoted(model.strata)}" if model.strata else ""
    statement = f"'{model.treatment.name}' was assigned at random{within}, so nothing confounds its effect."
    yield Assumption("randomisation", statement, proved=True)
    by_design = ("no unmeasured confounding", "unconfounded selection", "treatment overlap")
    all_randomised = len(model.treatments) == 1
    yield from (each for each in stated if not (all_randomised and each.name in by_design))


def _proved(
    tree: Expression, regression: Regression, population: Population, law: FollowUpLaw | None
) -> Iterator[tuple[str, str]]:
    d, y, s, x = regression.treatment, regression.outcome, regression.selection, regression.baseline
    inputs = (d, *x, *regression.followup)
    yield "no unmeasured confounding", f"{given_words(x)}, '{d}' is as good as randomly assigned for '{y}'."
    if isinstance(tree, Tilt):
        yield (
            "unconfounded selection",
            f"{given_words(x)}, '{d}' is as good as randomly assigned for '{s}' too.",
        )
    elif s:
        yield (
            "missing at random",
            f"{given_words(inputs)}, whether '{y}' is seen ('{s}') says nothing about its value.",
        )
    if population.kind == "by":
        yield "baseline subgroup", f"'{d}' does not affect {quoted(each_of(population.given))}."
    if population.kind == "target":
        yield (
            "transportability",
            f"{given_words(inputs)}, '{y}' has the same distribution in the source and in the target.",
        )
        if law and law.sample == "source":
            yield (
                "shared follow-up",
                f"{given_words((d, *x))}, the distribution of {quoted(law.followup)} is the same in both "
                "populations.",
            )


def _unproved(
    tree: Expression, regression: Regression, population: Population, law: FollowUpLaw | None
) -> Iterator[tuple[str, str]]:
    d, y, x = regression.treatment, regression.outcome, regression.baseline
    inputs = (d, *x, *regression.followup)
    yield "correct graph", CORRECT_GRAPH
    yield (
        "consistency",
        f"A unit's '{y}' is the one it would have if its '{d}' were set to the value it took, "
        "whatever other units receive.",
    )
    strata = f" at every value of {quoted(x)} in the population of interest" if x else ""
    yield "treatment overlap", f"Each value of '{d}' asked about can occur{strata}."
    if regression.selection:
        yield "selection overlap", f"'{y}' has some chance of being seen at every value of {quoted(inputs)}."
    if population.kind == "target":
        yield "stated differences", "The populations differ only in how the nodes in differs= arise."
        if shifted := (*x, *(law.followup if law and law.sample == "target" else ())):
            yield (
                "population overlap",
                f"Every value of {quoted(shifted)} in the target can occur in the source.",
            )
    if isinstance(tree, Derivative):
        yield "smoothness", f"The mean of '{y}' is differentiable in '{d}'."
    if isinstance(tree, Tilt):
        yield (
            "known departure from missing at random",
            f"{given_words(inputs)}, unseen values of '{y}' exceed the seen ones by delta on average.",
        )
        if population.kind == "target":
            yield (
                "source's selection",
                "In the target, 'unseen' means those the source study would have lost.",
            )


def given_words(nodes: Sequence[str]) -> str:
    return f"Given {quoted(nodes)}" if nodes else "Without adjustment"
