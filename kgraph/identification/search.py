"""Choosing the baseline and follow-up sets in a fixed number of passes over the graph.

It rests on one fact: if any set between I and R d-separates A from B, then so does the part of R
among the ancestors of A, B and I. So each regime has one candidate, whose failure refutes all others.
"""

from collections.abc import Set
from typing import NamedTuple

from kgraph.identification.criterion import Criterion, Violation


class Sets(NamedTuple):
    baseline: Set[str]
    followup: Set[str]


def choose(criterion: Criterion, adjust: Set[str] | None, followup: Set[str] | None) -> Sets | Violation:
    """Valid sets that keep whichever are forced, static if possible; or else why there are none."""
    if adjust is not None and followup is not None:
        return criterion.violation(adjust, followup) or Sets(adjust, followup)
    if adjust is not None:
        return _followup_for(criterion, adjust)
    if followup is not None:
        return _baseline_for(criterion, followup)

    regressors = _relevant(criterion, criterion.held)
    static = regressors & criterion.allowed
    if not criterion.violation(static, set()):
        return Sets(_predictors(criterion, static), set())
    baseline = criterion.core & criterion.allowed
    return criterion.violation(baseline, regressors) or _split(criterion, baseline, regressors)


def _relevant(criterion: Criterion, forced: Set[str]) -> set[str]:
    """The covariates among the ancestors of D, Y, S and the forced nodes."""
    ends = [criterion.treatment, criterion.outcome, *filter(None, [criterion.selection]), *forced]
    return criterion.dag.ancestors(ends).intersection(criterion.covariates)


def _predictors(criterion: Criterion, nodes: Set[str]) -> set[str]:
    """Drop what says nothing more about the outcomes, such as instruments and mere causes of selection.

    The outcomes are independent of the dropped nodes given the rest, so every condition still holds.
    """
    reached = criterion.dag.boundary(criterion.outcomes, {criterion.treatment, *nodes})
    return (reached - {criterion.treatment}).union(criterion.held)


def _split(criterion: Criterion, baseline: Set[str], regressors: Set[str]) -> Sets:
    """Prune a valid dynamic choice, counting as baseline all that precedes treatment where that is safe."""
    kept = _predictors(criterion, baseline) | _predictors(criterion, regressors)
    narrow = kept.intersection(baseline)
    wide = narrow | (kept - criterion.affected)
    chosen = narrow if wide == narrow or criterion.confounding(wide) else wide
    return Sets(chosen, kept - chosen)


def _followup_for(criterion: Criterion, baseline: Set[str]) -> Sets | Violation:
    if violation := criterion.confounding(baseline):
        return violation
    if not criterion.distortion(baseline):
        return Sets(baseline, set())
    regressors = _relevant(criterion, baseline)
    return criterion.distortion(regressors) or Sets(
        baseline, _predictors(criterion, regressors) - {*baseline}
    )


def _baseline_for(criterion: Criterion, followup: Set[str]) -> Sets | Violation:
    """Take the widest baseline, less the colliders that confound it.

    This is complete for an empty follow-up. For another, two colliders may each be harmless alone and
    only one be needed; the choice between them is a search over subsets, left to `adjust=`.
    """
    baseline = (_relevant(criterion, {*criterion.held, *followup}) & criterion.allowed) - {*followup}
    while violation := criterion.confounding(baseline):
        optional = [node for node in criterion.dag.colliders(violation.path) if node not in criterion.core]
        if not optional:
            return violation
        baseline -= criterion.dag.descendants(optional[:1])
    if violation := criterion.distortion({*baseline, *followup}):
        return violation
    pruned = _predictors(criterion, baseline) | (_predictors(criterion, {*baseline, *followup}) & baseline)
    return Sets(pruned, followup)
