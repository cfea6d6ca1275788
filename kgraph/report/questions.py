"""An estimand in words."""

from collections.abc import Sequence

import xarray as xr

from kgraph.report.study import Study
from kgraph.results.layout import outcome_title
from kgraph.spec import (
    ATT,
    CATE,
    LATE,
    Distribution,
    Estimand,
    Mean,
    Mediation,
    PerUnit,
    Policy,
    RestrictedMean,
    Sensitivity,
    Shift,
    Slope,
    Subgroups,
)
from kgraph.spec.estimands import mean_of, reference_based_of
from kgraph.spec.values import listed

_MOST_LISTED = 40


def in_words(study: Study, estimand: Estimand, result: xr.Dataset, is_risk: bool) -> str:
    """The question that it answers, as the object of "we estimated"."""
    model, columns = study.model, study.table.columns
    y = outcome_words(study, result) + (" at each visit" if "visit" in result.dims else "")
    d = joined(study.titles(*(node.name for node in model.treatments)), 4)
    if len(model.treatments) > 1:
        d += " throughout"
    match mean_of(estimand):
        case PerUnit(instrument=instrument):
            quantity = "risk of" if "cumulative" in result.attrs else "mean"
            effect = f"the effect of {result.attrs['per_unit']} on the {quantity} {y}"
            if instrument:
                return f"{effect}, as far as {joined(study.titles(instrument))} moves {d}"
            return f"{effect}, averaged where {d} varies among people who are alike"
        case Subgroups():
            who = f"everyone in a subgroup were given the same {d}"
        case ATT():
            y += f" among those who received each value of {d} (as for the effect on the treated),"
            who = "they were all given the same value"
        case CATE(by=by):
            names = [columns[name].title if name in columns else name for name in listed(by, "by")]
            who = f"everyone with one value of {joined(names)} were given the same {d}"
        case Shift():
            who = f"everyone in the target population were given the same {d}"
        case Mediation(through=through):
            mediators = joined(study.titles(*through))
            who = f"{d} were set to one value and {mediators} arose as under a second"
        case LATE(instrument=instrument):
            who = f"all those whose {d} follows {joined(study.titles(instrument))} were given the same {d}"
        case Mean():
            who = "any treatment stayed as it was given"
        case Policy():
            who = "everyone were treated by the same rule"
        case _:
            who = f"everyone were given the same {d}"
    if (based := reference_based_of(estimand)) and based.reason:
        who += ", and those who leave fared as the strategy for their reason has it"
    elif based and based.method != "at_random":
        who += f", and those who leave fared like the arm {based.reference}"
    elif "follow_up" in result.attrs:
        who += ", and nobody were censored"
    elif study.table.n_seen < study.table.n:
        who += ", and every outcome were seen"
    mean = "cumulative risk" if "cumulative" in result.attrs else "risk" if is_risk else "mean"
    mean = (
        "probability of each value"
        if any(c.attrs.get("role") == "label" for c in result.coords.values())
        else mean
    )
    match estimand:
        case Slope():
            return f"how fast the {mean} of {y} would change with the dose, if {who}"
        case RestrictedMean(horizon=horizon):
            return f"the mean {y}, restricted to {horizon:g}, if {who}"
        case Distribution():
            return f"the distribution of {y} if {who}"
        case Sensitivity():
            return f"the {mean} of {y} if {who}, with unseen outcomes above their prediction by delta"
    return f"the {mean} of {y} if {who}"


def outcome_words(study: Study, result: xr.Dataset) -> str:
    if len(study.model.outcome.columns) > 1:
        return joined(study.titles(study.model.outcome.name), 4)
    return outcome_title(result)


def joined(words: Sequence[str], most: int = _MOST_LISTED) -> str:
    shown = words if len(words) <= most else [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
