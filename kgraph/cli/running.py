"""The commands that read a table."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from _kgraph_command.flags import Comparison, Format, Output, Reading
from _kgraph_command.streams import Messages, emit, printable
from kgraph._io import StrPath
from kgraph.api import analysis as api
from kgraph.api import checking, fitting
from kgraph.api.reading import read_table
from kgraph.cli import lists, outputs, overrides
from kgraph.cli.overrides import Analysis
from kgraph.cli.tables import formatted
from kgraph.report import write_report
from kgraph.report.references import checked_reference
from kgraph.results import provenance
from kgraph.results.layout import compared_along, long_name
from kgraph.results.scales import Scale
from kgraph.results.tables import stacked
from kgraph.results.views import children
from kgraph.spec import Distribution, Mediation, Model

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
    scale = output.scale or "difference"
    if output.report is None or reference is not None or output.scale or output.fit:
        planned = api.plan(analysis.model, analysis.estimand, data, **options)
        reference = checked_reference(reference, output.scale, planned._blueprint)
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
        }
        result = write_report(output.report, analysis.model, analysis.estimand, data, **options, **page)
    if output.netcdf is not None:
        outputs.save(result, output.netcdf)
    found = children(result) if isinstance(result, xr.DataTree) else dict.fromkeys(analysis.estimands, result)
    for each in found.values():
        _pass_on_notes(each, messages)
    table = _summary(found, analysis, reference, scale)
    emit(formatted(_labels_by_codes(table) if printed == "table" else table, printed))


def predict(path: Path, data: Path, reading: Reading, output: Comparison, printed: Format) -> None:
    fit, new = fitting.load_fit(path), overrides.table(data, reading)
    if reading.na:
        new = read_table(data, sheet=reading.sheet, na_values=lists.codes(reading.na))
    first, _ = next(iter(fit._parts.values()))
    arms = {long_name(first, dim): first[dim].values.tolist() for dim in compared_along(first)}
    reference = overrides.reference(output.reference, list(arms))
    if len(arms) == 1 and str(reference) in (labels := next(iter(arms.values()))):  # a label such as '1'
        reference = str(reference)
    elif len(arms) == 1 and reference is None and output.scale and isinstance(labels[0], str | int):
        reference = labels[0]
    found = fit.predict(new, reference, scale=output.scale or "difference")
    if output.netcdf is not None:
        outputs.save(found, output.netcdf)
    table = found.kg.summary()
    emit(formatted(_labels_by_codes(table) if printed == "table" else table, printed))


def _labels_by_codes(table: pd.DataFrame) -> pd.DataFrame:
    """People read a value's label beside it. Programs find it last, where it moves no other column."""
    names = list(table.columns)
    places = {
        name: names.index(name.removesuffix("_label"))
        for name in names
        if name.removesuffix("_label") in names
    }
    return table[sorted(names, key=lambda name: places.get(name, names.index(name)))]


def _pass_on_notes(result: xr.Dataset, messages: Messages) -> None:
    for note in provenance(result)["notes"]:
        messages.say("Note", note)


def _summary(found: dict[str, xr.Dataset], analysis: Analysis, reference: Any, scale: Scale) -> pd.DataFrame:
    """A distribution shows its quantiles if it names some, and its CDF if it names outcomes or neither."""
    tables = {}
    for name, result in found.items():
        estimand = analysis.estimands[name]
        if reference is not None and isinstance(estimand, Mediation) and scale == "difference":
            tables[name] = result.kg.decompose(reference).kg.summary()
            continue
        result = result if reference is None else result.kg.contrast(reference, scale)
        if not isinstance(estimand, Distribution) or estimand.quantiles is None or "quantiles" not in result:
            tables[name] = result.kg.summary()
            continue
        if estimand.outcomes is not None:
            tables[name] = result.kg.summary()
            while name in found or name in tables:
                name += " quantiles"
        tables[name] = result.kg.quantiles().kg.summary()
    return stacked(tables, "estimate") if len(tables) > 1 else tables.popitem()[1]
