"""From a model and an estimand to a formula tree."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import replace
from itertools import islice

from kgraph._advice import argument, either
from kgraph.errors import NotIdentified, SpecError, quoted
from kgraph.identification import events, names
from kgraph.identification.criterion import Criterion, Violation
from kgraph.identification.dag import Dag
from kgraph.identification.detours import Detours
from kgraph.identification.dropout import plain_mean
from kgraph.identification.formula import (
    Derivative,
    Detour,
    Expression,
    FollowUpLaw,
    Integral,
    Population,
    Readout,
    Recursion,
    Regression,
    Tilt,
)
from kgraph.identification.imputing import Holes
from kgraph.identification.refusal import SCOPE, refuse, refuse_affected, refuse_mediator
from kgraph.identification.result import Identification
from kgraph.identification.search import Sets, choose
from kgraph.identification.sequential import Sequential, nodes_read
from kgraph.spec import (
    ATE,
    ATT,
    CATE,
    LATE,
    Direct,
    Distribution,
    Estimand,
    Event,
    Mean,
    Mediation,
    Model,
    PerUnit,
    Plain,
    Policy,
    ReferenceBased,
    RestrictedMean,
    Risk,
    Sensitivity,
    Shift,
    Slope,
    parse_estimand,
)
from kgraph.spec.estimands import instrument_of, mean_of, reference_based_of
from kgraph.spec.periods import Period
from kgraph.spec.settings import Missing, Settings

_AVERAGE_EFFECT = ATE()


def identify(
    model: Model, estimand: Estimand = _AVERAGE_EFFECT, *, missing: Missing = "error"
) -> Identification:
    """Find baseline and follow-up sets under which the estimand has a formula, preferring the static one.

    Args:
        missing: As in `Settings`. Where the graph says why a baseline column or the treatment has holes,
            "impute" and "drop" must be valid too.

    Raises:
        NotIdentified: No sets are valid, or the forced ones are not. Its `path` is an open path.
        SpecError: The estimand names something that the model lacks.
    """
    found = _identified(names.checked_model(model), parse_estimand(estimand))
    assumptions, auxiliary = Holes(found).proof(Settings(missing=missing).missing)
    return replace(found, auxiliary=auxiliary, _of_holes=assumptions)


def _identified(model: Model, estimand: Estimand) -> Identification:
    mean = mean_of(estimand)
    _check_estimand(model, estimand, mean)
    if isinstance(mean, Mediation):
        return _by_detour(model, estimand, Detours(model).mediated(mean))
    if isinstance(mean, LATE) or (isinstance(mean, PerUnit) and mean.instrument):
        return _by_detour(model, estimand, Detours(model).compliers(mean))
    unseen, carried = isinstance(estimand, Sensitivity | ReferenceBased), _carried(model, estimand)
    if model.is_sequential:
        periods = Sequential(model, mean, unseen, carried).periods()
        x, population = periods[0].history, _population(model, mean, periods[0].history)
        later = tuple(
            name for name in periods[-1].history if name not in x and model[name].role != "treatment"
        )
        return Identification(model, estimand, x, later, Recursion(periods, population), None)
    if isinstance(mean, Mean):
        tree = plain_mean(model, mean)
        return Identification(model, estimand, tree.population.baseline, (), tree, None)
    criterion = _criterion(model, mean, unseen)
    adjust, followup = _forced(model, mean, criterion)
    sets = choose(criterion, adjust, carried - (adjust or set()) or None if followup is None else followup)
    if isinstance(sets, Violation):
        refusal = refuse(model, criterion, sets, adjust, followup)
        if sets.condition != "confounded" or adjust is not None or followup is not None:
            raise refusal
        return _past_the_back_door(model, estimand, mean, criterion, refusal)
    x, m = (criterion.dag.ordered(nodes) for nodes in sets)
    if reference_based_of(estimand) and criterion.followup_differs(*sets):
        raise SpecError(
            f"ReferenceBased cannot serve a target in which {quoted(m)} may be distributed otherwise. If the "
            "populations differ only in what precedes the treatment, name just that in "
            f"{argument('differs')}. Otherwise estimate it without the target."
        )
    return Identification(model, estimand, x, m, _tree(model, estimand, mean, criterion, sets), criterion)


def _past_the_back_door(
    model: Model, estimand: Estimand, mean: Direct, criterion: Criterion, refusal: NotIdentified
) -> Identification:
    """By the front door, or else the `refusal`, with any instrument that the graph holds."""
    detours = Detours(model)
    served = isinstance(mean, ATE | ATT | CATE) and not criterion.unseen
    if sets := detours.front_door(criterion.held):
        if served:
            return _by_detour(model, estimand, detours.as_front_door(sets, _population(model, mean, sets[0])))
        name = type(estimand if criterion.unseen else mean).__name__
        hint = f"The front door is open, but it serves only ATE, ATT and CATE, and not {name}."
        raise NotIdentified(str(refusal).replace(SCOPE, hint), refusal.path)
    if instruments := list(islice(detours.instruments(), 3)):
        asked = either(f"LATE('{instruments[0]}')", f"--instrument '{instruments[0]}'")
        slope = either(f"PerUnit('{instruments[0]}')", f"--estimand per_unit --instrument '{instruments[0]}'")
        hint = f"The graph holds an instrument: {quoted(instruments)}. If it and the treatment are binary, "
        hint += f"{asked} gives the effect among those whom it moves. For any numbers, {slope} gives a slope."
        raise NotIdentified(str(refusal).replace(SCOPE, hint), refusal.path)
    raise refusal


def _by_detour(model: Model, estimand: Estimand, tree: Detour) -> Identification:
    return Identification(model, estimand, tree.baseline, (*tree.through, *tree.followup), tree, None)


def _check_estimand(model: Model, estimand: Estimand, mean: Plain) -> None:
    varying, name = len(model.treatments) > 1, type(mean).__name__
    events.check_estimand(model, estimand)
    if not isinstance(mean, Mean):
        _ = model.treatment  # raises if there is none
    elif isinstance(about := reference_based_of(estimand) or estimand, Slope | ReferenceBased):
        raise SpecError(
            f"{type(about).__name__} is about a treatment, and Mean sets none. Use ATE in place of Mean."
        )
    if isinstance(mean, PerUnit):
        _check_per_unit(model, estimand)
    if (isinstance(mean, Mediation) or instrument_of(mean)) and model.is_sequential:
        name += " with an instrument" if isinstance(mean, PerUnit) else ""
        raise SpecError(
            f"{name} is for one treatment and one outcome, and this model has several visits. Declare one "
            "visit's outcome with Model.from_roles, and list as follow-up any earlier outcomes that dropout "
            "depends on."
        )
    of_outcome = isinstance(estimand, Distribution | Risk | RestrictedMean)
    if estimand is not mean and (isinstance(mean, LATE) or (isinstance(mean, Mediation) and not of_outcome)):
        raise SpecError(f"{type(estimand).__name__} cannot wrap {name}. Estimate {name} on its own.")
    if isinstance(estimand, Slope) and isinstance(mean, Policy):
        raise SpecError("A Policy has no slope. Compare it with a rule that adds a little to the dose.")
    if isinstance(estimand, Sensitivity) and estimand.per_visit and (model.event or len(model.outcomes) < 2):
        raise SpecError("'per_visit' needs an outcome at each of several visits, and no event. Leave it out.")
    if reference_based_of(estimand) and (varying or model.event or isinstance(mean, Policy)):
        what = "a treatment that changes" if varying else "events" if model.event else "a Policy"
        raise SpecError(
            f"ReferenceBased is for arms that are given once, and not for {what}. Use Sensitivity."
        )
    if isinstance(estimand, Distribution) and model.event:
        raise SpecError(
            "An event has no Distribution: its mean at each visit is the cumulative risk. Estimate the mean, "
            "as with ATE."
        )
    if isinstance(estimand, Sensitivity | ReferenceBased) and model.selection is None:
        raise SpecError(
            f"{type(estimand).__name__} is about unseen values of '{model.outcome.name}', but the model has "
            "no selection node. Declare one with "
            f"{either('Selection(name, parents=...)', '--selection NODE')}."
        )


def _check_per_unit(model: Model, estimand: Estimand) -> None:
    if len(model.treatments) > 1 or len(model.treatment.columns) > 1:
        raise SpecError(
            "PerUnit is about one dose, given once. For a dose at each visit, compare the Policy rules "
            "Add(0) and Add(1). For several doses given together, make one the treatment, and declare as "
            "baseline the others that it does not affect."
        )
    if model.treatment.kernel is not None:
        raise SpecError(
            f"PerUnit fits a line in '{model.treatment.name}', so that takes no kernel. Leave the kernel out."
        )
    if not isinstance(estimand, PerUnit | Risk | RestrictedMean):
        raise SpecError(
            f"{type(estimand).__name__} cannot wrap PerUnit. Wrap ATE, or estimate PerUnit on its own."
        )


def _carried(model: Model, asked: Estimand) -> frozenset[str]:
    """What a leaver takes along to the reference arm. It defines the estimand, so it is never pruned."""
    if not (estimand := reference_based_of(asked)):
        return frozenset()
    past = frozenset(node.name for node in model.outcomes if model.is_sequential)
    if estimand.moves or getattr(estimand.estimand, "followup", None) is not None:
        return past
    dag, ends = Dag.of(model), [node.name for node in (model.outcome, *model.selections[-1:])]
    return past | (names.covariates(model) & dag.descendants([model.treatment.name])) - dag.descendants(ends)


def _criterion(model: Model, mean: Direct, unseen: bool) -> Criterion:
    dag, treatment, differs = Dag.of(model), model.treatment.name, None
    held = {node.name for node, _ in names.subgroups(model, mean)}
    if isinstance(mean, Policy):
        earlier = dag.ordered(names.covariates(model) - dag.descendants([treatment]))
        period = Period(
            "the only period", treatment, None, tuple(n for n in earlier if model[n].role != "followup")
        )
        held = nodes_read(model, mean, [period])[treatment] - {treatment}
    if isinstance(mean, Shift):
        measured = [node for node in model.nodes if node.role not in ("latent", "outcome")]
        nodes = measured if mean.differs is None else names.nodes_named(model, mean.differs, "differs")
        differs = tuple(node.name for node in nodes)
    return Criterion(
        dag,
        treatment,
        model.outcome.name,
        model.selection.name if model.selection else None,
        names.covariates(model),
        held=held | names.strata(model),
        differs=differs,
        unseen=unseen,
    )


def _forced(model: Model, mean: Direct, criterion: Criterion) -> tuple[Set[str] | None, Set[str] | None]:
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


def _population(model: Model, mean: Plain, x: tuple[str, ...]) -> Population:
    match mean:
        case ATT():
            return Population("received", x, model.treatment.name)
        case CATE():
            columns = tuple(column for _, column in names.subgroups(model, mean))
            return Population("by", x, columns if columns[1:] else columns[0])
    return Population("target" if isinstance(mean, Shift) else "all", x)


def _tree(model: Model, estimand: Estimand, mean: Plain, criterion: Criterion, sets: Sets) -> Expression:
    d, (x, m) = criterion.treatment, map(criterion.dag.ordered, sets)
    population = _population(model, mean, x)
    by = population.given if population.kind == "by" else None
    law = FollowUpLaw(m, d, x, "target" if criterion.followup_differs(*sets) else "source")
    readout: Readout = "mean"
    if isinstance(model.outcome, Event):
        readout = "restricted" if isinstance(estimand, RestrictedMean) else "risk"
    regression = Regression(readout, criterion.outcome, criterion.selection, d, x, m, by)

    def average(regression: Regression) -> Integral:
        return Integral(Integral(regression, law) if m else regression, population)

    match estimand:
        case Slope():
            return Derivative(average(regression), d)
        case Distribution() if readout == "mean":
            return average(replace(regression, readout="distribution"))
        case Sensitivity():
            return Tilt(average(regression), average(replace(regression, readout="unseen")))
    return average(regression)
