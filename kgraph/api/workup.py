"""All that is computed for a report. The estimate's own fits serve wherever they can."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import xarray as xr

from kgraph._warnings import listening
from kgraph.api.analysis import Finished, Plan
from kgraph.api.checking import APPLICABLE, check
from kgraph.api.fit_files import Parts
from kgraph.api.scrutiny import lee_bounds, lee_bounds_beside, robustness_of
from kgraph.data import Array, Table
from kgraph.estimation.prediction.predictor import Predictor
from kgraph.estimation.reporting.assembly import limits_of
from kgraph.estimation.runner import SolvedChains
from kgraph.identification import identify
from kgraph.planning.blueprint import draw_up
from kgraph.planning.lowering import Query
from kgraph.planning.pinning import as_asked, pinned
from kgraph.report.blocks import Absent
from kgraph.report.evidence import Analysis, Extra, Findings, arms, by_adjustment
from kgraph.report.holes import imputed_values
from kgraph.report.study import Study
from kgraph.report.watch import Watch
from kgraph.results.layout import compared_along
from kgraph.results.pooling import pooled
from kgraph.scrutiny.diagnostics import beside_unadjusted, diagnostics
from kgraph.scrutiny.tilting import tilted
from kgraph.spec import ReferenceBased, Sensitivity, Settings
from kgraph.spec.timing import timing_of


class _Kept(NamedTuple):
    """What is kept of each imputation's fits, or of the one table's."""

    tilted: Extra
    imputed: dict[str, Array]
    predictor: Predictor | None


def gather(planned: Plan, study: Study, watch: Watch, predicting: Collection[str]) -> tuple[Findings, Parts]:
    """The findings, and the parts of a fit for the estimands that are `predicting`."""
    parts = {}

    def analysed(run: Finished) -> Analysis:
        if run.name in predicting:
            parts[run.name] = run.result, Predictor.pooled([each.predictor for each in run.of_each])
        return _analysis(study, watch, run)

    def kept(name: str, query: Query, solved: SolvedChains) -> _Kept:
        tilt = _tilted(study, watch, query, solved) if _stands_alone(study, name) else None
        predictor = Predictor.of(query, solved) if name in predicting else None
        return _Kept(tilt, imputed_values(solved[query.means[0]].fits.tables["source"]), predictor)

    found = planned._run(analysed, "diagnosing", kept)
    analyses = {study.main: found[study.main]} | found
    if not study.checks:
        return Findings(analyses), parts
    main, stack = analyses[study.main], study.blueprint.stack
    if _some_unseen(study) or study.table.holes or (stack and stack.original is not None):
        complete = watch.attempt("The complete-case analysis", lambda: _complete_cases(study, main))
        analyses[study.main] = replace(main, complete=complete)
    settings = Settings.model_validate(study.settings.model_dump(include=APPLICABLE))
    design: dict[str, Any] = study.design | {"settings": settings}
    checked = watch.attempt("The check of the graph", partial(check, study.model, study.data, **design))
    return Findings(analyses, checked, _bounds(study, watch, main)), parts


def _stands_alone(study: Study, name: str) -> bool:
    """Whether it is more than the main analysis under another assumption about those who left."""
    own, main = (study.queries[each].identification for each in (name, study.main))
    return name == study.main or not (
        isinstance(own.estimand, Sensitivity | ReferenceBased) and own.mean == main.mean
    )


def _some_unseen(study: Study) -> bool:
    """A row counts as seen if any one of an outcome's columns is."""
    table = study.table
    holes = (column.present for column in table.of(study.model.outcomes[-1].name))
    return table.n_seen < table.n or (not study.model.is_sequential and min(table.count(*holes)) < table.n)


def _tilted(study: Study, watch: Watch, query: Query, solved: SolvedChains) -> Extra:
    compares = any(axis.role in ("treatment", "policy") for axis in query.grid.axes)
    if not (study.checks and by_adjustment(query) and compares and _some_unseen(study)) or query.labelled:
        return None
    with listening(lambda _: None):  # its warnings are the estimate's over again
        return watch.attempt("The tipping point", lambda: tilted(query, solved, study.level))


