"""What a spec file declares, with the flags laid over it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from kgraph.cli import lists
from kgraph.cli.flags import Design, Fitting, Method, Question, Reading, Roles, given
from kgraph.data.sources.opening import Worksheet
from kgraph.errors import SpecError, quoted, suggestion
from kgraph.formats import Spec, read_spec
from kgraph.formats.entries import as_trial, with_event
from kgraph.spec import (
    ATE,
    Distribution,
    Estimand,
    Model,
    Plain,
    ReferenceBased,
    RestrictedMean,
    Risk,
    Sensitivity,
    Settings,
    Slope,
    parse_estimand,
)
from kgraph.spec.design import COLUMNS
from kgraph.spec.estimands import mean_of, reference_based_of
from kgraph.spec.nodes import EVENT_FIELDS

_POPULATION_OF = {"received": "att", "by": "cate", "values": "cate", "differs": "shift", "cuts": "subgroups"}
_Readout = type[Slope | Distribution | Sensitivity | ReferenceBased | Risk | RestrictedMean]


@dataclass(frozen=True)
class Analysis:
    """A model and its named estimands."""

    model: Model
    estimands: dict[str, Estimand]

    @classmethod
    def of(cls, spec: Spec, question: Question) -> "Analysis":
        changes = _mean_fields(question, spec.model)
        estimands = _chosen(spec.estimands, question, changes)
        return cls(spec.model, _read_out(_changed(estimands, changes), question, spec.model))

    @property
    def estimand(self) -> Estimand | dict[str, Estimand]:
        """As `estimate` takes it: alone for a Dataset, or by name for a DataTree."""
        return self.estimands if len(self.estimands) > 1 else next(iter(self.estimands.values()))


def read(path: Path, roles: Roles) -> Spec:
    latent = lists.names(roles.latent or [], ())
    spec = read_spec(
        path, treatment=roles.treatment, outcome=roles.outcome, selection=roles.selection, latent=latent
    )
    if allocation := tuple(lists.names(roles.stratified_by or [], spec.model)) or roles.randomised:
        spec = replace(spec, model=as_trial(spec.model, allocation))
    timing = {name: value for name, value in given(roles).items() if name in EVENT_FIELDS}
    for name in timing.keys() & {"event", "censored"}:
        timing[name] = lists.labels(timing[name], f"--{name}") if any(timing[name]) else []
    return replace(spec, model=with_event(spec.model, **timing)) if timing else spec


def for_check(spec: Spec) -> Spec:
    """The spec without the settings that are meant for its estimates."""
    kept = spec.settings.model_dump(include={"na_values", *(field.name for field in fields(Fitting))})
    return replace(spec, settings=Settings.model_validate(kept))


def table(path: Path, reading: Reading) -> Path | Worksheet:
    return path if reading.sheet is None else Worksheet(path, reading.sheet)


def options(spec: Spec, reading: Reading, design: Design, *settings: Fitting | Method) -> dict[str, Any]:
    """The keywords that `estimate` and `check` share."""
    if design.seed is not None and design.seed < 0:
        raise SpecError(f"--seed cannot be {design.seed}. Give a whole number, 0 or more.")
    changes = {name: value for group in settings for name, value in given(group).items()}
    if changes.get("memory", "").isdecimal():
        changes["memory"] = int(changes["memory"])
    if reading.na:
        changes["na_values"] = lists.codes(reading.na)
    return {
        "where": dict(spec.where or {}) | lists.conditions(reading.where or []),
        **{name: first(getattr(design, name), getattr(spec, name)) for name in COLUMNS},
        "rng": first(design.seed, spec.rng, 0),
        "settings": spec.settings.model_copy(update=changes),
    }


def first(*values: Any) -> Any:
    """The first that is given: the flag, the spec's value, the default."""
    return next((value for value in values if value is not None), None)


def doses(model: Model) -> list[str]:
    """The columns of the first treatment, if there is one."""
    return [name for node in model.treatments[:1] for name in node.columns]


def reference(texts: list[str] | None, columns: list[str]) -> Any:
    """The argument of `contrast`, or None."""
    if not texts:
        return None
    found = lists.grid(texts, "--reference", columns)
    for values in found.values() if isinstance(found, Mapping) else [found]:
        if len(values) != 1:
            raise SpecError(f"--reference is one value of the treatment, not {len(values)}. Give one.")
    return {name: values[0] for name, values in found.items()} if isinstance(found, Mapping) else found[0]


def _chosen(
    declared: dict[str, Estimand], question: Question, changes: dict[str, Any]
) -> dict[str, Estimand]:
    if question.estimand and question.only:
        raise SpecError("--estimand replaces the spec's estimands, and --only keeps some. Use one of them.")
    for name, kind in (("through", "mediation"), ("instrument", "late")):
        if name in changes and not question.estimand and not _any_has(declared, name):
            return {kind: parse_estimand({"type": kind, name: changes[name]})}
    if question.estimand in ("cate", "subgroups"):
        if "by" not in changes:
            raise SpecError(f"--estimand {question.estimand} needs subgroups. Name their column with --by.")
        return {question.estimand: parse_estimand({"type": question.estimand, "by": changes["by"]})}
    if question.estimand:
        return {question.estimand: parse_estimand({"type": question.estimand})}
    if not question.only:
        return declared or {"ate": ATE()}
    kept = lists.names(question.only, declared) or [""]
    for name in kept:
        if name not in declared:
            hint = suggestion(name, declared) or "The file declares none."
            raise SpecError(f"--only '{name}' is not an estimand of the spec. {hint}")
    return {name: declared[name] for name in kept}


