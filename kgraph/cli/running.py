"""The commands that read a table."""

from pathlib import Path
from typing import Any

import xarray as xr

from kgraph._io import StrPath, atomic_path, write_netcdf
from kgraph.api import analysis as api
from kgraph.api import checking, fitting
from kgraph.api.reading import read_rows
from kgraph.api.references import with_reference
from kgraph.api.reporting import Report
from kgraph.cli import lists, overrides
from kgraph.cli.estimates import Shown
from kgraph.cli.flags import Comparison, Format, Output, Reading
from kgraph.cli.overrides import Analysis
from kgraph.cli.streams import Messages, emit, printable
from kgraph.cli.tables import formatted
from kgraph.errors import SpecError
from kgraph.results import provenance
from kgraph.results.hypotheses import Hypothesis
from kgraph.results.layout import compared_along, long_name
from kgraph.results.references import default_reference
from kgraph.results.tables import labels_by_codes
from kgraph.results.views import children
from kgraph.spec import Model

Options = dict[str, Any]


def plan(analysis: Analysis, data: StrPath, options: Options) -> None:
    emit(printable(repr(api.plan(analysis.model, analysis.estimand, data, **options))))


def check(model: Model, data: StrPath, options: Options, printed: Format, messages: Messages) -> None:
    result = checking.check(model, data, **options)
    table = result.kg.summary()
    if printed == "table":  # the statement spells these out
        table = table.drop(columns=["left", "right", "given", "seen_only"])
    emit(formatted(table, printed))
    _pass_on_notes(result, messages)
    messages.say("Warning" if result["rejected"].any() else "Note", result.attrs["verdict"])


def run(
    analysis: Analysis, data: StrPath, options: Options, output: Output, printed: Format, messages: Messages
) -> None:
    reference = overrides.reference(output.reference, overrides.doses(analysis.model))
    scale, test = output.scale or "difference", Hypothesis(output.null, output.alternative or "two-sided")
    test.on(scale)  # so that a bad margin fails before any work
    if test.attrs and printed != "table" and output.report is None and output.effects is None:
        raise SpecError(
            f"--format {printed} has no p-values, so --null and --alternative would do nothing. Add "
            "--effects FILE.csv, which has them."
        )
    if output.report is None:
        planned = api.plan(analysis.model, analysis.estimand, data, **options)
        planned, reference = with_reference(planned, reference, output.scale)
        planned = api.Plan(planned._blueprint, planned._level, planned._several, reference)
        fit = fitting.fitted(planned) if output.fit else None
        result = fit.result if fit else planned.run()
    else:
        report = Report(
            output.report,
            reference,
            output.scale,
            test,
            output.title,
            not output.no_checks,
            output.new,
            at_the_command=True,
        )
        result, fit, reference = report.write(
            analysis.model, analysis.estimand, data, options, fit=output.fit is not None
        )
    if fit and output.fit:
        fit.save(output.fit)
    if output.netcdf is not None:
        write_netcdf(output.netcdf, result)
    found = children(result) if isinstance(result, xr.DataTree) else dict.fromkeys(analysis.estimands, result)
    for each in found.values():
        _pass_on_notes(each, messages)
    shown = Shown(found, analysis.estimands, reference, scale, test)
    if output.effects is not None:
        with atomic_path(output.effects) as draft:
            draft.write_text(formatted(shown.effects(), "csv") + "\n", encoding="utf-8", newline="\n")
    emit(shown.text() if printed == "table" else formatted(shown.table(), printed))


def predict(path: Path, data: Path, reading: Reading, output: Comparison, printed: Format) -> None:
    fit, new = fitting.load_fit(path), overrides.table(data, reading)
    if reading.na:
        new = read_rows(data, reading.sheet, lists.codes(reading.na), every_row=True)
    first, _ = next(iter(fit._parts.values()))
    arms = {long_name(first, dim): first[dim].values.tolist() for dim in compared_along(first)}
    reference = overrides.reference(output.reference, list(arms))
    if len(arms) == 1 and str(reference) in (labels := next(iter(arms.values()))):  # a label such as '1'
        reference = str(reference)
    elif len(arms) == 1 and reference is None and output.scale and isinstance(labels[0], str | int):
        reference = default_reference(first)
    found = fit.predict(
        new, reference, scale=output.scale or "difference", where=lists.conditions(reading.where or [])
    )
    if output.netcdf is not None:
        write_netcdf(output.netcdf, found)
    table = found.kg.summary()
    emit(formatted(labels_by_codes(table) if printed == "table" else table, printed))


def _pass_on_notes(result: xr.Dataset, messages: Messages) -> None:
    for note in provenance(result)["notes"]:
        messages.say("Note", note)
