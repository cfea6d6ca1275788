"""A fitted analysis, which answers for new rows and can be saved."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import xarray as xr

from kgraph._io import StrPath
from kgraph._warnings import warn
from kgraph.api import fit_files, notebook
from kgraph.api.analysis import Plan, plan
from kgraph.api.arguments import Seed
from kgraph.data.sums import one_blas_thread
from kgraph.errors import SpecError, quoted
from kgraph.estimation.prediction.predictor import Predictor
from kgraph.estimation.prediction.storage.records import Functions
from kgraph.planning.conditional import conditional
from kgraph.planning.machine import default_budget
from kgraph.results import bundle, provenance
from kgraph.results.contrast import contrast
from kgraph.results.layout import DRAW, long_name
from kgraph.results.predictions import Layout
from kgraph.results.scales import Scale, scale_of
from kgraph.spec import Estimand, Model, Settings
from kgraph.spec.design import StudyDesign, WhereLike, to_where


class Fit:
    """What `fit` and `load_fit` return."""

    def __init__(self, parts: fit_files.Parts, several: bool) -> None:
        self._parts, self._several = parts, several

    @property
    def result(self) -> Any:
        """What `estimate` would have returned."""
        return self._as_asked({name: result.copy(deep=True) for name, (result, _) in self._parts.items()})

    def predict(
        self, new: Any, reference: Any = None, *, scale: Scale = "difference", where: WhereLike = None
    ) -> Any:
        """The mean under each treatment for each new row, given its baseline, along the dimension `row`.

        Intervals are for that mean, not for one person's outcome. A band holds for all the points of one
        row. `outside_support` marks the rows that are unlike any in the data.

        Args:
            new: A table or a path, as for `estimate`. Only the baseline's columns are read.
            reference: If given, the effects against it are returned, as by `result.kg.contrast`.
            scale: How they are compared: by "difference", "ratio", "odds_ratio" or "hazard_ratio".
            where: The rows to predict, as in `estimate`. Each keeps its position in the table as its label.
        """
        if reference is None and scale_of(scale) != "difference":
            raise SpecError("A ratio needs a reference to compare with. Give one, or leave the scale out.")
        compare = None if reference is None else partial(contrast, reference=reference, scale=scale)
        found = {}
        for name, (result, predictor) in self._parts.items():
            replicates, given = predictor.replicates, list(predictor.encoding.schema.codecs)
            layout = Layout(result, replicates, given, result.sizes[DRAW])
            budget = (
                Settings(memory=provenance(result)["settings"]["memory"]).memory_bytes or default_budget()
            )
            with one_blas_thread():
                found[name], raised = predictor.predict(new, to_where(where), layout, compare, budget)
            for warning in raised:
                warn(type(warning)(f"'{name}': {warning}") if self._several else warning)
        return self._as_asked(found)

    def save(self, path: StrPath) -> None:
        """Write a netCDF file for `load_fit`. It holds some rows' covariates: guard it like the data."""
        fit_files.write(path, self._parts, self._several)

    def _as_asked(self, results: dict[str, xr.Dataset]) -> Any:
        return bundle(results) if self._several else next(iter(results.values()))

    def _repr_html_(self) -> str:
        items = [
            (
                name,
                f"{long_name(result, 'estimate')}, from {result.attrs['n_rows']:,} people. New rows need "
                f"{quoted(predictor.encoding.schema.codecs, 30) or 'no column'}.",
            )
            for name, (result, predictor) in self._parts.items()
        ]
        items.append(
            (
                "Next",
                "predict(new) answers for new rows, result has the estimate, and save(path) writes a file.",
            )
        )
        return notebook.facts("A fit", items)

    def __repr__(self) -> str:
        return "\n".join(
            f"Fit of {name} for '{result.attrs['outcome']}' on {result.attrs['n_rows']:,} rows; it predicts "
            "from " + (", ".join(map(repr, predictor.encoding.schema.codecs)) or "no covariate")
            for name, (result, predictor) in self._parts.items()
        )


def fit(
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
) -> Fit:
    """Estimate, and keep what is needed to answer for new rows. The arguments are `estimate`'s."""
    design = StudyDesign.of(where, weights, counts, cluster, strata, imputation)
    options: dict[str, Any] = design.keywords | {"target": target, "level": level, "rng": rng}
    return fitted(plan(model, estimand, data, **options, settings=settings))


def fitted(planned: Plan) -> Fit:
    queries = planned._blueprint.queries
    for query in queries.values():
        conditional(query)  # so that one that cannot predict fails before any work
    found = planned._run(
        lambda run: (run.result, Predictor.pooled(run.of_each)),
        "predicting",
        lambda _, query, solved: Predictor.of(query, solved),
    )
    return Fit(found, planned._several)


def load_fit(path: StrPath, *, kernels: Functions | None = None) -> Fit:
    """Open a file that `Fit.save` wrote. No code in it is run.

    Args:
        kernels: The function of each `Custom` kernel, by its name.
    """
    return Fit(*fit_files.read(path, kernels or {}))
