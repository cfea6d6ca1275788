"""From results to the text of the page."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import xarray as xr

from kgraph import data, results
from kgraph._version import __version__
from kgraph.estimation.readout.outcomes import outcome_name
from kgraph.report import record
from kgraph.report.attrition import attrition
from kgraph.report.blocks import Block, Caution, Heading, Paragraph, Section
from kgraph.report.findings import Finding, in_words
from kgraph.report.study import Study

_MOST_HEADLINES = 6


def page(
    study: Study,
    found: Mapping[str, xr.Dataset],
    table: data.Table,
    scrutiny: Sequence[Section],
    cautions: Sequence[str],
    title: str | None,
) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    records = {name: results.provenance(result) for name, result in found.items()}
    findings = {name: Finding(result, study.reference, study.scale) for name, result in found.items()}
    sections = [
        *[Section("warnings", "Warnings", list(map(Caution, cautions)))] * bool(cautions),
        Section("results", "Results", list(_results(study, findings))),
        Section("assumptions", "Graph and assumptions", list(record.identification(study, records))),
        Section("missing", "Who is missing", list(attrition(table))),
        *scrutiny,
        Section("provenance", "Provenance", list(record.provenance(study, records))),
    ]
    headlines = [
        replace(each, subject=f"{name} · " * (len(found) > 1) + each.subject)
        for name, finding in findings.items()
        for each in finding.headlines()
    ]
    names = [node.name for node in study.model.treatments]
    subject = f"The effect of {'treatment' if names[1:] else names[0]} on" if names else "The mean of"
    loader = PackageLoader(__package__, "")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    templates.filters["kind"] = lambda block: type(block).__name__
    return templates.get_template("report.html").render(
        title=title or f"{subject} {outcome_name(study.model)}",
        subtitle=_sample(table, records),
        headlines=headlines[:_MOST_HEADLINES],
        proviso="These results are causal only under the assumptions listed below."
        + " Read the warnings first." * bool(cautions)
        + " The checks and diagnostics were not run." * (not scrutiny),
        sections=sections,
        version=__version__,
    )


def _results(study: Study, findings: Mapping[str, Finding]) -> Iterator[Block]:
    for name, finding in findings.items():
        if len(findings) > 1:
            yield Heading(name)
        yield Paragraph(in_words(study.estimands[name], study.model))
        yield from finding.blocks()
    yield Paragraph(
        "An interval holds for its own point, and a band for all the points of its table or plot at once. "
        "The effective n is the number of seen outcomes that a point's estimate is worth."
    )


def _sample(table: data.Table, records: record.Records) -> str:
    facts = [f"{table.n:,} rows", f"{table.n_seen:,} with a seen outcome"]
    if table.request.model.is_sequential:
        facts = [f"{table.n:,} people", f"{table.n_seen:,} followed to the end"]
    facts += [f"{table.n_units:,} clusters"] * bool(table.cluster)
    facts += [f"weighted by '{table.weights}'"] * bool(table.weights)
    facts += {f"{each['n_target']:,} rows in the target" for each in records.values() if "n_target" in each}
    return " · ".join(facts)
