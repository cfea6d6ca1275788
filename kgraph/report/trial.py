"""What a trial's report says besides: the estimand as ICH E9(R1) has it, and why people left."""

from collections.abc import Iterator, Mapping
from typing import Any

from kgraph.data.cleaning.where import in_words
from kgraph.errors import quoted
from kgraph.report.blocks import Block, Table, Terms
from kgraph.report.comparisons import Comparisons
from kgraph.report.questions import joined, outcome_words
from kgraph.report.study import Study
from kgraph.results import numbers
from kgraph.results.layout import compared_along, dims_with_role, shown, title
from kgraph.results.scales import wording
from kgraph.spec import Sensitivity
from kgraph.spec.estimands import reference_based_of

_AT_RANDOM = "a hypothetical strategy, as if they had stayed (missing at random)"
_OTHER_EVENTS = "Any other event: treatment policy, so that the outcomes seen after it count"


def attributes(study: Study, found: Comparisons) -> Terms:
    """The five attributes of the estimand."""
    result, table = found.result, study.table
    population = f"All {table.n:,} randomised people"
    if table.n_left_out or table.n_dropped or table.n_zero_weight:
        chosen = (
            f" with {in_words(table.request.design.where)}" if table.n_left_out else " who could be analysed"
        )
        population = f"The {table.n:,} randomised people{chosen}"
    if parts := [
        title(result, dim) for part in ("subgroup", "by", "received") for dim in dims_with_role(result, part)
    ]:
        population += f", by {joined(parts)}"
    if "n_target" in result.attrs:
        population = f"The {result.attrs['n_target']:,} people of the target"
    arms = [
        f"{title(result, dim)}: {joined(list(map(str, shown(result, dim))), 6)}"
        for dim in compared_along(result)
    ]
    when = [
        f" at {title(result, d)} {numbers.along(result, d)[-1]}"
        for d in result.dims
        if d in ("visit", "time")
    ]
    summary = (
        found.quantity
        if found.reference is None
        else f"the {found.quantity} in each arm, and their {wording(next(iter(found.shown)))}"
    )
    items = {
        "Population": population,
        "Treatments": "; ".join(arms) or joined(study.titles(study.model.treatment.name)),
        "Variable": outcome_words(study, result) + "".join(when),
        "Intercurrent events": f"{_leaving(study, found)}. {_OTHER_EVENTS}",
        "Summary": summary[0].upper() + summary[1:],
    }
    return Terms("The estimand", [(name, f"{text}.") for name, text in items.items()])


def departure(study: Study, found: Comparisons, main: Comparisons) -> str:
    """How an analysis of the main one's mean treats those who leave; or nothing, if it asks another thing."""
    own, theirs = (each.analysis.query.identification.mean for each in (found, main))
    if own != theirs or found.quantity != main.quantity or _leaving(study, found) == _leaving(study, main):
        return ""
    return f"Only the strategy for leaving differs from the main analysis. {_leaving(study, found)}."


def _leaving(study: Study, found: Comparisons) -> str:
    estimand = found.analysis.query.identification.estimand
    leaving = f"Leaving: {_AT_RANDOM}"
    if "follow_up" in found.result.attrs:
        leaving = "Censoring: a hypothetical strategy, as if everyone had been followed"
    elif study.table.n_seen == study.table.n:
        leaving = "Nobody left"
    elif (based := reference_based_of(estimand)) and isinstance(based.method, str):
        leaving = f"Leaving: {_named(based.method, based.reference)}"
    elif based and not isinstance(based.method, str):
        reasons = {m: quoted(r for r, each in based.method.items() if each == m) for m in based.methods}
        listed = (
            f"Leaving for {names}: {_named(method, based.reference)}" for method, names in reasons.items()
        )
        leaving = ". ".join([*listed, f"Leaving for another reason: {_AT_RANDOM}"])
    if isinstance(estimand, Sensitivity):
        leaving += ". A delta is added" + (" for each visit since leaving" if estimand.per_visit else "")
    return leaving


def _named(method: str, reference: object) -> str:
    return (
        _AT_RANDOM
        if method == "at_random"
        else f"{method.replace('_', ' ')}, with {reference} as the reference"
    )


def reasons(records: Mapping[str, Mapping[str, Any]]) -> Iterator[Block]:
    """From the first estimand that has a strategy for each."""
    if rows := next((record["reasons"] for record in records.values() if record.get("reasons")), None):
        counts = [(arm, [f"{row['left'][arm]:,}" for row in rows]) for arm in rows[0]["left"]]
        methods = "Strategy", [row["method"].replace("_", " ") for row in rows]
        yield Table(
            "Reasons for leaving, by arm",
            [("Reason", [str(row["reason"]) for row in rows]), methods, *counts],
            2,
        )
