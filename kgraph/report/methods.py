"""A "Methods" section, written from the records of what was run."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import xarray as xr

from kgraph._version import __version__
from kgraph.data.cleaning import where
from kgraph.errors import quoted
from kgraph.identification.formula import Detour
from kgraph.report.attrition import missing_by_column
from kgraph.report.blocks import Block, Paragraph, References
from kgraph.report.citations import WORKS
from kgraph.report.comparisons import Comparisons
from kgraph.report.evidence import Findings
from kgraph.report.follow_up import counted, hazards_method, life_table_method
from kgraph.report.fragility import has_e_values
from kgraph.report.holes import method as imputation_method
from kgraph.report.questions import in_words, joined
from kgraph.report.study import Study
from kgraph.results import numbers, provenance
from kgraph.results.layout import FREEDOM, RISK_BOUNDS, SUBGROUP_OF
from kgraph.spec.builders import is_from_roles
from kgraph.spec.estimands import reference_based_of

Record = Mapping[str, Any]
Topic = Callable[[Study, Comparisons, Record], Iterator[str]]

_ASSUMED = {
    "correct graph": "a correct graph",
    "missing at random": "outcomes missing at random given the variables used",
    "treatment overlap": "positivity of treatment",
    "selection overlap": "positivity of being observed",
    "independent instrument": "an unconfounded instrument",
    "exclusion": "the exclusion restriction",
    "front door": "an effect that runs wholly through the mediators",
    "unconfounded mediator": "unconfounded mediators",
    "independent worlds": "cross-world independence",
    "mediator overlap": "positivity of the mediators",
    "relevance": "a relevant instrument",
    "baseline subgroup": "subgroups that treatment does not affect",
    "stated differences": "populations that differ only as stated",
    "population overlap": "a target that lies within the study's population",
    "shared follow-up": "a follow-up that arises alike in both populations",
    "source's selection": "dropout in the target as in the study",
    "unconfounded selection": "no confounding of treatment with dropout",
    "known departure from missing at random": "unseen outcomes that exceed their prediction by the stated "
    "deltas",
    "smoothness": "a smooth response",
    "columns missing apart": "outcomes that do not decide whether one another are seen",
    "complete covariates": "ignorable exclusion of those who lack a covariate",
    "missing-covariate indicators": "no confounding by the covariates' unrecorded values",
    "partly seen visits": "outcomes that are missed regardless of the same visit's follow-up",
    "unrecorded treatments": "that leavers had gone before an unrecorded treatment was chosen",
    "censoring": "that an empty cell means leaving",
    "holes at random": "values missing at random, as the graph has it",
    "missing values at random": "values missing at random given the rest of each record",
    "imputation model": "an adequate imputation model",
    "complete cases": "that being complete says nothing of the outcome, given the covariates",
    "gaps": "that a missed visit's values do not affect later treatment or dropout",
    "independent censoring": "independent censoring given the variables used",
    "follow-up overlap": "positivity of being followed",
    "variation": "a dose that varies among people who are alike",
    "late entry": "independent entry",
}
# These say what an estimate means, and are no conditions for it.
_DEFINING = (
    "randomisation",
    "other reasons",
    "competing events",
    "periods",
    "first events",
    "first entry",
    "events at entry",
    "changes within a period",
)


def methods(study: Study, evidence: Findings, all_of: Mapping[str, Comparisons]) -> Iterator[Block]:
    assumed = [_assumed(found, provenance(found.result)) for found in all_of.values()]
    assumptions = partial(_assumptions, [each for each in assumed[0] if all(each in own for own in assumed)])
    outline: list[list[Topic]] = [
        [_question, _sample],
        [_identification, assumptions],
        [_estimator, _intervals],
        [_sensitivity],
    ]
    paragraphs = [
        [each for topic in topics for each in _sentences(topic, study, all_of)] for topics in outline
    ]
    sentences = paragraphs[-1]
    if isinstance(evidence.bounds, xr.Dataset):
        sentences.append("We bounded the effect among those who would be observed in either arm (Lee 2009).")
    if isinstance(evidence.check, xr.Dataset) and (count := evidence.check.sizes["test"]):
        rejected = int(evidence.check["rejected"].sum())
        sentences.append(
            f"We tested the conditional independences that the graph implies, and rejected {rejected} of "
            f"{count} at the 5% level after Holm's correction."
        )
    sentences.append(f"Analyses used kgraph {__version__}.")
    texts = [" ".join(each) for each in paragraphs]
    yield from map(Paragraph, texts)
    yield References([work for words, work in WORKS.items() if words in " ".join(texts)])


def _sentences(topic: Topic, study: Study, all_of: Mapping[str, Comparisons]) -> Iterator[str]:
    """One that does not hold for every estimand names those that it is about."""
    users: dict[str, list[str]] = {}
    for name, found in all_of.items():
        for sentence in topic(study, found, provenance(found.result)):
            users.setdefault(sentence, []).append(quoted([name]))
    for sentence, names in users.items():
        own = f"For {joined(names, 20)}, {sentence[0].lower()}{sentence[1:]}"
        yield sentence if len(names) == len(all_of) else own


def _question(study: Study, found: Comparisons, _: Record) -> Iterator[str]:
    estimand = found.analysis.query.identification.estimand
    yield f"We estimated {in_words(study, estimand, found.result, found.analysis.is_risk)}."


def _sample(study: Study, _: Comparisons, record: Record) -> Iterator[str]:
    table, unseen = study.table, study.table.n - study.table.n_seen
    fate = "left before the end" if study.model.is_sequential else "lacked an outcome"
    lost = f"{unseen:,} ({numbers.percent(unseen / table.n)})" if unseen else "none"
    if "follow_up" in record:
        yield counted(record)
    else:
        yield f"The analysis included {table.n:,} people, of whom {lost} {fate}."
    if table.request.design.where:
        yield f"Only rows with {where.in_words(table.request.design.where)} were used."
    if table.n_dropped:
        yield f"Another {table.n_dropped:,} lacked a covariate or the treatment, and were excluded."
    if "n_imputations" in record:
        yield from imputation_method(study, record["n_imputations"])
    if table.imputed:
        yield "Missing covariates were handled with missingness indicators."
    if holes := [] if study.model.is_sequential else missing_by_column(table):
        yield f"Each outcome was analysed on its own; missing were {joined(holes)}."
    counts = record.get("retention", ())
    if any(row["gaps"] for row in counts) and study.settings.gaps == "truncate":
        yield "Follow-up was ended at the first missed visit, even for those who came back."
    elif any(row["gaps"] for row in counts):
        yield "A missed visit followed by a return was adjusted for with an indicator."
    if counts and "competing" in counts[0]:
        yield (
            f"A competing event occurred in {sum(row['competing'] for row in counts):,}, and was left to "
            "occur: risks are cumulative incidences."
        )
    if table.weights:
        yield f"People were weighted by {table.weights}, which was taken as known."
    if "n_target" in record:
        yield f"Estimates were standardised to a target sample of {record['n_target']:,}."


def _identification(study: Study, found: Comparisons, record: Record) -> Iterator[str]:
    events, tree = study.model.events, found.analysis.query.identification.tree
    baseline = joined(study.titles(*record["baseline"]))
    between = tree.through if isinstance(tree, Detour) else record["followup"]
    later = joined(study.titles(*(name for name in between if name not in events)))
    if study.model.is_trial:
        strata = joined([study.table.columns[name].title for name in study.model.strata])
        yield f"Treatment was assigned at random{f', stratified by {strata}' if strata else ''}."
        if baseline:
            yield f"We adjusted for {baseline}, for precision and to account for any dropout."
    elif is_from_roles(study.model.nodes) or study.model.is_sequential:  # most often, nobody drew those
        yield f"We adjusted for {baseline or 'no baseline covariate'}."
    elif baseline:
        yield f"Guided by a causal graph (Pearl 1995), we adjusted for {baseline}."
    else:
        yield "Under our causal graph (Pearl 1995), no baseline covariate had to be adjusted for."
    match record["regime"]:
        case "dynamic" if "follow_up" in record:
            yield f"Censoring could also depend on {later}, so the hazards were modelled on that too."
        case "dynamic":
            yield (
                f"Because dropout could depend on {later}, measured after treatment, we predicted the "
                "outcome from that too, and averaged over its distribution under each treatment (Robins "
                "1986)."
            )
        case "sequential":
            history = f", adjusting at each for what was known by then of {later}" if later else ""
            yield (
                f"We regressed back from the last visit to the first{history} (Robins 1986; Bang and Robins "
                "2005)."
            )
        case "mediation":
            yield (
                f"We split the effect into its natural direct part and that through {later} (Imai et al. "
                "2010)."
            )
        case "front-door":
            yield (
                f"No adjustment set existed, so we used the front-door formula through {later} (Pearl 1995)."
            )
        case "instrumental" if "per_unit" in record:
            strength = record["instrument_strength"]
            yield f"The slope is the instrumental-variable one (first-stage F = {strength:.1f})."
        case "instrumental" if isinstance(record["complier_share"], list):
            yield "The effects are those among each subgroup's compliers (Imbens and Angrist 1994)."
        case "instrumental":
            yield (
                f"The effect is that among compliers (Imbens and Angrist 1994), an estimated "
                f"{record['complier_share']:.1%} of people (first-stage F = "
                f"{record['instrument_strength']:.1f})."
            )
    if based := reference_based_of(found.analysis.query.identification.estimand):
        used = joined([method.replace("_", " ") for method in based.methods])
        yield (
            f"Outcomes after leaving were predicted by {used}{', by reason' if based.reason else ''} "
            "(Carpenter et al. 2013), with the estimator's own variance and not that of Rubin's rules."
        )


def _assumed(found: Comparisons, record: Record) -> list[str]:
    words = _ASSUMED
    if reference_based_of(found.analysis.query.identification.estimand):
        words = words | {"missing at random": "outcomes missing at random in the reference arm"}
    names = (each["name"] for each in record["assumptions"] if each["name"] not in _DEFINING)
    if (
        record["n_seen"] == record["n_rows"]
        and record["regime"] != "sequential"
        and "follow_up" not in record
    ):
        names = (name for name in names if name not in ("missing at random", "selection overlap"))
    return list(dict.fromkeys(words.get(name, name) for name in names))


def _assumptions(shared: list[str], _: Study, found: Comparisons, record: Record) -> Iterator[str]:
    yield f"A causal reading assumes {joined(shared)}."
    if own := [each for each in _assumed(found, record) if each not in shared]:
        yield f"It also assumes {joined(own)}."


def _estimator(study: Study, _: Comparisons, record: Record) -> Iterator[str]:
    settings, plain = study.settings, record["regime"] == "static" and record["method"] == "dml"
    if "follow_up" in record:
        mean = record["estimand"].get("estimand", record["estimand"])
        if plain and mean["type"] in ("ate", "mean") and not record["baseline"]:
            yield life_table_method(record)
            return
        yield from hazards_method(record)
    elif (
        plain
        and record["estimand"]["type"] in ("ate", "mean")
        and not (record["baseline"] or record["cross_fitted"])
    ):
        yield "With nothing to adjust for, estimates are the means of the outcomes that were seen."
        return
    if settings.fixed:
        yield from _fixed_regression(study, record)
        return
    if settings.ridge:
        tuned = f"with the penalty fixed at {settings.ridge:g}"
    elif settings.tuning == "paper":
        tuned = "with penalties chosen by cross-validation"
    else:
        tuned = (
            "with penalties learned from the data, and with non-linear terms and interactions chosen by "
            "double selection (Belloni et al. 2014)"
        )
    approximated = f", at a rank of {record['rank']:,}" if "rank" in record else ""
    yield f"Outcomes were modelled by kernel ridge regression (Singh 2021){approximated}, {tuned}."
    if "per_unit" in record:
        yield "The treatment entered as a line, whose coefficient is reported (Robinson 1988)."
        return
    if record["method"] == "plugin":
        yield "Predictions were averaged over the population (g-computation)."
        return
    weights = "inverse propensities" if settings.balance == "propensity" else "covariate-balancing weights"
    yield (
        f"Estimates are doubly robust: averaged predictions were corrected by residuals under {weights}, as "
        "in augmented inverse probability weighting (Robins et al. 1994)."
    )
    if record["cross_fitted"]:
        repeated = f", repeated {settings.repeats} times" if settings.repeats > 1 else ""
        yield f"We used {settings.folds}-fold cross-fitting{repeated} (Chernozhukov et al. 2018)."
    if record["n_censored"]:
        yield f"We truncated {record['n_censored']:,} extreme weights."


def _fixed_regression(study: Study, record: Record) -> Iterator[str]:
    model = (
        "Cox's model"
        if "follow_up" in record
        else f"{record['regression']} regression".replace("log ", "log-linear ")
    )
    strata = " and arm by stratum (Ye et al. 2023)" if study.model.strata else ""
    visits = ", fitted visit by visit given the earlier outcomes" if record["regime"] == "sequential" else ""
    yield f"Outcomes were modelled by {model}, fixed in advance, with main effects{strata}{visits}."
    if _is_repeated_measures(study, record):
        gaps = sum(row["gaps"] for row in record["retention"]) if study.settings.gaps == "indicator" else 0
        mmrm = "an unstructured mixed model for repeated measures (MMRM) with each term by visit"
        if gaps:
            yield f"It differs somewhat from {mmrm}, because people returned after {gaps:,} missed visits."
        else:
            yield f"That gives the estimate of {mmrm}."
    if "per_unit" not in record:
        yield "Predictions were averaged over the population (standardisation)."


def _is_repeated_measures(study: Study, record: Record) -> bool:
    """Whether the analysis is the one for which a protocol would name a mixed model."""
    model = study.model
    return (
        record["regression"] == "linear"
        and record["estimand"]["type"] == "ate"
        and len(model.treatments) == 1
        and len(model.visits) > 1
        and set(record["followup"]) <= {node.name for node in model.outcomes}
        and not (model.event or study.table.weights)
    )


def _intervals(study: Study, found: Comparisons, record: Record) -> Iterator[str]:
    exact = study.settings.fixed or all(chain.unbiased for chain in found.analysis.query.means)
    bias = "" if exact else ", and allow for smoothing bias"
    yield f"Standard errors come from the influence function{bias}."
    if "cluster" in record:
        yield f"They are clustered by {record['cluster']} ({record['n_clusters']:,} clusters)."
    if "strata" in record:
        yield (
            f"They follow the survey's design, by Taylor linearisation within the {record['n_strata']:,} "
            f"strata of {record['strata']}, on {record['design_freedom']:,} degrees of freedom."
        )
    yield f"Confidence intervals are {numbers.level(found.result)} and pointwise, and bands are simultaneous."
    if FREEDOM in found.result:
        yield "They allow for the effective degrees of freedom of the standard errors."
    if "estimate" not in found.result:
        return
    kinds = {effect.attrs["intervals"] for effect in found.shown.values()}
    if RISK_BOUNDS in found.result and not kinds & {"fieller", "percentile"}:
        yield "Risks have score intervals, from which those of their comparisons were recovered."
    elif "log-normal" in kinds:
        yield "Intervals for ratios were formed on the log scale."
    if "fieller" in kinds:
        yield "Intervals hold however weak the instrument (Anderson and Rubin 1949)."
    if "percentile" in kinds:
        what = {"decomposition": "the share mediated", "quantiles": "quantiles"}.get(
            found.effect.attrs["readout"], "ratios"
        )
        yield f"Intervals for {what} are percentiles of {study.settings.draws:,} normal draws."
    if found.reference is not None:
        margin = study.test.words(found.effect) or "All p-values are two-sided."
        yield f"{margin} They are not adjusted for multiplicity."
    if SUBGROUP_OF in found.result.coords:
        yield "Each column's interaction with the treatment was tested by Wald's test."


def _sensitivity(_: Study, found: Comparisons, record: Record) -> Iterator[str]:
    if "estimate" not in found.result or found.reference is None:
        return
    analysis = found.analysis
    hidden = ["E-values (VanderWeele and Ding 2017)"] if has_e_values(found) else []
    if isinstance(analysis.robustness, xr.Dataset):
        hidden.append("robustness values (Chernozhukov et al. 2022)")
    if hidden:
        yield f"We assessed sensitivity to unmeasured confounding with {joined(hidden)}."
    if isinstance(analysis.tilted, xr.Dataset) or record["estimand"]["type"] == "sensitivity":
        yield "We assessed departures from missing at random by shifting unseen outcomes to a tipping point."
