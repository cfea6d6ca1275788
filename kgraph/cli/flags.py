"""The flags that the commands share, in groups. One that was not given is None."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

Text = str | None
Texts = list[str] | None
Format = Literal["table", "csv", "json"]


def _option(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


_role = functools.partial(_option, "Roles, in place of the file's marks")
_estimand = functools.partial(_option, "Estimand (a LIST is a,b,c or START:STOP:COUNT)")
_reading = functools.partial(_option, "Reading the table")
_design = functools.partial(_option, "Study design")
_setting = functools.partial(_option, "Settings")
_output = functools.partial(_option, "Output")


@dataclass(frozen=True)
class Roles:
    treatment: Annotated[Text, _role("NODE", "The treatment.")] = None
    outcome: Annotated[Text, _role("NODE", "The outcome.")] = None
    selection: Annotated[Text, _role("NODE", "The node that is 1 where the outcome is seen.")] = None
    latent: Annotated[Texts, _role("NODES", "Nodes never measured, besides those marked.")] = None
    status: Annotated[
        Text, _role("COLUMN", "The outcome is a time to an event, and this says why it ended.")
    ] = None
    event: Annotated[Texts, _role("LIST", "The values of the status that mark the event. Default 1.")] = None
    censored: Annotated[Texts, _role("LIST", "Those that mark censoring; '' is none. Default 0.")] = None
    entry: Annotated[Text, _role("COLUMN", "Times of late entry.")] = None
    randomised: Annotated[bool, _role(None, "The treatment was randomised.", "--randomised")] = False
    stratified_by: Annotated[Texts, _role("COLUMNS", "It was randomised within strata of these.")] = None


@dataclass(frozen=True)
class Question:
    estimand: Annotated[
        Literal["ate", "att", "cate", "subgroups", "per_unit", "shift", "mean"] | None,
        _estimand(
            "KIND", "ate (default), att, cate, subgroups, per_unit, shift or mean, in place of the spec's."
        ),
    ] = None
    only: Annotated[Texts, _estimand("NAMES", "Keep only these of the spec's estimands.")] = None
    at: Annotated[Texts, _estimand("LIST", "Treatment values; COLUMN=LIST for each of several doses.")] = None
    received: Annotated[Texts, _estimand("LIST", "att: the treatments received.")] = None
    by: Annotated[Texts, _estimand("COLUMNS", "What defines the subgroups.")] = None
    cuts: Annotated[Texts, _estimand("COLUMN=LIST", "subgroups: where to cut a column of numbers.")] = None
    values: Annotated[Texts, _estimand("LIST", "cate: the subgroups; COLUMN=LIST for each of several.")] = (
        None
    )
    through: Annotated[Texts, _estimand("NODES", "A mediation, through these.")] = None
    instrument: Annotated[Text, _estimand("NODE", "The compliers' means by this; or per_unit's slope.")] = (
        None
    )
    differs: Annotated[Texts, _estimand("NODES", "shift: what may differ in the target.")] = None
    adjust: Annotated[Texts, _estimand("NODES", "Force the baseline set; '' is the empty set.")] = None
    followup: Annotated[Texts, _estimand("NODES", "Force the follow-up set; '' is the empty set.")] = None
    slope: Annotated[bool, _estimand(None, "The derivative in the dose.", "--slope")] = False
    wrt: Annotated[Text, _estimand("COLUMN", "The slope in this one of several doses.")] = None
    distribution: Annotated[bool, _estimand(None, "The outcome's CDF.", "--distribution")] = False
    outcomes: Annotated[Texts, _estimand("LIST", "The CDF at these outcomes.")] = None
    quantiles: Annotated[Texts, _estimand("LIST", "The outcome's quantiles at these probabilities.")] = None
    times: Annotated[Texts, _estimand("LIST", "An event's risk by these times.")] = None
    horizon: Annotated[float | None, _estimand("TIME", "The mean time free of an event, up to this one.")] = (
        None
    )
    delta: Annotated[
        Texts,
        _estimand("LIST", "The mean if unseen outcomes exceed their prediction by this; or ARM=LIST."),
    ] = None
    per_visit: Annotated[
        bool, _estimand(None, "Add the delta for each visit since leaving.", "--per-visit")
    ] = False
    reference_based: Annotated[
        Text,
        _estimand(
            "METHOD=ARM",
            "The mean if those who leave fare like this arm, by jump_to_reference, copy_reference or "
            "copy_increments.",
        ),
    ] = None
    reason: Annotated[
        Text, _estimand("COLUMN", "Why each left. --reference-based then needs only the ARM.")
    ] = None
    strategy: Annotated[Texts, _estimand("REASON=METHOD", "The method for one reason for leaving.")] = None


@dataclass(frozen=True)
class Reading:
    na: Annotated[Texts, _reading("LIST", "Codes that mean missing; COLUMN=LIST for one column's.")] = None
    where: Annotated[
        Texts, _reading("COLUMN=LIST", "Use only the rows with these values; COLUMN= for an empty cell.")
    ] = None
    sheet: Annotated[Text, _reading("NAME", "The sheet, or the table of a file, that holds DATA.")] = None


@dataclass(frozen=True)
class Design:
    weights: Annotated[Text, _design("COLUMN", "Sampling weights.")] = None
    cluster: Annotated[Text, _design("COLUMN", "Labels of groups of dependent rows.")] = None
    strata: Annotated[Text, _design("COLUMN", "A survey's strata; clusters are numbered within them.")] = None
    counts: Annotated[Text, _design("COLUMN", "How many people each row stands for.")] = None
    imputation: Annotated[Text, _design("COLUMN", "Numbers the copies in a stack of imputations.")] = None
    seed: Annotated[int | None, _setting("N", "Seeds all that is random. Default 0.")] = None


@dataclass(frozen=True)
class Fitting:
    """The fields of `Settings` that bear on a check as well as on an estimate."""

    missing: Annotated[
        Literal["error", "impute", "indicator", "drop"] | None,
        _design("RULE", "For missing covariates: error (default), impute, indicator or drop."),
    ] = None
    gaps: Annotated[
        Literal["indicator", "truncate", "error"] | None,
        _design("RULE", "For a missed visit followed by a return: indicator (default), truncate or error."),
    ] = None
    solver: Annotated[
        Literal["auto", "exact", "lowrank"] | None, _setting("NAME", "auto (default), exact or lowrank.")
    ] = None
    folds: Annotated[int | None, _setting("N", "Cross-fitting folds. Default 5.")] = None
    rank: Annotated[int | None, _setting("N", "The number of centres of a low-rank fit.")] = None
    memory: Annotated[Text, _setting("SIZE", "A budget, such as 4GB.")] = None
    progress: Annotated[
        bool | None, _setting(None, "By default a bar shows in a terminal.", "--progress/--no-progress")
    ] = None


@dataclass(frozen=True)
class Method:
    """The fields of `Settings` that bear on an estimate alone."""

    regression: Annotated[
        Literal["learned", "linear", "logistic", "log"] | None,
        _setting("NAME", "learned (default), or a model fixed in advance: linear, logistic or log."),
    ] = None
    method: Annotated[
        Literal["auto", "plugin", "dml"] | None, _setting("NAME", "auto (default), plugin or dml.")
    ] = None
    tuning: Annotated[Literal["learned", "paper"] | None, _setting("NAME", "learned (default) or paper.")] = (
        None
    )
    ridge: Annotated[float | None, _setting("X", "One penalty for every fit, in place of tuning.")] = None
    balance: Annotated[
        Literal["riesz", "propensity"] | None,
        _setting("NAME", "Weights that balance directly (riesz, the default), or propensity."),
    ] = None
    imputations: Annotated[int | None, _design("N", "How many, with --missing impute. Default 20.")] = None
    repeats: Annotated[int | None, _setting("N", "Drawings of the folds. Default 1.")] = None
    draws: Annotated[int | None, _setting("N", "Simulated estimates to keep, for bands. Default 1000.")] = (
        None
    )


@dataclass(frozen=True)
class Comparison:
    reference: Annotated[
        Texts, _output("VALUE", "Compare with this arm, rule or dose. Default: the first.")
    ] = None
    scale: Annotated[
        Literal["difference", "ratio", "odds_ratio", "hazard_ratio"] | None,
        _output("NAME", "Compare by difference (default), ratio, odds_ratio or hazard_ratio."),
    ] = None
    netcdf: Annotated[Path | None, _output("FILE.nc", "Save the result as netCDF.", "--output", "-o")] = None


@dataclass(frozen=True)
class Output(Comparison):
    null: Annotated[float | None, _output("X", "The margin that p-values test. Default: no effect.")] = None
    alternative: Annotated[
        Literal["two-sided", "less", "greater"] | None,
        _output("SIDE", "two-sided (default); or less or greater than the null."),
    ] = None
    effects: Annotated[Path | None, _output("FILE.csv", "Write the effects, with their p-values.")] = None
    fit: Annotated[Path | None, _output("FILE.nc", "Save the fit, for kgraph predict.")] = None
    report: Annotated[Path | None, _output("FILE.html", "Write a report.")] = None
    title: Annotated[Text, _output("TEXT", "The report's title.")] = None
    new: Annotated[Path | None, _output("FILE", "New rows, whose predictions join the report.")] = None
    no_checks: Annotated[
        bool, _output(None, "Leave out the report's checks, which need more fits.", "--no-checks")
    ] = False


def given(group: Any) -> dict[str, Any]:
    """The flags of a group that are on the command line."""
    return {name: value for name, value in vars(group).items() if value is not None}


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer a flag for each field of the command's dataclass parameters, and gather them again."""
    declared = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in declared.items() if is_dataclass(p.annotation)
    }
    flat = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, each in declared.items()
        for parameter in (inspect.signature(groups[name]).parameters.values() if name in groups else [each])
    ]

    def gathered(**values: Any) -> None:
        built = {
            name: group(**{field.name: values.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**values, **built)

    gathered.__dict__["__signature__"] = inspect.Signature(flat)
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    gathered.__name__, gathered.__doc__ = command.__name__, command.__doc__
    return gathered
