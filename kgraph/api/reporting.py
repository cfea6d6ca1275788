"""Running an analysis, and writing its report."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from kgraph._io import StrPath, atomic_path
from kgraph._warnings import listening
from kgraph.api.analysis import Plan, plan
from kgraph.api.arguments import Seed
from kgraph.api.checking import checked_columns
from kgraph.api.fit_files import Parts
from kgraph.api.fitting import Fit
from kgraph.api.references import with_reference
from kgraph.api.workup import gather
from kgraph.data.sources.once import ReadOnce
from kgraph.errors import SpecError
from kgraph.formats.guards import as_path
from kgraph.identification import identify
from kgraph.planning.conditional import conditional
from kgraph.planning.lowering import Lowering
from kgraph.planning.pinning import pinned
from kgraph.report.evidence import Predictions
from kgraph.report.page import page
from kgraph.report.paths import check_output
from kgraph.report.study import Study
from kgraph.report.watch import Watch
from kgraph.results import bundle
from kgraph.results.hypotheses import Alternative, Hypothesis
from kgraph.results.layout import safe_name
from kgraph.results.references import default_reference
from kgraph.results.scales import Scale, scale_of
from kgraph.spec import Estimand, Model, Plain, RestrictedMean, Risk, Settings
from kgraph.spec.base import brief
from kgraph.spec.design import StudyDesign, WhereLike


def write_report(
    path: StrPath,
    model: Model,
    estimand: Estimand | Mapping[str, Estimand],
    data: Any,
    *,
    target: Any = None,
    where: WhereLike = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    imputation: str | None = None,
    level: float = 0.95,
    rng: Seed = 0,
    settings: Settings | None = None,
    reference: Any = None,
    scale: Scale = "difference",
    null: float | None = None,
    alternative: Alternative = "two-sided",
    title: str | None = None,
    checks: bool = True,
    new: Any = None,
) -> Any:
    """Estimate, write one self-contained HTML page about it, and return what `estimate` would.

    Args:
        path: The .html file to write.
        reference: The treatment value that differences are taken from. By default the first arm, or a
            curve's first dose. A dose within the data's range joins the grid.
        scale: How effects are compared with it: by "difference", "ratio", "odds_ratio" or "hazard_ratio".
        null: The margin that p-values test, on that scale. It and `alternative` are as in `effects`.
        title: The page's title.
        checks: Whether to add what needs more fits: the complete-case analysis, tipping points, robustness
            values, the check of the graph, diagnostics and Lee's bounds.
        new: A table of new rows, whose means and effects are predicted as by `Fit.predict`.

    The other arguments are `estimate`'s.
    """
    design = StudyDesign.of(where, weights, counts, cluster, strata, imputation)
    options: dict[str, Any] = design.keywords | {"target": target, "level": level, "rng": rng}
    report = Report(
        path,
        reference,
        None if scale == "difference" else scale_of(scale),
        Hypothesis(null, alternative),
        title,
        checks,
        new,
    )
    return report.write(model, estimand, data, options | {"settings": settings})[0]


@dataclass(frozen=True)
class Report:
    """What `write_report` takes beside the arguments of `estimate`."""

    path: StrPath
    reference: Any
    scale: Scale | None  # with one, the reference is settled before any work
    test: Hypothesis
    title: str | None
    checks: bool
    new: Any
    at_the_command: bool = False  # whose results remember their reference

    def write(
        self,
        model: Model,
        estimand: Estimand | Mapping[str, Estimand],
        data: Any,
        options: Mapping[str, Any],
        *,
        fit: bool = False,
    ) -> tuple[Any, Fit, Any]:
        """The result; its fit, if that is asked for; and the reference as the data spell it.

        The table is read once, and the estimate is made once.
        """
        _check_page(self.path, self.title, self.checks)
        check_output(self.path, {"data": data, "target": options["target"], "new": self.new})
        scale, watch = self.scale or "difference", Watch()
        self.test.on(scale)  # so that a bad margin fails before any work
        if isinstance(data, str | os.PathLike) and isinstance(model, Model):
            data = ReadOnce(data, checked_columns(model) if self.checks else ())
        with listening(watch.hear):
            planned = plan(model, estimand, data, **options)
            planned, reference = with_reference(planned, self.reference, self.scale)
            if self.at_the_command:
                planned = Plan(planned._blueprint, planned._level, planned._several, reference)
            asked, planned = list(planned._blueprint.queries), _with_companions(planned)
            study = Study(
                planned._blueprint,
                planned._level,
                data,
                options["target"],
                reference,
                scale,
                self.checks,
                self.test,
            )
            predicting = asked if fit else [study.main] if self.new is not None else []
            for name in predicting:
                conditional(study.queries[name])  # so that one that cannot predict fails before any work
            evidence, parts = gather(planned, study, watch, predicting)
            if self.new is not None:
                evidence = replace(evidence, predictions=_predictions(study, parts, self.new))
            main = evidence.analyses[study.main]  # its table is the first imputation, if there are any
            study = replace(study, blueprint=main.solved[main.query.means[0]].fits.blueprint)
            text = page(study, evidence, watch, self.title)
        with atomic_path(self.path) as draft:
            draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")
        watch.pass_on()
        results, several = (
            {name: evidence.analyses[name].result for name in asked},
            isinstance(estimand, Mapping),
        )
        return bundle(results) if several else results[asked[0]], Fit(parts, several), reference


def _predictions(study: Study, parts: Parts, new: Any) -> Predictions:
    fit = Fit({study.main: parts[study.main]}, several=False)
    means, reference = fit.predict(new), default_reference(fit.result)
    if reference is None:
        return Predictions(means, None)
    with listening(lambda _: None):  # its warnings are the same again
        return Predictions(
            means,
            fit.predict(new, reference if study.reference is None else study.reference, scale=study.scale),
        )


def _with_companions(planned: Plan) -> Plan:
    """A report on an event has both a risk and a restricted mean, which share their hazards."""
    blueprint, queries = planned._blueprint, dict(planned._blueprint.queries)
    timed = [query for query in queries.values() if query.times and query.times[-1] > 0]
    risks = [query for query in timed if isinstance(query.identification.estimand, Plain | Risk)]
    means = [query for query in timed if isinstance(query.identification.estimand, RestrictedMean)]
    if bool(risks) == bool(means):
        return planned
    first = (risks or means)[0]
    mean, end = first.identification.mean, first.times[-1]
    name, estimand = ("Restricted mean", RestrictedMean(mean, end)) if risks else ("Risk", Risk(mean, [end]))
    found = identify(
        first.identification.model, pinned(estimand, first.grid.axes), missing=blueprint.settings.missing
    )
    queries[safe_name(name, queries)] = Lowering(found, blueprint.tables, blueprint.settings).query()
    return Plan(blueprint.asking(queries), planned._level, several=True, reference=planned._reference)


def _check_page(path: StrPath, title: object, checks: object) -> None:
    if as_path(path).suffix.lower() not in (".html", ".htm"):
        raise SpecError(f"A report is an HTML page, and '{path}' is not named so. End the name with .html.")
    if title is not None and not (isinstance(title, str) and title.strip()):
        raise SpecError(f"'title' cannot be {brief(title)}. Give some text, or leave it out.")
    if not isinstance(checks, bool):
        raise SpecError(f"'checks' cannot be {brief(checks)}. Give True or False.")
