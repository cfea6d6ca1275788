"""Testing a graph against data."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from kgraph._advice import setting
from kgraph._warnings import warn
from kgraph.api.arguments import Seed, level_of, seed_of, settings_of
from kgraph.api.copies import tables_of
from kgraph.api.progress import progress_bar
from kgraph.data import Request, Table
from kgraph.data.request import Field
from kgraph.data.sums import one_blas_thread
from kgraph.errors import quoted
from kgraph.identification import Independence, independences
from kgraph.kernels.custom import require_functions
from kgraph.scrutiny.check import NOTHING, Finding, examine, tabulate
from kgraph.scrutiny.check_budget import ranks
from kgraph.spec import Custom, Model, Settings
from kgraph.spec.design import StudyDesign, WhereLike

APPLICABLE = {"solver", "rank", "memory", "folds", "missing", "imputations", "gaps", "na_values", "progress"}
_ALWAYS_READ = ("treatment", "outcome", "selection")


def check(
    model: Model,
    data: Any,
    *,
    where: WhereLike = None,
    weights: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    imputation: str | None = None,
    alpha: float = 0.05,
    rng: Seed = 0,
    settings: Settings | None = None,
) -> xr.Dataset:
    """Test the conditional independences that the graph implies.

    Args:
        model: The causal graph.
        data: A pandas, polars, Arrow or Dask frame, a dict of arrays, an xarray Dataset, or a path.
        where: The rows to use: a mapping from column to a value or a list. "" matches an empty cell.
        weights: The column of sampling weights.
        counts: The column that says how many people each row stands for.
        cluster: The column that labels groups of dependent rows.
        strata: The column of a survey's sampling strata. Clusters are numbered within them.
        imputation: The column that numbers the completed copies in a stack of multiple imputations.
        alpha: The chance of rejecting any statement of a true graph.
        rng: Seeds the folds and the centres.
        settings: Its `solver`, `rank`, `memory`, `folds`, `missing`, `gaps`, `na_values` and `progress`
            apply. Setting any other field draws a warning. Nothing is imputed: the known values are tested.

    Returns:
        An `xarray.Dataset` along the dimension `test`. Its `.kg.summary()` is a DataFrame, and its
        attribute `verdict` a sentence.

        - `left`, `right`, `given`: the claim that `left` is independent of `right`, given those nodes.
        - `seen_only`, `n`: whether only rows with an outcome were tested, and how many rows were.
        - `statistic`: about 1 if the claim is true, and larger if not.
        - `p_value`, `p_adjusted`, `rejected`: before and after Holm's correction, and the decision.
        - `missing_edge`: the arrow that a rejection suggests.
    """
    alpha, seed, settings = level_of(alpha, "alpha"), seed_of(rng), settings_of(settings)
    design = StudyDesign.of(where, weights, counts, cluster, strata, imputation)
    tests = independences(model)
    request = Request.of(model, _covariates(model, tests), (), design, settings, seed)
    if settings.missing == "impute":  # imputed values would show the imputation model's independences
        request = replace(request, missing="indicator" if model.is_sequential else "drop")
    copies = []
    for table in tables_of(data, replace(request, repeats=1)):
        tests = tuple(test for test in tests if table.schema.vacant.isdisjoint((test.left, test.right)))
        ladder = ranks(table, tests, settings) if tests else []
        with one_blas_thread(), progress_bar(settings.progress) as report:
            copies.append(examine(table, tests, ladder, settings.rank is None, report))
    # Over imputations, each test has its median p-value (Eekhout, van de Wiel and Heymans 2017).
    by_p = {test: sorted((each[test] for each in copies), key=lambda f: f.p_value) for test in copies[0]}
    found = {test: ordered[len(copies) // 2] for test, ordered in by_p.items()}

    cautions = [*_unused(settings), *_cautions(table, found, alpha)]
    for caution in cautions:
        warn(caution)
    attrs = {
        "spec": json.loads(model.model_dump_json()),
        "settings": json.loads(settings.model_dump_json(include=APPLICABLE)),
        "solver": "exact" if settings.solver == "exact" else "lowrank",
        "ranks": [finding.rank for finding in found.values()],
        **table.record,
        "notes": [*table.notes, *_notes(table, found), *cautions],
        "seed": seed,
    }
    return tabulate(found, alpha, attrs)


def checked_columns(model: Model) -> list[Field]:
    """The covariates that a check reads, as the user's table names them."""
    repeated = model.long.columns if model.long else {}
    tested = {name for test in independences(model) for name in (test.left, test.right, *test.given)}
    nodes = (node for node in model.nodes if node.name in tested and node.role not in _ALWAYS_READ)
    return [
        Field(repeated.get(name, (name,))[0], node.name, "covariate", node.kind)
        for node in nodes
        if not isinstance(node.kernel, Custom)
        for name in node.columns
    ]


def _covariates(model: Model, tests: Sequence[Independence]) -> tuple[str, ...]:
    """The nodes to read beside the treatment, outcome and selection."""
    names = {name for test in tests for name in (test.left, test.right, *test.given)}
    names |= {name for period in model.periods for name in period.measured} if model.is_sequential else set()
    used = [node for node in model.nodes if node.name in names]
    require_functions(used)
    return tuple(node.name for node in used if node.role not in _ALWAYS_READ)


def _unused(settings: Settings) -> Iterator[str]:
    if names := [name for name in settings.model_dump(exclude_defaults=True) if name not in APPLICABLE]:
        yield f"The settings {quoted(names)} shape estimates only, and have no effect on a check."


def _cautions(table: Table, found: Mapping[Independence, Finding], alpha: float) -> Iterator[str]:
    suspect = {test: finding for test, finding in found.items() if finding.p_value <= alpha}
    if unsettled := [test for test, finding in found.items() if not finding.settled]:
        yield (
            f"The tests {quoted(unsettled, 3)} still moved at the highest rank tried, so their p-values may "
            f"owe much to error in the fits. Try a higher {setting('rank')}."
        )
    model = table.request.model
    given = dict.fromkeys(column for test in suspect for name in test.given for column in model[name].columns)
    if filled := [column for column in given if column in table.imputed]:
        yield (
            f"Some tests condition on {quoted(filled)}, whose missing values were filled in. What is not "
            "known cannot be held fixed, so a true graph may fail them. Compare with "
            f"{setting('missing', 'drop')}."
        )


def _notes(table: Table, found: Mapping[Independence, Finding]) -> Iterator[str]:
    if not found:
        yield NOTHING
    if empty := [test for test, finding in found.items() if finding.empty]:
        yield (
            f"In {quoted(empty)}, one side is constant or fixed by the conditioning set. "
            "The data cannot contradict such a statement, and its p-value is 1."
        )
    if table.request.design.imputation:
        yield "Each test was run on every imputation, and its median p-value is shown."
    if table.n_dropped:
        yield (
            f"The {table.n_dropped:,} rows that lack a covariate or the treatment were dropped. If being "
            "complete is a common effect of two nodes, a true graph may fail their test."
        )
    if table.imputed:
        yield f"The tests use the known values of {quoted(table.imputed)}, and whether each is missing."
