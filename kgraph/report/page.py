"""The page: its sections in order, and its text."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import zip_longest

import xarray as xr

from kgraph import data
from kgraph._version import __version__
from kgraph.report import checks, downloads, record, trial
from kgraph.report.attrition import attrition
from kgraph.report.baseline import table_one
from kgraph.report.blocks import Absent, Block, Heading, Paragraph, Section
from kgraph.report.comparisons import Comparisons
from kgraph.report.diagnostics import diagnostics
from kgraph.report.effects import effects, picture
from kgraph.report.evidence import Findings
from kgraph.report.finding import findings
from kgraph.report.follow_up import follow_up, totals
from kgraph.report.fragility import fragility
from kgraph.report.holes import holes
from kgraph.report.methods import methods
from kgraph.report.new_rows import new_rows
from kgraph.report.overview import Overview
from kgraph.report.questions import in_words, joined, outcome_words
from kgraph.report.study import Study
from kgraph.report.watch import Watch
from kgraph.report.worries import worries
from kgraph.results import provenance


def page(study: Study, evidence: Findings, watch: Watch, title: str | None) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    records = {name: provenance(each.result) for name, each in evidence.analyses.items()}
    all_of: dict[str, Comparisons] = {}
    for name, each in evidence.analyses.items():
        main = next(iter(all_of.values()), None)
        all_of[name] = Comparisons(each, study.reference, study.scale, study.test, main)
    estimated = {name: each for name, each in all_of.items() if "estimate" in each.result}
    overview = Overview(estimated)
    fragile = _by_estimand(estimated, fragility)
    predicted = new_rows(overview.main, evidence.predictions) if evidence.predictions else ()
    details = [
        Section("results", "Effects in full", list(_by_estimand(all_of, lambda each: _results(study, each)))),
        watch.section("new", "New rows", predicted),
        watch.section("missing", "Participants", _participants(study, records)),
        watch.section("holes", "Missing values", holes(study, evidence)),
        watch.section("robustness", "How fragile is it?", fragile),
        watch.section("bounds", "Lee's bounds", checks.bounds(study, evidence.bounds)),
        watch.section("check", "Check of the graph", checks.graph(study, evidence.check, watch)),
        watch.section("diagnostics", "Diagnostics", diagnostics(evidence.analyses)),
        watch.section("methods", "Methods", methods(study, evidence, all_of)),
        Section("assumptions", "Graph and assumptions", list(record.identification(study, records))),
    ]
    summary = Section("summary", "", list(overview.blocks()) if estimated else [])
    sections = [
        summary,
        watch.section("warnings", "What to worry about", worries(study, overview, watch)),
        *details,
    ]
    left_out = [each.text for section in sections for each in section.blocks if isinstance(each, Absent)]
    sections = [
        *map(_present, sections),
        Section("provenance", "Technical record", list(record.provenance(study, records, left_out))),
    ]

    loader = PackageLoader(__package__, "")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    templates.filters |= {"kind": lambda block: type(block).__name__}
    templates.filters |= {"address": downloads.address, "file_name": downloads.file_name}
    return templates.get_template("report.html").render(
        title=title or _title(study, next(iter(all_of.values())).result),
        subtitle=_sample(study.table, records),
        findings=list(findings(overview)) if estimated else [],
        proviso=" ".join(_provisos(study, estimated)),
        first_page=[section for section in sections[:2] if section.blocks],
        sections=[section for section in sections[2:] if section.blocks],
        version=__version__,
    )


def _present(section: Section) -> Section:
    """Without what does not apply, and without any heading that is then left over nothing."""
    blocks = [each for each in section.blocks if not isinstance(each, Absent)]
    pairs = zip_longest(blocks, blocks[1:], fillvalue=Heading(""))
    kept = [
        each
        for each, following in pairs
        if not (isinstance(each, Heading) and isinstance(following, Heading))
    ]
    return replace(section, blocks=kept)


def _provisos(study: Study, all_of: Mapping[str, Comparisons]) -> Iterator[str]:
    if study.model.is_trial and study.compares:
        yield "The treatment was randomised."
    yield from dict.fromkeys(filter(None, (study.test.words(each.effect) for each in all_of.values())))


def _by_estimand(
    all_of: Mapping[str, Comparisons], blocks: Callable[[Comparisons], Iterable[Block]]
) -> Iterator[Block]:
    for name, found in all_of.items():
        if own := list(blocks(found)):
            yield from ([Heading(name)] if len(all_of) > 1 else []) + own


def _results(study: Study, found: Comparisons) -> Iterator[Block]:
    estimand = found.analysis.query.identification.estimand
    compares_arms = "estimate" in found.result and study.model.is_trial and study.compares
    if compares_arms and found.main is None:
        yield trial.attributes(study, found)
    elif compares_arms and found.main and (departure := trial.departure(study, found, found.main)):
        yield Paragraph(departure)
    else:
        yield Paragraph(f"We estimate {in_words(study, estimand, found.result, found.analysis.is_risk)}.")
    if "estimate" in found.result:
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
