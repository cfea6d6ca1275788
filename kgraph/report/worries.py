"""What to worry about: each assumption that the finding leans on, with how far it would have to fail."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from kgraph.report.blocks import Block, Caution, Terms
from kgraph.report.comparisons import Comparisons
from kgraph.report.follow_up import totals
from kgraph.report.fragility import has_e_values
from kgraph.report.overview import Overview
from kgraph.report.questions import joined
from kgraph.report.study import Study
from kgraph.report.watch import Watch
from kgraph.results import numbers, provenance
from kgraph.results.numbers import Rounding
from kgraph.results.scales import null
from kgraph.results.tipping import tips_in_one_arm
from kgraph.scrutiny.e_value import e_value
from kgraph.spec.estimands import reference_based_of

_IMBALANCE = 0.1  # in standard deviations, as is customary
_UNTESTED = {
    "instrumental": "The instrument must be unconfounded, and reach the outcome only through the treatment.",
    "front-door": "The whole effect must run through the mediators, and nothing hidden may confound those.",
    "mediation": "Nothing unmeasured may confound the treatment, the mediators or the outcome.",
}


def worries(study: Study, overview: Overview, watch: Watch) -> Iterator[Block]:
    yield from map(Caution, watch.cautions)
    if not overview.analyses:
        return
    main = overview.main
    record = provenance(main.result)
    topics = {
        "Confounding": _confounding(study, main, record),
        "Balance": _balance(main),
        "Censoring" if "follow_up" in record else "Missing outcomes": _dropout(study, main, record),
        "Missing values": _holes(study),
        "Disagreement": _disagreement(overview),
        "Checks": [] if study.checks else ["The checks and diagnostics were not run."],
    }
    if items := [(topic, text) for topic, said in topics.items() if (text := " ".join(said))]:
        yield Terms("", items)


def _confounding(study: Study, main: Comparisons, record: dict[str, Any]) -> Iterator[str]:
    if record["regime"] in _UNTESTED:
        yield f"{_UNTESTED[record['regime']]} The data cannot confirm that."
        return
    if not study.compares or (study.model.is_trial and len(study.model.treatments) == 1):
        return
    yield "The effect is causal only if no confounder is unmeasured, which the data cannot confirm."
    if main.reference is not None and has_e_values(main):
        if np.isfinite(ratio := next(main.values(main.shown["ratio"])).estimate):
            yield (
                f"To explain it away, a confounder would need a risk ratio of {Rounding(2)(e_value(ratio))} "
                "with both the treatment and the outcome."
            )
    elif isinstance(found := main.analysis.robustness, xr.Dataset):
        yield (
            "To explain it away, a confounder would have to account for "
            f"{numbers.percent(float(found.robustness_value.min()))} of what is still unexplained in both "
            "the treatment and the outcome."
        )


def _balance(main: Comparisons) -> Iterator[str]:
    tree = main.analysis.diagnostics
    weighted = main.analysis.may_be_confounded and main.result.attrs["method"] == "dml"
    if weighted and isinstance(tree, xr.DataTree) and "balance" in tree.children:
        after = abs(tree["balance"]["after"])
        worst = after.max([dim for dim in after.dims if dim != "covariate"])
        if names := [str(name) for name in worst["covariate"].values[worst.values > _IMBALANCE]]:
            yield f"After weighting, some arm still differs from the population in {joined(names, 5)}."


def _dropout(study: Study, main: Comparisons, record: dict[str, Any]) -> Iterator[str]:
    table = study.table
    if "follow_up" in record:
        if censored := totals(record)["censored"]:
            yield (
                f"{numbers.percent(censored / table.n)} of people were censored. They are taken to be like "
                "those with the same treatment and covariates who were followed on."
            )
        return
    if table.n_seen == table.n:
        return
    fate = "left before the end" if study.model.is_sequential else "have no outcome"
    yield f"{numbers.percent(1 - table.n_seen / table.n)} of people {fate}."
    if reference_based_of(main.analysis.query.identification.estimand):
        yield "The main analysis predicts their outcomes by its reference-based assumption."
        return
    yield "The main analysis takes them to be like similar people who were seen (missing at random)."
    if isinstance(tilted := main.analysis.tilted, xr.Dataset) and main.reference is not None:
        _, tip = tips_in_one_arm(tilted, main.points[0], main.where)
        if np.isfinite(tip) and tip:
            yield (
                f"The interval would reach zero if the unseen outcomes under {main.given(main.points[0])} "
                "lay "
                f"{numbers.brief(abs(tip))} {'above' if tip > 0 else 'below'} their prediction, on average."
            )


def _holes(study: Study) -> Iterator[str]:
    table = study.table
    if table.holes:
        names = joined([table.columns[name].title for name in table.holes], 5)
        yield f"Values of {names} were imputed, which takes them to be missing at random."
    if table.n_dropped:
        yield f"{table.n_dropped:,} people were left out for lack of a covariate or the treatment."
    if table.imputed:
        yield "Missing covariates were flagged and not imputed, which can leave confounding."


def _disagreement(overview: Overview) -> Iterator[str]:
    """Between the main analysis's first line, and the other analyses of the same measure and comparison."""
    first, nothing = overview.lines[0] if overview.lines else None, null(overview.main.effect)
    if first is None or nothing is None:
        return
    scale, value = first.first

    def side(lower: float, upper: float) -> int:
        return int(lower > nothing) - int(upper < nothing)

    differing = [
        line.title
        for line in overview.lines
        if not line.simpler
        and line.measure(line.first[0]) == first.measure(scale)
        and line.comparison == first.comparison
        and side(line.first[1].lower, line.first[1].upper) != side(value.lower, value.upper)
    ]
    if differing:
        names = joined([f"“{each}”" for each in dict.fromkeys(differing)])
        yield f"Whether the interval includes no effect depends on the assumptions: see {names}."
