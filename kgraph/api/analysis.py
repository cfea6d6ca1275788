"""Planning and running an analysis."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from io import StringIO
from typing import Any, NamedTuple, TypeVar

import xarray as xr

from kgraph._warnings import warn
from kgraph.api import notebook
from kgraph.api.arguments import Seed, level_of, named_estimands, seed_of, settings_of
from kgraph.api.copies import copies_of, count_of
from kgraph.api.progress import progress_bar
from kgraph.data.sums import one_blas_thread
from kgraph.errors import KGraphWarning, quoted
from kgraph.estimation.reporting.assembly import assemble
from kgraph.estimation.runner import Report, SolvedChains, run
from kgraph.identification import identify
from kgraph.planning.blueprint import Blueprint, draw_up
from kgraph.planning.budget import size_of
from kgraph.planning.describe import PlannedStep, notes, planned_steps
from kgraph.planning.lowering import Query
from kgraph.results import bundle
from kgraph.results.layout import MISSING_INFORMATION
from kgraph.results.pooling import distinct, pooled
from kgraph.results.references import remembering
from kgraph.spec import Estimand, Model, Settings
from kgraph.spec.design import StudyDesign, WhereLike

T = TypeVar("T")


class _Run(NamedTuple):
    result: xr.Dataset
    warnings: list[KGraphWarning]
    made: Any


class Finished(NamedTuple):
    """One estimand's result. If that is pooled, the fits are those of the first imputation."""

    name: str
    query: Query
    solved: SolvedChains
    result: xr.Dataset
    of_each: list[Any]


def _of_copy(report: Report, number: int, count: int, doing: str, share: float) -> None:
    report(f"imputation {number + 1} of {count}: {doing}" if count > 1 else doing, (number + share) / count)