def _analysis(study: Study, watch: Watch, run: Finished) -> Analysis:
    query, solved, result = run.query, run.solved, run.result
    tilts, imputed = [each.tilted for each in run.of_each], [each.imputed for each in run.of_each]
    limits = limits_of(query, study.blueprint)
    is_risk = (
        result.attrs["readout"] == "mean" and "horizon" not in result.attrs and bool((limits == (0, 1)).all())
    )
    found = Analysis(query, solved, result, is_risk, _stands_alone(study, run.name), imputed=imputed)
    is_main, same_weights = (
        run.name == study.main,
        query.identification.mean == study.queries[study.main].identification.mean,
    )
    if study.checks and (is_main or not same_weights):
        found = replace(
            found, diagnostics=watch.attempt("The diagnostics", lambda: diagnostics(query, solved, result))
        )
    if is_main:
        plain = partial(_unadjusted, query, solved, result, found.diagnostics)
        found = replace(found, unadjusted=watch.attempt("The unadjusted analysis", plain))
    if not (study.checks and found.by_adjustment and compared_along(result)):
        return found
    lacking = [each for each in tilts if not isinstance(each, xr.Dataset)]
    found = replace(found, tilted=(lacking or tilts)[0] if lacking or len(tilts) == 1 else pooled(tilts))
    if not found.may_be_confounded:
        return found
    with listening(lambda _: None):
        return replace(found, robustness=_robustness(study, watch, query, solved, result))


def _unadjusted(query: Query, solved: SolvedChains, result: xr.Dataset, tree: object) -> xr.Dataset:
    """From the diagnostics, if they were run."""
    if isinstance(tree, xr.DataTree):
        both = tree["naive"].to_dataset()
    else:
        both, *_ = beside_unadjusted(query, solved, result)
    (analysis,) = set(both["effective_n"].dims) - set(result.dims)
    return both.isel({analysis: 1}, drop=True)


def _robustness(study: Study, watch: Watch, query: Query, solved: SolvedChains, result: xr.Dataset) -> Extra:
    if reason := _not_two_arms(study.table):
        return Absent(f"Robustness values are for the difference between two arms' means, and {reason}.")
    if not all(axis.discrete and axis.role not in ("policy", "subgroup") for axis in query.grid.axes):
        return Absent("Robustness values are for two arms, in everyone or within groups.")
    if query.means[0].method == "plugin":
        return Absent("Robustness values need a doubly robust estimate, and this one is by g-computation.")
    reference, _ = arms(study)
    return watch.attempt("The robustness value", lambda: robustness_of(query, solved, result, reference))


def _complete_cases(study: Study, main: Analysis) -> xr.Dataset | None:
    """Nobody is missing among them, so no departure from missing at random applies."""
    found, table = main.query.identification, study.table
    if isinstance(found.estimand, Sensitivity):
        return None
    estimand = found.mean if isinstance(found.estimand, ReferenceBased) else as_asked(main.query)
    asked = {"complete": identify(study.model, pinned(estimand, main.query.grid.axes))}
    settings, chosen, stack = study.settings, table.request.design, study.blueprint.stack
    if stack and stack.original is not None:
        chosen = replace(chosen, imputation=None, where={**chosen.where, stack.column: (stack.original,)})
    if study.blueprint.imputes or chosen != table.request.design:
        settings = Settings.model_validate(settings.model_dump(exclude={"imputations"}) | {"missing": "drop"})
    design = study.target if found.mean.type == "shift" else None, chosen, settings, study.seed
    with listening(lambda _: None):  # they would be taken for warnings of the estimate
        result: xr.Dataset = Plan(
            draw_up(asked, study.data, *design, completers=True), study.level, several=False
        ).run()
        return result


def _bounds(study: Study, watch: Watch, first: Analysis) -> Extra:
    if not study.compares or first.query.means[0].per_unit:
        return None
    if reason := _not_two_arms(study.table) or (study.table.n_seen == study.table.n and "none is missing"):
        return Absent(f"Lee's bounds are for two arms and one outcome that is partly missing, and {reason}.")

    def bounds() -> xr.Dataset:
        found = lee_bounds_beside(first.query, first.solved, study.level)
        return (
            lee_bounds(study.model, study.data, level=study.level, **study.design) if found is None else found
        )

    return watch.attempt("Lee's bounds", bounds)


def _not_two_arms(table: Table) -> str:
    if timing_of(table.request.model):
        return "this outcome is a time to an event"
    if table.request.model.is_sequential:
        return "this study has several visits"
    if not table.treatment:
        return "this study has no treatment"
    if len(solved := table.of(table.request.model.outcome.name)) > 1 or solved[0].worded:
        return "this outcome is not one column of numbers"
    name, (column, *others) = table.request.model.treatment.name, table.treatment
    if others:
        return f"'{name}' has several columns"
    if column.kind != "discrete":
        return f"'{name}' is continuous"
    return f"'{name}' has {len(column.levels)} levels" if len(column.levels) != 2 else ""