def _any_has(estimands: dict[str, Estimand], field: str) -> bool:
    return any(field in type(mean_of(each)).model_fields for each in estimands.values())


def _mean_fields(question: Question, model: Model) -> dict[str, Any]:
    flags, changes = given(question), dict[str, Any]()
    for name in flags.keys() & {"at", "received"}:
        changes[name] = lists.grid(flags[name], f"--{name}", doses(model))
    for name in flags.keys() & {"adjust", "followup", "differs", "through"}:
        changes[name] = lists.names(flags[name], model)
    for name in flags.keys() & {"values", "cuts"}:
        texts, columns = flags[name], [column for node in model.nodes for column in node.columns]
        keyed = all(text.partition("=")[0] in columns and "=" in text for text in texts)
        changes[name] = lists.grid(texts, f"--{name}", columns) if keyed else lists.labels(texts, f"--{name}")
    if question.by:
        changes["by"] = lists.names(
            question.by, {name for node in model.nodes for name in (node.name, *node.columns)}
        )
    if question.instrument is not None:
        changes["instrument"] = question.instrument
    return dict(sorted(changes.items()))


def _changed(estimands: dict[str, Estimand], changes: dict[str, Any]) -> dict[str, Estimand]:
    """Each change goes to every estimand that has the field, and must find one."""
    populations = {mean_of(estimand).type for estimand in estimands.values()}
    for name in (name for name in changes if not _any_has(estimands, name)):
        needed = _POPULATION_OF.get(name)
        remedy = f"Add --estimand {needed}, or leave --{name} out." if needed else "Leave it out."
        raise SpecError(f"--{name} does nothing for {quoted(sorted(populations))}. {remedy}")

    def change(estimand: Estimand) -> Estimand:
        if not isinstance(estimand, Plain):
            return estimand.model_copy(update={"estimand": change(estimand.estimand)})
        own = changes.keys() & type(estimand).model_fields
        return estimand.model_copy(update={name: changes[name] for name in own})

    return {name: change(estimand) for name, estimand in estimands.items()}


def _read_out(estimands: dict[str, Estimand], question: Question, model: Model) -> dict[str, Estimand]:
    """A readout's flags change the estimands that have that readout; if none has, all get it."""
    asked = _readouts(question, model)
    if not asked:
        return estimands
    if asked.keys() == {Risk, RestrictedMean}:
        risks = _read_out(estimands, replace(question, horizon=None), model)
        if any(isinstance(each, RestrictedMean) for each in risks.values()):
            return _read_out(risks, replace(question, times=None), model)
        means = {name: RestrictedMean(mean_of(each), **asked[RestrictedMean]) for name, each in risks.items()}
        return risks | {f"{name} restricted mean": each for name, each in means.items()}
    if asked.keys() == {ReferenceBased, Sensitivity}:
        based = _read_out(estimands, replace(question, delta=None, per_visit=False), model)
        chosen = {name: each for name, each in based.items() if isinstance(each, ReferenceBased)}
        return based | {name: Sensitivity(each, **asked[Sensitivity]) for name, each in chosen.items()}
    if len(asked) > 1:
        raise SpecError(
            "The flags for a slope, for a distribution or its quantiles, for times, and for those who "
            "leave exclude one another. Give one of them, or declare several estimands in a spec file."
        )
    ((readout, changes),) = asked.items()
    if alike := {name: each for name, each in estimands.items() if isinstance(each, readout)}:
        return estimands | {name: each.model_copy(update=changes) for name, each in alike.items()}
    if readout is Sensitivity:
        return {
            name: Sensitivity(reference_based_of(e) or mean_of(e), **changes) for name, e in estimands.items()
        }
    return {name: readout(mean_of(each), **changes) for name, each in estimands.items()}


def _readouts(question: Question, model: Model) -> dict[_Readout, dict[str, Any]]:
    asked: dict[_Readout, dict[str, Any]] = {}
    if question.slope or question.wrt is not None:
        asked[Slope] = {} if question.wrt is None else {"wrt": question.wrt}
    if question.distribution or question.outcomes or question.quantiles:
        asked[Distribution] = {}
    if question.outcomes:
        asked[Distribution]["outcomes"] = lists.grid(question.outcomes, "--outcomes", model.outcome.columns)
    if question.quantiles:
        asked[Distribution]["quantiles"] = lists.labels(question.quantiles, "--quantiles")
    if question.times:
        asked[Risk] = {"times": lists.labels(question.times, "--times")}
    if question.horizon is not None:
        asked[RestrictedMean] = {"horizon": question.horizon}
    if question.delta:
        asked[Sensitivity] = {"delta": lists.deltas(question.delta)}
    if question.per_visit:
        asked[Sensitivity] = asked.get(Sensitivity, {}) | {"per_visit": True}
    if question.reference_based is not None or question.reason or question.strategy:
        asked[ReferenceBased] = _reference_based(question)
    return asked


def _reference_based(question: Question) -> dict[str, Any]:
    if not (question.reason or question.strategy):
        method, _, arm = str(question.reference_based).partition("=")
        if not arm:
            raise SpecError("--reference-based needs a method and an arm, as in jump_to_reference=PLACEBO.")
        return {"method": method, "reference": lists.label(arm), "reason": None}
    pairs = [text.rpartition("=") for text in question.strategy or ()]
    if not (question.reason and question.reference_based and pairs and all(equals for _, equals, _ in pairs)):
        raise SpecError(
            "A method for each reason takes three flags, as in --reference-based PLACEBO --reason WHY "
            "--strategy 'adverse event=jump_to_reference'."
        )
    methods = {reason: method for reason, _, method in pairs}
    return {"method": methods, "reference": lists.label(question.reference_based), "reason": question.reason}