class Plan:
    """An analysis that has been checked and costed, but not fitted. Print it, then `run` it."""

    def __init__(self, blueprint: Blueprint, level: float, several: bool, reference: Any = None) -> None:
        self._blueprint, self._level, self._several = blueprint, level, several
        self._reference = blueprint.reference_arm if reference is None else reference

    @property
    def steps(self) -> tuple[PlannedStep, ...]:
        """The steps in running order. One that several estimands need appears, and is fitted, once.

        Each has `name`, `kernel`, `rows`, `centres`, `memory` and `used_by`.
        """
        return planned_steps(self._blueprint)

    @property
    def kinds(self) -> dict[str, str]:
        """Whether each column is read as "continuous", "discrete", or "opaque" under a custom kernel."""
        return {name: column.kind for name, column in self._blueprint.tables["source"].columns.items()}

    @property
    def solver(self) -> str:
        """Either "exact" or "lowrank"."""
        return self._blueprint.solver.name

    @property
    def memory(self) -> int:
        """An upper estimate of the bytes needed beyond the table, at the highest rank that may be tried."""
        return self._blueprint.solver.memory

    def run(self) -> Any:
        """Fit the steps, and return a Dataset, or for a dict of estimands a DataTree."""
        results = self._run(lambda finished: finished.result, "finishing")
        return bundle(results) if self._several else results.popitem()[1]

    def _run(
        self,
        then: Callable[[Finished], T],
        doing: str,
        of_each: Callable[[str, Query, SolvedChains], Any] = lambda *_: None,
    ) -> dict[str, T]:
        """What is `then` made of each estimand, with what was made `of_each` imputation's fits.

        Warnings wait until all is done.
        """
        blueprint, count = self._blueprint, count_of(self._blueprint)
        runs: dict[str, list[_Run]] = {name: [] for name in blueprint.queries}
        with one_blas_thread(), progress_bar(blueprint.settings.progress) as report:
            report("imputing" if blueprint.imputes else "starting", 0.0)
            for number, nuisances in enumerate(copies_of(blueprint)):
                solved = run(nuisances, partial(_of_copy, report, number, count))
                if not number:
                    first = nuisances.blueprint.queries, solved
                for name, query in nuisances.blueprint.queries.items():
                    result, raised = assemble(query, solved, nuisances.blueprint, self._level)
                    runs[name].append(_Run(result, raised, of_each(name, query, solved)))
            report(doing, 0.99)
            made = {name: then(self._finished(name, first[0][name], first[1], runs[name])) for name in runs}
        for name, own in runs.items():
            later = list(distinct([warning for each in own for warning in each.warnings]))
            for warning in own[0].warnings if count == 1 else later:
                warn(type(warning)(f"'{name}': {warning}") if self._several else warning)
        return made

    def _finished(self, name: str, query: Query, solved: SolvedChains, runs: list[_Run]) -> Finished:
        result = runs[0].result
        if len(runs) > 1:
            result = pooled([each.result for each in runs])
        elif self._blueprint.settings.missing == "impute" and "estimate" in result:
            result = result.assign({MISSING_INFORMATION: xr.zeros_like(result["std_error"])})
        return Finished(name, query, solved, remembering(result, self._reference), [e.made for e in runs])

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), "", self._table(), *notes(self._blueprint)])

    def _repr_html_(self) -> str:
        blueprint, table = self._blueprint, self._blueprint.tables["source"]
        found = {name: query.identification for name, query in blueprint.queries.items()}
        kinds = {
            "Read as numbers": "continuous",
            "Read as labels": "discrete",
            "Read by a custom kernel": "opaque",
        }
        items = [
            (
                name,
                f"Adjusts for {quoted((*each.baseline, *each.followup), 20) or 'nothing'}, by the "
                f"{each.regime} formula.",
            )
            for name, each in found.items()
        ]
        items += [
            (title, quoted((n for n, k in self.kinds.items() if k == kind), 30))
            for title, kind in kinds.items()
        ]
        regression = blueprint.settings.regression
        items += [
            (
                "Regression",
                f"{regression.capitalize()}, "
                f"{'fixed in advance' if blueprint.settings.fixed else 'from the data'}.",
            ),
            ("Imputations", f"{count_of(blueprint)}" if count_of(blueprint) > 1 else ""),
            (
                "Work",
                f"{len(self.steps)} steps, in at most about {size_of(self.memory)}. Nothing is fitted until "
                "run().",
            ),
            *(("Note", note) for note in notes(blueprint)),
        ]
        title = f"A plan for {table.n:,} people, of whom {table.n_seen:,} have a complete outcome"
        return notebook.facts(title, ((name, text) for name, text in items if text))

    def _heading(self) -> Iterable[str]:
        blueprint, solver = self._blueprint, self._blueprint.solver
        source, target = blueprint.tables["source"], blueprint.tables.get("target")
        counted = (
            "people, {:,} followed to the end"
            if source.request.model.is_sequential
            else "rows, {:,} with a seen outcome"
        )
        yield f"Plan for {source.n:,} {counted.format(source.n_seen)}" + (
            f"; {target.n:,} rows in the target" if target else ""
        )
        for name, query in blueprint.queries.items():
            chain = query.chains[0]
            method = chain.method
            if chain.weights:
                method += f", {blueprint.settings.folds} folds" if chain.cross_fitted else ", no folds"
            yield f"  estimand    {name}: {query.identification.regime} formula, {method}"
        for kind in ("continuous", "discrete", "opaque"):
            if names := [name for name, found in self.kinds.items() if found == kind]:
                yield f"  {kind:<12}{quoted(names, 60)}"
        if (count := count_of(blueprint)) > 1:
            cells = (
                f"of {sum(source.holes.values()):,} cells in {quoted(source.holes, 10)}"
                if source.holes
                else ""
            )
            yield f"  imputations {count} {cells}".rstrip() + "; the steps run once for each"
        settings = blueprint.settings
        yield f"  regression  {settings.regression}" if settings.fixed else f"  tuning      {settings.tuning}"
        yield f"  solver      {solver.name}: {solver.reason}"
        yield f"  memory      at most about {size_of(solver.memory)} of a budget of {size_of(solver.budget)}"

    def _table(self) -> str:
        from rich.box import SIMPLE_HEAD
        from rich.console import Console
        from rich.table import Table

        headers = ["step", "kernel", "rows", "matrix", "memory", *(["used by"] if self._several else [])]
        table = Table(*headers, box=SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for step in self.steps:
            matrix = f"≤ {step.centres} × {step.centres}" if step.centres else ""
            cells = (
                step.name,
                step.kernel,
                f"{step.rows:,}",
                matrix,
                size_of(step.memory),
                ", ".join(step.used_by),
            )
            table.add_row(*cells[: len(headers)])
        text = StringIO()
        Console(
            file=text, width=118, markup=False, emoji=False, force_jupyter=False, color_system=None
        ).print(table)
        return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def plan(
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
) -> Plan:
    """Identify the estimands, check the data and cost the steps, fitting nothing. See `estimate`."""
    level, seed, settings = level_of(level), seed_of(rng), settings_of(settings)
    design = StudyDesign.of(where, weights, counts, cluster, strata, imputation)
    named = named_estimands(estimand)
    identified = {name: identify(model, each, missing=settings.missing) for name, each in named.items()}
    blueprint = draw_up(identified, data, target, design, settings, seed)
    return Plan(blueprint, level, several=isinstance(estimand, Mapping))


def estimate(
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
) -> Any:
    """Estimate the means that an estimand asks for. `result.kg.effects()` then compares them.

    Args:
        model: The causal graph.
        estimand: One estimand, or a dict of named ones, which share the fits they have in common.
        data: A pandas, polars, Arrow or Dask frame, a dict of arrays, an xarray Dataset, or a path. Only
            the columns that are needed are read, and nothing is changed.
        target: For `Shift`, the covariates of the other population, in any of the same forms.
        where: The rows to use: a mapping from column to a value or a list. "" matches an empty cell.
        weights: The column of sampling weights. Rows of weight 0 are left out.
        counts: The column that says how many people each row stands for.
        cluster: The column that labels groups of dependent rows.
        strata: The column of a survey's sampling strata. Clusters are numbered within them.
        imputation: The column that numbers the completed copies in a stack of multiple imputations.
        level: The coverage of intervals and bands.
        rng: An integer, a NumPy Generator or None. The result's attribute `seed` reproduces it.
        settings: Choices of method and resources.

    Returns:
        An `xarray.Dataset`, or for a dict of estimands an `xarray.DataTree` of them.
    """
    design = StudyDesign.of(where, weights, counts, cluster, strata, imputation)
    options: dict[str, Any] = design.keywords | {"target": target, "level": level, "rng": rng}
    return plan(model, estimand, data, **options, settings=settings).run()
