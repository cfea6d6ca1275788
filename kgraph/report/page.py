"""The page: its sections in order, and its text."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import xarray as xr

from kgraph import data
from kgraph._version import __version__
from kgraph.report import checks, downloads, record, trial
from kgraph.report.attrition import attrition
from kgraph.report.baseline import table_one
from kgraph.report.blocks import Absent, Block, Caution, Heading, Paragraph, Section
from kgraph.report.comparisons import Comparisons
from kgraph.report.diagnostics import diagnostics
from kgraph.report.effects import effects, picture
from kgraph.report.evidence import Findings
from kgraph.report.finding import MOST_SENTENCES, findings
from kgraph.report.follow_up import follow_up, totals
from kgraph.report.fragility import fragility
from kgraph.report.holes import holes
from kgraph.report.methods import methods
from kgraph.report.questions import in_words, joined, outcome_words
from kgraph.report.study import Study
from kgraph.report.watch import Watch
from kgraph.results import provenance
from kgraph.spec.timing import timing_of


def page(study: Study, evidence: Findings, watch: Watch, title: str | None) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    records = {name: provenance(each.result) for name, each in evidence.analyses.items()}
    all_of = {
        name: Comparisons(each, study.reference, study.scale, study.test)
        for name, each in evidence.analyses.items()
    }
    estimated = {name: each for name, each in all_of.items() if "estimate" in each.result}
    fragile = _by_estimand(all_of, lambda each: fragility(each) if "estimate" in each.result else ())
    sections = [
        Section("results", "Effects", list(_by_estimand(all_of, lambda each: _results(study, each)))),
        watch.section("missing", "Participants", _participants(study, records)),
        watch.section("holes", "Missing values", holes(study, estimated)),
        watch.section("robustness", "How fragile is it?", fragile),
        watch.section("methods", "Methods", methods(study, evidence, all_of)),
        Section("assumptions", "Graph and assumptions", list(record.identification(study, records))),
        watch.section("check", "Check of the graph", checks.graph(study, evidence.check, watch)),
        watch.section("diagnostics", "Diagnostics", diagnostics(evidence.analyses)),
        watch.section("bounds", "Lee's bounds", checks.bounds(study, evidence.bounds)),
        Section("provenance", "Technical record", list(record.provenance(study, records))),
    ]
    sections.insert(0, Section("warnings", "Warnings", list(map(Caution, watch.cautions))))

    loader = PackageLoader(__package__, "")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    templates.filters |= {"kind": lambda block: type(block).__name__}
    templates.filters |= {"address": downloads.address, "file_name": downloads.file_name}
    return templates.get_template("report.html").render(
        title=title or _title(study, next(iter(all_of.values())).result),
        subtitle=_sample(study.table, records),
        findings=list(findings(estimated)),
        proviso=" ".join(_provisos(study, estimated, watch)),
        sections=[section for section in sections if section.blocks],
        version=__version__,
    )


def _provisos(study: Study, all_of: Mapping[str, Comparisons], watch: Watch) -> Iterator[str]:
    if not (study.model.is_trial and study.compares):
        yield "These results are causal only under the assumptions listed below."
    elif study.table.n_seen < study.table.n or timing_of(study.model):
        yield "The treatment was randomised. What is assumed of those who left is listed below."
    else:
        yield "The treatment was randomised."
    yield from dict.fromkeys(filter(None, (study.test.words(each.effect) for each in all_of.values())))
    if any(each.is_cut(MOST_SENTENCES // len(all_of)) for each in all_of.values()):
        yield "The tables have further comparisons."
    if watch.cautions:
        yield "Read the warnings first."
    if not study.checks:
        yield "The checks and diagnostics were not run."


def _by_estimand(
    all_of: Mapping[str, Comparisons], blocks: Callable[[Comparisons], Iterable[Block]]
) -> Iterator[Block]:
    for name, found in all_of.items():
        if own := list(blocks(found)):
            yield from ([Heading(name)] if len(all_of) > 1 else []) + own


def _results(study: Study, found: Comparisons) -> Iterator[Block]:
    estimand = found.analysis.query.identification.estimand
    yield Paragraph(f"We estimate {in_words(study, estimand, found.result, found.analysis.is_risk)}.")
    if "estimate" in found.result:
        if study.model.is_trial and study.compares:
            yield trial.attributes(study, found)
        yield from effects(found)
    else:
        yield picture(found.result)
        yield Absent("The joint distribution of several columns has no intervals, only the picture above.")


def _participants(study: Study, records: record.Records) -> Iterator[Block]:
    first = next(iter(records.values()))
    if "follow_up" in first:
        yield from follow_up(study.table, first)
    else:
        yield from attrition(study.table, first.get("retention", ()))
    yield from trial.reasons(records)
    yield from table_one(study)


def _title(study: Study, result: xr.Dataset) -> str:
    names = study.titles(*(node.name for node in study.model.treatments)) * study.compares
    subject = (
        f"The effect of {joined(names) if len(names) < 3 else 'treatment'} on" if names else "The mean of"
    )
    return f"{subject} {outcome_words(study, result)}"


def _sample(table: data.Table, records: record.Records) -> str:
    seen = "followed to the end" if table.request.model.is_sequential else "with an outcome"
    facts = [f"{table.n:,} people", f"{table.n_seen:,} {seen}"]
    if "follow_up" in (first := next(iter(records.values()))):
        facts[1] = f"{totals(first)['events']:,} events"
    if table.cluster:
        facts.append(f"{table.n_units:,} clusters")
    if table.strata:
        facts.append(f"{len(table.strata.labels):,} strata")
    if table.weights:
        facts.append(f"weighted by '{table.weights}'")
    facts += {f"{each['n_target']:,} in the target" for each in records.values() if "n_target" in each}
    return " · ".join(facts)
