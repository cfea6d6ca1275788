"""From a model and an estimand to a formula tree."""

from collections.abc import Set
from dataclasses import replace

from kgraph._advice import argument, either
from kgraph.errors import SpecError, quoted
from kgraph.identification import names
from kgraph.identification.criterion import Criterion, Violation
from kgraph.identification.dag import Dag
from kgraph.identification.formula import (
    Derivative,
    Expression,
    FollowUpLaw,
    Integral,
    Population,
    Regression,
    Tilt,
)
from kgraph.identification.refusal import refuse, refuse_affected, refuse_mediator
from kgraph.identification.result import Identification
from kgraph.identification.search import Sets, choose
from kgraph.spec import (
    ATE,
    ATT,
    CATE,
    Distribution,
    Estimand,
    Mean,
    Model,
    Sensitivity,
    Shift,
    Slope,
    parse_estimand,
)

_AVERAGE_EFFECT = ATE()


def identify(model: Model, estimand: Estimand = _AVERAGE_EFFECT) -> Identification:
    """Find baseline and follow-up sets under which the estimand has a formula, preferring the static one.

    Raises:
        NotIdentified: No sets are valid, or the forced ones are not. Its `path` is an open path.
        SpecError: The estimand names something that the model lacks.
    """
    model, estimand = names.checked_model(model), parse_estimand(estimand)
    mean = estimand if isinstance(estimand, Mean) else estimand.estimand
    criterion = _criterion(model, mean, unseen=isinstance(estimand, Sensitivity))
    adjust, followup = _forced(model, mean, criterion)
    sets = choose(criterion, adjust, followup)
    if isinstance(sets, Violation):
        raise refuse(model, criterion, sets, adjust, followup)
    x, m = (criterion.dag.ordered(nodes) for nodes in sets)
    return Identification(model, estimand, x, m, _tree(model, estimand, mean, criterion, sets), criterion)


def _criterion(model: Model, mean: Mean, unseen: bool) -> Criterion:
    if unseen and model.selection is None:
        raise SpecError(
            f"Sensitivity is about unseen values of '{model.outcome.name}', but the model has no selection "
            f"node. Declare one with {either('Selection(name, parents=...)', '--selection NODE')}."
        )
    differs = None
    if isinstance(mean, Shift):
        measured = [node for node in model.nodes if node.role not in ("latent", "outcome")]
        nodes = measured if mean.differs is None else names.nodes_named(model, mean.differs, "differs")
        differs = tuple(node.name for node in nodes)
    return Criterion(
        Dag.of(model),
        model.treatment.name,
        model.outcome.name,
        model.selection.name if model.selection else None,
        names.covariates(model),
        held={names.subgroup(model, mean.by)[0].name} if isinstance(mean, CATE) else set(),
        differs=differs,
        unseen=unseen,
    )


def _forced(model: Model, mean: Mean, criterion: Criterion) -> tuple[Set[str] | None, Set[str] | None]:
    """The forced sets, checked against all that needs no d-separation. A CATE's node joins the baseline."""
    adjust = names.forced_set(model, mean.adjust, "adjust")
    followup = names.forced_set(model, mean.followup, "followup")
    for node in criterion.affected.intersection(criterion.held):
        raise refuse_affected(criterion, node, "by", "Choose a covariate that the treatment cannot change.")
    if both := (followup or set()).intersection([*(adjust or ()), *criterion.held]):
        raise SpecError(
            f"{argument('followup')} repeats {quoted(sorted(both))} from {argument('adjust')} or "
            f"{argument('by')}. Keep each in one place."
        )
    if adjust is None:
        return None, followup
    if forbidden := criterion.dag.ordered(adjust - criterion.allowed):
        raise refuse_mediator(criterion, forbidden[0])
    return adjust.union(criterion.held), followup


def _tree(model: Model, estimand: Estimand, mean: Mean, criterion: Criterion, sets: Sets) -> Expression:
    d, (x, m) = criterion.treatment, map(criterion.dag.ordered, sets)
    by = names.subgroup(model, mean.by)[1] if isinstance(mean, CATE) else None
    match mean:
        case ATE():
            population = Population("all", x)
        case ATT():
            population = Population("received", x, d)
        case CATE():
            population = Population("by", x, by)
        case Shift():
            population = Population("target", x)
    law = FollowUpLaw(m, d, x, "target" if criterion.followup_differs(*sets) else "source")
    regression = Regression("mean", criterion.outcome, criterion.selection, d, x, m, by)

    def average(regression: Regression) -> Integral:
        return Integral(Integral(regression, law) if m else regression, population)

    match estimand:
        case Slope():
            return Derivative(average(regression), d)
        case Distribution():
            return average(replace(regression, readout="distribution"))
        case Sensitivity():
            return Tilt(average(regression), average(replace(regression, readout="unseen")))
    return average(regression)
