"""Running an analysis, and writing its report."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from kgraph._io import StrPath, atomic_path
from kgraph._warnings import listening
from kgraph.api.analysis import Plan, plan
from kgraph.api.arguments import Seed
from kgraph.api.references import with_reference
from kgraph.api.workup import gather
from kgraph.errors import SpecError
from kgraph.formats.guards import as_path
from kgraph.identification import identify
from kgraph.planning.lowering import Lowering
from kgraph.planning.pinning import pinned
from kgraph.report.page import page
from kgraph.report.paths import check_output
from kgraph.report.study import Study
from kgraph.report.watch import Watch
from kgraph.results import bundle
from kgraph.results.hypotheses import Alternative, Hypothesis
from kgraph.results.layout import safe_name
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

    The other arguments are `estimate`'s.
    """
    _check_page(path, title, checks)
    check_output(path, {"data": data, "target": target})
    scale, test, watch = scale_of(scale), Hypothesis(null, alternative), Watch()
    test.on(scale)  # so that a bad margin fails before any work
    design = StudyDesign.of(where, weights, counts, cluster, strata, imputation)
    options: dict[str, Any] = design.keywords | {"target": target, "level": level, "rng": rng}
    with listening(watch.hear):
        planned = plan(model, estimand, data, **options, settings=settings)
        planned, reference = with_reference(planned, reference, None if scale == "difference" else scale)
        asked, planned = list(planned._blueprint.queries), _with_companions(planned)
        study = Study(planned._blueprint, planned._level, data, target, reference, scale, checks, test)
        evidence = gather(planned, study, watch)
        first = next(iter(evidence.analyses.values()))  # its table is the first imputation, if there are any
        study = replace(study, blueprint=first.solved[first.query.means[0]].fits.blueprint)
        text = page(study, evidence, watch, title)
    with atomic_path(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")
    watch.pass_on()
    results = {name: analysis.result for name, analysis in evidence.analyses.items() if name in asked}
    return bundle(results) if isinstance(estimand, Mapping) else results.popitem()[1]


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
    name, estimand = ("restricted mean", RestrictedMean(mean, end)) if risks else ("risk", Risk(mean, [end]))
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
