"""The commands that read a table."""

from pathlib import Path
from typing import Any

import xarray as xr

from kgraph._io import StrPath, write_netcdf
from kgraph.api import analysis as api
from kgraph.api import checking, fitting
from kgraph.api.reading import read_rows
from kgraph.api.references import with_reference
from kgraph.api.reporting import write_report
from kgraph.cli import lists, overrides
from kgraph.cli.estimates import Shown
from kgraph.cli.flags import Comparison, Format, Output, Reading
from kgraph.cli.overrides import Analysis
from kgraph.cli.streams import Messages, emit, printable
from kgraph.cli.tables import formatted
from kgraph.errors import SpecError
from kgraph.results import bundle, provenance
from kgraph.results.hypotheses import Hypothesis
from kgraph.results.layout import compared_along, long_name
from kgraph.results.references import default_reference, remembering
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
    if test.attrs and printed != "table" and output.report is None:
        raise SpecError(f"--format {printed} has no p-values, so --null and --alternative would do nothing.")
    if output.report is None or reference is not None or output.scale or output.fit:
        planned = api.plan(analysis.model, analysis.estimand, data, **options)
        planned, reference = with_reference(planned, reference, output.scale)
        planned = api.Plan(planned._blueprint, planned._level, planned._several, reference)
    if output.fit is not None:
        fit = fitting.fitted(planned)
        fit.save(output.fit)
    if output.report is None:
        result = fit.result if output.fit else planned.run()
    else:
        page: Options = {
            "reference": reference,
            "scale": scale,
            "title": output.title,
            "checks": not output.no_checks,
        } | vars(test)
        result = write_report(output.report, analysis.model, analysis.estimand, data, **options, **page)
        result = _remembering(result, reference)
    if output.netcdf is not None:
        write_netcdf(output.netcdf, result)
    found = children(result) if isinstance(result, xr.DataTree) else dict.fromkeys(analysis.estimands, result)
    for each in found.values():
        _pass_on_notes(each, messages)
    shown = Shown(found, analysis.estimands, reference, scale, test)
    emit(shown.text() if printed == "table" else formatted(shown.table(), printed))


def _remembering(result: xr.Dataset | xr.DataTree, reference: Any) -> xr.Dataset | xr.DataTree:
    if isinstance(result, xr.Dataset):
        return remembering(result, reference)
    return bundle({name: remembering(each, reference) for name, each in children(result).items()})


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
