"""The finding, in sentences that a co-author can paste."""

import math
from collections.abc import Iterator, Mapping

import xarray as xr

from kgraph.report.comparisons import Comparisons, Point, Value, viewed
from kgraph.results import numbers
from kgraph.results.effects import least_p_value
from kgraph.results.layout import DELTA_BY_ARM, outcome_title, role, title
from kgraph.results.numbers import Rounding
from kgraph.results.scales import Scale
from kgraph.spec import Shift
from kgraph.spec.estimands import reference_based_of

MOST_SENTENCES = 6


def findings(all_of: Mapping[str, Comparisons]) -> Iterator[tuple[str, str]]:
    """Each sentence, after its estimand's name if there are several."""
    for name, each in all_of.items():
        values = zip(*(each.values(effect) for effect in each.shown.values()), strict=True)
        points = list(zip(each.points, values, strict=True))[: max(MOST_SENTENCES // len(all_of), 1)]
        for point, on_scales in points:
            yield (
                name * (len(all_of) > 1),
                _sentence(each, point, dict(zip(each.shown, on_scales, strict=True))),
            )


def _sentence(found: Comparisons, point: Point, values: Mapping[Scale, Value]) -> str:
    subject, level = _subject(found, point), numbers.level(found.result)
    first, *others = (
        _amount(found, scale, value, level, not at) for at, (scale, value) in enumerate(values.items())
    )
    if found.reference is None:
        at = f" at {treatments}" if (treatments := found.treatments(point)) else ""
        return f"The estimated {subject}{at}{_population(found, point)} is {first}."
    part = "".join(f"{found.label(d, i)} " for d, i in point.items() if role(found.effect, d) == "effect")
    throughout = ", held throughout," if found.analysis.query.grid.axes[0].name == "treatment" else ""
    means = "" if part else _means(found, point)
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
    if "delta" in said:
        text += f", if unseen outcomes exceed their prediction by {_deltas(found, point)},"
    if (based := reference_based_of(identified.estimand)) and based.reason:
        text += ", under the strategy for each reason for leaving,"
    elif based and based.method != "at_random":
        text += f", if those who leave fare like {based.reference} ({based.methods[0].replace('_', ' ')}),"
    return text.replace(",,", ",")


def _deltas(found: Comparisons, point: Point) -> str:
    (dim,) = (dim for dim in point if role(found.effect, dim) == "delta")
    if DELTA_BY_ARM not in found.result.coords:
        return found.label(dim, point[dim])
    by_arm = found.result[DELTA_BY_ARM].isel({dim: point[dim]})
    arms, name = numbers.along(found.result, by_arm.dims[0]), title(found.result, by_arm.dims[0])
    shifts = [
        f"{numbers.brief(d)} where {name} = {arm}" for d, arm in zip(by_arm.values, arms, strict=True) if d
    ]
    return " and ".join(shifts) or "0"


def _amount(found: Comparisons, scale: Scale, value: Value, level: str, with_p: bool) -> str:
    """Risks are in percent, and their differences in percentage points."""
    if math.isnan(value.estimate):  # such as a median that is not reached, or a ratio to a risk of 0
        return "not known" if scale == "difference" else f"an undefined {found.measure(scale).lower()}"
    table = {"std_error": value.std_error, "ci_lower": value.lower}
    times = 100 if found.analysis.is_risk and scale == "difference" else 1
    rounded = Rounding.of({name: times * each for name, each in table.items()}, scale)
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


def _means(found: Comparisons, point: Point) -> str:
    means: xr.Dataset = viewed(found.result)
    if set(point) != set(means["estimate"].dims):
        return ""
    sides, risk = [means.isel(point), means.isel({**point, **found.where})], found.analysis.is_risk
    rounded = Rounding.to([100**risk * float(side["std_error"]) for side in sides])
    values = [100**risk * float(side["estimate"]) for side in sides]
    shown = ("not reached" if math.isnan(each) else rounded(each) + ("%" if risk else "") for each in values)
    return ": " + " against ".join(shown)
