"""The finding, in sentences that a co-author can paste."""

import math
from collections.abc import Iterator, Mapping

from kgraph.report.comparisons import Comparisons, Point, Value, viewed
from kgraph.report.overview import Overview
from kgraph.results import numbers
from kgraph.results.effects import least_p_value
from kgraph.results.layout import outcome_title, role
from kgraph.results.numbers import Rounding
from kgraph.results.scales import Scale
from kgraph.spec import Shift
from kgraph.spec.estimands import reference_based_of

_MOST_SENTENCES = 4


def findings(overview: Overview) -> Iterator[str]:
    """A sentence for each of the main analysis's first few comparisons."""
    main = overview.main
    lines = [line for line in overview.lines if line.found is main and not line.simpler]
    names = [line.comparison for line in lines]
    for name in list(dict.fromkeys(names))[:_MOST_SENTENCES]:
        line = lines[names.index(name)]
        yield _sentence(overview, line.point, line.values)
    for dim, at in lines[0].point.items() if lines else ():
        if role(main.effect, dim) in ("visit", "time") and at < main.effect.sizes[dim] - 1:
            when = main.equation(dim, at).replace(" = ", " ", 1)
            yield f"Too few people remain after {when} for a later estimate to be the headline."


def _sentence(overview: Overview, point: Point, values: Mapping[Scale, Value]) -> str:
    found = overview.main
    subject, amounts = _subject(found, point), enumerate(values.items())
    first, *others = (_amount(overview, scale, value, with_p=not at) for at, (scale, value) in amounts)
    if found.reference is None:
        at = f" at {treatments}" if (treatments := found.treatments(point)) else ""
        return f"The estimated {subject}{at}{_population(found, point)} is {first}."
    part = "".join(f"{found.label(d, i)} " for d, i in point.items() if role(found.effect, d) == "effect")
    throughout = ", held throughout," if found.analysis.query.grid.axes[0].name == "treatment" else ""
    means = "" if part else _means(overview, point)
    return (
        f"The estimated {part}effect of {found.treatments(point)}{throughout} on the {subject}"
        f"{_population(found, point)} is {', or '.join([first, *others])}{means}."
    )


def _subject(found: Comparisons, point: Point) -> str:
    quantity, effect = found.quantity, found.effect
    for dim, at in point.items():
        label, outcome = found.label(dim, at), outcome_title(effect)
        match role(effect, dim):
            case "column":
                quantity = quantity.removesuffix(outcome) + label
            case "label":
                quantity = f"probability of {outcome} = {label}"
            case "probability":
                quantity = f"{'median' if label == '0.5' else f'{label} quantile'} of {outcome}"
            case "outcome":
                quantity = f"probability of {outcome} ≤ {label}"
    return quantity


def _population(found: Comparisons, point: Point) -> str:
    """When, among whom, and on what supposition."""
    effect, identified = found.effect, found.analysis.query.identification
    said = {role(effect, dim): list[str]() for dim in point}
    for dim, at in point.items():
        said[role(effect, dim)].append(found.equation(dim, at))
    text = "".join(f" at {each.replace(' = ', ' ', 1)}" for each in said.get("visit", ()))
    text += "".join(f" by {each.replace(' = ', ' ', 1)}" for each in said.get("time", ()))
    received = " and ".join(found.label(d, at) for d, at in point.items() if role(effect, d) == "received")
    if received:
        text += f" among those who received {received}"
    if groups := said.get("by") or said.get("subgroup"):
        text += f" among those with {' and '.join(groups)}"
    if isinstance(identified.mean, Shift):
        text += " in the target population"
    held = (found.label(d, at) for d, at in point.items() if role(effect, d) == "mediators_at")
    text += "".join(f", with the mediators as under {each}," for each in held)
    shifts = (
        found.equation(d, at).partition(" = ")[2] for d, at in point.items() if role(effect, d) == "delta"
    )
    text += "".join(
        f", if unseen outcomes exceed their prediction by {each}," for each in shifts if each != "0"
    )
    if (based := reference_based_of(identified.estimand)) and based.reason:
        text += ", under the strategy for each reason for leaving,"
    elif based and based.method != "at_random":
        text += f", if those who leave fare like {based.reference} ({based.methods[0].replace('_', ' ')}),"
    return text.replace(",,", ",")


def _amount(overview: Overview, scale: Scale, value: Value, *, with_p: bool) -> str:
    """Risks are in percent, and their differences in percentage points."""
    found, level = overview.main, numbers.level(overview.main.result)
    if math.isnan(value.estimate):  # such as a median that is not reached, or a ratio to a risk of 0
        return "not known" if scale == "difference" else f"an undefined {found.measure(scale).lower()}"
    times = 100 if found.analysis.is_risk and scale == "difference" else 1
    rounded = overview.rounding(found, scale, times)
    estimate, lower, upper = rounded.each(times * each for each in (value.estimate, value.lower, value.upper))
    if scale != "difference":
        measure = found.measure(scale).lower()
        estimate = f"{'an' if measure.startswith('o') else 'a'} {measure} of {estimate}"
    elif times > 1:
        estimate += "%" if found.reference is None else " percentage points"
    p = numbers.p_value(value.p_value, least_p_value(found.shown[scale]))
    relation = f"= {p}" if p[0].isdigit() else p
    test = f"; p {relation}" if with_p and p != numbers.NOTHING else ""
    return f"{estimate} ({level} CI {lower} to {upper}{test})"


def _means(overview: Overview, point: Point) -> str:
    """They have the digits of their difference."""
    found, means = overview.main, viewed(overview.main.result)
    if set(point) != set(means["estimate"].dims):
        return ""
    sides, risk = [means.isel(point), means.isel({**point, **found.where})], found.analysis.is_risk
    rounded = Rounding.to([100**risk * float(side["std_error"]) for side in sides])
    if "difference" in found.shown:
        rounded = overview.rounding(found, "difference", 100**risk)
    values = [100**risk * float(side["estimate"]) for side in sides]
    shown = ("not reached" if math.isnan(each) else rounded(each) + ("%" if risk else "") for each in values)
    return ": " + " against ".join(shown)
